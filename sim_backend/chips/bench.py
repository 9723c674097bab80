"""The simulated bench: a chip, behind what a rack would do to it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from drivers.bench import Limits, Pair, Pulse, PulseRequest, RequestBench, Scan, ScanRequest, Sweep, SweepRequest
from sim_backend.chips.chip import Chip
from sim_backend.chips.hookups import Hookups
from sim_backend.chips.meter import Meter
from sim_backend.chips.rack_effects import IDEAL_RACK, FinerEffects, RackEffects
from sim_backend.circuit.hookup import Hookup
from sim_backend.circuit.solver import Driven
from sim_backend.models.bench_info import chip_info

__all__ = ["IDEAL_RACK", "RackEffects", "SimBench"]

_MOST_FLOWS = 4096


class SimBench(RequestBench):
    """A bench whose chip is simulated. It trusts its arguments.

    `clock`, `peak_amps` and `write_joules` run from its creation.
    """

    def __init__(self, chip: Chip, limits: Limits | None = None, rack: RackEffects = IDEAL_RACK) -> None:
        settings = chip.settings
        self.chip = chip
        self.clock = self.peak_amps = self.write_joules = 0.0
        table = chip.devices() if settings.devices else None
        ideal = chip_info(settings, table, chip.bias, limits or Limits())
        self.info = replace(ideal, **rack.info)
        self._compliance = min(rack.compliance_amps, ideal.compliance_amps or math.inf)
        self._last_read_volts = settings.read_volts
        self._read_seconds = settings.read_seconds if rack.read_seconds is None else rack.read_seconds
        # Up to this voltage, reads leave the chip alone and can share one solve.
        self._still_volts = -1.0 if chip.ages else chip.still_volts - abs(rack.offset_volts)
        self._connect(rack)

    def leave_out_finer_effects(self) -> None:
        """Before its first operation."""
        self._connect(replace(self._rack, finer=FinerEffects()))

    def _connect(self, rack: RackEffects) -> None:
        info, leads = self.info, self.chip.settings.terminal_ohms()
        held_ohms = rack.finer.held_ohms
        self._rack = rack
        self.reads = Hookups(info.read_scheme, info.inputs, leads, self._compliance, rack.read_ohms, held_ohms)
        self.writes = Hookups(info.write_scheme, info.inputs, leads, self._compliance, rack.write_ohms)
        self._read_hookup = lru_cache(maxsize=1)(self.reads.of)  # as one pair is read after each of its pulses
        self._meter = Meter(self.chip, info, rack, self._compliance)
        self._flows_of: dict[tuple[int, int, float, int], tuple[list[float], bool]] = {}

    def _scan(self, request: ScanRequest) -> Scan:
        return request.on(self)

    def scan(self, pairs: Sequence[Pair], volts: float) -> Scan:
        """With no request made on the way, which a long run would notice."""
        meter = self._meter
        self._last_read_volts = volts
        applied = volts + self._rack.offset_volts
        limited = None
        if abs(volts) > self._still_volts:
            amps, limited = _unzipped([self._flow_after_read(pair, volts) for pair in pairs])
        else:
            if ohms := self.chip.pair_ohms():
                series = self.reads.series_ohms
                amps = [applied / (ohms[i][o] + series[i][o]) for i, o in pairs]
            else:
                amps, limited = _unzipped([self._flow(i, o, applied) for i, o in pairs])
            self.clock += self._read_seconds * len(amps)

        too_much = meter.ceiling_amps < math.inf and max(map(abs, amps), default=0.0) >= meter.ceiling_amps
        if meter.is_plain and not limited and not too_much:
            return Scan(pairs, volts, meter.plain(amps) if meter.is_noisy else amps)
        flows = zip(pairs, amps, limited or [False] * len(amps), strict=True)
        return Scan.of(volts, [meter.reading(pair, volts, its_amps, at_limit) for pair, its_amps, at_limit in flows])

    def _pulse(self, request: PulseRequest) -> Pulse:
        hookup = self.writes.of(request.input, request.output, request.volts, request.compliance_amps)
        driven = self._hold(hookup, request.seconds)
        self.write_joules += driven.joules
        finer = self._rack.finer
        if finer.lead_seconds:
            self._hold_leading_levels(hookup)
        measured = not finer.write_meter or finer.write_meter(request.compliance_amps, request.seconds, False)
        return request.fired(driven.amps if measured else None, driven.limited)

    def _sweep(self, request: SweepRequest) -> Sweep:
        points = []
        for each in request.points:
            hookup = self.writes.of(each.input, each.output, each.volts, each.compliance_amps)
            driven = self._hold(hookup, each.seconds)
            self.write_joules += driven.joules
            at_limit = abs(driven.amps) >= hookup.supplies[0].compliance_amps
            points.append(each.fired(self._meter.step_amps(each, driven.amps, at_limit), driven.limited_at_end))
            if driven.limited_at_end and request.stop_at_compliance:
                break
        return Sweep(points)

    def wait(self, seconds: float) -> None:
        self.clock += seconds
        self.chip.age(seconds)

    def safe(self) -> None:
        """Nothing to do: a simulated chip sees voltage only inside an operation."""

    def true_siemens(self, volts: float | None = None) -> list[list[float]]:
        """Every [input][output] current over `volts`, or the last read's, with no noise and no effect on the chip."""
        if ohms := self.chip.pair_ohms():
            rows = zip(ohms, self.reads.series_ohms, strict=True)
            return [[1 / (chip + series) for chip, series in zip(*row, strict=True)] for row in rows]
        volts = volts or self._last_read_volts or self.info.read_volts
        return [[self._flow(i, o, volts)[0] / volts for o in range(self.info.outputs)] for i in range(self.info.inputs)]

    def write_series_ohms(self) -> float:
        """The most resistance that any pair has in series during a write."""
        return max(map(max, self.writes.series_ohms))

    def _flow(self, input: int, output: int, volts: float) -> tuple[float, bool]:
        """The current that the meter sees, and whether the source is in compliance."""
        reads = self.reads
        key = input, -1 if reads.same_for_every_output else output, volts, self.chip.changes
        if (known := self._flows_of.get(key)) is None:
            if len(self._flows_of) >= _MOST_FLOWS:
                self._flows_of.clear()
            point = self.chip.point(self._read_hookup(input, output, volts))
            out_of_outputs = [point.amps] if reads.pair_alone else (0.0 - point.drawn[self.info.inputs :]).tolist()
            known = self._flows_of[key] = out_of_outputs, point.limited
        out_of_outputs, limited = known
        return out_of_outputs[0 if reads.pair_alone else output], limited

    def _flow_after_read(self, pair: Pair, volts: float) -> tuple[float, bool]:
        """Of a read that may move the chip."""
        applied = volts + self._rack.offset_volts
        seconds = self._read_seconds
        if self._meter.reads_against_zero(volts):
            seconds /= 2
            self.wait(seconds)
        driven = self._hold(self.reads.of(*pair, applied), seconds)
        return (driven.amps, False) if self.reads.pair_alone else self._flow(*pair, applied)

    def _hold_leading_levels(self, hookup: Hookup) -> None:
        """Other instruments hold their levels for longer than the pulse, with its own line at 0 V."""
        timed, *held = hookup.supplies
        alone = hookup._replace(supplies=(timed._replace(volts=0.0), *held))
        self._hold(alone, self._rack.finer.lead_seconds, same_pulse=True)

    def _hold(self, hookup: Hookup, seconds: float, same_pulse: bool = False) -> Driven:
        driven = self.chip.hold(hookup, seconds, same_pulse)
        if driven.peak_amps > self.peak_amps:
            self.peak_amps = driven.peak_amps
        self.clock += seconds
        self.chip.age(seconds)
        return driven


def _unzipped(flows: Sequence[tuple[float, bool]]) -> tuple[list[float], list[bool] | None]:
    """The currents, and which are in compliance. That is None if none is."""
    limited = [each for _, each in flows]
    return [amps for amps, _ in flows], limited if any(limited) else None
