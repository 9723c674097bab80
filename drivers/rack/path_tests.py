"""Testing relays and wiring electrically. A matrix's read-back is only its firmware's record."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from drivers.bench import Pair
from drivers.bench.lines import Cell
from drivers.rack.channels import Channel
from drivers.rack.layout import WORST_CONTACT
from drivers.rack.probes import MOST_LEAD_OHMS, REPEATS, SAME_PART, Finding, Meter, Probes, surely_above
from drivers.rack.wiring import HELD_LINES

_CLEARLY = 3  # times the meter's offset
_FLOWING_PART = 0.2  # of the weakest pair's current
_NOTHING_PART = 2e-4
_MOST_OFFSET_PART = 1e-3  # of the meter's range. More is no offset, but a fault
# A second output adds a third to the current of a uniform chip. Relays that could add half as much hide that.
_MOST_RELAY_PART = 0.15
_LEAST_CHIP_PART = 0.1  # of a resistance that was read through the ammeter's burden


class NoiseFloor(NamedTuple):
    deviation: float
    detectable: float  # the least current that is surely not the meter's own noise or offset


class PathTests(Probes):
    def noise_floor(self) -> NoiseFloor:
        """What the meter shows with every relay open or, with no matrix, at 0 V."""
        probes = self if self.rack.has_matrix else self.at(0.0)
        samples = [probes.sample(meter="ammeter").amps for _ in range(REPEATS)]
        amps = [each for each in samples if each is not None and math.isfinite(each)]
        if len(amps) < 2:
            return NoiseFloor(0.0, 0.0)
        meter = self.rack.meter
        deviation = statistics.stdev(amps)
        offset = min(abs(statistics.fmean(amps)), _MOST_OFFSET_PART * meter.range_amps)
        return NoiseFloor(deviation, offset + 5 * deviation + 2 * meter.resolution_amps)

    def delivered_volts(self) -> float | None:
        """What the source measures at its own terminals, if it can."""
        return self.with_setup(measure_volts=True).sample().volts

    def flows_with_all_open(self, expected_amps: float) -> bool:
        return self.amps() > self._flowing(expected_amps)

    def two_wire_amps(self, pair: Pair) -> float:
        return self.amps(*self.rack.read_plan(pair, four_wire=False).relays, meter="ammeter")

    def carries_nothing(self, relays: frozenset[str], expected_amps: float) -> bool:
        meter = self.rack.meter
        offset = self.amps(meter="ammeter")
        blur = 8 * meter.noise_amps + 2 * meter.resolution_amps + _NOTHING_PART * expected_amps
        return abs(self.amps(*relays, meter="ammeter") - offset) <= blur

    def weld(self, pair: Pair, expected_amps: float) -> str:
        """Close half of a pair's path at a time. Gives a sentence if current flows even so."""
        return self.selecting(pair)._weld(self.rack.lines.cell(pair), expected_amps)

    def _weld(self, cell: Cell, expected_amps: float) -> str:
        input, output = cell.input, cell.output
        wiring = self.rack.wiring
        flowing = self._flowing(expected_amps)
        biasing = [relay for line in ("ground_inputs", *HELD_LINES) for relay in wiring.line(line)]

        feed = wiring.source[input]
        if self.flows_twice(flowing, feed):
            return self._welded(feed, [*wiring.ground, *wiring.ammeter, *biasing], "a" if biasing else "an output's")
        if self.flows_twice(flowing, wiring.returns[output]):
            driving = [*wiring.source, *wiring.source_outputs]
            return self._welded(wiring.returns[output], driving, "a" if wiring.source_outputs else "an input's")
        if self.rack.lines.may_swap and (weld := self._weld_when_swapped(cell, flowing)):
            return weld
        if not self.rack.biased:
            return ""

        ground = wiring.ground[output]
        if stray := self._stray(flowing, self.rack.channels.timed, wiring.ground_inputs[input], ground):
            return stray
        return self._stray(flowing, "ammeter", feed, ground) if self.rack.ammeter else ""

    def _weld_when_swapped(self, cell: Cell, flowing: float) -> str:
        wiring = self.rack.wiring
        feed, ground = wiring.source_outputs[cell.output], wiring.ground_inputs[cell.input]
        if self.flows_twice(flowing, feed):
            return self._welded(feed, [*wiring.ground_inputs, *wiring.ground], "a")
        if self.flows_twice(flowing, ground):
            return self._welded(ground, [*wiring.source_outputs, *wiring.source], "a")
        return ""

    def bypass_is_open(self, pair: Pair, expected_amps: float) -> bool:
        flowing = self._flowing(expected_amps)
        return expected_amps > flowing and self.amps(*self.rack.path(pair, reading=False)) < flowing

    def write_path(self, pair: Pair) -> Finding:
        """Whether an output's ground relay leads to the terminal that its ammeter relay does.

        If so, it carries no less than that one, and closing both adds nothing.
        """
        input, output, _ = self.rack.lines.cell(pair)
        wiring = self.rack.wiring
        feed, metered, ground = wiring.source[input], wiring.ammeter[output], wiring.ground[output]
        tests, amps = self.selecting(pair).fitted_to(feed, metered)
        if not amps:
            return Finding(False)
        if tests.bypass_is_open(pair, amps):
            return Finding(
                True,
                f"the write path of output {output} is open: its ground relay {ground} does not close, or is not "
                "wired to it. Check the relay, and wiring.ground",
            )

        def difference() -> float:
            direct = tests.amps(feed, ground)
            both = tests.amps(feed, ground, metered)
            through_meter = tests.amps(feed, metered)
            lacking = through_meter - direct
            added = both - max(through_meter, direct)
            return max(lacking, added) / min(through_meter, direct)

        ohms = abs(tests.volts) / amps
        chip_ohms = max(ohms - self.rack.meter.burden_ohms, _LEAST_CHIP_PART * ohms)
        relay_part = WORST_CONTACT * self.rack.path_ohms / chip_ohms
        if not surely_above(difference, SAME_PART + relay_part):
            return Finding(settled=relay_part < _MOST_RELAY_PART)
        likeliest = tests._adding_least(wiring.ground, feed, metered)
        instead = "" if likeliest == ground else f", which {likeliest} seems to"
        return Finding(
            True,
            f"ground relay {ground} does not lead to output {output}, the terminal of ammeter relay {metered}"
            f"{instead}. A pulse would go to the wrong terminal. Correct wiring.ground or wiring.ammeter",
        )

    def grounded_input(self, input: int) -> Finding:
        """Whether an input's ground relay leads to the terminal that its source relay does."""
        wiring = self.rack.wiring
        feed, ground = wiring.source[input], wiring.ground_inputs[input]
        problem = (
            f"ground relay {ground} does not lead to input {input}, the terminal of source relay {feed}. "
            "Check both, and wiring.ground_inputs"
        )
        return self._one_terminal(self.rack.channels.timed, feed, ground, wiring.ground[0], problem)

    def swapped_output(self, output: int) -> Finding:
        """Whether the relay that drives an output in a swapped write leads to the terminal of its ground relay."""
        wiring = self.rack.wiring
        feed, ground = wiring.source_outputs[output], wiring.ground[output]
        problem = (
            f"relay {feed} does not join the source to output {output}, the terminal of ground relay {ground}. "
            "A write that swaps the lines would go astray. Check both relays, and wiring.source_outputs"
        )
        return self._one_terminal(self.rack.channels.timed, feed, ground, wiring.ground_inputs[0], problem)

    def held_line(self, channel: Channel, output: int) -> Finding:
        """Whether a held channel's relay leads to the terminal that an output's ground relay does."""
        wiring = self.rack.wiring
        feed, ground = wiring.line(channel.name)[output], wiring.ground[output]
        if stray := self._stray(_CLEARLY * self.least_amps, channel, wiring.ground_inputs[0], ground):
            return Finding(True, stray)
        problem = (
            f"relay {feed} does not join the {channel.title} to output {output}, the terminal of ground relay "
            f"{ground}. Its part of a pulse would go astray. Check both relays, the {channel.title}'s leads, and "
            f"wiring.{channel.name}"
        )
        return self._one_terminal(channel, feed, ground, wiring.ground_inputs[0], problem)

    def _one_terminal(self, channel: Channel, feed: str, ground: str, elsewhere: str, problem: str) -> Finding:
        """Two relays on one terminal short the channel, which a way through the chip must be seen not to do."""

        def shorts(probes: Probes, relay: str) -> bool:
            sample = probes.sample(feed, relay, meter=channel)
            resists = abs(sample.amps or 0.0) * MOST_LEAD_OHMS < abs(probes.volts)
            return sample.compliance or not resists

        if not shorts(self, ground):
            return Finding(True, problem)
        for gentler in self.ever_gentler():
            if not shorts(gentler, elsewhere):
                still_shorts = gentler.volts == self.volts or shorts(gentler, ground)
                return Finding(True, "" if still_shorts else problem)
        return Finding(False)

    def _welded(self, closed: str, suspects: Sequence[str], whose: str) -> str:
        return (
            f"current flows with only relay {closed} closed, so {whose} relay is welded shut, most likely "
            f"{self._adding_least(suspects, closed)}. Replace it, or move that lead to a spare relay"
        )

    def _stray(self, flowing: float, meter: Meter, *relays: str) -> str:
        """Under a bias, two lines that have changed places reach every terminal but the chosen one."""
        if not self.flows_twice(flowing, *relays, meter=meter):
            return ""
        instrument = meter if meter == "ammeter" else meter.title
        return (
            f"the {instrument} carries a current with only {' and '.join(relays)} closed, which should leave it out. "
            "Check that no two lines of [wiring] have changed places"
        )

    def _flowing(self, expected_amps: float) -> float:
        """The least that counts as a current."""
        return max(_FLOWING_PART * min(expected_amps, self.setup.compliance_amps), self.least_amps)

    def _adding_least(self, suspects: Sequence[str], *closed: str) -> str:
        """A relay on a terminal that is already connected adds the least current."""
        alone = self.amps(*closed)
        return min(suspects, key=lambda relay: abs(self.amps(*closed, relay) - alone))
