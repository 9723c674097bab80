"""Which bursts a bench can make. It follows from `BenchInfo` alone, so a protocol that falls back still replays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from drivers.bench.values import BenchInfo, Segment

LONGEST_BURST_SECONDS = 10.0  # as a pause or a stop has to wait for its end
_TICK_SECONDS = 1e-6  # to which an SMU's step is set
_ROUNDING = 1e-9

# How many compliances a burst can have: its own for each segment, one for each sign, or one for all.
Compliances = Literal["each", "sign", "one"]


@dataclass(frozen=True)
class BurstFacts:
    shortest_segment_seconds: float = 0.0
    most_segments: int = 2000
    most_repeats: int = 1_000_000
    most_steps: int | None = None  # in all repeats together. A step is a segment, unless they must be equal
    equal_steps: bool = False  # so every segment lasts a whole number of them
    compliances: Compliances = "each"
    least_compliance_part: float = 0.0  # the lowest over the highest
    one_gate: bool = False  # the gate is held at one level throughout
    swaps_lines: bool = False  # between a 1T1R cell's SET and RESET. Only a bench with no relays can
    refusal: str = ""  # why the source can make none, if so


def pulser_times_burst(info: "BenchInfo", segments: "Sequence[Segment]") -> bool:
    """It does if it can, and if a pulse is too short for the source or the source makes no bursts."""
    pulser = info.pulser
    if pulser is None or pulser.bursts is None:
        return False
    source_makes_none = info.bursts is None or bool(info.bursts.refusal)
    return source_makes_none or any(pulser.takes(each.seconds) for each in segments if each.volts)


def burst_refusal(info: "BenchInfo", segments: "Sequence[Segment]", repeats: int) -> str:
    """Why the bench cannot time this burst, or "" if it can. The chip's limits are checked apart from this."""
    by_pulser = pulser_times_burst(info, segments)
    facts = info.pulser.bursts if by_pulser and info.pulser else info.bursts
    if facts is None:
        return "this bench cannot time a burst"
    driven = [each for each in segments if each.volts]
    return (
        facts.refusal
        or _refusal_of_times(facts, [each.seconds for each in segments], repeats)
        or _refusal_of_lines(info, facts, [each.volts for each in driven])
        or _refusal_of_gates(info, driven)
        or (_refusal_by_pulser(info, driven) if by_pulser else _refusal_of_compliances(info, facts, driven))
    )


def common_step_seconds(seconds: Sequence[float]) -> float:
    """The longest step of which each of these times is a whole number, to within a microsecond."""
    if len(set(seconds)) == 1:
        return seconds[0]
    ticks = math.gcd(*(round(each / _TICK_SECONDS) for each in seconds))
    return round(ticks * _TICK_SECONDS, 9)


def steps_to_send(facts: BurstFacts | None, seconds: Sequence[float], repeats: int) -> int:
    """For segments of these times. A source of equal steps gets every one of every repeat."""
    if facts and facts.equal_steps:
        return repeats * round(sum(seconds) / common_step_seconds(seconds))
    return len(seconds)


def _refusal_of_times(facts: BurstFacts, seconds: Sequence[float], repeats: int) -> str:
    shortest = facts.shortest_segment_seconds
    if len(seconds) > facts.most_segments:
        return f"a burst has at most {facts.most_segments:,} segments"
    if repeats > facts.most_repeats:
        return f"a burst has at most {facts.most_repeats:,} repeats"
    if min(seconds) < shortest * (1 - _ROUNDING):
        return f"the source cannot time a segment of less than {shortest:g} s"
    if repeats * sum(seconds) > LONGEST_BURST_SECONDS * (1 + _ROUNDING):
        return f"a burst lasts at most {LONGEST_BURST_SECONDS:g} s, so that a pause or a stop can act"

    steps, of_what = repeats * len(seconds), "segments"
    if facts.equal_steps:
        step_seconds = common_step_seconds(seconds)
        if step_seconds < shortest * (1 - _ROUNDING):
            return (
                f"the source plays equal steps of {shortest:g} s or more, and these times share only one of "
                f"{step_seconds:g} s. Make every time a multiple of the shortest"
            )
        steps, of_what = steps_to_send(facts, seconds, repeats), f"steps of {step_seconds:g} s"
    if facts.most_steps is not None and steps > facts.most_steps:
        return f"this burst has {steps:,} {of_what} in all, and the source takes at most {facts.most_steps:,}"
    return ""


def _refusal_of_lines(info: "BenchInfo", facts: BurstFacts, volts: Sequence[float]) -> str:
    gates = info.gates
    if gates is None or len({gates.swaps(each) for each in volts}) <= 1:
        return info.lines.write_refusal(volts)
    if not facts.swaps_lines:
        return f'chip.line_polarity = "{gates.line_polarity}" needs relays to move between SET and RESET'
    return info.lines.write_refusal([max(volts)]) or info.lines.write_refusal([min(volts)])


def _refusal_of_gates(info: "BenchInfo", driven: "Sequence[Segment]") -> str:
    if not (info.gates and info.bursts and info.bursts.one_gate):
        return ""
    levels = set()
    for segment in driven:
        may_write = abs(segment.volts) > abs(info.gentle_volts)
        chips_own = info.gates.write_volts(segment.volts) if may_write else info.gates.read_volts
        levels.add(chips_own if segment.gate_volts is None else segment.gate_volts)
    if len(levels) <= 1:
        return ""
    listed = " and ".join(f"{each:g} V" for each in sorted(levels)[:2])
    return f"a rack holds the gate at one level through a burst, and this one has {listed}. Give it one gate level"


def _refusal_by_pulser(info: "BenchInfo", driven: "Sequence[Segment]") -> str:
    from drivers.bench.pulsers import pulser_refusal  # which needs BurstFacts

    assert info.pulser is not None
    for segment in driven:
        amps = _compliance_of(info, segment)
        is_own = segment.compliance_amps is not None or amps < _bench_amps(info)
        refusal = pulser_refusal(info, segment.volts, segment.seconds, amps if is_own else None)
        worst_amps = info.pulser.worst_amps(segment.volts)
        if refusal and worst_amps > amps and not info.pulser.takes(segment.seconds):  # so a longer one is no remedy
            return (
                f"only the pulser can time this burst, and it has no compliance: {segment.volts:g} V could draw "
                f"{worst_amps:.3g} A, and not at most {amps:g} A"
            )
        if refusal:
            return refusal
    return ""


def _refusal_of_compliances(info: "BenchInfo", facts: BurstFacts, driven: "Sequence[Segment]") -> str:
    positive = {_compliance_of(info, each) for each in driven if each.volts > 0}
    negative = {_compliance_of(info, each) for each in driven if each.volts < 0}
    different = sorted(positive | negative)
    if len(different) <= 1:
        return ""
    lowest, highest = different[0], different[-1]
    this_has = f"this one has {lowest:g} A and {highest:g} A"
    if facts.compliances == "one":
        return f"the source keeps one compliance through a burst, and {this_has}. Make them equal"
    if facts.compliances == "sign" and max(len(positive), len(negative)) > 1:
        return f"the source keeps one compliance for each sign through a burst, and {this_has}. Make them equal"
    if lowest < facts.least_compliance_part * highest * (1 - _ROUNDING):
        times = 1 / facts.least_compliance_part
        return f"the compliances of a burst may differ by at most {times:g} times, and {this_has}. Lower the higher"
    return ""


def _compliance_of(info: "BenchInfo", segment: "Segment") -> float:
    """That which it will have, whether or not the guard has filled in the chip's own yet."""
    chips_own = info.compliance_positive_amps if segment.volts > 0 else info.compliance_negative_amps
    return min(segment.compliance_amps or math.inf, chips_own or math.inf, _bench_amps(info))


def _bench_amps(info: "BenchInfo") -> float:
    return min(info.compliance_amps or math.inf, info.limits.max_amps or math.inf)
