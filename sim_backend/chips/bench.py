"""The simulated bench: a chip, behind what a rack would do to it."""

import math
from collections.abc import Iterator, Sequence

from drivers.bench import Burst, BurstRequest, Pulse, PulseRequest, PulserFacts, Sweep, SweepRequest, pulser_times_burst
from sim_backend.chips.edges import with_edges
from sim_backend.chips.rack_effects import IDEAL_RACK, RackEffects
from sim_backend.chips.reading_bench import ReadingBench
from sim_backend.circuit.hookup import Hookup
from sim_backend.circuit.solver import Driven

__all__ = ["IDEAL_RACK", "RackEffects", "SimBench"]


class SimBench(ReadingBench):
    """A bench whose chip is simulated. It trusts its arguments.

    `clock`, `peak_amps` and `write_joules` run from its creation.
    """

    def _pulse(self, request: PulseRequest) -> Pulse:
        pulser = self.info.pulser
        if pulser and pulser.takes(request.seconds):
            amps = self._play_on_pulser(pulser, [request], 1)[0]
            return _from_pulser(pulser, request, amps)
        hookup, driven = self._write(request)
        finer = self._rack.finer
        if finer.lead_seconds:
            self._hold_leading_levels(hookup)
        measured = not finer.write_meter or finer.write_meter(request.compliance_amps, request.seconds, False)
        return request.fired(driven.amps if measured else None, driven.limited)

    def _sweep(self, request: SweepRequest) -> Sweep:
        points = []
        for each in request.points:
            hookup, driven = self._write(each)
            points.append(each.fired(self._step_amps(each, hookup, driven), driven.limited_at_end))
            if driven.limited_at_end and request.stop_at_compliance:
                break
        return Sweep(points)

    def _burst(self, request: BurstRequest) -> Burst:
        levels, pulser = request.points, self.info.pulser
        measured = [each.measure for each in request.segments]
        points = []
        if pulser and pulser_times_burst(self.info, request.segments):
            flows = self._play_on_pulser(pulser, levels, request.repeats)
            for level, amps, measure in zip(levels, flows, measured, strict=True):
                points.append(_from_pulser(pulser, level, self._meter.plain([amps])[0]) if measure else level.fired())
        else:
            for _ in self._repeats(levels, request.repeats):
                writes = [self._write(each) for each in levels]
            for level, (hookup, driven), measure in zip(levels, writes, measured, strict=True):
                metered = self._step_amps(level, hookup, driven) if measure else None
                points.append(level.fired(metered, measure and driven.limited_at_end))
        return Burst(points, request.repeats)

    def write_series_ohms(self) -> float:
        """The most resistance that any pair has in series during a write."""
        return max(map(max, self.writes.series_ohms))

    def _write(self, level: PulseRequest) -> tuple[Hookup, Driven]:
        """From the source."""
        hookup = self.writes.of(level.input, level.output, level.volts, level.compliance_amps, level.gate_volts)
        return hookup, self._hold_write(hookup, level)

    def _hold_write(self, hookup: Hookup, level: PulseRequest, same_pulse: bool = False) -> Driven:
        """Its current is the pair's, from input to output."""
        driven = self._hold(hookup, level.seconds, same_pulse)
        self.write_joules += driven.joules
        return driven._replace(amps=-driven.amps) if self.writes.swaps(level.volts) else driven

    def _hold_leading_levels(self, hookup: Hookup) -> None:
        """Other instruments hold their levels for longer than the pulse, with its own line at 0 V."""
        timed, *held = hookup.supplies
        alone = hookup._replace(supplies=(timed._replace(volts=0.0), *held))
        self._hold(alone, self._rack.finer.lead_seconds, same_pulse=True)

    def _step_amps(self, level: PulseRequest, hookup: Hookup, driven: Driven) -> float | None:
        at_limit = abs(driven.amps) >= hookup.supplies[0].compliance_amps
        return self._meter.step_amps(level, driven.amps, at_limit)

    def _repeats(self, levels: Sequence[PulseRequest], count: int) -> Iterator[None]:
        """The caller plays the levels once for each item. The chip skips the other repeats, which are counted here."""
        if count == 1:
            yield
            return
        period_seconds = sum(each.seconds for each in levels)
        for stands_for in self.chip.repeats(tuple(levels), count):
            joules_before = self.write_joules
            yield
            skipped = stands_for - 1
            self.clock += skipped * period_seconds
            self.write_joules += skipped * (self.write_joules - joules_before)

    def _play_on_pulser(self, pulser: PulserFacts, levels: Sequence[PulseRequest], repeats: int) -> list[float]:
        """Gives the current at the end of each level's flat top, in the last repeat."""
        played = list(levels)
        if repeats == 1 and levels[-1].volts:
            played.append(levels[-1]._replace(volts=0.0, seconds=pulser.edge_seconds))
        shaped = with_edges(played, pulser.edge_seconds)
        for _ in self._repeats(played, repeats):
            amps = [self._play_pieces(pulser, pieces) for pieces in shaped]
        return amps[: len(levels)]

    def _play_pieces(self, pulser: PulserFacts, pieces: Sequence[PulseRequest]) -> float:
        """One level's edge and top, which are one pulse to the devices. Gives the current at the end."""
        same_pulse = not pieces[-1].volts  # the edge into a gap ends the pulse before
        for piece in pieces:
            hookup = self.writes.of(piece.input, piece.output, piece.volts, None, piece.gate_volts)
            timed, *held = hookup.supplies
            timed = timed._replace(series_ohms=timed.series_ohms + pulser.source_ohms, compliance_amps=math.inf)
            driven = self._hold_write(hookup._replace(supplies=(timed, *held)), piece, same_pulse)
            same_pulse = same_pulse or hookup.span_volts > self.chip.threshold_volts
        return driven.amps


def _from_pulser(pulser: PulserFacts, level: PulseRequest, amps: float) -> Pulse:
    return level.fired(amps).with_measured_volts(level.volts - pulser.source_ohms * amps)
