"""Planning a sweep, running what is left of it, and counting."""

import csv
import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

from drivers.bench import InputError
from hil.display.plain_text import spreadsheet_cell
from hil.files.text import PathLike, replacing
from hil.settings.bench_file import resolve_bench
from hil.settings.campaign_file import GivenCampaign
from hil.settings.plan import Documents, Overrides, Plan
from hil.settings.stage_tables import find_protocol, takes
from hil.settings.toml_file import Given, fold
from hil.studies.sweeps.fingerprint import fingerprint_of
from hil.studies.sweeps.store import Key, Store, saved_fingerprint
from hil.studies.sweeps.summary import summarise
from hil.studies.sweeps.workers import run_jobs
from hil.studies.trial import Trial, run_trial
from protocols.registry import RELEASES

MOST_RUNS = 10_000_000
_MOST_POINTS = 10_000
_LARGEST_BATCH = 20
# Columns are only ever added at the end.
_FIRST_COLUMNS = (
    *itertools.takewhile(lambda name: name != "bias_seconds", (each.name for each in fields(Trial))),
    "origin",
)

Vary = Mapping[str, Sequence[Any]]


@dataclass(frozen=True)
class Sweep:
    settings: list[dict[str, Any]]  # what each point sets
    plans: list[Plan]
    chips: int

    @classmethod
    def of(cls, documents: Documents, vary: Vary, chips: int) -> "Sweep":
        planned = cls._unchecked(documents, vary, chips, release=-1)
        for plan in planned.plans:
            plan.check()
            plan.refuse_endless()
        return planned

    @classmethod
    def begun_earlier(
        cls, documents: Documents, vary: Vary, chips: int, folder: Callable[[str], Path]
    ) -> "Sweep | None":
        """With an earlier release's protocols, if that began this sweep. `folder` gives a fingerprint's place.

        That release has checked it. Today's protocols might refuse what it accepted.
        """
        for release in reversed(range(len(RELEASES) - 1)):
            with suppress(InputError):  # it has a newer key
                earlier = cls._unchecked(documents, vary, chips, release)
                fingerprint = earlier.fingerprint()
                if saved_fingerprint(folder(fingerprint)) == fingerprint:
                    return earlier
        return None

    @classmethod
    def _unchecked(cls, documents: Documents, vary: Vary, chips: int, release: int) -> "Sweep":
        settings = _points(vary)
        if chips < 1 or len(settings) > _MOST_POINTS or chips * len(settings) > MOST_RUNS:
            raise InputError(
                f"a sweep takes at least 1 chip, and at most {_MOST_POINTS:,} points and {MOST_RUNS:,} runs"
            )
        varied = documents.varied(settings)
        if any(fold(key) == "protocol" for key in vary):
            varied = _keeping_own_keys(varied)
        plans = [Plan.of(each.campaign, resolve_bench(each.bench), release=release).simulated() for each in varied]
        return cls(settings, plans, chips)

    def fingerprint(self) -> str:
        """Everything that decides a chip's result. The number of chips does not."""
        return fingerprint_of(self.plans)

    def run(
        self,
        store: Store | None,
        jobs: int | None,
        scheduler: str | None = None,
        progress: Callable[[int], None] = lambda done: None,
    ) -> list[list[Trial]]:
        """Each point's trials. `progress` is told how many are done in all."""
        trials = store.trials if store else {}
        left = self.left(trials)
        size = max(1, min(_LARGEST_BATCH, sum(map(len, left)) // 64))
        batches = [
            (run_batch, plan, point, chips[start : start + size])
            for point, (plan, chips) in enumerate(zip(self.plans, left, strict=True))
            for start in range(0, len(chips), size)
        ]
        done = self.chips * len(self.plans) - sum(map(len, left))
        progress(done)
        for finished in run_jobs(batches, jobs, scheduler):
            if store:
                store.add(finished)
            else:
                trials.update(finished)
            done += len(finished)
            progress(done)
        return [[trials[point, chip] for chip in range(self.chips)] for point in range(len(self.plans))]

    def left(self, trials: Mapping[Key, Trial]) -> list[list[int]]:
        return [[chip for chip in range(self.chips) if (point, chip) not in trials] for point in range(len(self.plans))]

    def summaries(self, trials: list[list[Trial]]) -> list[dict[str, Any]]:
        return [_labels(each) | summarise(point) for each, point in zip(self.settings, trials, strict=True)]

    def write(self, folder: Path, trials: list[list[Trial]]) -> None:
        from hil.studies.sweeps.plot import plot_sweep

        summaries = self.summaries(trials)
        rows = (
            {**dict.fromkeys(_FIRST_COLUMNS), **asdict(trial), **_labels(settings), "chip": chip, "origin": "simulated"}
            for settings, point in zip(self.settings, trials, strict=True)
            for chip, trial in enumerate(point)
        )
        write_table(folder / "chips.csv", rows, first=[*self.settings[0], "chip"])
        write_table(folder / "summary.csv", summaries)
        plot_sweep(summaries, list(self.settings[0]), folder / "sweep.png")


def sweep(
    campaign: GivenCampaign,
    bench: Given,
    *,
    chips: int = 100,
    vary: Vary | None = None,
    overrides: Overrides = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
) -> list[dict[str, Any]]:
    """Run a campaign on simulated chips at every combination of `vary`, and give each point's counts.

    With `out`, work is saved in that folder as it goes, and the tables and plot are written there.
    """
    documents = Documents.read(campaign, bench, overrides)
    begun = Sweep.begun_earlier(documents, vary or {}, chips, lambda _: Path(out)) if out else None
    planned = begun or Sweep.of(documents, vary or {}, chips)
    with ExitStack() as stack:
        store = stack.enter_context(Store(Path(out), planned.fingerprint())) if out else None
        trials = planned.run(store, jobs, scheduler)
        if out:
            planned.write(Path(out), trials)
    return planned.summaries(trials)


def run_batch(plan: Plan, point: int, chips: Sequence[int]) -> list[tuple[Key, Trial]]:
    return [((point, chip), run_trial(plan.simulated(chip))) for chip in chips]


def write_table(path: Path, rows: Iterable[Mapping[str, Any]], first: Sequence[str] = ()) -> None:
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        columns = None
        for row in rows:
            if columns is None:
                columns = list(dict.fromkeys([*first, *row]))
                writer.writerow(map(spreadsheet_cell, columns))
            writer.writerow(spreadsheet_cell(row.get(column)) for column in columns)


def _points(vary: Vary) -> list[dict[str, Any]]:
    """Every combination, or just enough of them to show that there are too many."""
    for key, values in vary.items():
        if isinstance(values, str) or not len(values):
            raise InputError(f"vary {key}: give a list of values")
    lists = [values.tolist() if hasattr(values, "tolist") else values for values in vary.values()]
    combinations = itertools.islice(itertools.product(*lists), _MOST_POINTS + 1)
    return [dict(zip(vary, values, strict=True)) for values in combinations]


def _labels(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value.__name__ if inspect.isfunction(value) else value for key, value in settings.items()}


def _keeping_own_keys(varied: list[Documents]) -> list[Documents]:
    """When protocols are compared, a key that only some of them take goes only to those."""
    if any("stage" in map(fold, each.campaign.table) for each in varied):
        return varied
    protocols = [find_protocol(each.campaign.table["protocol"], "protocol") for each in varied]
    kept = []
    for each, protocol in zip(varied, protocols, strict=True):
        table = {
            key: value
            for key, value in each.campaign.table.items()
            if takes(protocol, key) or not any(takes(other, key) for other in protocols)
        }
        kept.append(replace(each, campaign=replace(each.campaign, table=table)))
    return kept
