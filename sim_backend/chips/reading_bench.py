"""The half of the simulated bench that reads the chip and keeps its time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from drivers.bench import Limits, Pair, Pattern, PatternRequest, RequestBench, Scan, ScanRequest
from sim_backend.chips.chip import Chip
from sim_backend.chips.hookups import Hookups
from sim_backend.chips.meter import Meter
from sim_backend.chips.rack_effects import IDEAL_RACK, FinerEffects, RackEffects
from sim_backend.circuit.hookup import Hookup
from sim_backend.circuit.solver import Driven, Point
from sim_backend.models.bench_info import chip_info

_MOST_FLOWS = 4096


class ReadingBench(RequestBench):
    """`SimBench` adds the writes."""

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
        harmless_volts = chip.still_volts - abs(rack.offset_volts)
        # Up to this voltage, reads leave the chip alone and can share one solve.
        self._still_volts = -1.0 if chip.ages else harmless_volts
        # Up to this one, only their time acts on it. Logs of a chip that drifts have each read before its own time.
        self._only_time_volts = -1.0 if settings.drift else harmless_volts
        self._connect(rack)

    def leave_out_finer_effects(self) -> None:
        """Before its first operation."""
        self._connect(replace(self._rack, finer=FinerEffects()))

    def _connect(self, rack: RackEffects) -> None:
        info, leads = self.info, self.chip.settings.terminal_ohms()
        held_ohms = rack.finer.held_ohms
        self._rack = rack
        self.reads = Hookups(info.lines, True, leads, self._compliance, rack.read_ohms, held_ohms)
        self.writes = Hookups(info.lines, False, leads, self._compliance, rack.write_ohms)
        self._read_hookup = lru_cache(maxsize=1)(self.reads.of)  # as one pair is read after each of its pulses
        self._meter = Meter(self.chip, info, rack, self._compliance)
        self._flows_of: dict[tuple[int, int, float, float | None, int], tuple[list[float], bool]] = {}

    def _scan(self, request: ScanRequest) -> Scan:
        return request.on(self)

    def scan(self, pairs: Sequence[Pair], volts: float, gate_volts: float | None = None) -> Scan:
        """With no request made on the way, which a long run would notice."""
        meter = self._meter
        self._last_read_volts = volts
        applied = volts + self._rack.offset_volts
        limited = None
        if abs(volts) > self._still_volts:
            amps, limited = _unzipped([self._flow_after_read(pair, volts, gate_volts) for pair in pairs])
        else:
            if ohms := self.chip.pair_ohms():
                series = self.reads.series_ohms
                amps = [applied / (ohms[i][o] + series[i][o]) for i, o in pairs]
            else:
                amps, limited = _unzipped([self._flow(i, o, applied, gate_volts) for i, o in pairs])
            self.clock += self._read_seconds * len(amps)

        if not limited and meter.takes_plainly(amps):
            return Scan(pairs, volts, meter.plain(amps) if meter.is_noisy else amps)
        flows = zip(pairs, amps, limited or [False] * len(amps), strict=True)
        return Scan.of(volts, [meter.reading(pair, volts, its_amps, at_limit) for pair, its_amps, at_limit in flows])

    def _read_pattern(self, request: PatternRequest) -> Pattern:
        inputs, volts, meter = tuple(request.inputs), request.volts, self._meter
        self._last_read_volts = volts
        amps, limited = self._pattern_flows(request)
        if not limited and meter.takes_plainly(amps):
            return Pattern(inputs, volts, meter.plain(amps))
        readings = [meter.reading((0, output), volts, its_amps, limited) for output, its_amps in enumerate(amps)]
        return Pattern(
            inputs,
            volts,
            [each.amps for each in readings],
            resolution=max(each.resolution for each in readings),
            compliance=any(each.compliance for each in readings),
        )

    def wait(self, seconds: float) -> None:
        self.clock += seconds
        self.chip.age(seconds)

    def safe(self) -> None:
        """Nothing to do: a simulated chip sees voltage only inside an operation."""

    def true_siemens(self, volts: float | None = None) -> list[list[float]]:
        """Every [input][output] current over `volts`, or the last read's, with no noise and no effect on the chip.

        Gates are at the chip's own level for reads.
        """
        if ohms := self.chip.pair_ohms():
            rows = zip(ohms, self.reads.series_ohms, strict=True)
            return [[1 / (chip + series) for chip, series in zip(*row, strict=True)] for row in rows]
        volts = volts or self._last_read_volts or self.info.read_volts
        return [[self._flow(i, o, volts)[0] / volts for o in range(self.info.outputs)] for i in range(self.info.inputs)]

    def _flow(self, input: int, output: int, volts: float, gate_volts: float | None = None) -> tuple[float, bool]:
        """The current that the meter sees, and whether the source is in compliance."""
        reads = self.reads
        key = input, -1 if reads.same_for_every_output else output, volts, gate_volts, self.chip.changes
        if (known := self._flows_of.get(key)) is None:
            if len(self._flows_of) >= _MOST_FLOWS:
                self._flows_of.clear()
            point = self.chip.point(self._read_hookup(input, output, volts, None, gate_volts))
            out_of_outputs = [point.amps] if reads.pair_alone else self._out_of_outputs(point)
            known = self._flows_of[key] = out_of_outputs, point.limited
        out_of_outputs, limited = known
        return out_of_outputs[0 if reads.pair_alone else output], limited

    def _out_of_outputs(self, point: Point) -> list[float]:
        amps: list[float] = (0.0 - point.drawn[self.reads.first_output :]).tolist()
        return amps

    def _flow_after_read(self, pair: Pair, volts: float, gate_volts: float | None) -> tuple[float, bool]:
        """Of a read during which the chip may move, by its voltage or with time."""
        applied = volts + self._rack.offset_volts
        if abs(volts) <= self._only_time_volts:
            self.wait(self._read_seconds)
            amps, limited = self._flow(*pair, applied, gate_volts)
            self.peak_amps = max(self.peak_amps, abs(amps))
            return amps, limited
        driven = self._hold_read(self._read_hookup(*pair, applied, None, gate_volts), volts, readings=1)
        return (driven.amps, False) if self.reads.pair_alone else self._flow(*pair, applied, gate_volts)

    def _hold_read(self, hookup: Hookup, volts: float, readings: int) -> Driven:
        seconds = self._read_seconds * readings
        if self._meter.reads_against_zero(volts):
            seconds /= 2
            self.wait(seconds)
        return self._hold(hookup, seconds)

    def _pattern_flows(self, request: PatternRequest) -> tuple[list[float], bool]:
        """Each output's current, and whether the source was in compliance. The outputs are measured in turn."""
        inputs, volts, gate_volts = request
        reads, outputs = self.reads, self.info.outputs
        applied = volts + self._rack.offset_volts
        if not inputs:
            self.wait(self._read_seconds * outputs)
            return [0.0] * outputs, False
        if reads.same_for_every_output:
            point = self._pattern_point(reads.of_pattern(inputs, 0, applied), volts, readings=outputs)
            return self._out_of_outputs(point), point.limited
        if self._outputs_are_independent(applied):
            amps = self._out_of_outputs(self.chip.point(reads.of_whole_pattern(inputs, applied, gate_volts)))
            if max(map(abs, amps)) < self._compliance:
                self.wait(self._read_seconds * outputs)
                return amps, False
        hookups = [reads.of_pattern(inputs, output, applied, gate_volts) for output in range(outputs)]
        points = [self._pattern_point(hookup, volts, readings=1) for hookup in hookups]
        amps = [self._out_of_outputs(point)[output] for output, point in enumerate(points)]
        return amps, any(point.limited for point in points)

    def _outputs_are_independent(self, volts: float) -> bool:
        """With transistors and no resistance in the lines, an output's current is the same whatever the others do."""
        is_ideal = not (self.reads.has_leads or self.chip.settings.line_ohms)
        return bool(self.info.gates) and is_ideal and abs(volts) <= self.chip.still_volts

    def _pattern_point(self, hookup: Hookup, volts: float, readings: int) -> Point:
        if abs(volts) > self._only_time_volts:
            self._hold_read(hookup, volts, readings)
        else:
            self.wait(self._read_seconds * readings)
        return self.chip.point(hookup)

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
