"""Whether a log accounts for what the truth says that the chip got."""

import math
from itertools import groupby

from tests.helpers import logs

POLARITY_SECONDS = 1.1e-4  # that a 2600B takes to change it


def pulse_by_pulse(events):
    """The truth has a pulser's waveform once, with its repeats. Its levels must differ, to show where it ends."""
    single, waveform = [], []

    def write_out():
        single.extend([each._replace(repeats=1) for each in waveform] * (waveform[0].repeats if waveform else 0))
        waveform.clear()

    for event in events:
        if waveform and (event.repeats != waveform[0].repeats or event.volts == waveform[0].volts):
            write_out()
        waveform.append(event)
    write_out()
    return single


def assert_logged(truth, log, on_second_line, swapping=frozenset()):
    """Each true drive is in the log, in order, at its voltage, and for about as long or longer. So is its gate.

    The `swapping` relays put the source on an output. A test through one is logged as it was set.
    """
    logged = (
        row._replace(volts=-row.volts) if row.purpose == "test" and swapping.intersection(row.relays.split()) else row
        for row in _drives_on_cells(log, on_second_line)
    )
    for event in truth:
        assert any(_accounts_for(row, event) for row in logged), f"the log lacks {event}"

    gate_levels = (row.volts for row in logs.drives(log) if row.purpose.startswith("gate "))
    for level, _ in groupby(each.gate_volts for each in truth if each.gate_volts):
        assert level in gate_levels, f"the log lacks a gate at {level} V"


def _drives_on_cells(log, on_second_line):
    """With each burst written out from its operations, and its drives held against those."""
    bursts = _bursts(log)
    drives = [row for row in logs.across_the_pair(log, on_second_line) if not row.purpose.startswith("gate")]
    for first_seq, rows in groupby(drives, lambda row: bursts[row.seq][0] if "burst" in row.purpose else None):
        if first_seq is None:
            yield from rows
            continue
        timed = [row for row in rows if row.purpose == "burst"]
        one_repeat = []
        for row in timed:
            _, volts, seconds, repeats = bursts[row.seq]
            is_as_long = math.isclose(row.seconds, repeats * seconds, rel_tol=0.05)
            assert is_as_long or row.status == "unknown", f"{row} is not {repeats} x {seconds} s"
            one_repeat.append(
                row._replace(volts=volts, seconds=seconds if len(timed) > 1 else row.seconds)
            )  # they join
            if row.status == "unknown" and on_second_line:  # one channel may have gone on alone
                one_repeat += [row._replace(volts=volts / 2), row._replace(volts=volts)]
        yield from one_repeat * repeats


def _bursts(log):
    """For each segment's number in the log: that of its burst's first, its volts and seconds, and the repeats."""
    rows = logs.query(log, "SELECT seq, seq - point, volts, seconds, repeats FROM operations WHERE op = 'burst'")
    return {seq: rest for seq, *rest in rows}


def _accounts_for(row, event):
    if row.volts is not None and not math.isclose(row.volts, event.volts, rel_tol=1e-6):  # a B1500A gets 7 digits
        return False
    if event.input is not None and (row.input, row.output) != (event.input, event.output):
        return False
    if row.status == "unknown":
        return True
    if row.purpose in ("pulse", "burst"):
        return event.seconds <= 1.001 * row.seconds
    if row.purpose == "sweep":
        return event.seconds <= row.seconds + POLARITY_SECONDS
    # With no delays, the emulator adds the time that it would have taken to the time that it did take.
    return event.seconds <= 2.2 * (row.seconds or 0)


def writes_agree(log, writes, before_reads):
    """Whether each true write is a logged pulse, or part of a burst, once and in order.

    Only one that is marked unknown may be missing, or cut short. A read follows a burst, so one that is cut short has
    its end in `before_reads`, which counts the writes before each read.
    """
    reachable = {0}
    for pulses, unknown in _logged_writes(log):
        reachable = {
            first + count
            for first in reachable
            for count in _lengths_that_match(pulses, writes[first : first + len(pulses)], unknown)
            if count in (0, len(pulses)) or first + count in before_reads
        }
    return len(writes) in reachable


def _logged_writes(log):
    """Each as the (input, output, volts, seconds) of its pulses, and whether its fate is unknown."""
    rows = logs.query(
        log,
        "SELECT seq - coalesce(point, 0), coalesce(repeats, 1), status = 'unknown', input, output, volts, seconds "
        "FROM operations WHERE op IN ('pulse', 'burst') AND volts != 0",
    )
    for (_, repeats, unknown), segments in groupby(rows, lambda row: row[:3]):
        yield [row[3:] for row in segments] * repeats, unknown


def _lengths_that_match(pulses, writes, unknown):
    """How many of these true writes the pulses may have been."""
    lengths = [0]
    for (input, output, volts, seconds), write in zip(pulses, writes, strict=False):
        whole = math.isclose(write.seconds, seconds, rel_tol=1e-3)
        is_it = (write.input, write.output) == (input, output) and math.isclose(write.volts, volts, rel_tol=1e-3)
        if not is_it or not (whole or (unknown and write.seconds < seconds)):
            break
        lengths.append(lengths[-1] + 1)
        if not whole:
            break
    return lengths if unknown else [each for each in lengths if each == len(pulses)]
