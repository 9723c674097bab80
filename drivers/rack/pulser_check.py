"""What `hil check` can find out about a pulser and the resistor that guards the chip, at read voltage alone."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from drivers.bench import BenchFault, Pair
from drivers.rack.gating import Gating
from drivers.rack.instrument_bench import InstrumentBench
from drivers.rack.pulser_path import PulserPath
from drivers.roles import Sample

_TEST_SECONDS = 1e-3  # long enough for a low range to settle
_RANGE_OVER_CURRENT = 3
_LEAST_VISIBLE_AMPS = 1e-7
_MOST_DISAGREEMENT = 1.5
_RESISTOR_ALONE = 1.1  # times its resistance


class Findings(NamedTuple):
    problems: list[str]
    advice: list[str]


def check_pulser(bench: InstrumentBench, ohms: Mapping[Pair, float]) -> Findings:
    """`ohms` has the pairs that the source has read well. The pulser then reads the best of them."""
    pulser = bench.rack.pulser
    assert pulser is not None
    if pulser.distrust:
        return Findings([pulser.distrust], [])
    pair = min(ohms, key=lambda each: ohms[each], default=(0, 0))
    pair_ohms = ohms.get(pair, math.inf)
    expected_amps = abs(bench.info.gentle_volts) / (pair_ohms + pulser.facts.source_ohms)
    found = Findings([], list(_about_the_current(bench, pulser, pair_ohms)))
    try:
        sample = _read_by_pulser(bench, pulser, pair, max(expected_amps, _LEAST_VISIBLE_AMPS))
    except BenchFault:
        if not pulser.distrust:
            raise
        return Findings([f"the pulser's voltage is wrong: {pulser.distrust}"], [])

    if sample.amps is None or expected_amps < _LEAST_VISIBLE_AMPS:
        found.advice.append("no current shows that the pulser reaches the chip. Check again with a dummy")
    elif not 1 / _MOST_DISAGREEMENT < abs(sample.amps) / expected_amps < _MOST_DISAGREEMENT:
        found.problems.append(
            f"the pulser drives {abs(sample.amps):.2g} A through the pair {pair}, where the source's reading gives "
            f"{expected_amps:.2g} A. Check its cable, pulser.channel, and what switches between it and the source"
        )
    return found


def _about_the_current(bench: InstrumentBench, pulser: PulserPath, lowest_ohms: float) -> Iterator[str]:
    facts, limits = pulser.facts, bench.info.limits
    if facts.resistor_ohms and lowest_ohms < _RESISTOR_ALONE * facts.resistor_ohms:
        yield f"a pair reads as the {facts.resistor_ohms:g} Ω of chip.series_ohms alone: the resistor is there"
    elif facts.resistor_ohms:
        yield (
            f"no pair reads below the {facts.resistor_ohms:g} Ω of chip.series_ohms, but a device can hide a missing "
            "resistor. To be sure, check once with both probes on one pad: that should show a short, and the resistor"
        )
    if facts.transistor_amps:
        yield "pulser.transistor_amps cannot be tested at read voltage. The pulser stops if a pulse draws more"
    assert limits.max_volts and limits.max_amps
    worst_amps = facts.worst_amps(limits.max_volts)
    if worst_amps > limits.max_amps and facts.unlimited_current:
        yield f"the pulser's current is not limited: a shorted device would draw {worst_amps:.2g} A at limits.max_volts"
    elif worst_amps > limits.max_amps:
        most_volts = limits.max_amps * (facts.source_ohms + facts.resistor_ohms)
        yield f"the pulser is refused above {most_volts:.3g} V, where its current could pass limits.max_amps"


def _read_by_pulser(bench: InstrumentBench, pulser: PulserPath, pair: Pair, expected_amps: float) -> Sample:
    rack, safety, volts = bench.rack, bench.safety, bench.info.gentle_volts
    setup = rack.write_setup._replace(range_amps=_RANGE_OVER_CURRENT * expected_amps, four_wire=False)
    seconds = max(min(_TEST_SECONDS, pulser.facts.below_seconds / 2), pulser.shortest_pulse_seconds)

    def fire() -> Sample:
        number = safety.drives.begin("test", safety.closed, volts)
        sample = pulser.fire()
        safety.drives.end(number, seconds, sample)
        return sample

    def read() -> Sample:
        relays = rack.write_plan(pair, four_wire=False).relays
        safety.route(relays, {rack.channels.timed: setup}, to_pulser=True)
        pulser.arm(setup, volts, seconds)
        return Gating(rack, safety).around(None, fire, "test")

    return safety.shielded(lambda: safety.attempt(read, rack.reads.retries, may_repeat=lambda: not pulser.distrust))
