"""What the report of one log holds."""

import json
import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

from drivers.bench import Pair
from hil.display.plain_text import capitalised, costs
from hil.log.described import DescribedStage, described_stages
from hil.log.devices import Device, trials_of
from hil.log.findings import findings, remarks
from hil.log.headline import Headline, complaint, headline
from hil.log.integrity import Audit
from hil.log.reader import LogReader
from hil.log.results import ORIGINS, network_note
from hil.log.sampling import thinned
from hil.log.tables import Table, result_tables
from hil.views.across_devices import Population
from hil.views.gallery import Gallery
from hil.views.run_charts import Reads, first_and_last_reads, maps_on_one_scale, run_charts
from hil.views.stage_charts import StageCharts
from hil.views.standing import Overview, key_tables, overview_of, stages_table, written_out
from protocols.toolkit.description import Quantity

MOST_ROWS = 200
_MOST_STAGES = 24  # that have a section each
_MOST_PAIRS_DRAWN = 24  # of a stage
_MOST_PICTURES_OF_PAIRS = 120  # in all the stages that work on many
_MOST_CHARACTERS = 100_000
_LARGEST_MATRIX = 8  # inputs or outputs of a chip whose currents are given as numbers


class _Current(NamedTuple):
    volts: float
    amps: float
    is_wanted: bool
    is_strongest: bool


def contents_of(log: LogReader, gallery: Gallery) -> dict[str, Any]:
    header, problems = log.header, Audit(log).finished().problems
    stamp = ORIGINS.get(header.origin, header.origin)
    try:
        measured = _what_was_measured(log, gallery, stamp)
    except (TypeError, ValueError, LookupError):
        if not problems:
            raise
        measured = {}  # altered rows need not even hold numbers
    if problems:
        measured["headline"] = Headline("Altered log", f"It is not as it was written: {'; '.join(problems)}", "", "bad")
    events = log.events("fault", "pause", "continue", "resume", "end")
    return {
        **measured,
        "title": header.chip or log.path.name,
        "header": header,
        "name": log.path.name,
        "origin": stamp,
        "problems": problems,
        "counts": log.counts(),
        "costs": costs(**log.costs()),
        "events": [each for each in events if each.detail.get("status") != "finished"],
        "flagged": _doubtful(log),
        "settings": {"Bench": _listing(header.bench), "Campaign": _listing(header.stages)},
    }


def _doubtful(log: LogReader) -> Overview:
    """The first operations that were flagged, or may not have happened."""
    is_alone = log.header.bench_info["inputs"] == log.header.bench_info["outputs"] == 1
    pair = "NULL, NULL" if is_alone else f"coalesce(input, {log.column('inputs')}), output"
    rows = log.query(f"""
        SELECT seq, op, {pair}, volts, status FROM operations
        WHERE {log.flagged} OR status IN ('unknown', 'not sent') ORDER BY seq LIMIT {MOST_ROWS}""")
    headings = "Operation", "Kind", "Input", "Output", "Volts", "Status"
    return overview_of({heading: [row[place] for row in rows] for place, heading in enumerate(headings)})


def _what_was_measured(log: LogReader, gallery: Gallery, stamp: str) -> dict[str, Any]:
    before, after = first_and_last_reads(log)
    stages = described_stages(log.header, log.events(), after)
    shape = stages[0].shape
    wanted = next((stage.map for stage in reversed(stages) if stage.map), None)
    charts = list(run_charts(log, stages))
    currents = {}
    if shape != (1, 1) and len(after) > 1:
        reads = {"before": before, "after": after}
        is_a_contest = bool(wanted) or (log.is_by_hand and log.header.bench["chip"]["bulk"] > 0)
        if is_a_contest and max(shape) <= _LARGEST_MATRIX:
            currents = {when: _currents(each, shape, wanted) for when, each in reads.items()}
        elif is_a_contest:
            amps = {f"Currents {when}": (shape, _of_each(each, "amps")) for when, each in reads.items()}
            charts += maps_on_one_scale(amps, Quantity("current", "A"), wanted)
        elif log.counts()["pulses"]:
            ohms = {f"Resistances {when}": (shape, _of_each(each, "ohms")) for when, each in reads.items()}
            charts += maps_on_one_scale(ohms, Quantity("resistance", "Ω"))
        elif log.is_by_hand:
            charts += maps_on_one_scale({"Resistances": (shape, _of_each(after, "ohms"))}, Quantity("resistance", "Ω"))
    population = _population(log, stages)
    return {
        "headline": headline(log.status(), log.ending() or {}, stages),
        "overview": stages_table(stages[:MOST_ROWS]) if len(stages) > 1 else None,
        "across": [population.section(gallery, stamp)] if population else [],
        "sections": list(sections(log, stages[:_MOST_STAGES], gallery, stamp)),
        "stages_left_out": len(stages[_MOST_STAGES:]),
        "pictures": gallery.pictures(charts, stamp),
        "currents": currents,
        "wanted": wanted,
        "network_note": "" if wanted else network_note(log.header.bench),
    }


def _population(log: LogReader, stages: Sequence[DescribedStage]) -> Population | None:
    """The devices of an array that were put to a test, if any stage has worked on several."""
    if all(len(stage.pairs) < 2 for stage in stages if not stage.description.is_survey):
        return None
    devices: dict[Pair, Device] = {}
    for pair, test, trial in trials_of(log.header, log.status(), stages):
        if pair:
            devices.setdefault(pair, Device("", pair)).add(test, trial)
    tested = [device for device in devices.values() if device.fate != "only read"]
    return Population("device", tested, draws_all=False) if len(tested) > 1 else None


def sections(
    log: LogReader, stages: Sequence[DescribedStage], gallery: Gallery, stamp: str
) -> Iterator[dict[str, Any]]:
    of_stages = [(stage, StageCharts(log, stage, thinned)) for stage in stages]
    of_many = [charts for _, charts in of_stages if charts.has_plots_of_many_pairs]
    plots_of_a_pair = sum(len({plot.title for plot in charts.plots_of_one_pair}) for charts in of_many)
    most_pairs = min(math.ceil(_MOST_PICTURES_OF_PAIRS / max(plots_of_a_pair, 1)), _MOST_PAIRS_DRAWN)
    for stage, charts in of_stages:
        part = f"stage {stage.index}" if len(log.header.stages or ()) > 1 else ""
        of_pairs = dict(charts.of_each_pair(most_pairs)) if charts in of_many else {}
        yield {
            "stage": stage,
            "complaint": capitalised(complaint(stage)),
            "findings": () if stage.vary else findings(stage).values(),
            "key_tables": key_tables(stage),
            "remarks": remarks(stage),
            "pictures": gallery.pictures(charts.of_all_pairs() if of_pairs else charts, stamp, part),
            "pairs": gallery.pictures(chain(*of_pairs.values()), stamp, part),
            "pairs_left_out": len(charts.pairs) - len(of_pairs) if of_pairs else 0,
            "tables": {name.replace("_", " "): _written_out(table) for name, table in result_tables(stage).items()},
        }


def _written_out(table: Table) -> dict[str, Any]:
    return {**written_out(table, MOST_ROWS, digits=4)._asdict(), "length": table.length}


def _of_each(reads: Reads, field: str) -> dict[Pair, float | None]:
    return {pair: getattr(read, field) for pair, read in reads.items()}


def _currents(reads: Reads, shape: Pair, wanted: Sequence[int] | None) -> list[list[_Current | None]]:
    """A row for each input. No output is the strongest unless all have been read."""
    inputs, outputs = shape
    rows = []
    for input in range(inputs):
        own = {output: reads[input, output] for output in range(outputs) if (input, output) in reads}
        siemens = {output: read.amps / read.volts for output, read in own.items()}
        most = max(siemens.values()) if len(own) == outputs else None
        row: list[_Current | None] = [None] * outputs
        for output, read in own.items():
            is_wanted = wanted is not None and wanted[input] == output
            row[output] = _Current(read.volts, read.amps, is_wanted, siemens[output] == most)
        rows.append(row)
    return rows


def _listing(value: Any) -> str:
    text = json.dumps(value, indent=1, ensure_ascii=False)
    return text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}\n(the rest is in the log)"
