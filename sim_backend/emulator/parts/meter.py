"""One measuring function of an instrument: its range, integration, filter and errors."""

import math
from collections import deque
from collections.abc import Callable

from sim_backend.emulator.parts.instrument import Instrument
from sim_backend.emulator.world.figures import (
    AUTO_ZERO_CONVERSIONS,
    PEAK_TO_PEAK_PER_RMS,
    TYPICAL_PART_OF_SPEC,
    ZERO_DRIFT_SECONDS,
    Range,
    Scale,
)
from sim_backend.models.streams import Normals, stream


class Meter:
    drifts = True  # with auto-zero off. An instrument that has no such setting is specified without it

    def __init__(
        self,
        owner: Instrument,
        function: str,
        scale: Scale,
        first_range: float,
        short_integration: tuple[tuple[float, float], ...] = (),
    ) -> None:
        self.scale = scale
        self._owner = owner
        self._measures_amps = function == "CURR"
        self._first_range = scale.holding(first_range)
        self._short_integration = short_integration
        purpose, seed, chip = f"{owner.role} {function}", owner.settings.seed, owner.circuit.chip
        errors = stream(seed, f"{purpose} errors").uniform(-TYPICAL_PART_OF_SPEC, TYPICAL_PART_OF_SPEC, 2)
        self._gain, self._offset_part = 1 + float(errors[0]) * scale.gain_error, float(errors[1])
        self._normals = Normals(seed, f"{purpose} noise")
        # The meter that takes the reads draws the chip's noise as the simulated bench does.
        takes_reads = owner.role == ("ammeter" if owner.rack.ammeter else "source")
        self._read_normals = Normals(chip.settings.seed, "read noise") if takes_reads else self._normals
        self.reset()

    def reset(self) -> None:
        self.range = self._first_range
        self.autorange = True
        self.nplc = 1.0
        self.auto_zero = True
        self._zeroed = self._owner.timeline.now
        self.averaging = False
        self.average_count = 10
        self.average_type = "REP"
        self.relative = False
        self.relative_value = 0.0
        self._recent: deque[float] = deque(maxlen=100)

    def fix_range(self, value: float) -> None:
        self.range, self.autorange = self.scale.holding(value), False

    @property
    def repeats(self) -> int:
        return self.average_count if self.averaging and self.average_type == "REP" else 1

    def seconds(self, extra_conversions: int = 0) -> float:
        conversions = 1 + AUTO_ZERO_CONVERSIONS * self.auto_zero + extra_conversions
        return self.repeats * conversions * self.nplc / self._owner.settings.line_hz

    def zero_once(self) -> None:
        self._owner.spend(AUTO_ZERO_CONVERSIONS * self.nplc / self._owner.settings.line_hz)
        self._zeroed = self._owner.timeline.now

    def follow(self, value: Callable[[], float], changed: Callable[[], None], top: Range | None = None) -> None:
        """Autorange. A new range can alter the value, so after the first move it only goes up."""
        floor = 0.0
        while self.autorange:
            wanted = min(self.scale.holding(max(abs(value()), floor)), top or self.scale.ranges[-1])
            if wanted == self.range:
                return
            self.range, floor = wanted, wanted.nominal
            changed()

    def convert(self, value: float, extra_noise: float = 0.0) -> float:
        """The reading of a true value: infinite on overflow."""
        if self._measures_amps:
            if self._owner.faults.take("overflow"):
                return math.inf
            value = self._with_chip_noise(value)
        if abs(value) > self.range.nominal * self.scale.full_scale:
            return math.inf
        if not self._owner.settings.ideal:
            value = self._with_errors(value, extra_noise)
        if self.averaging and self.average_type == "MOV":
            self._recent.append(value)
            window = list(self._recent)[-self.average_count :]
            value = sum(window) / len(window)
        return value - self.relative_value if self.relative else value

    def _with_chip_noise(self, amps: float) -> float:
        circuit = self._owner.circuit
        relative = circuit.chip.settings.read_noise
        if not relative:
            return amps
        is_read = circuit.driving and abs(circuit.supply.level) < abs(circuit.chip.settings.write_volts)
        normals = self._read_normals if is_read else self._normals
        return amps + normals.take(1)[0] * abs(amps) * relative / math.sqrt(self.repeats)

    def _with_errors(self, value: float, extra_noise: float) -> float:
        nominal, offset, noise, step, _ = self.range
        short = next((part for nplc, part in self._short_integration if self.nplc <= nplc), 0.0)
        sigma = math.hypot(noise / math.sqrt(self.nplc), extra_noise, short * nominal / PEAK_TO_PEAK_PER_RMS)
        now = self._owner.timeline.now
        self._zeroed = now if self.auto_zero or not self.drifts else self._zeroed
        value = value * self._gain + offset * (self._offset_part + (now - self._zeroed) / ZERO_DRIFT_SECONDS)
        value += self._normals.take(1)[0] * sigma / math.sqrt(self.repeats)
        return round(value / step) * step if step else value
