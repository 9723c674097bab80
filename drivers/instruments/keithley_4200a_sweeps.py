"""Lists of levels that a 4200A's SMUs time by themselves, in system mode."""

import math
import re
import statistics
import time
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from drivers.command_sets.kxci import ALL_DIGITS, Kxci, Value, spelled
from drivers.command_sets.mainframe_smu import current_sample
from drivers.command_sets.smu import PULSE_NPLC
from drivers.roles import MEASURING_PART, Sample, Staircase, Step

_DATA_READY, _BUSY = 1, 16
_STARTING_SECONDS = 1.0  # within which a test may not show as busy yet
_DELAY_TICK_SECONDS = 1e-3
_SWEPT, _CONSTANT = 1, 3
_BEST_FIXED = 2  # of the ways to range a source
_TIMING_POINTS = 7
_MAINS_HZ = 50.0, 60.0
_MOST_TIMING_ERROR = 0.25  # of a step
_LEVEL_ERROR, _LEVEL_ERROR_VOLTS = 0.02, 0.02


class HeldLevel(NamedTuple):
    volts: float
    limit_amps: float
    range_amps: float
    range_code: int  # of the voltage

    def sourcing(self, smu: int) -> str:
        return f"DV{smu},{self.range_code},{spelled(self.volts, self.limit_amps)}"

    def ranging(self, smu: int) -> str:
        """It ranges only between its lowest range and that of its compliance, so these commands fix it."""
        return f"RG {smu},{spelled(self.range_amps)};RI {smu},{spelled(self.range_amps, self.limit_amps)}"


class _List(NamedTuple):
    level: HeldLevel
    volts: list[float]

    @classmethod
    def of(cls, level: HeldLevel, staircase: Staircase) -> "_List":
        """The first 0 V is where its ranges change and its clock starts. The last ends it even if it stays on."""
        return cls(level, [0.0, *staircase.volts, 0.0])


class _Pace(NamedTuple):
    overhead_seconds: float  # of a step, besides its delay and its readings
    cycle_seconds: float  # that its readings take for each cycle of the mains that they integrate


class _Timing(NamedTuple):
    step_seconds: float
    delay_seconds: float
    nplc: float
    stop_at_compliance: bool = False


class ListSweeps:
    """A mainframe's one test. The first SMU that is loaded is its master, and any others step with that.

    `held` has the SMUs that are on in user mode. They take part as constants, so that they stay on.
    """

    _timing: _Timing
    _staircase: Staircase  # the master's
    _most_nplc: float

    def __init__(self, kxci: Kxci, held: Mapping[int, HeldLevel]) -> None:
        self._kxci = kxci
        self._held = held
        self._lists: dict[int, _List] = {}
        self._sent_with: dict[int, HeldLevel] = {}
        self._steps: dict[int, list[Step]] = {}
        self._paces: dict[tuple[tuple[int, float], ...], _Pace] = {}  # by the swept SMUs, each with its range
        self._started = 0.0
        self._has_begun = False

    def load_master(self, smu: int, level: HeldLevel, staircase: Staircase, most_nplc: float) -> None:
        self._staircase, self._most_nplc = staircase, most_nplc
        self._load({smu: _List.of(level, staircase)})

    def load_subordinate(self, smu: int, level: HeldLevel, staircase: Staircase) -> None:
        self._load({**self._lists, smu: _List.of(level, staircase)})

    def start(self) -> None:
        if self._held != self._sent_with:
            self._send()
        self._steps = {}
        self._started, self._has_begun = time.monotonic(), False
        self._kxci.send_unchecked("MD;ME1")

    def finish(self, smu: int) -> list[Step]:
        if not self._steps:
            self._wait_and_collect()
        steps, asked_seconds = self._steps[smu], self._timing.step_seconds
        typical_seconds = statistics.median(each.seconds for each in steps)
        if abs(typical_seconds - asked_seconds) > _MOST_TIMING_ERROR * asked_seconds:
            self._paces.clear()
            raise self._kxci.fault(f"held a level for {typical_seconds:.3g} s, and not {asked_seconds:g} s")
        return steps

    def _load(self, lists: dict[int, _List]) -> None:
        ranges = tuple((smu, each.level.range_amps) for smu, each in lists.items())
        if ranges not in self._paces:
            self._paces[ranges] = self._measured_pace(lists)
        self._timing, self._lists = self._timing_at(self._paces[ranges]), lists
        self._send()

    def _timing_at(self, pace: _Pace) -> _Timing:
        """A step is a delay in whole milliseconds, readings that fill the rest, and the instrument's overhead."""
        step_seconds = self._staircase.seconds
        usable_seconds = step_seconds - pace.overhead_seconds
        shortest_reading = PULSE_NPLC * pace.cycle_seconds
        if usable_seconds < shortest_reading:
            least = pace.overhead_seconds + shortest_reading
            raise self._kxci.fault(f"its SMU takes at least {least:.3g} s over each level. Ask for a longer one")
        longest_reading = min(self._most_nplc * pace.cycle_seconds, MEASURING_PART * step_seconds)
        wanted_reading = max(longest_reading, shortest_reading)
        ticks = max(math.floor((usable_seconds - wanted_reading) / _DELAY_TICK_SECONDS), 0)
        delay_seconds = round(ticks * _DELAY_TICK_SECONDS, 3)
        nplc = round((usable_seconds - delay_seconds) / pace.cycle_seconds, 6)
        return _Timing(step_seconds, delay_seconds, nplc, self._staircase.stop_at_compliance)

    def _measured_pace(self, lists: Mapping[int, _List]) -> _Pace:
        """It cannot be asked for, so the instrument's own clock times a few steps of the same SMUs, at 0 V."""
        short_step, long_step = (self._timed_step(lists, nplc) for nplc in (PULSE_NPLC, 1.0))
        measured_cycle = (long_step - short_step) / (1.0 - PULSE_NPLC)
        possible = [in_turn / hz for hz in _MAINS_HZ for in_turn in (1, len(lists))]
        cycle_seconds = min(possible, key=lambda each: abs(each - measured_cycle))
        return _Pace(max(short_step - _DELAY_TICK_SECONDS - PULSE_NPLC * cycle_seconds, 0.0), cycle_seconds)

    def _timed_step(self, lists: Mapping[int, _List], nplc: float) -> float:
        self._timing = _Timing(nplc / min(_MAINS_HZ), _DELAY_TICK_SECONDS, nplc)
        self._lists = {smu: _List(each.level, [0.0] * _TIMING_POINTS) for smu, each in lists.items()}
        self._send()
        self.start()
        self._wait_and_collect()
        return statistics.median(each.seconds for each in self._steps[next(iter(lists))])

    def _send(self) -> None:
        """Page by page, in the maker's order."""
        timing, self._sent_with = self._timing, dict(self._held)
        functions = dict.fromkeys(self._held, _CONSTANT) | dict.fromkeys(self._lists, _SWEPT)
        # At the start every SMU is in the test, one of them as a current source.
        removing = filter(None, map(_removing, self._kxci.cards))
        defining = [f"CH{smu},'V{smu}','I{smu}',1,{function}" for smu, function in functions.items()]
        messages = [";".join(["BC;DE", *removing, *defining, "SS"])]
        for smu, held in self._held.items():
            messages.append(f"VC{smu},{spelled(held.volts, held.limit_amps)};SR {smu},{_BEST_FIXED};ST {smu},0")
        for place, (smu, (level, volts)) in enumerate(self._lists.items()):
            is_master = int(place == 0)
            messages.append(f"VL{smu},{is_master},{spelled(level.limit_amps, *volts)}")
            messages.append(f"SR {smu},{_BEST_FIXED};ST {smu},1;{level.ranging(smu)}")
        currents = ",".join(f"'I{smu}'" for smu in self._lists)
        messages.append(
            f"HT 0;DT {spelled(timing.delay_seconds)};EC {int(timing.stop_at_compliance)};"
            f"{ALL_DIGITS};IT4,0,0,{spelled(timing.nplc)};SM;DM2;LI {currents}"
        )
        self._kxci.send(*messages)

    def _wait_and_collect(self) -> None:
        kxci = self._kxci
        master, planned = next((smu, len(each.volts)) for smu, each in self._lists.items())
        kxci.wait_for_end(self._is_over, planned * self._timing.step_seconds)
        kxci.send(";".join(["US", *(f"DV{smu}" for smu in self._lists)]))
        times = self._readings(f"CH{master}T")
        currents = {smu: self._checked_currents(smu, len(times)) for smu in self._lists}

        limited_at_the_end = len(times) > 1 and any(each[-1].compliance for each in currents.values())
        stopped = self._timing.stop_at_compliance and limited_at_the_end
        if len(times) > planned or (len(times) < planned and not stopped):
            raise kxci.fault(f"took {len(times)} of a sweep's {planned} points. Someone has stopped it")
        lengths = [after.number - before.number for before, after in pairwise(times)]
        for smu, amps in currents.items():
            self._steps[smu] = [
                Step(each.amps, each.compliance, seconds)
                for each, seconds in zip(amps[1 : planned - 1], lengths, strict=False)
            ]

    def _checked_currents(self, smu: int, count: int) -> list[Sample]:
        """Raises unless the SMU's levels were those that it was given."""
        amps, volts = self._readings(f"I{smu}"), self._readings(f"V{smu}")
        if not count == len(amps) == len(volts):
            raise self._kxci.fault(f"gave {len(amps)} currents and {len(volts)} voltages for {count} points")
        level, asked_volts = self._lists[smu]
        currents = [current_sample(each.letters, each.number, level.limit_amps) for each in amps]
        for asked, given, current in zip(asked_volts, volts, currents, strict=False):
            allowed = _LEVEL_ERROR * abs(asked) + _LEVEL_ERROR_VOLTS
            if not current.compliance and not abs(given.number - asked) <= allowed:
                raise self._kxci.fault(f"put out {given.number:.4g} V when told {asked:g} V. Someone has changed it")
        return currents

    def _is_over(self) -> bool:
        status = self._kxci.status_byte()
        if status & (_DATA_READY | _BUSY) or time.monotonic() - self._started > _STARTING_SECONDS:
            self._has_begun = True
        return self._has_begun and not status & _BUSY

    def _readings(self, name: str) -> list[Value]:
        """A bare 0 stands for a point that was not reached."""
        fields = self._kxci.ask(f"DO '{name}'").split(",")
        return [self._kxci.value(each) for each in fields if each.strip() != "0"]


def _removing(card: str) -> str:
    """The command that takes a card of `*OPT?` out of a test, if it is one that would be in it."""
    found = re.fullmatch(r"(?:HP)?(SMU|VS|VM)(?:PA)?(\d)", card)
    return f"{found[1].replace('SMU', 'CH')}{found[2]}" if found else ""
