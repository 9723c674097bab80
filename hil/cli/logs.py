"""The commands that read logs: replay, report, export and list."""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hil
from drivers.bench import InputError
from hil.cli.output import DONE, NO, Answer, command_line, overrides
from hil.display.plain_text import engineering, percent
from hil.log.described import described_stages
from hil.log.folders import logs_in
from hil.log.headline import Headline, headline
from hil.log.reader import LogReader
from hil.log.results import ORIGINS
from hil.views.standing import overview_of
from hil.views.terminal import say, table, verdict
from protocols.toolkit.wording import counted

if TYPE_CHECKING:
    from hil.runs.replaying import Comparison

_MOST_PAIRS_SHOWN = 64


def replay(options: Namespace) -> Answer:
    result = hil.replay(options.log, protocol=options.protocol, against=options.against, overrides=overrides(options))
    shown: list[Any] = [verdict("Identical" if result.identical else "NOT identical", result.identical)]
    if result.difference:
        shown.append(f"  {f'first at operation {result.differs_at}: ' if result.differs_at else ''}{result.difference}")
    shown += [f"  {problem}" for problem in result.problems]
    if not result.decisions:
        shown.append("  a script drove this bench, so only the rows were checked")
    shown.append(f"  {result.operations:,} operations; run {result.status}; {ORIGINS.get(result.origin)}")
    if result.against:
        shown += _comparison(result.against, options.against)
    return Answer(result, shown, DONE if result.identical else NO)


def _comparison(against: "Comparison", bench: str) -> Iterator[Any]:
    yield f"Against the simulated chip of {bench}, over {against.reads:,} unflagged reads:"
    yield (
        f"  currents differ by {percent(against.rms)} rms, and most, by {percent(against.worst)}, "
        f"at operation {against.worst_seq}"
    )
    if against.unknown_pulses:
        yield f"  {against.unknown_pulses} pulses that may not have fired were taken to have fired"
    rows = (
        (
            each["input"],
            each["output"],
            engineering(each["logged_amps"], "A", 6),
            engineering(each["simulated_amps"], "A", 6),
            percent(each["simulated_amps"] / each["logged_amps"] - 1),
        )
        for each in against.last[:_MOST_PAIRS_SHOWN]
    )
    yield table(("input", "output", "last logged", "simulated", "difference"), rows, left=0)


def resume_command(log: str | Path) -> str:
    try:
        with LogReader(log) as reader:
            files = {each["protocol"].rpartition(":")[0] for each in reader.header.stages or ()} - {""}
    except InputError:
        files = set()
    return command_line("resume", log, *(word for file in sorted(files) for word in ("--protocol", file)))


def report(options: Namespace) -> Answer:
    from hil.views.report import write_report  # not above, as Matplotlib would slow the other commands

    written = write_report(options.log, options.out, options.figures, options.overwrite)
    shown = [*written.yields, f"Wrote {written.report}"]
    if options.figures:
        count = sum(path.suffix == ".svg" for path in written.figures)
        shown.append(f"Wrote {counted(count, 'figure')} to {options.figures}, each as SVG, PDF and CSV")
    return Answer({"report": str(written.report), "figures": written.figures, "yields": written.yields}, shown)


def export(options: Namespace) -> Answer:
    rows = hil.export(options.log, options.out, drives=options.drives, overwrite=options.overwrite)
    if options.out.lower().endswith(".toml"):
        stages = counted(rows, "stage")
        return Answer({"out": options.out, "stages": rows}, [f"Wrote a campaign of {stages} to {options.out}"])
    what = "drives" if options.drives else "reads and pulses"
    tables = ", with the results and tables of each stage," if options.out.lower().endswith(".xlsx") else ""
    return Answer({"out": options.out, "rows": rows}, [f"Wrote {rows:,} {what}{tables} to {options.out}"])


def list_runs(options: Namespace) -> Answer:
    folder = Path(options.folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder")
    runs = sorted(_runs_in(folder), key=lambda run: (run["started"], -run["reads"] - run["pulses"]))
    # A copy of a log counts once, and simulated pulses never count towards a real chip's.
    fullest = {run["run_id"]: run for run in reversed(runs)}
    totals: dict[tuple[str, str], dict[str, int]] = defaultdict(lambda: {"runs": 0, "pulses": 0, "unknown_pulses": 0})
    for run in fullest.values():
        for key, total in totals[run["chip"], run["origin"]].items():
            totals[run["chip"], run["origin"]][key] = total + run.get(key, 1)
    chips = [{"chip": chip, "origin": origin, **total} for (chip, origin), total in sorted(totals.items())]
    shown = [_runs_table(runs, folder), "", _chips_table(chips)]
    return Answer({"runs": runs, "chips": chips}, shown if runs else [f"No logs in {folder}"])


def _chips_table(chips: list[dict[str, Any]]) -> Any:
    headings, rows = overview_of(
        {
            "chip": [each["chip"] or "(unnamed)" for each in chips],
            "origin": [each["origin"] for each in chips],
            "runs": [each["runs"] for each in chips],
            "total pulses": [f"{each['pulses']:,}" for each in chips],
            "that may not have fired": [each["unknown_pulses"] or None for each in chips],
        }
    )
    return table(headings, rows, left=2)


def _runs_table(runs: list[dict[str, Any]], folder: Path) -> Any:
    columns: dict[str, list[Any]] = {
        "log": [Path(run["log"]).relative_to(folder) for run in runs],
        "started (UTC)": [run["started"][:16].replace("T", " ") for run in runs],
        **{key: [run[key] or None for run in runs] for key in ("chip", "operator", "origin")},
        "protocol": [", ".join(run["protocols"][:1] + ["..."] * (len(run["protocols"]) > 1)) or None for run in runs],
        "result": [run["verdict"] for run in runs],
        "found": [run["found"] or None for run in runs],
        "pulses": [f"{run['pulses']:,}" for run in runs],
    }
    headings, rows = overview_of(columns)
    return table(headings, rows, left=len(headings) - 1)


def _runs_in(folder: Path) -> Iterator[dict[str, Any]]:
    for path in logs_in(folder):
        try:
            yield run_summary(path)
        except (InputError, OSError) as error:
            say(f"left out: {error}")


def run_summary(path: Path) -> dict[str, Any]:
    return summary_and_headline(path)[0]


def summary_and_headline(path: Path) -> tuple[dict[str, Any], Headline]:
    with LogReader(path) as log:
        header, status, ending, counts = log.header, log.status(), log.ending() or {}, log.counts()
        said = headline(status, ending, described_stages(header, log.events()))
        is_paused = status == "running" and log.paused()
    summary = {
        "log": str(path),
        **{key: getattr(header, key) for key in ("run_id", "started", "chip", "operator", "notes", "origin")},
        "protocols": list(dict.fromkeys(stage["protocol"] for stage in header.stages or ())),
        "status": status,
        "verdict": "Paused" if is_paused else said.verdict,
        "found": said.found,
        "message": ending.get("message", ""),
        **{key: ending.get(key) for key in ("learned", "verified", "margin")},
        "reads": counts["reads"],
        "pulses": counts["pulses"],
        "unknown_pulses": counts["unknown"],
    }
    return summary, said
