"""Every stretch of voltage that a log knows of."""

from collections.abc import Iterable, Iterator

from hil.log.format import DRIVING, DriveRow, Operation
from hil.log.reader import LogReader


def every_drive(log: LogReader, operations: Iterable[Operation]) -> Iterator[DriveRow]:
    """An operation with no drive of its own stands for one: it was simulated, cut off by a crash, or of format 1."""
    drives = log.drives()
    waiting = next(drives, None)
    for each in operations:
        driven = each.op not in DRIVING
        while waiting and (waiting.time <= each.time if waiting.seq is None else waiting.seq <= each.seq):
            driven = driven or (waiting.seq, waiting.purpose) == (each.seq, each.op)
            yield waiting
            waiting = next(drives, None)
        if not driven:
            yield DriveRow(
                0,
                each.seq,
                each.time,
                each.op,
                each.input,
                each.output,
                None,
                each.volts,
                each.seconds and each.seconds * (each.repeats or 1),
                each.amps,
                each.status,
            )
    if waiting:
        yield waiting
        yield from drives
