"""One medium-power SMU of a B1500A, and the converters that all of them share."""

import math
from dataclasses import dataclass, field

from sim_backend.emulator.languages.flex import Datum, FlexInstrument, engineering, refusal, within
from sim_backend.emulator.parts.mainframe_units import mainframe_unit
from sim_backend.emulator.parts.source_unit import OTHER, Sample
from sim_backend.emulator.world import figures

FAST, FINE, FOR_PULSES = 0, 1, 2
_IN_LINE_CYCLES, _IN_SECONDS = 2, 3
_SAMPLE_SECONDS = {FAST: 20e-6, FINE: 3.3e-3, FOR_PULSES: 20e-6}  # of each count, in the other modes
_OTHER_VOLTS_CODES = {11: 20, 12: 200, 13: 400, 14: 1000}
_VOLTS_CODES = (0, 5, 20, 50, 200, 400, 1000)
_AMPS_CODES = range(11, 20)
_RESTING_VOLTS_CODE, _RESTING_AMPS = 200, 1e-4


@dataclass
class Converters:
    """Each one's mode and number, as `AIT` gives them."""

    line_hz: float
    times: dict[int, tuple[float, float]] = field(
        default_factory=lambda: {FAST: (0, 1), FINE: (0, 6), FOR_PULSES: (3, 2e-6)}
    )

    def set(self, converter: float, mode: float, number: float = 1) -> None:
        within(converter, FAST, FOR_PULSES)
        if within(mode, 0, 3) == _IN_SECONDS:
            within(number, 2e-6, 0.02 if converter != FINE else 0.0)
        else:
            within(number, 1, 100 if mode == _IN_LINE_CYCLES else 1023)
        self.times[int(converter)] = mode, number

    def seconds(self, converter: int) -> float:
        mode, number = self.times[converter]
        if mode == _IN_SECONDS:
            return number
        return number / self.line_hz if mode == _IN_LINE_CYCLES else number * _SAMPLE_SECONDS[converter]


class Smu:
    """Holding 0 V after `CN` or `DZ` counts as being off, as other sources' off state is just that."""

    def __init__(self, owner: FlexInstrument, slot: int) -> None:
        self.slot = slot
        self.unit = mainframe_unit(owner, figures.KEYSIGHT_B1511B, slot)
        self._owner = owner

    def reset(self) -> None:
        self.unit.switch(False)
        self.unit.reset()
        for meter in self.unit.meters.values():
            meter.auto_zero = meter.drifts = False
        self.is_connected = False
        self.settings = {"RI": 0.0, "RV": 0.0, "CMM": 0.0, "SSR": 0.0, "AAD": 0.0, "FL": 0.0}
        self._before_zero: tuple[str, float, float, float] | None = None
        self.disconnect()

    def connect(self) -> None:
        if not self.is_connected:
            self.is_connected = True
            self._rest()

    def disconnect(self) -> None:
        self._rest()
        self.is_connected = False
        self.unit.open_relay()

    def zero(self) -> None:
        unit = self.unit
        self.require_connected()
        if unit.output or not self._before_zero:
            code = self._volts_code if unit.function == "VOLT" else 0
            self._before_zero = unit.function, code, unit.level, unit.quantities[OTHER[unit.function]].limit
        self._rest()

    def restore(self) -> None:
        if not self._before_zero:
            raise refusal(205)
        before, self._before_zero = self._before_zero, None
        self.source(*before)

    def require_connected(self) -> None:
        if not self.is_connected:
            raise refusal(200)

    def check(self, function: str, range_code: float, level: float, limit: float | None) -> None:
        self.require_connected()
        codes = (*_VOLTS_CODES, *_OTHER_VOLTS_CODES) if function == "VOLT" else (0, *_AMPS_CODES)
        if range_code not in codes:
            raise refusal(120)
        most_level, most_limit = (100, 0.1) if function == "VOLT" else (0.1, 100)
        within(abs(level), 0, most_level)
        if limit is not None:
            within(abs(limit), 1e-12, most_limit)
        elif function != self.unit.function:
            raise refusal(201)

    def source(self, function: str, range_code: float, level: float, limit: float | None, span: float = 0.0) -> None:
        """On at least that range, which also holds `span`. A change of range at 0 V is not counted as under load."""
        self.check(function, range_code, level, limit)
        unit = self.unit
        if unit.level == 0:
            unit.output = False
        unit.set_function(function)
        code = _OTHER_VOLTS_CODES.get(int(range_code), range_code)
        least = code / 10 if function == "VOLT" else _amps_of(code)
        unit.sourced.fix_range(max(least, abs(level), span))
        other = unit.quantities[OTHER[function]]
        other.limit = other.limit if limit is None else abs(limit)
        unit.meters[OTHER[function]].fix_range(other.limit)
        unit.apply()
        unit.sourced.level = level
        unit.switch(True)

    def measured_kind(self) -> str:
        """What a triggered measurement takes, as `CMM` has chosen."""
        forced = "V" if self.unit.function == "VOLT" else "I"
        limited = "I" if forced == "V" else "V"
        return {0: limited, 1: "I", 2: "V", 3: forced}.get(int(self.settings["CMM"]), limited)

    def sample(self, seconds: float) -> Sample:
        for meter in self.unit.meters.values():
            meter.nplc = seconds * self._owner.settings.line_hz
        return self.unit.sample()

    def datum(self, sample: Sample, kind: str, range_code: float, others_limited: bool) -> Datum:
        """It measures on the range of its compliance. A lower one that is fixed, by a negative code, can overflow."""
        value = sample.amps if kind == "I" else sample.volts
        if (
            kind == "I"
            and range_code < 0
            and abs(value) > _amps_of(-range_code) * figures.KEYSIGHT_B1511B.amps.full_scale
        ):
            value = math.inf
        status = "V" if math.isinf(value) else "C" if sample.limited else "T" if others_limited else "N"
        if sample.limited and "oscillation" in self._owner.variants:
            status = "X"
        return Datum(status, self.slot, kind, value)

    def learned(self) -> str:
        """The ranges are those in use."""
        unit = self.unit
        if not self.is_connected:
            return f"CL{self.slot}"
        level, limit = engineering(unit.level), engineering(unit.quantities[OTHER[unit.function]].limit)
        if unit.function == "VOLT":
            return f"DV{self.slot},{self._volts_code},{level},{limit},0,{_code_of(unit.meters['CURR'].range.nominal)}"
        volts_code = round(10 * unit.meters["VOLT"].range.nominal)
        return f"DI{self.slot},{_code_of(unit.sourced.range.nominal)},{level},{limit},0,{volts_code}"

    @property
    def _volts_code(self) -> int:
        return round(10 * self.unit.quantities["VOLT"].range.nominal)

    def _rest(self) -> None:
        unit = self.unit
        unit.sourced.level = 0.0
        unit.switch(False)
        unit.set_function("VOLT")
        unit.rests_open = False
        unit.sourced.fix_range(_RESTING_VOLTS_CODE / 10)
        unit.quantities["CURR"].limit = _RESTING_AMPS
        unit.meters["CURR"].fix_range(_RESTING_AMPS)
        unit.apply()


def _amps_of(code: float) -> float:
    return 10.0 ** (code - 20) if code else 0.0


def _code_of(amps: float) -> int:
    return 20 + round(math.log10(amps))
