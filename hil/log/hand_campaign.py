"""What was done by hand, as its log has it: as requests, and as a campaign file that does the same again."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import tomlkit

from drivers.bench import BenchInfo, InputError, PatternRequest, PulseRequest, ScanRequest, SweepRequest, WriteRequest
from hil.display.plain_text import printable
from hil.files.text import PathLike, replacing
from hil.log.earlier_files import refuse_to_lose
from hil.log.format import CANCELLED, NOT_REACHED, Operation, burst_request
from hil.log.hand_stages import BEGIN, BY_HAND, CUT_SHORT, STOPPING_SWEEP
from hil.log.integrity import Audit
from hil.log.reader import LogReader
from protocols.registry import AS_LISTED
from protocols.toolkit.listed import out_and_back
from protocols.toolkit.reading import all_pairs

_MOST_OPERATIONS = 20_000  # as a campaign file has at most 4 MB

Request = ScanRequest | PatternRequest | WriteRequest | float  # the last is a wait


def stopping_sweeps(log: LogReader) -> set[int]:
    """The first operation of each sweep by hand that was to stop at compliance."""
    return {event.detail["first"] for event in log.events(STOPPING_SWEEP)}


def requests_in(rows: Iterable[Operation], stopping: set[int]) -> Iterator[tuple[Request, list[Operation]]]:
    """Each with its rows. A write that was never sent is left out."""
    together: list[Operation] = []
    for row in rows:
        if row.op == CANCELLED and row.status != NOT_REACHED:
            continue
        goes_on = row.output if row.op == "pattern" else row.point
        if together and not goes_on:
            yield _request(together, stopping), together
            together = []
        together.append(row)
    if together:
        yield _request(together, stopping), together


def _request(rows: list[Operation], stopping: set[int]) -> Request:
    first = rows[0]
    if first.op == "read":
        return ScanRequest([(first.input, first.output)], first.volts, first.gate_volts)
    if first.op == "pattern":
        return PatternRequest(first.pattern_inputs(), first.volts, first.gate_volts)
    if first.op == "pulse":
        return first.pulse_request()
    if first.op == "burst":
        return burst_request(rows)
    if first.op == "wait":
        return float(first.seconds)
    levels = [row.volts for row in rows]
    stops = first.seq in stopping or rows[-1].status == NOT_REACHED
    options = first.pulse_request().options
    return SweepRequest(first.input, first.output, levels, first.seconds, stop_at_compliance=stops, **options)


def save_campaign(log: PathLike, out: Path, overwrite: bool) -> int:
    """Gives the number of its stages."""
    with LogReader(log) as reader, replacing(out) as scratch:
        if problems := Audit(reader).finished().problems:
            raise InputError(f"{reader.path}: {'; '.join(problems)}. Save the campaign of an unaltered copy")
        text = campaign_text(reader)
        scratch.write_text(text, "utf-8", newline="\n")
        if not overwrite:
            refuse_to_lose(out, scratch)
    return text.count("\n[[stage]]\n")


def campaign_text(log: LogReader) -> str:
    """A stage that was cut short stands in it as a comment, as only a part of it was done."""
    if not log.is_by_hand:
        raise InputError(f"{log.path}: was made by a campaign file, and only what was done by hand is saved as one")
    typed = {event.detail["stage"]: event.detail["table"] for event in log.events(BEGIN)}
    ended = {event.detail["stage"]: event.detail for event in log.events("stage")}
    cut_short = {event.detail["stage"] for event in log.events(CUT_SHORT)}
    parts = []
    is_empty = True
    for index, record in enumerate(log.header.stages or [{"protocol": BY_HAND}]):
        if record["protocol"] == BY_HAND:
            operations = list(_listed_operations(log, index))
            if operations:
                parts.append(_sequence_text(operations))
                is_empty = False
        elif index in cut_short or index not in ended:
            lines = _stage_text(typed[index]).splitlines()
            parts.append("".join(f"# {line}\n" for line in ("This stage did not run to its end.", *lines)))
        else:
            has_failed = bool(ended[index]["stopped"]) or ended[index]["learned"] is False
            parts.append(_stage_text(typed[index] | ({"keep_going": True} if has_failed else {})))
            is_empty = False
    if is_empty:
        raise InputError(f"{log.path}: nothing has been done yet, so there is no campaign to save")
    name = printable(log.path.name).replace("\n", " ")
    return "\n".join([f"# What was done by hand in run {log.header.run_id}, whose log is {name}\n", *parts])


def _stage_text(table: dict[str, Any]) -> str:
    lines = [f"{tomlkit.key(key).as_string()} = {_inline(value)}\n" for key, value in table.items()]
    return "".join(["[[stage]]\n", *lines])


def _sequence_text(operations: list[dict[str, Any]]) -> str:
    lines = [f"  {_inline(operation)},\n" for operation in operations]
    return "".join([_stage_text({"protocol": AS_LISTED.name}), "operations = [\n", *lines, "]\n"])


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        entries = (f"{tomlkit.key(key).as_string()} = {_inline(item)}" for key, item in value.items())
        return f"{{ {', '.join(entries)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    return str(tomlkit.item(value).as_string())


def _listed_operations(log: LogReader, stage: int) -> Iterator[dict[str, Any]]:
    info = log.header.info()
    requests = []
    for request, _ in requests_in(log.operations(f"stage = {stage:d}"), stopping_sweeps(log)):
        requests.append(request)
        if len(requests) > _MOST_OPERATIONS + info.inputs * info.outputs:
            raise InputError(f"{log.path}: has too many operations to list them. Write a protocol of your own")
    for levels, alike in groupby(requests, _read_levels):
        tables = (_table(request, log) for request in alike)
        yield from tables if levels is None else _with_whole_scans(list(tables), info)


def _read_levels(request: Request) -> tuple[float, float | None] | None:
    return (request.volts, request.gate_volts) if isinstance(request, ScanRequest) else None


def _with_whole_scans(reads: list[dict[str, Any]], info: BenchInfo) -> Iterator[dict[str, Any]]:
    """Reads of every pair in turn become one."""
    every_pair = list(all_pairs(info))
    pairs = [read["pair"] for read in reads]
    index = 0
    while index < len(reads):
        is_whole_scan = len(every_pair) > 1 and pairs[index : index + len(every_pair)] == every_pair
        yield reads[index] | {"pair": "all"} if is_whole_scan else reads[index]
        index += len(every_pair) if is_whole_scan else 1


def _table(request: Request, log: LogReader) -> dict[str, Any]:
    if isinstance(request, float):
        return {"op": "wait", "seconds": request}
    if isinstance(request, ScanRequest):
        gate = {} if request.gate_volts is None else {"gate_volts": request.gate_volts}
        return {"op": "read", "pair": request.pairs[0], "volts": request.volts, **gate}
    if isinstance(request, SweepRequest):
        stop = {"stop_at_compliance": True} if request.stop_at_compliance else {}
        staircase = _staircase(list(request.volts))
        return {"op": "sweep", "pair": request.pair, **staircase, "seconds": request.seconds, **request.options, **stop}
    if isinstance(request, PulseRequest):
        level = {"volts": request.volts, "seconds": request.seconds}
        return {"op": "pulse", "pair": request.pair, **level, **request.options}
    raise InputError(f"{log.path}: has a burst or a pattern read, which a campaign file cannot list")


def _staircase(levels: list[float]) -> dict[str, Any]:
    peak_volts = max(levels, key=abs)
    step_volts = abs(levels[0])
    is_plain = abs(peak_volts) < step_volts * (len(levels) + 1) and levels == out_and_back(peak_volts, step_volts)
    return {"volts": peak_volts, "step_volts": step_volts} if is_plain else {"volts": levels}
