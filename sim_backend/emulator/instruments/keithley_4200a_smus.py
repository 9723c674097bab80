"""A 4200A's SMUs, and the system mode in which they sweep by themselves."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sim_backend.emulator.languages.kxci import SYSTEM_PAGES, Arguments, KxciInstrument, refusal
from sim_backend.emulator.parts.mainframe_units import mainframe_unit
from sim_backend.emulator.parts.source_unit import OTHER, Sample
from sim_backend.emulator.world import figures
from sim_backend.emulator.world.timeline import Steps

SMU_NUMBERS = (1, 2, 3, 4)
_LEAST_LIMIT_AMPS = 1e-7
_VOLTAGE, _CURRENT, _COMMON = 1, 2, 3
_SWEPT, _STEPPED, _CONSTANT = 1, 2, 3
_MOST_LIST_POINTS, _MOST_STAIRCASE_POINTS = 4096, 1024
_LONGEST_NAME = 6
_TEST = "SMUs"
_SLOW_START_SECONDS = 0.3


class Smu:
    """A 4200-SMU with no preamplifier. A range that is set while it is off is taken at once."""

    def __init__(self, owner: KxciInstrument, number: int) -> None:
        self.number = number
        self.unit = mainframe_unit(owner, figures.KEITHLEY_4200_SMU, number)
        self._amps = self.unit.meters["CURR"]
        self._delay_factor = 1.0

    def reset(self) -> None:
        self.unit.switch(False)
        self.unit.reset()
        self.unit.quantities["VOLT"].fix_range(20.0)
        self.set_lowest_range(0.0)
        self.set_integration(1.0, 1.0)
        self.unit.apply()

    def set_integration(self, nplc: float, delay_factor: float) -> None:
        self._delay_factor = delay_factor
        for meter in self.unit.meters.values():
            meter.nplc, meter.auto_zero, meter.drifts = nplc, False, False

    def set_lowest_range(self, amps: float) -> None:
        scale = figures.KEITHLEY_4200_SMU.amps
        lowest = scale.holding(amps)
        self._amps.scale = scale._replace(ranges=tuple(each for each in scale.ranges if each >= lowest))

    def go_to_range(self, amps: float, limit: float) -> None:
        self._amps.range = figures.KEITHLEY_4200_SMU.amps.holding(amps)
        self.unit.quantities["CURR"].limit = max(abs(limit), _LEAST_LIMIT_AMPS)
        self.unit.apply()

    def source(self, function: str, fixed_range: float | None, level: float, limit: float) -> None:
        """A compliance that is too low is raised, with no error."""
        unit = self.unit
        unit.set_function(function)
        unit.sourced.autorange = True
        if fixed_range:
            unit.sourced.fix_range(fixed_range)
        unit.sourced.level = level
        unit.quantities[OTHER[function]].limit = max(abs(limit), _LEAST_LIMIT_AMPS)
        unit.switch(True)

    def switch_off(self) -> None:
        self.unit.sourced.level = 0.0
        self.unit.switch(False)

    @property
    def reading_seconds(self) -> float:
        return self._delay_factor * self.unit.auto_delay + self._amps.seconds()

    def sample(self) -> Sample:
        return self.unit.sample()


@dataclass
class _Definition:
    volts_name: str
    amps_name: str
    mode: int
    function: int
    levels: list[float] = field(default_factory=lambda: [0.0])
    limit: float = 0.1


class _Point(NamedTuple):
    value: float
    limited: bool


class SystemMode:
    """Only voltage sources are emulated, each either swept or constant."""

    def __init__(self, owner: KxciInstrument, smus: dict[int, Smu]) -> None:
        self._owner = owner
        self._smus = smus
        self.readings: dict[str, list[_Point]] = {}
        self._planned_points = 0
        self._has_begun = False
        owner.setting("CH", self._define, "DE")
        for unused in ("VS", "VM"):
            owner.setting(unused, lambda given: given.whole(1, 9), "DE")
        owner.setting("VR", self._set_staircase, "SS")
        owner.setting("VL", self._set_list, "SS")
        owner.setting("VC", self._set_constant, "SS")
        owner.setting("HT", lambda given: setattr(self, "_hold_seconds", given.number(0, 655.3)), "SS")
        owner.setting("DT", lambda given: setattr(self, "_delay_seconds", given.number(0, 6.553)), "SS")
        owner.setting("ST", lambda given: self._standby.update({self._number(given): given.whole(0, 1)}), "SS")
        owner.setting("SR", lambda given: self._ranging.update({self._number(given): given.whole(0, 2)}), *SYSTEM_PAGES)
        owner.setting("EC", lambda given: setattr(self, "_exits_at_compliance", bool(given.whole(0, 1))))
        owner.setting("DM", lambda given: given.whole(1, 2), "SM")
        owner.setting("LI", self._list, "SM")
        owner.command("ME", self._control, "MD")
        owner.command("DO", self._all_readings)
        owner.command("RD", self._one_reading)

    @property
    def running(self) -> bool:
        return self._owner.runs(_TEST)

    @property
    def busy(self) -> bool:
        return self.running and self._has_begun

    def reset(self) -> None:
        """Every SMU is then in the test, as on a 4145B."""
        self._owner.abort(_TEST)
        self._definitions = {
            1: _Definition("V1", "I1", _COMMON, _CONSTANT, limit=0.105),
            2: _Definition("V2", "I2", _CURRENT, _STEPPED),
            3: _Definition("V3", "I3", _VOLTAGE, _SWEPT, [step / 100 for step in range(101)]),
            4: _Definition("V4", "I4", _VOLTAGE, _CONSTANT),
        }
        self._hold_seconds = self._delay_seconds = 0.0
        self._standby: dict[int, int] = {}
        self._ranging: dict[int, int] = {}
        self._exits_at_compliance = False
        self._listed: list[str] = []
        self.readings.clear()

    def _number(self, given: Arguments) -> int:
        number = given.whole(1, 9)
        if number not in self._smus:
            raise refusal(-979)
        return number

    def _defined(self, number: int, function: int) -> _Definition:
        definition = self._definitions.get(number)
        if not definition or definition.function != function:
            raise refusal(-991)
        return definition

    def _define(self, given: Arguments) -> None:
        number = self._number(given)
        if not given:
            self._definitions.pop(number, None)
            return
        definition = _Definition(given.word(), given.word(), given.whole(1, 3), given.whole(1, 4))
        too_long = max(len(definition.volts_name), len(definition.amps_name)) > _LONGEST_NAME
        if too_long or (definition.mode == _COMMON and definition.function != _CONSTANT):
            raise refusal(-993)
        self._definitions[number] = definition

    def _set_staircase(self, given: Arguments) -> None:
        given.whole(1, 1)  # linear
        start, stop, step = (given.number(-210, 210) for _ in range(3))
        limit = given.number(-0.105, 0.105)
        start = start if abs(start) >= 1e-3 else 0.0
        points = int(abs((stop - start) / step) + 1.5) if abs(step) >= 1e-3 else 0
        if not 0 < points <= _MOST_STAIRCASE_POINTS:
            raise refusal(-993)
        for definition in self._definitions.values():
            if definition.function == _SWEPT:
                definition.levels = [round(start + point * step, 9) for point in range(points)]
                definition.limit = limit

    def _set_list(self, given: Arguments) -> None:
        definition = self._defined(self._number(given), _SWEPT)
        given.whole(0, 1)  # subordinate or master
        definition.limit, definition.levels = given.number(-0.105, 0.105), given.numbers(-210, 210, _MOST_LIST_POINTS)

    def _set_constant(self, given: Arguments) -> None:
        definition = self._defined(self._number(given), _CONSTANT)
        definition.levels, definition.limit = [given.number(-210, 210)], given.number(-0.105, 0.105)

    def _list(self, given: Arguments) -> None:
        names = [given.word() for _ in range(len(given))]
        known = [name for each in self._definitions.values() for name in (each.volts_name, each.amps_name)]
        if not names or not set(names) <= set(known):
            raise refusal(-993)
        self._listed = names

    def _control(self, given: Arguments) -> None:
        owner, action = self._owner, given.whole(1, 4)
        if action == 4:
            if self.running:
                owner.abort(_TEST)
            return
        if owner.running:
            raise refusal(-980)
        definitions = self._definitions.values()
        lengths = {len(each.levels) for each in definitions if each.function == _SWEPT}
        if any(each.mode == _CURRENT or each.function not in (_SWEPT, _CONSTANT) for each in definitions):
            raise refusal(-986)
        if len(lengths) != 1 or owner.faults.take("refused-setting"):
            raise refusal(-991)
        owner.clear_readings()
        self._planned_points = lengths.pop()
        self._has_begun = "kxci-slow-start" not in owner.variants
        owner.start(self._test(), _TEST)

    def _test(self) -> Steps:
        if not self._has_begun:
            yield _SLOW_START_SECONDS
            self._has_begun = True
        began = self._owner.timeline.now
        for number, smu in self._smus.items():
            if number not in self._definitions:
                smu.switch_off()
        ranges = {number: self._fixed_range(number) for number in self._definitions}
        try:
            self._go_to(0, ranges)
            yield self._hold_seconds
            for point in range(self._planned_points):
                self._go_to(point, ranges)
                yield self._delay_seconds + self._readings_seconds()
                limited = [self._read(number, point, began) for number in self._definitions]
                if self._exits_at_compliance and any(limited):
                    break
            self._owner.note_data_ready()
        finally:
            for number in self._definitions:
                if self._standby.get(number):
                    self._smus[number].switch_off()

    def _readings_seconds(self) -> float:
        variants = self._owner.variants
        overhead_seconds = figures.STEP_OVERHEAD_4200A * (3 if "kxci-slow-steps" in variants else 1)
        seconds = {number: self._smus[number].reading_seconds + overhead_seconds for number in self._definitions}
        listed = [seconds[number] for number, each in self._definitions.items() if each.amps_name in self._listed]
        return sum(listed) if listed and "kxci-readings-in-turn" in variants else max(seconds.values())

    def _fixed_range(self, number: int) -> float | None:
        """The best fixed range is taken to be the present one, if that holds every level."""
        if not self._ranging.get(number):
            return None
        present = self._smus[number].unit.quantities["VOLT"].range.nominal
        return max(present, *map(abs, self._definitions[number].levels))

    def _go_to(self, point: int, ranges: dict[int, float | None]) -> None:
        for number, definition in self._definitions.items():
            self._smus[number].source("VOLT", ranges[number], _level(definition, point), definition.limit)

    def _read(self, number: int, point: int, began: float) -> bool:
        """A voltage that is not listed is given as it was programmed. Says whether the SMU is in compliance."""
        definition, smu = self._definitions[number], self._smus[number]
        is_listed = not {definition.volts_name, definition.amps_name}.isdisjoint(self._listed)
        sample = smu.sample() if is_listed else Sample(0.0, 0.0, smu.unit.limited())
        values = {
            definition.volts_name: sample.volts if definition.volts_name in self._listed else _level(definition, point),
            f"CH{number}T": self._owner.timeline.now - began,
        }
        if definition.amps_name in self._listed:
            values[definition.amps_name] = sample.amps
        for name, value in values.items():
            self.readings.setdefault(name, []).append(_Point(value, sample.limited))
        return sample.limited

    def _all_readings(self, given: Arguments) -> str:
        name = given.word()
        if self.running:
            raise refusal(-980)
        if name not in self.readings:
            raise refusal(-993)
        points = self.readings[name]
        fields = [f"{self._owner.status_letter(each.limited)}{self._owner.reading(each.value)}" for each in points]
        if "kxci-padded-sweep" in self._owner.variants:
            fields += ["0"] * (self._planned_points - len(points))
        return ",".join(fields)

    def _one_reading(self, given: Arguments) -> str:
        points, index = self.readings.get(given.word(), []), given.whole(1, _MOST_LIST_POINTS + 1)
        return self._owner.reading(points[index - 1].value).strip() if index <= len(points) else "0"


def _level(definition: _Definition, point: int) -> float:
    return definition.levels[point if definition.function == _SWEPT else 0]
