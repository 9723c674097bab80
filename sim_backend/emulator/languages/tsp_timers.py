"""The 2600B's eight timers, and the passing of trigger events to them and to the channels."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import accumulate, cycle, islice
from statistics import fmean

from sim_backend.emulator.languages.tsp import TspInstrument, between, boolean, one_of, table_of
from sim_backend.emulator.parts.instrument import Refused

BUS_EVENT = 29
EVENT = one_of(100)
_NUMBERS = range(1, 9)
_FIRST_EVENT = 20
_SAME_INSTANT_SECONDS = 1e-9
_DELAY = between(5e-7, 1e5)
_FIRST_DELAYS = (1e-5,)
_LEAST_MEAN_DELAY = 50e-6  # of a list of several


class Timers:
    """A timer that has been triggered runs out its count, as no manual names anything that stops it."""

    def __init__(self, owner: TspInstrument) -> None:
        self._owner = owner
        self.listeners: list[Callable[[int, float], None]] = []  # each gets every event, and its time
        self.power_on()
        owner.constants("trigger", EVENT_ID=BUS_EVENT)
        owner.function("trigger.clear", lambda: None)
        owner.attribute(
            "status.operation.instrument.trigger_timer.trigger_overrun.condition",
            lambda: sum(1 << number for number in self._overrun),
        )
        for number in _NUMBERS:
            timer = _path(number)
            owner.constants(timer, EVENT_ID=_FIRST_EVENT + number)
            self._add_delays(timer)
            owner.stored(f"{timer}.count", between(1, 100_000, whole=True), 1)
            owner.stored(f"{timer}.passthrough", boolean, False)
            owner.stored(f"{timer}.stimulus", EVENT, 0)
            owner.function(f"{timer}.clear", partial(self._clear, number))
            owner.function(f"{timer}.reset", partial(self._reset, number))

    def power_on(self) -> None:
        self._ticks: dict[int, list[float]] = {number: [] for number in _NUMBERS}
        self._overrun: set[int] = set()

    def fire(self, event: int) -> None:
        self._pass_on(event, self._owner.timeline.now, frozenset())

    def coming_ticks(self) -> Iterator[tuple[int, float]]:
        """The events of the timers that are still running, each with its time."""
        for number, ticks in self._ticks.items():
            for at in ticks:
                if at > self._owner.timeline.now + _SAME_INSTANT_SECONDS:
                    yield _FIRST_EVENT + number, at

    def _add_delays(self, timer: str) -> None:
        """They are kept in the order in which they will be used. A single delay is a list of one."""
        owner, key = self._owner, f"{timer}.delaylist"

        def keep(delays: list[float]) -> None:
            if not delays or (len(delays) > 1 and fmean(delays) < _LEAST_MEAN_DELAY):
                raise Refused(1102, "Parameter too small")
            owner.kept[key] = tuple(delays)

        owner.kept_defaults[key] = _FIRST_DELAYS
        owner.attribute(key, lambda: owner.table(owner.kept[key]), table_of(_DELAY), keep)
        owner.attribute(f"{timer}.delay", lambda: owner.kept[key][0], _DELAY, lambda delay: keep([delay]))

    def _pass_on(self, event: int, at: float, passed: frozenset[int]) -> None:
        for listener in self.listeners:
            listener(event, at)
        for number in _NUMBERS:
            if self._owner.kept[f"{_path(number)}.stimulus"] == event and number not in passed:
                for tick in self._trigger(number, at):
                    self._pass_on(_FIRST_EVENT + number, tick, passed | {number})

    def _trigger(self, number: int, at: float) -> list[float]:
        """The times of the timer's events. One that is still running takes no notice, and reports an overrun."""
        kept, timer, earlier = self._owner.kept, _path(number), self._ticks[number]
        if earlier and earlier[-1] > at + _SAME_INSTANT_SECONDS:
            self._overrun.add(number)
            return []
        delays, count = kept[f"{timer}.delaylist"], kept[f"{timer}.count"]
        following = count % len(delays)
        kept[f"{timer}.delaylist"] = delays[following:] + delays[:following]
        ticks = [at + since for since in accumulate(islice(cycle(delays), count))]
        self._ticks[number] = [at, *ticks] if kept[f"{timer}.passthrough"] else ticks
        return self._ticks[number]

    def _clear(self, number: int) -> None:
        self._overrun.discard(number)

    def _reset(self, number: int) -> None:
        defaults = self._owner.kept_defaults
        self._owner.kept.update({path: value for path, value in defaults.items() if path.startswith(_path(number))})
        self._clear(number)


def _path(number: int) -> str:
    return f"trigger.timer.{number}"
