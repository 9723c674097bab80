"""Where a run stands, in the words that the views share."""

import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hil.display.plain_text import amount, engineering, pair_name, percent, written
from hil.log.described import DescribedStage, is_number
from hil.log.findings import key_findings, remarks
from hil.log.headline import complaint
from hil.log.progress import Progress
from hil.log.tables import Table, result_tables
from protocols.engine.varying import EACH_VALUE

_MOST_KEY_ROWS = 64


def stage_name(progress: Progress, stage: DescribedStage) -> str:
    if not (stages := progress.header.stages):
        return "driven by a script"
    later = len(stages) - 1 - stage.index
    place = f"stage {stage.index}: " if len(stages) > 1 else ""
    phase = f" {progress.phase}" if progress.phase and progress.status == "running" else ""
    to_come = f" ({later} more to come)" if later and progress.status == "running" else ""
    return f"{place}{stage.name}{phase}{to_come}"


def standing(progress: Progress, stage: DescribedStage) -> list[str]:
    if stage.map is not None:
        return _of_training(progress)
    parts = []
    pair = progress.working_pair(stage.operations.after)
    if pair and stage.shape != (1, 1):
        parts.append(pair_name(pair))
    if progress.write and progress.write.seq > stage.operations.after:
        parts.append(f"level {progress.write.volts:.4g} V")
    if pair and (read := progress.reads.get(pair)):
        parts.append(f"resistance {engineering(read.ohms, 'Ω')}" if read.ohms else "no valid reading")
    error = stage.description.quantities.get("steps.error")
    if error and progress.errors and progress.steps > stage.steps.after:
        parts.append(f"{error.label} {amount(progress.errors[-1], error.unit)}")
    if not stage.result:
        parts += map(str, key_findings(stage))
    return parts


def _of_training(progress: Progress) -> list[str]:
    parts = [f"step {progress.steps:,}"]
    if progress.errors:
        parts.append(f"error {progress.errors[-1]:.3g}")
    if progress.margin is not None:
        parts.append(f"margin {percent(progress.margin)}")
    return parts


def remarks_besides(message: str, stage: DescribedStage) -> list[str]:
    """With why the stage has failed, unless the run's own message says that."""
    why = complaint(stage)
    is_news = stage.has_ended and why not in message
    return [f"Failed: {why}", *remarks(stage)] if is_news else remarks(stage)


class Overview(NamedTuple):
    headings: list[str]
    rows: list[tuple[Any, ...]]


def stages_table(stages: Sequence[DescribedStage]) -> Overview:
    """A row for each stage."""
    columns: dict[str, list[Any]] = {
        "stage": [stage.index for stage in stages],
        "protocol": [stage.name for stage in stages],
        "map": [stage.map for stage in stages],
        "verdict": [_verdict(stage) for stage in stages],
        "found": [", ".join(map(str, key_findings(stage))) or None for stage in stages],
        "reads": [_count(stage, "reads") for stage in stages],
        "pulses": [_count(stage, "pulses") for stage in stages],
    }
    return overview_of(columns)


def key_tables(stage: DescribedStage) -> list[Overview]:
    """Those that belong beside its results: the values of a `vary`, and any table that its headline names."""
    if stage.vary:
        return [_values_table(stage)]
    names = [name for name in stage.description.headline if isinstance(stage.results.get(name), list | dict)]
    tables = result_tables(stage) if names else {}
    return [written_out(tables[name], _MOST_KEY_ROWS, digits=3) for name in names if name in tables]


def written_out(table: Table, most_rows: int, digits: int) -> Overview:
    columns = table.columns.values()
    cells = [[written(value, each.quantity.unit, digits) for value in each.values[:most_rows]] for each in columns]
    return Overview([each.quantity.label for each in columns], list(zip(*cells, strict=True)))


def _values_table(stage: DescribedStage) -> Overview:
    """A row for each value. Of many pairs it gives the median."""
    table = result_tables(stage).get(EACH_VALUE)
    if table is None or not stage.vary.keys() <= table.columns.keys():
        return Overview([], [])
    rows_of = defaultdict(list)
    for row, values in enumerate(zip(*(table.columns[key].values for key in stage.vary), strict=True)):
        rows_of[values].append(row)
    columns: dict[str, list[Any]] = {}
    for place, key in enumerate(stage.vary):
        quantity = stage.quantity(key)
        columns[quantity.label] = [written(values[place], quantity.unit) for values in rows_of]
    for name, results in stage.varied_results.items():
        label, unit = stage.quantity(name)
        numbers = [[results[row] for row in rows if is_number(results[row])] for rows in rows_of.values()]
        columns[label] = [amount(statistics.median(each), unit) if each else None for each in numbers]
    return overview_of(columns)


def overview_of(columns: Mapping[str, Sequence[Any]]) -> Overview:
    """A column that applies to no row is left out."""
    filled = {heading: cells for heading, cells in columns.items() if any(cell is not None for cell in cells)}
    return Overview(list(filled), list(zip(*filled.values(), strict=True)))


def _verdict(stage: DescribedStage) -> str | None:
    if stage.is_by_hand:
        return None
    if not stage.has_ended:
        return "not finished"
    if complaint(stage):
        return "FAILED"
    if stage.result.get("verified"):
        return "verified"
    return f"{len(stage.failed):,} failed" if stage.failed else None


def _count(stage: DescribedStage, what: str) -> str | None:
    return f"{stage.result[what]:,}" if stage.result else None
