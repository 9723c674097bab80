"""Whether one request is within a bench's limits. Each check gives its values back as plain floats."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby, islice
from numbers import Integral, Real
from typing import Any

from drivers.bench import BenchInfo, InputError, LimitError, Segment, burst_refusal, given_options, pulser_refusal

MOST_SWEEP_POINTS = 2000  # that every source can hold
_LONGEST_REAL_WAIT = 1e9  # 32 years
_ROUNDING = 1e-9  # of a sum of many widths


def require_within(
    what: str, value: float, unit: str, key: str, limit: float | None, error: type[LimitError] = LimitError
) -> None:
    if limit is not None and abs(value) > limit:
        raise error(
            f"{what} of {value:.10g} {unit} is past limits.{key} = {limit:g}. "
            "Ask for less, or raise the limit in the bench file if the chip can take it"
        )


def check_read(info: BenchInfo, volts: float) -> float:
    volts = _finite("volts", volts)
    on_a_device = volts * info.read_scheme.greatest_share
    require_within("a read", on_a_device, "V", "max_volts", info.limits.max_volts)
    require_within("a read", on_a_device, "V", "max_read_volts", info.limits.max_read_volts)
    if info.gates:
        _refuse_for(info.lines.read_refusal(volts))
    return volts


def check_pulse(info: BenchInfo, volts: float, seconds: float) -> tuple[float, float]:
    volts = _finite("volts", volts)
    seconds = _finite("seconds", seconds)
    _refuse_for(info.pulse_refusal)
    if seconds <= 0:
        raise LimitError(f"a pulse of {seconds:g} s is refused: its width must be above 0")
    _check_write_volts(info, "a pulse", [volts])
    require_within("a pulse", seconds, "s", "max_pulse_seconds", info.limits.max_pulse_seconds)
    if info.pulser:
        _refuse_for(info.pulser.matrix_refusal(seconds))
    shortest = info.shortest_pulse_seconds
    longest = info.longest_pulse_seconds or math.inf
    if not shortest <= seconds <= longest:
        widths = f"from {shortest:g} s to {longest:g} s" if longest < math.inf else f"from {shortest:g} s up"
        raise LimitError(f"the source cannot make a pulse of {seconds:g} s, only {widths}. Choose such a width")
    return volts, seconds


def check_pulser(info: BenchInfo, volts: float, seconds: float, compliance_amps: float | None) -> None:
    """A pulser has no compliance. `compliance_amps` is the one that the pulse is to have."""
    if info.pulser and info.pulser.takes(seconds):
        _refuse_for(pulser_refusal(info, volts, seconds, compliance_amps))


def check_sweep(
    info: BenchInfo, volts: Iterable[float], seconds: float, stop_at_compliance: bool
) -> tuple[list[float], float]:
    if isinstance(volts, str | bytes) or not isinstance(volts, Iterable):
        raise InputError(f"a sweep's volts must be a list of numbers, not {volts!r:.40}")
    levels = [_finite("volts", each) for each in islice(volts, MOST_SWEEP_POINTS + 1)]
    seconds = _finite("seconds", seconds)
    _refuse_for(info.sweep_refusal or info.pulse_refusal)
    if stop_at_compliance:
        _refuse_for(info.stop_refusal)
    if not 0 < len(levels) <= MOST_SWEEP_POINTS:
        raise LimitError(f"a sweep has from 1 to {MOST_SWEEP_POINTS:,} points. Take larger steps, or split it")
    if seconds <= 0 or seconds < info.shortest_step_seconds:
        least = f"at least {info.shortest_step_seconds:g} s" if info.shortest_step_seconds else "more than 0"
        raise LimitError(
            f"the source cannot make a sweep with {seconds:g} s at each level, as it needs {least}. Give that"
        )
    _check_write_volts(info, "a sweep", levels)
    _check_time_above_reads(info, max(lobes(info, levels), default=1) * seconds)
    if seconds > (info.longest_pulse_seconds or math.inf):
        raise LimitError(
            f"the source cannot hold a level for {seconds:g} s, but for at most {info.longest_pulse_seconds} s. "
            "Give no more"
        )
    return levels, seconds


def _check_time_above_reads(info: BenchInfo, seconds: float) -> None:
    limits = info.limits
    key = "max_sweep_seconds" if limits.max_sweep_seconds else "max_pulse_seconds"
    most = limits.max_sweep_seconds or limits.max_pulse_seconds
    if most and _rounded(seconds) > most:
        raise LimitError(
            f"a sweep that stays above the read voltage for {seconds:.10g} s is past limits.{key} = {most:g}. "
            "Make it faster, or allow slow sweeps with limits.max_sweep_seconds if the chip can take them"
        )


def lobes(info: BenchInfo, levels: Iterable[float]) -> list[int]:
    """The number of points in each stretch of one sign that may write. To the chip, each is one pulse."""
    signs = (_writing_sign(info, volts) for volts in levels)
    return [len(list(points)) for sign, points in groupby(signs) if sign != 0]


def _writing_sign(info: BenchInfo, volts: float) -> int:
    """0 for a level that is too low to write."""
    if abs(volts) <= abs(info.gentle_volts):
        return 0
    return 1 if volts > 0 else -1


def sweep_cost(info: BenchInfo, levels: Iterable[float]) -> int:
    """How many of `limits.max_pulses` a sweep spends."""
    return max(len(lobes(info, levels)), 1)


def check_burst(info: BenchInfo, segments: Iterable[Segment], repeats: int) -> tuple[list[Segment], int]:
    """Each segment comes back with the options that it will have."""
    if isinstance(repeats, bool) or not isinstance(repeats, Integral) or repeats < 1:
        raise InputError(f"a burst's repeats must be a whole number from 1, not {repeats!r:.40}")
    if isinstance(segments, str | bytes) or not isinstance(segments, Iterable):
        raise InputError(f"a burst's segments must be a list, not {segments!r:.40}")
    checked = [_check_segment(info, each) for each in islice(segments, MOST_SWEEP_POINTS + 1)]
    if not 0 < len(checked) <= MOST_SWEEP_POINTS:
        raise LimitError(f"a burst has from 1 to {MOST_SWEEP_POINTS:,} segments")
    _refuse_for(info.pulse_refusal or burst_refusal(info, checked, repeats))
    longest = _rounded(longest_pulse_in_burst(info, checked, repeats))
    require_within("a burst's pulse", longest, "s", "max_pulse_seconds", info.limits.max_pulse_seconds)
    return checked, int(repeats)


def _check_segment(info: BenchInfo, given: Any) -> Segment:
    try:
        segment = Segment(*given)
    except TypeError:
        raise InputError(f"a burst's segment needs volts and seconds, and {given!r:.40} is none") from None
    volts = _finite("volts", segment.volts) + 0.0  # which is never -0.0
    seconds = _finite("seconds", segment.seconds)
    if seconds <= 0:
        raise LimitError(f"a segment of {seconds:g} s is refused: its time must be above 0")
    _check_write_volts(info, "a burst", [volts])
    options = given_options(segment)
    if info.gates and not _writing_sign(info, volts):
        options.setdefault("gate_volts", info.gates.read_volts)
    options = check_options(info, options, (volts,))
    if not volts:  # a gap has no current to limit, and leaves the gate to the bench
        options = {}
    return Segment(volts, seconds, **options, measure=bool(segment.measure))


def longest_pulse_in_burst(info: BenchInfo, segments: Sequence[Segment], repeats: int) -> float:
    """The longest stretch of one sign that may write. It may run on from one repeat into the next."""
    signs = {_writing_sign(info, each.volts) for each in segments}
    if len(signs) == 1 and signs != {0}:
        return repeats * sum(each.seconds for each in segments)
    played = list(segments) * min(repeats, 2)
    stretches = groupby(played, lambda each: _writing_sign(info, each.volts))
    return max((sum(each.seconds for each in stretch) for sign, stretch in stretches if sign != 0), default=0.0)


def pulses_in_burst(info: BenchInfo, segments: Sequence[Segment], repeats: int) -> list[int]:
    """How many of `limits.max_pulses` begin in each segment. A burst spends at least one, as a sweep does."""
    pulses = []
    sign_before = 0
    for segment in segments:
        sign = _writing_sign(info, segment.volts)
        begins_a_pulse = sign not in (0, sign_before)
        pulses.append(repeats if begins_a_pulse else 0)
        sign_before = sign
    if not any(pulses):
        pulses[0] = 1
    return pulses


def check_pattern(info: BenchInfo, inputs: Iterable[int]) -> tuple[int, ...]:
    """The inputs, in rising order."""
    _refuse_for(info.pattern_refusal)
    if isinstance(inputs, str | bytes) or not isinstance(inputs, Iterable):
        raise InputError(f"a pattern's inputs must be a list of their numbers, not {inputs!r:.40}")
    given = list(islice(inputs, info.inputs + 1))
    for each in given:
        is_whole = type(each) is int or (isinstance(each, Integral) and not isinstance(each, bool))
        if not (is_whole and 0 <= each < info.inputs):
            raise InputError(f"there is no input {each!r:.40}: list those that are on, from 0 to {info.inputs - 1}")
    if len(set(given)) < len(given):
        raise InputError(
            "a pattern has one input twice. List the numbers of the inputs that are on, and not each one's 0 or 1"
        )
    return tuple(sorted(map(int, given)))


def read_gate(info: BenchInfo, volts: float | None) -> float | None:
    """The gate level of a read: that asked for, or else the chip's own. None on a chip with no gates."""
    if volts is None and info.gates:
        volts = info.gates.read_volts
    return None if volts is None else check_gate(info, volts)


def write_gate(info: BenchInfo, volts: float | None, levels: Sequence[float]) -> float | None:
    """The same for a write at these voltages."""
    if volts is None and info.gates:
        volts = info.gates.write_volts(max(levels))  # one that may set gets the level that limits a SET
    return None if volts is None else check_gate(info, volts)


def check_gate(info: BenchInfo, volts: float) -> float:
    if info.gates is None:
        raise LimitError("this chip has no select transistors, so no gate can be given a voltage. Leave that out")
    volts = _finite("gate_volts", volts)
    require_within("a gate", volts, "V", "max_gate_volts", info.limits.max_gate_volts)
    require_within("a gate's off level", info.gates.off_volts, "V", "max_gate_volts", info.limits.max_gate_volts)
    return volts + 0.0  # which is never -0.0


def write_compliance(info: BenchInfo, amps: float | None, levels: Sequence[float]) -> float | None:
    """The compliance of a write at these voltages: that asked for, or else the chip's own. None for the bench's."""
    chips_own = min(_chip_compliances(info, levels).values(), default=None)
    if amps is None:
        return chips_own
    amps = check_compliance(info, amps, levels)
    if info.clips_compliance and chips_own is not None:
        return min(amps, chips_own)
    return amps


def check_compliance(info: BenchInfo, amps: float, levels: Sequence[float] = ()) -> float:
    """`levels` are the write's voltages, as the chip may have a compliance of its own for each sign."""
    amps = _finite("compliance_amps", amps)
    if amps <= 0:
        raise LimitError(f"a compliance of {amps:g} A is refused: give its size, above 0")
    require_within("a compliance", amps, "A", "max_amps", info.limits.max_amps)
    if amps > (info.compliance_amps or math.inf):
        raise LimitError(
            f"a compliance of {amps:g} A is past the bench's own, {info.compliance_amps:g} A. "
            "Ask for less, or raise compliance_amps in the bench file if the chip can take it"
        )
    for key, chips_own in _chip_compliances(info, levels).items():
        if amps > chips_own and not info.clips_compliance:
            raise LimitError(
                f"a compliance of {amps:g} A is past chip.{key} = {chips_own:g}. "
                "Ask for less, or raise that key in the bench file if the chip can take it"
            )
    return amps


# For each option of a write: (info, its value or None, the write's voltages) gives the value to use, or raises.
OPTION_CHECKS: dict[str, Callable[[BenchInfo, Any, Sequence[float]], Any]] = {
    "compliance_amps": write_compliance,
    "gate_volts": write_gate,
}


def check_options(info: BenchInfo, given: Mapping[str, Any], levels: Sequence[float]) -> dict[str, Any]:
    """The options that a write at these voltages will have. None is dropped, and none passes unchecked."""
    for name in given:
        if name not in info.write_options and name != "gate_volts":  # which goes by `info.gates`
            raise LimitError(f"this bench cannot give a write its own {name}. Leave that out")
        if name not in OPTION_CHECKS:
            raise LimitError(f"{name} is refused, as no limit is known for it")
    checked = {name: check(info, given.get(name), levels) for name, check in OPTION_CHECKS.items()}
    return {name: value for name, value in checked.items() if value is not None}


def check_bias_seconds(info: BenchInfo, seconds: float) -> None:
    most = info.limits.max_bias_seconds
    if most and seconds > most * (1 + _ROUNDING):
        require_within("a time under bias", seconds, "s", "max_bias_seconds", most)


def check_wait(info: BenchInfo, seconds: float) -> float:
    seconds = _finite("seconds", seconds)
    if seconds < 0:
        raise InputError(f"cannot wait for {seconds:g} s: give 0 or more")
    if seconds > _LONGEST_REAL_WAIT and info.origin != "simulated":
        raise LimitError(f"a wait of {seconds:g} s is refused: instruments wait at most {_LONGEST_REAL_WAIT:g} s")
    return seconds


def no_such_pair(info: BenchInfo, pair: object) -> InputError:
    return InputError(
        f"there is no pair {pair!r}: inputs are 0 to {info.inputs - 1} and outputs 0 to {info.outputs - 1}"
    )


def _rounded(seconds: float) -> float:
    """Or three steps of 0.1 s would be past 0.3 s."""
    return float(f"{seconds:.12g}")


def _finite(name: str, value: object) -> float:
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise InputError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise LimitError(f"{name} = {number} is refused: give a finite number")
    return number


def _check_write_volts(info: BenchInfo, what: str, levels: Sequence[float]) -> None:
    on_a_device = max(levels, key=abs) * info.write_scheme.greatest_share
    require_within(what, on_a_device, "V", "max_volts", info.limits.max_volts)
    if info.gates:
        _refuse_for(info.lines.write_refusal(levels))


def _refuse_for(reason: str) -> None:
    if reason:
        raise LimitError(reason)


def _bench_compliance(info: BenchInfo) -> float:
    return min(info.compliance_amps or math.inf, info.limits.max_amps or math.inf)


def _chip_compliances(info: BenchInfo, levels: Sequence[float]) -> dict[str, float]:
    """By their keys, those of the chip's own that apply to these voltages and are below the bench's."""
    applying = {}
    if info.compliance_positive_amps and any(volts > 0 for volts in levels):
        applying["compliance_positive_amps"] = info.compliance_positive_amps
    if info.compliance_negative_amps and any(volts < 0 for volts in levels):
        applying["compliance_negative_amps"] = info.compliance_negative_amps
    return {key: amps for key, amps in applying.items() if amps < _bench_compliance(info)}
