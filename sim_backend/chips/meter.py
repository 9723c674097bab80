"""From the currents in a simulated chip to the numbers that its rack would give."""

import math

from drivers.bench import BenchInfo, Pair, PulseRequest, Reading
from sim_backend.chips.chip import Chip
from sim_backend.chips.loads import Loads
from sim_backend.chips.rack_effects import MeterRange, RackEffects
from sim_backend.models.streams import Normals


class Meter:
    def __init__(self, chip: Chip, info: BenchInfo, rack: RackEffects, compliance_amps: float) -> None:
        self._info = info
        self._rack = rack
        self._compliance = compliance_amps
        self._top = MeterRange(rack.full_scale_amps, rack.resolution_amps, rack.noise_amps)
        self._relative_noise = chip.settings.read_noise / math.sqrt(rack.readings_averaged)
        self.is_noisy = bool(self._relative_noise or rack.noise_amps)
        self._normals = Normals(chip.settings.seed, "read noise") if self.is_noisy else None
        loading = info.read_scheme.holds_others and (rack.finer.meter_volts or rack.finer.sensed_burden_ohms)
        self._loads = Loads(chip) if loading else None
        # With none of these, a current that is under the ceiling only gets noise.
        self._is_plain = not (rack.resolution_amps or rack.finer.both_polarities or self._loads)
        self._ceiling_amps = min(compliance_amps, rack.full_scale_amps)

    def reads_against_zero(self, volts: float) -> bool:
        """Whether half of a read's conversions are at 0 V, to cancel offsets."""
        return self._rack.finer.both_polarities and not self._info.may_reverse(volts)

    def takes_plainly(self, amps: list[float]) -> bool:
        """Whether `plain` gives all that `reading` would."""
        too_much = self._ceiling_amps < math.inf and max(map(abs, amps), default=0.0) >= self._ceiling_amps
        return self._is_plain and not too_much

    def plain(self, amps: list[float]) -> list[float]:
        return self._with_noise(amps, self._relative_noise, self._rack.noise_amps)

    def reading(self, pair: Pair, volts: float, amps: float, limited: bool) -> Reading:
        limited = limited or abs(amps) >= self._compliance
        on = next((each for each in self._rack.lower_ranges if abs(amps) < each.amps), self._top)
        amps = math.copysign(min(abs(amps), self._compliance), amps)
        relative, floor = self._relative_noise, on.noise_amps
        if self._loads:
            finer = self._rack.finer
            siemens = self._loads.siemens(self._info.inputs + pair[1])
            of_others = max(siemens - abs(amps / volts), 0.0) if volts else siemens
            amps /= 1 + of_others * finer.sensed_burden_ohms + siemens * finer.meter_volts / on.amps
            if self._rack.noise_amps:
                floor = math.hypot(floor, finer.meter_noise_volts * siemens)
        if self.reads_against_zero(volts):  # half of them then add noise, and no current
            relative *= math.sqrt(2)
            floor *= 2
        (amps,) = self._with_noise([amps], relative, floor)
        overflow = abs(amps) > self._rack.full_scale_amps
        amps = math.nan if overflow else _rounded(amps, on.resolution_amps)
        return Reading(*pair, volts, amps, None, on.resolution_amps, limited, overflow)

    def step_amps(self, request: PulseRequest, amps: float, limited: bool) -> float | None:
        """Of a sweep. The source measures that itself, once, and on the range of its compliance."""
        write_meter = self._rack.finer.write_meter
        if write_meter is None:
            return amps if limited else self.plain([amps])[0]
        on = write_meter(request.compliance_amps, request.seconds, True)
        if on is None:
            return None
        if limited:
            return amps
        relative = self._relative_noise * math.sqrt(self._rack.readings_averaged)
        floor = on.noise_amps if self._rack.noise_amps else 0.0
        return _rounded(self._with_noise([amps], relative, floor)[0], on.resolution_amps)

    def _with_noise(self, amps: list[float], relative: float, floor: float) -> list[float]:
        if self._normals is None:
            return amps
        draws = self._normals.take(len(amps))
        return [each + z * math.hypot(relative * each, floor) for each, z in zip(amps, draws, strict=True)]


def _rounded(amps: float, step: float) -> float:
    return round(amps / step) * step if step else amps
