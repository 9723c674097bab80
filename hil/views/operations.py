"""Single operations and what they gave, in words."""

import math
import statistics

from drivers.bench import BenchInfo, Pulse, Reading, Scan, Sweep
from hil.display.plain_text import engineering
from protocols.toolkit.listed import ListedOperation
from protocols.toolkit.wording import counted

_UNKNOWN_FATE = "It may or may not have fired, and is not sent again"


def clear_ohms(reading: Reading, info: BenchInfo) -> float | None:
    """None for a flagged reading, and for a current that the rack's own offset and noise could have made."""
    is_clear = abs(reading.amps) > 2 * max(info.blur_amps, reading.resolution)
    return reading.ohms if is_clear and math.isfinite(reading.ohms) else None


def resistance_text(reading: Reading, info: BenchInfo) -> str:
    if reading.open_path:
        return "no current, as if a relay, lead or bond had opened"
    if reading.compliance:
        return "in compliance, so there is no resistance. Look for a short"
    if reading.overflow:
        return "over the meter's range, so there is no resistance. Raise reads.range_amps"
    if ohms := clear_ohms(reading, info):
        return engineering(ohms, "Ω")
    most_amps = abs(reading.amps) + max(info.blur_amps, reading.resolution)
    if not (most_amps and reading.volts):
        return "no resistance can be told"
    return f"over {engineering(abs(reading.volts) / most_amps, 'Ω', 2)}"


def reading_text(reading: Reading, info: BenchInfo) -> str:
    if not reading.ok:
        return resistance_text(reading, info)
    return f"{resistance_text(reading, info)} ({engineering(reading.amps, 'A')} at {engineering(reading.volts, 'V')})"


def scan_text(scan: Scan, info: BenchInfo) -> str:
    if len(scan) == 1:
        return reading_text(scan[0], info)
    resistances = [ohms for reading in scan if (ohms := clear_ohms(reading, info))]
    flagged = sum(not reading.ok for reading in scan)
    too_high = len(scan) - len(resistances) - flagged
    parts = []
    if resistances:
        lowest, median, highest = (engineering(of(resistances), "Ω", 3) for of in (min, statistics.median, max))
        parts.append(f"{counted(len(resistances), 'pair')} from {lowest} to {highest}, median {median}")
    if too_high:
        parts.append(f"{too_high:,} too high to measure")
    if flagged:
        parts.append(f"{flagged:,} in compliance, over range or open")
    return "; ".join(parts)


def write_text(write: Pulse | Sweep) -> str:
    if write.unknown:
        return _UNKNOWN_FATE
    if isinstance(write, Pulse):
        at_its_end = f"{engineering(write.amps, 'A', 3)} at its end" if write.amps is not None else "Sent"
        return f"{at_its_end}, in compliance" if write.compliance else at_its_end
    currents = [amps for amps in write.amps if not math.isnan(amps)]
    peak = f"Up to {engineering(max(currents, key=abs), 'A', 3)}" if currents else "Sent"
    limited = next((point for point in write.points if point.compliance), None)
    return f"{peak}, in compliance from {engineering(limited.volts, 'V', 3)}" if limited else peak


def request_text(operation: ListedOperation, info: BenchInfo, count: int = 1) -> str:
    """Every value as it was understood, so that a slip in a unit shows."""
    volts = engineering(max(operation.levels(info), key=abs), "V")
    seconds = engineering(operation.seconds or 0.0, "s")
    if operation.op == "read":
        parts = [f"Read all at {volts}" if operation.pair == "all" else f"Read at {volts}"]
    elif operation.op == "pulse":
        parts = [f"{'Pulse' if count == 1 else counted(count, 'pulse')} of {volts} for {seconds}"]
    else:
        parts = [f"Sweep to {volts} and back, {seconds} at each level"]
    if operation.compliance_amps:
        parts.append(f"compliance {engineering(operation.compliance_amps, 'A')}")
    if operation.gate_volts is not None:
        parts.append(f"gate {engineering(operation.gate_volts, 'V')}")
    return ", ".join(parts)
