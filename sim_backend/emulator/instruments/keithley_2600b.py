"""The Keithley 2600B series. With no model named, it is a 2602B."""

import math
import struct
from collections import deque
from functools import partial
from typing import Any

from sim_backend.emulator.languages.tsp import ScriptError, TspInstrument, between, one_of
from sim_backend.emulator.languages.tsp_timers import BUS_EVENT, Timers
from sim_backend.emulator.languages.tsp_trigger import Sweep
from sim_backend.emulator.parts.instrument import Refused, Surroundings
from sim_backend.emulator.parts.source_unit import Sample, SourceUnit
from sim_backend.emulator.world import figures
from sim_backend.emulator.world.settings import Role
from sim_backend.emulator.world.spec import InstrumentSpec

_BUFFER_CAPACITY = 100_000
_COMPLIANCE = 0x40  # in a reading's status
_OFF_MODES = ("NORM", "ZERO", "HIMP")
_FUNCTIONS = ("CURR", "VOLT")
_DELAY = between(-1, 1e4)
# fmt: off
_CONSTANTS = {
    "OUTPUT_DCAMPS": 0, "OUTPUT_DCVOLTS": 1, "OUTPUT_OFF": 0, "OUTPUT_ON": 1, "OUTPUT_NORMAL": 0,
    "OUTPUT_ZERO": 1, "OUTPUT_HIGH_Z": 2, "AUTORANGE_OFF": 0, "AUTORANGE_ON": 1, "AUTOZERO_OFF": 0,
    "AUTOZERO_ONCE": 1, "AUTOZERO_AUTO": 2, "SENSE_LOCAL": 0, "SENSE_REMOTE": 1, "DELAY_OFF": 0,
    "DELAY_AUTO": -1, "DISABLE": 0, "ENABLE": 1, "SOURCE_IDLE": 0, "SOURCE_HOLD": 1, "LIMIT_AUTO": 0,
    "FILTER_OFF": 0, "FILTER_ON": 1, "FILTER_MOVING_AVG": 0, "FILTER_REPEAT_AVG": 1, "REL_OFF": 0,
    "REL_ON": 1, "FILL_ONCE": 0, "FILL_WINDOW": 1, "SETTLE_SMOOTH": 0, "SETTLE_FAST_RANGE": 1,
    "SETTLE_FAST_POLARITY": 2, "SETTLE_DIRECT_IRANGE": 3, "SETTLE_FAST_ALL": 128,
}
# fmt: on


class Keithley2600B(TspInstrument):
    firmware = "3.2.2"

    def __init__(self, role: Role, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        self.model_name = spec.model.removeprefix("keithley-").upper().replace("2600", "2602")
        super().__init__(role, spec, surroundings)
        self.buffers: dict[str, deque[tuple[float, ...]]] = {}  # reading, source value, time, status
        self._columns: dict[str, tuple[str, int]] = {}
        self.timers = Timers(self)
        letters = "a" if spec.model in figures.ONE_CHANNEL_2600B else "ab"
        self._channels = [Channel(self, letter) for letter in letters]
        self.unit = self._channels[letters.index(spec.channel)].unit
        self.function("os.clock", lambda: self.timeline.now)
        self.function("printbuffer", self._print_buffer)
        self.constants("display", SMUA=0, SMUB=1, SMUA_SMUB=2, USER=3, MEASURE_DCAMPS=0, MEASURE_DCVOLTS=1)
        smu = f"smu{spec.channel}"
        self.dirty_messages = (
            f"{smu}.measure.rel.leveli=1e-5 {smu}.measure.rel.enablei=1 {smu}.measure.filter.count=10",
            f"{smu}.measure.filter.enable=1 {smu}.measure.nplc=10 {smu}.measure.count=3",
            f"{smu}.source.delay=0.25 {smu}.trigger.count=3 {smu}.trigger.arm.count=2",
            f"{smu}.nvbuffer1.appendmode=1 {smu}.measure.i({smu}.nvbuffer1) format.asciiprecision=2",
            f"{smu}.trigger.source.listv({{0.01, 0.02, 0.03}}) {smu}.trigger.source.action=1",
            f"smua.source.levelv=0.02 {smu}.source.levelv=0.02 {smu}.source.output=1 {smu}.source.levelv=999",
            "nonsense()",
        )

    def identity(self) -> str:
        return f"Keithley Instruments Inc., Model {self.model_name}, {self.serial_number}, {self.firmware}"

    def reset(self) -> None:
        super().reset()
        for channel in self._channels:
            channel.reset()

    def power_on(self) -> None:
        super().power_on()
        self.timers.power_on()
        for buffer in self.buffers.values():
            buffer.clear()

    def apply(self) -> None:
        for channel in self._channels:
            channel.unit.apply()

    def trigger(self) -> None:
        self.timers.fire(BUS_EVENT)

    def add_buffer(self, path: str) -> None:
        buffer = self.buffers[path] = deque(maxlen=_BUFFER_CAPACITY)

        def item(column: int, index: float) -> float | None:
            return buffer[int(index) - 1][column] if 1 <= index <= len(buffer) else None

        for suffix, column in (("", 0), (".readings", 0), (".sourcevalues", 1), (".timestamps", 2), (".statuses", 3)):
            self._columns[path + suffix] = (path, column)
            self.indexed(path + suffix, partial(item, column))
        self.function(f"{path}.clear", lambda: buffer.clear())
        self.function(f"{path}.clearcache", lambda: None)
        self.attribute(f"{path}.n", lambda: len(buffer))
        self.constants(path, capacity=_BUFFER_CAPACITY)
        for name in ("appendmode", "collectsourcevalues", "collecttimestamps", "fillmode"):
            self.stored(f"{path}.{name}", one_of(2), 0)

    def open_buffers(self, paths: tuple[Any, ...]) -> None:
        """Make buffers ready for a measurement, which overwrites them unless they append."""
        for path in paths:
            if path not in self.buffers:
                raise ScriptError("a reading buffer is expected")
            if not self.kept[f"{path}.appendmode"]:
                self.buffers[path].clear()

    def _print_buffer(self, first: Any, last: Any, path: Any, *others: Any) -> None:
        if any(each not in self._columns for each in (path, *others)):
            raise ScriptError("a reading buffer is expected")
        columns = [self._columns[each] for each in (path, *others)]
        bound = between(0, _BUFFER_CAPACITY, whole=True)
        values = [
            self.buffers[name][index - 1][column] if 1 <= index <= len(self.buffers[name]) else self.overflow
            for index in range(bound(first), bound(last) + 1)
            for name, column in columns
        ]
        if self.kept["format.data"] == 1:
            self.printed.append(", ".join(map(self.show, values)))
        else:
            layout = "><"[self.kept["format.byteorder"]] + "fd"[self.kept["format.data"] - 2] * len(values)
            self.printed.append("#0" + struct.pack(layout, *values).decode("latin-1"))


class Channel:
    """`smua` or `smub`."""

    def __init__(self, owner: Keithley2600B, letter: str) -> None:
        self._owner = owner
        self._name = name = f"smu{letter}"
        self._references: set[float] = set()  # the apertures that have been zeroed
        model = figures.SERIES_2600B[owner.spec.model]
        self.unit = SourceUnit(
            owner,
            model,
            first_limits=(40.0, 1.0) if model is figures.KEITHLEY_2602B else (20.0, 0.1),
            too_big=(5005, "Value too big for range"),
            short_integration=figures.SHORT_INTEGRATION_2600B,
            channel=letter,
        )
        self._meter = self.unit.meters["CURR"]  # its integration, auto-zero and filter hold for both
        self.sweep = Sweep(
            owner,
            name,
            self.unit,
            self.measure_seconds,
            self.record,
            self.record_again,
            owner.open_buffers,
            owner.timers,
        )
        owner.constants(name, **_CONSTANTS)
        owner.function(f"{name}.reset", self.reset)
        owner.member_field(f"{name}.sense", one_of(2), self.unit, "remote_sense")
        owner.add_buffer(f"{name}.nvbuffer1")
        owner.add_buffer(f"{name}.nvbuffer2")
        owner.attribute(f"status.measurement.instrument.{name}.condition", self._condition)
        owner.stored(f"display.{name}.measure.func", one_of(4), 1)
        self._add_source(f"{name}.source")
        self._add_measure(f"{name}.measure")
        self._add_quantity("v", "VOLT", between(0.01, model.source_volts.most))
        amps = model.amps.ranges
        self._add_quantity("i", "CURR", between(1e-8 if amps[0].nominal >= 1e-7 else 1e-10, 1.01 * amps[-1].nominal))

    def reset(self) -> None:
        owner = self._owner
        self.sweep.reset()
        own = f"{self._name}."
        owner.kept.update({path: value for path, value in owner.kept_defaults.items() if path.startswith(own)})
        self.unit.reset()
        self._meter.average_count = 1
        self._set_source_delay(0.0)

    def measure_seconds(self) -> float:
        kept, root = self._owner.kept, f"{self._name}.measure"
        delay, count, each = kept[f"{root}.delay"], kept[f"{root}.count"], self._meter.seconds()
        waiting = self.unit.auto_delay if delay < 0 else delay
        if not self._meter.auto_zero and self._meter.nplc not in self._references:
            waiting += figures.AUTO_ZERO_CONVERSIONS * each
        self._references.add(self._meter.nplc)
        return float(waiting + each + (count - 1) * max(each, kept[f"{root}.interval"]))

    def record(self, letters: str, buffers: tuple[str, ...], settled_part: float = 1.0) -> tuple[float, ...]:
        """Take `measure.count` readings now, put them in the buffers, and give the last."""
        owner, values = self._owner, tuple[float, ...]()
        for _ in range(owner.kept[f"{self._name}.measure.count"]):
            sample = self.unit.sample(settled_part)
            values = tuple(self._value(sample, letter) for letter in letters)
            for path, value in zip(buffers, values, strict=False):
                owner.buffers[path].append((value, self.unit.level, owner.timeline.now, _COMPLIANCE * sample.limited))
        return values

    def record_again(self, buffers: tuple[str, ...], points_back: int) -> None:
        """Put the readings of an earlier point in the buffers, as if they were taken now."""
        owner = self._owner
        count = owner.kept[f"{self._name}.measure.count"]
        for path in buffers * count:
            reading, level, _, status = owner.buffers[path][-points_back * count]
            owner.buffers[path].append((reading, level, owner.timeline.now, status))

    def _value(self, sample: Sample, letter: str) -> float:
        value = {"i": sample.amps, "v": sample.volts, "r": sample.ohms, "p": sample.amps * sample.volts}[letter]
        return value if math.isfinite(value) else self._owner.overflow

    def _measure(self, letters: str, *buffers: Any) -> tuple[float, ...]:
        self._owner.open_buffers(buffers)
        self._owner.spend(self.measure_seconds())
        values = self.record(letters, buffers)
        return values[::-1] if "iv-voltage-first" in self._owner.variants else values

    def _condition(self) -> int:
        return self.unit.limited() * (2 if self.unit.function == "VOLT" else 1)

    def _add_source(self, root: str) -> None:
        owner, unit = self._owner, self.unit
        as_number = "compliance-as-number" in owner.variants
        owner.attribute(f"{root}.compliance", lambda: int(unit.limited()) if as_number else unit.limited())
        owner.attribute(f"{root}.output", lambda: int(unit.output), one_of(3), self._switch, zero_is_safe=True)
        owner.attribute(
            f"{root}.func",
            lambda: _FUNCTIONS.index(unit.function),
            one_of(2),
            lambda index: setattr(unit, "function", _FUNCTIONS[index]),
        )
        owner.attribute(
            f"{root}.offmode", lambda: _OFF_MODES.index(unit.sourced.off_mode), one_of(3), self._set_off_mode
        )
        owner.attribute(
            f"{root}.delay",
            lambda: -1 if unit.sourced.auto_delay else unit.sourced.delay,
            _DELAY,
            self._set_source_delay,
        )
        owner.stored(f"{root}.offlimiti", between(1e-8, 3.03), 1e-3)
        owner.stored(f"{root}.offlimitv", between(0.01, 40.4), 40.0)
        owner.stored(f"{root}.offfunc", one_of(2), 1)
        owner.stored(f"{root}.highc", one_of(2), 0)
        owner.stored(f"{root}.settling", one_of(129), 0)

    def _add_measure(self, root: str) -> None:
        owner, meter = self._owner, self._meter
        for letters in ("i", "v", "r", "p", "iv"):
            owner.function(f"{root}.{letters}", partial(self._measure, letters))
        owner.member_field(f"{root}.nplc", between(0.001, 25), meter, "nplc")
        owner.attribute(
            f"{root}.autozero",
            lambda: 2 * meter.auto_zero,
            one_of(3),
            self._set_auto_zero,
        )
        owner.stored(f"{root}.delay", _DELAY, 0.0)
        owner.stored(f"{root}.count", between(1, 60_000, whole=True), 1)
        owner.stored(f"{root}.interval", between(0, 1), 0.0)
        owner.member_field(f"{root}.filter.enable", one_of(2), meter, "averaging")
        owner.member_field(f"{root}.filter.count", between(1, 100, whole=True), meter, "average_count")
        owner.attribute(
            f"{root}.filter.type",
            lambda: int(meter.average_type == "REP"),
            one_of(2),
            lambda repeat: setattr(meter, "average_type", "REP" if repeat else "MOV"),
        )

    def _add_quantity(self, letter: str, function: str, limits: Any) -> None:
        owner, quantity, meter = self._owner, self.unit.quantities[function], self.unit.meters[function]
        source, measure = f"{self._name}.source", f"{self._name}.measure"
        span, switch = between(-quantity.scale.most, quantity.scale.most), one_of(2)
        set_level = partial(self._set_level, function)
        owner.attribute(f"{source}.level{letter}", lambda: quantity.level, span, set_level, zero_is_safe=True)
        owner.member_field(f"{source}.limit{letter}", limits, quantity, "limit")
        owner.attribute(f"{source}.range{letter}", lambda: quantity.range.nominal, span, quantity.fix_range)
        owner.member_field(f"{source}.autorange{letter}", switch, quantity, "autorange")
        owner.attribute(f"{measure}.range{letter}", lambda: meter.range.nominal, span, meter.fix_range)
        owner.member_field(f"{measure}.autorange{letter}", switch, meter, "autorange")
        owner.member_field(f"{measure}.rel.enable{letter}", switch, meter, "relative")
        owner.member_field(f"{measure}.rel.level{letter}", span, meter, "relative_value")

    def _set_auto_zero(self, mode: int) -> None:
        self._meter.auto_zero = mode == 2
        if mode == 1:
            self._meter.zero_once()
            self._references.add(self._meter.nplc)

    def _set_level(self, function: str, level: float) -> None:
        unit = self.unit
        unit.quantities[function].check(level)
        if unit.output and function == unit.function and (level < 0) != (unit.level < 0):
            unit.set_level(function, 0.0)
            unit.apply()
            self._owner.spend(figures.POLARITY_CHANGE_2600B)
        unit.set_level(function, level)
        unit.apply()
        if unit.output:
            self._owner.spend(unit.source_delay)

    def _switch(self, state: int) -> None:
        unit, turning_on = self.unit, state == 1 and not self.unit.output
        if turning_on:
            if unit.sourced.range.nominal >= 200 and "interlock-open" in self._owner.variants:
                raise Refused(802, "OUTPUT blocked by interlock")
            self._owner.spend(unit.relay_seconds)
        unit.switch(state == 1)
        if state == _CONSTANTS["OUTPUT_HIGH_Z"]:
            unit.open_relay()
        if not unit.output:
            self.sweep.forget_level()
        if turning_on:
            self._owner.spend(unit.source_delay)

    def _set_off_mode(self, index: int) -> None:
        for quantity in self.unit.quantities.values():
            quantity.off_mode = _OFF_MODES[index]

    def _set_source_delay(self, seconds: float) -> None:
        for quantity in self.unit.quantities.values():
            quantity.delay, quantity.auto_delay = max(seconds, 0.0), seconds < 0
