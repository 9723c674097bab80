"""Testing instruments, wiring and chip, at read voltage alone."""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from drivers.bench import Bench, Pair
from drivers.rack.instrument_bench import InstrumentBench
from drivers.rack.path_tests import NoiseFloor
from drivers.rack.pulser_check import check_pulser
from drivers.rack.wiring_check import WiringCheck
from hil.benches.assumed_chip import chip_in_words, gate_stress, sneak_path_warnings, starved_levels
from hil.benches.chip_faults import (
    NO_SIEMENS,
    bridged,
    listed,
    misplaced_terminals,
    open_paths,
    shorts,
    unformed_advice,
)
from hil.benches.gate_check import GateCheck
from hil.benches.session import Session, log_path
from hil.benches.simulation import rack_effects, simulated_bench
from hil.display.plain_text import engineering, percent
from hil.files.text import PathLike
from hil.log.header import Labels
from hil.settings.bench_file import BenchFile
from hil.settings.plan import Overrides, load_bench
from hil.settings.toml_file import Given
from protocols.engine.guard import Guard
from protocols.engine.limits import check_read
from protocols.toolkit.reading import all_pairs, applied_volts

_REPEATS = 4
_NOTABLE_OFFSET = 0.005
_OPEN_PART = 1e-3  # of the best pair's current


@dataclass(frozen=True)
class CheckResult:
    """`problems` make it not ok; `advice` does not. A pair that is open or flagged has no `ohms`."""

    ok: bool
    origin: str
    instruments: Mapping[str, str]
    noise_floor_amps: float | None
    read_noise: float | None  # relative
    ohms: Sequence[Sequence[float | None]]
    problems: Sequence[str]
    advice: Sequence[str]
    log: str | None
    chip: str = ""  # in words, as the bench file has it


def check(
    bench: Given, *, log: PathLike | None = None, overrides: Overrides = None, emulate: bool = False
) -> CheckResult:
    """Identify the instruments, then look for open, shorted and welded paths. No pulse is sent."""
    file = load_bench(bench, overrides)
    check_read(file.info(), file.chip.read_volts)
    if emulate:
        file.rack()
    path = log_path(log) if log or file.kind != "sim" or emulate else None
    session, result, error = Session(), None, None
    try:
        guard = Guard(session.open(file, path, Labels(), emulate) if path else session.connect(file))
        result = _examine(guard, session, file, str(path) if path else None)
        if session.book:
            session.book.writer.add_event("check", asdict(result))
    except BaseException as raised:
        error = raised
    if error := session.close(error)[1]:
        raise error
    assert result is not None
    return result


def _examine(bench: Bench, session: Session, file: BenchFile, log: str | None) -> CheckResult:
    raw, shield = session.raw, session.interrupts.shield
    info, volts = bench.info, bench.info.read_volts
    paths = WiringCheck(raw) if isinstance(raw, InstrumentBench) else None
    gates = GateCheck(raw, file) if isinstance(raw, InstrumentBench) and info.gates else None
    if gates and (faulty_lines := shield(gates.line_problems)):  # a read would be refused, or be of another cell
        unread = [[None] * info.outputs for _ in range(info.inputs)]
        chip = chip_in_words(file)
        return CheckResult(False, info.origin, info.instruments, None, None, unread, faulty_lines, [], log, chip)
    floor = shield(paths.prepare) if paths else NoiseFloor(0.0, 0.0)
    scans = {pair: bench.scan([pair] * _REPEATS, volts) for pair in all_pairs(info)}
    amps = {pair: statistics.fmean(scan.amps) * math.copysign(1, volts) for pair, scan in scans.items() if scan.ok}
    least = max(_OPEN_PART * max(amps.values(), default=0.0), floor.detectable)
    ohms = {pair: abs(applied_volts(info, scans[pair])) / each for pair, each in amps.items() if each > least}
    variances = [statistics.variance(scans[pair].amps) / amps[pair] ** 2 for pair in ohms]
    noise = math.sqrt(statistics.fmean(variances)) if ohms else None
    step = max((scans[pair].resolution / amps[pair] for pair in ohms), default=0.0)

    dead = [pair for pair in amps if pair not in ohms]
    unformed = dead if getattr(file.chip, "unformed", 0) else []
    problems = [] if unformed else list(open_paths(dead, info.inputs, info.outputs))
    if flagged := [pair for pair, scan in scans.items() if not scan.ok]:
        problems.append(
            f"{listed(flagged, 'is', 'are')} over range or in compliance. Look for a short; if there is none, "
            "raise reads.range_amps or lower read_volts"
        )
    problems += shorts(file, ohms)
    if gates:
        problems += shield(gates.switching_problems, amps)
    if gates and unformed and gates.sees_unformed_cells and not problems:
        problems += open_paths([pair for pair in unformed if pair not in gates.switched], info.inputs, info.outputs)
    if paths:
        problems += shield(paths.problems, ohms)
    if paths and not problems:
        problems += misplaced_terminals(file, ohms)
    advice = list(_advice(file, ohms, noise or 0.0, step, paths)) if ohms and not problems else []
    if isinstance(raw, InstrumentBench) and raw.rack.pulser:
        found = shield(check_pulser, raw, ohms)
        problems += found.problems
        advice += found.advice
    advice += unformed_advice(unformed, gates.switched if gates else set())
    if gates:
        advice += gates.advice()
    advice += gate_stress(info)
    advice += sneak_path_warnings(file)
    table = [[ohms.get((i, o)) for o in range(info.outputs)] for i in range(info.inputs)]
    return CheckResult(
        not problems,
        info.origin,
        info.instruments,
        floor.deviation if paths else None,
        noise,
        table,
        problems,
        advice,
        log,
        chip_in_words(file),
    )


def _advice(
    file: BenchFile, ohms: Mapping[Pair, float], noise: float, step: float, paths: WiringCheck | None
) -> Iterator[str]:
    chip, lowest = file.chip, min(ohms.values())
    compliance = file.info().compliance_amps or file.limits.max_amps
    comparable = file.info().ohmic or chip.write_volts * chip.read_volts > 0
    if compliance and comparable and abs(chip.write_volts) / lowest > compliance:
        yield (
            f"a write of {chip.write_volts:g} V would draw {engineering(abs(chip.write_volts) / lowest, 'A', 3)}, "
            f"past the compliance of {engineering(compliance, 'A', 3)}. Lower write_volts or raise the limit"
        )
    yield from starved_levels(file.info(), ohms)
    if blur := float(f"{max(noise, step):.1g}"):
        margin = f", so a margin of {percent(10 * blur)} or more trains quickly" if chip.bulk else ""
        yield f"one reading is good to about {percent(blur)}{margin}"
    if paths:
        yield from paths.advice()
        if (offset := rack_effects(file.rack()).offset_volts / abs(chip.read_volts)) > _NOTABLE_OFFSET:
            yield (
                f"the source's offset may be {offset:.1%} of read_volts. It changes no winner, but shifts "
                "every resistance alike; reads.both_polarities = true cancels it"
            )
        modelled = 1 / max(float(np.median(simulated_bench(file).true_siemens())), NO_SIEMENS)
        if not 2 / 3 < (measured := statistics.median(ohms.values())) / modelled < 3 / 2:
            yield (
                f"the typical pair is {engineering(measured, 'Ω', 3)}, but the [chip] table gives "
                f"{engineering(modelled, 'Ω', 3)}. Dry runs will mislead until `hil fit` has made a better model"
            )
    yield from bridged(ohms, noise, step)
