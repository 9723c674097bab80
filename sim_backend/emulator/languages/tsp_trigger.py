"""The 2600B's trigger model: one channel's arm and trigger layers."""

import heapq
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from sim_backend.emulator.languages.scpi_parts import evenly_spaced
from sim_backend.emulator.languages.tsp import ScriptError, TspInstrument, between, one_of, table_of
from sim_backend.emulator.languages.tsp_timers import EVENT, Timers
from sim_backend.emulator.parts.instrument import Refused
from sim_backend.emulator.parts.source_unit import SourceUnit
from sim_backend.emulator.world.backlog import POINTS_PLAYED_AT_ONCE
from sim_backend.emulator.world.figures import POLARITY_CHANGE_2600B, SETTLING_2600B, SETTLING_TIME_CONSTANTS
from sim_backend.emulator.world.timeline import Steps

_FIRST_EVENT = {"smua": 45, "smub": 55}
_EVENT_NAMES = (
    "SWEEPING",
    "ARMED",
    "SOURCE_COMPLETE",
    "MEASURE_COMPLETE",
    "PULSE_COMPLETE",
    "SWEEP_COMPLETE",
    "IDLE",
)
_DETECTORS = ("arm", "source", "measure", "endpulse")
_MOST_POINTS = 100_000
_COUNT = between(1, _MOST_POINTS, whole=True)
Measurement = tuple[str, tuple[str, ...]]  # the quantities' letters, and their buffers


class Sweep:
    """Events are kept as the times at which they reach each detector."""

    def __init__(
        self,
        owner: TspInstrument,
        name: str,
        unit: SourceUnit,
        measure_seconds: Callable[[], float],
        record: Callable[[str, tuple[str, ...], float], object],
        repeat_reading: Callable[[tuple[str, ...], int], None],
        open_buffers: Callable[[tuple[Any, ...]], None],
        timers: Timers,
    ) -> None:
        self._owner = owner
        self._unit = unit
        self._measure_seconds = measure_seconds
        self._record = record
        self._repeat_reading = repeat_reading
        self._open_buffers = open_buffers
        self._timers = timers
        self.fire = timers.fire
        timers.listeners.append(self.hear)
        self._root = root = f"{name}.trigger"
        self._events = {event: _FIRST_EVENT[name] + index for index, event in enumerate(_EVENT_NAMES)}
        self._arrivals: dict[str, list[float]] = {detector: [] for detector in _DETECTORS}
        self._waiting = False
        self._active = False
        self.reset()

        owner.constants(root, **{f"{event}_EVENT_ID": number for event, number in self._events.items()})
        owner.function(f"{root}.initiate", self._initiate)
        owner.function(f"{name}.abort", self._abort)
        owner.attribute(f"status.operation.instrument.{name}.condition", lambda: 8 * self._active)
        owner.stored(f"{root}.count", _COUNT, 1)
        owner.stored(f"{root}.arm.count", _COUNT, 1)
        owner.stored(f"{root}.autoclear", one_of(2), 0)
        for layer, default in (("source", 0), ("measure", 0), ("endpulse", 1), ("endsweep", 0)):
            owner.stored(f"{root}.{layer}.action", one_of(2), default)
        for detector in _DETECTORS:
            owner.stored(f"{root}.{detector}.stimulus", EVENT, 0)
            owner.function(f"{root}.{detector}.set", partial(self._set_detector, detector))
        for letter, function in (("v", "VOLT"), ("i", "CURR")):
            owner.stored(f"{root}.source.limit{letter}", between(0, unit.quantities[function].scale.most), 0)
            owner.function(f"{root}.source.list{letter}", partial(self._set_list, function))
            owner.function(f"{root}.source.linear{letter}", partial(self._set_linear, function))
        for letters in ("i", "v", "r", "p", "iv"):
            owner.function(f"{root}.measure.{letters}", partial(self._set_measurement, letters))

    def reset(self) -> None:
        self._abort()
        self._levels: list[float] = []
        self._function = "VOLT"
        self._is_a_train = False  # and no steady level
        self._measurement: Measurement | None = None

    def forget_level(self) -> None:
        """Switching off ends a level that a sweep has left behind."""
        if not self._active:
            self._go_idle()

    def hear(self, event: int, at: float) -> None:
        for detector in _DETECTORS:
            if self._setting(f"{detector}.stimulus") == event:
                self._arrive(detector, at)

    def _setting(self, name: str) -> Any:
        return self._owner.kept[f"{self._root}.{name}"]

    def _set_detector(self, detector: str) -> None:
        self._arrive(detector, self._owner.timeline.now)

    def _arrive(self, detector: str, at: float) -> None:
        heapq.heappush(self._arrivals[detector], at)
        if self._waiting:
            self._owner.wake(self._root)

    def _set_list(self, function: str, table: Any) -> None:
        self._set_levels(function, table_of(between(-math.inf, math.inf))(table))

    def _set_linear(self, function: str, start: Any, stop: Any, points: Any) -> None:
        number = between(-math.inf, math.inf)
        self._set_levels(function, evenly_spaced(number(start), number(stop), _COUNT(points)))

    def _set_levels(self, function: str, levels: list[Any]) -> None:
        most = self._unit.quantities[function].scale.most
        checked = [between(-most, most)(level) for level in levels]
        self._owner.refuse_if_due()
        self._function, self._levels = function, checked
        self._is_a_train = len(set(checked)) > 1

    def _set_measurement(self, letters: str, *buffers: Any) -> None:
        if len(buffers) != len(letters) or not all("nvbuffer" in str(each) for each in buffers):
            raise ScriptError("a reading buffer is expected for each quantity")
        self._measurement = (letters, buffers)

    def _abort(self) -> None:
        if self._active:
            self._owner.abort(self._root)

    def _initiate(self) -> None:
        if self._setting("count") * self._setting("arm.count") > _MOST_POINTS:
            raise Refused(1101, "Parameter too big")
        if self._setting("source.action"):
            if not self._levels or self._function != self._unit.function:
                raise Refused(-221, "Settings conflict")
            self._unit.sourced.check(max(map(abs, self._levels)))
        if self._setting("measure.action"):
            if self._measurement is None:
                raise Refused(-221, "Settings conflict")
            self._open_buffers(self._measurement[1])
        self._owner.start(self._run(), self._root)

    def _run(self) -> Steps:
        self._active = True
        for arrivals in self._arrivals.values():
            arrivals.clear()
        for event, at in self._timers.coming_ticks():
            self.hear(event, at)
        try:
            self.fire(self._events["SWEEPING"])
            for _ in range(self._setting("arm.count")):
                yield from self._wait_for("arm")
                self.fire(self._events["ARMED"])
                for index in range(self._setting("count")):
                    yield from self._point(index)
                if not self._setting("endsweep.action"):
                    self._go_idle()
                self.fire(self._events["SWEEP_COMPLETE"])
        finally:  # an abort leaves the level as it is
            self._active = self._waiting = False

    def _point(self, index: int) -> Steps:
        unit = self._unit
        yield from self._wait_for("source")
        level_before, stepped_at = unit.level, self._owner.timeline.now
        if self._setting("source.action") and self._levels:
            unit.swept_limit = self._setting("source.limiti" if unit.function == "VOLT" else "source.limitv")
            level = self._levels[index % len(self._levels)]
            if (level < 0) != (unit.level < 0):
                unit.sweep_to(0.0)  # it changes polarity by way of zero
                yield POLARITY_CHANGE_2600B
            unit.sweep_to(level)
            yield unit.source_delay
        self.fire(self._events["SOURCE_COMPLETE"])
        yield from self._wait_for("measure")
        measurement = self._measurement if self._setting("measure.action") else None
        if measurement:
            yield self._measure_seconds()
        settled_part = self._settled_part(level_before, self._owner.timeline.now - stepped_at)
        holding = self._setting("endpulse.action")
        if holding:
            self._take_reading(index, measurement, settled_part)
        self.fire(self._events["MEASURE_COMPLETE"])
        yield from self._wait_for("endpulse")
        if not holding:
            # A pulse's reading waits for its end, so that the chip gets the pulse in one piece.
            self._take_reading(index, measurement, settled_part)
            self._go_idle()
        self.fire(self._events["PULSE_COMPLETE"])

    def _take_reading(self, index: int, measurement: Measurement | None, settled_part: float) -> None:
        """In the middle of a train that goes round its list many times, a reading repeats that of the round before."""
        round_points = len(self._levels)
        in_the_middle = max(round_points, POINTS_PLAYED_AT_ONCE) <= index < self._setting("count") - round_points
        if measurement is None:
            self._owner.circuit.pass_unmeasured_point()
        elif in_the_middle and self._is_a_train:
            self._repeat_reading(measurement[1], round_points)
            self._owner.circuit.pass_unmeasured_point()
        else:
            self._record(*measurement, settled_part)

    def _settled_part(self, level_before: float, seconds: float) -> float:
        """How much of its current the meter shows, in a reading that ends so long after a step. For a resistor."""
        unit, meter = self._unit, self._unit.meters["CURR"]
        if not unit.level:
            return 1.0
        settling = next(each for least, each in SETTLING_2600B if meter.range.nominal >= least)
        middle = max(seconds - meter.seconds() / 2, 0.0)
        step_part = min(max(1 - level_before / unit.level, -1.0), 2.0)  # bounded, for a step to nearly 0 V
        return 1 - step_part * math.exp(-SETTLING_TIME_CONSTANTS * middle / settling)

    def _go_idle(self) -> None:
        self._unit.swept_limit = None
        self._unit.sweep_to(None)

    def _wait_for(self, detector: str) -> Steps:
        if self._setting(f"{detector}.stimulus"):
            while not self._arrivals[detector]:
                self._waiting = True
                yield math.inf
            self._waiting = False
            yield max(heapq.heappop(self._arrivals[detector]) - self._owner.timeline.now, 0.0)
