"""What the command sets of the 2400, the 2450 and the B2900 share."""

import time
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import fmean
from typing import ClassVar, Literal

from pydantic import Field

from drivers.command_sets.held import About, Table, Value, agrees, text
from drivers.command_sets.languages import ScpiInstrument
from drivers.command_sets.smu import SmuSettings
from drivers.command_sets.staircase_bursts import StaircaseBursts
from drivers.links.waiting import pause
from drivers.roles import InstrumentSettings, Setup

LONGEST_BLIND_SECONDS = 0.1
UNCLAMPED_PART = 0.95  # of a step of overvoltage protection, which has a tolerance of 5 %
_POLL_SECONDS = 0.01
_MOST_LEVELS_A_COMMAND = 100
_STAMP_PRECISION = 1e-6  # a time stamp has seven digits


class ScpiSmuSettings(SmuSettings):
    terminals: Literal["front", "rear"] = Field("front", description="2400 series and 2450: `front` or `rear`")


class ScpiSmu(StaircaseBursts, ScpiInstrument):
    Settings: ClassVar[type[InstrumentSettings]] = ScpiSmuSettings
    output_name, level_name, function_name = ":OUTP", ":SOUR:VOLT", ":SOUR:FUNC"
    compliance_name: ClassVar[str]
    four_wire_name: ClassVar[str]
    off_mode_name: ClassVar[str]
    off_mode_acts_at_once = False
    # The first holds 0 V. NORM would drain the cable too slowly after a pulse, or move the output relay at every read.
    off_modes = "ZERO", "HIMP"  # the second opens the output relay
    fixed_settings: ClassVar[Table]
    clock_tick_seconds = 1e-6

    def isolate(self, isolated: bool) -> None:
        self.hold({self.off_mode_name: self.off_modes[isolated]})
        if not self.off_mode_acts_at_once:
            # The relay follows only when the output goes off. So it comes on at 0 V first, with two wires.
            self._prepared = None
            self.hold({self.four_wire_name: False})
            self._switch(":SOUR:VOLT 0;:OUTP ON", True, 0.0)
            self.off()

    def _confirmed_after(self, first: list[str], commands: str, only: Iterable[str]) -> list[str]:
        return self.confirmed("", *map(self._query, first), commands, only=only)

    def _switching_off_queries(self) -> Sequence[str]:
        return (":OUTP 0;:SOUR:VOLT 0;:OUTP?;:SOUR:VOLT?",)

    def _expect_idle(self, was_on: str) -> None:
        if self.number(was_on):
            raise self.fault("someone else has just switched its output on")

    def _stopping_commands(self) -> Sequence[str]:
        return ":ABOR", ":OUTP OFF"

    def _is_busy(self) -> bool:
        raise NotImplementedError

    def _watch(self, seconds: float) -> None:
        """On a socket nothing can break in on *WAI, so what takes long is watched instead of waited for."""
        deadline = time.monotonic() + seconds + self.link.timeout
        while seconds > LONGEST_BLIND_SECONDS and self._is_busy():
            if time.monotonic() > deadline:
                raise self.fault("its pulse has not ended in time")
            pause(_POLL_SECONDS)

    def _load_levels(self) -> None:
        self._load_list(self._staircase.volts)

    def _load_list(self, levels: Sequence[float]) -> None:
        # Storing a list may change the level, so that is set to 0 again in the same message.
        storing = ":OUTP?;:OUTP OFF;:SOUR:LIST:VOLT{} {};:SOUR:VOLT 0"
        listed = [text(level) for level in levels]
        room = self.longest_message - len(storing.format(":APP", ""))
        at_once = int(min(room / (max(map(len, listed)) + 1), _MOST_LEVELS_A_COMMAND))
        for first in range(0, len(listed), at_once):
            appending = ":APP" if first else ""
            (was_on,) = self.exchange("", storing.format(appending, ",".join(listed[first : first + at_once])))
            self._expect_idle(was_on)
        (stored,) = self.confirmed("", ":SOUR:LIST:VOLT?", extra_seconds=self.exchange_seconds(0, 15 * len(levels)))
        found = stored.split(",")
        if len(found) != len(levels) or not all(map(agrees, map(self._level, levels), found)):
            raise self.fault(f"holds the list {stored[:60]!r} instead of the sweep's levels")

    def _points(self, reply: str, width: int) -> list[list[float]]:
        """A sweep's readings, each of so many numbers."""
        fields = [self.number(field) for field in reply.split(",")]
        if len(fields) % width:
            raise self.fault(f"sent {reply[:80]!r} where a sweep's readings belong")
        return [fields[first : first + width] for first in range(0, len(fields), width)]

    def _step_seconds(self, stamps: Sequence[float]) -> list[float]:
        """For a source with no timer, from the times of its readings.

        One step cannot be timed to better than a tick of the clock, but their mean can. That also serves for the
        first step, which has no stamp to begin with.
        """
        lengths = [later - earlier for earlier, later in pairwise(stamps)]
        blur = self.clock_tick_seconds + _STAMP_PRECISION * stamps[-1]
        took_as_asked = abs(sum(lengths) - len(lengths) * self._seconds) <= blur
        usual = self._seconds if took_as_asked else fmean(lengths)
        return [usual, *(usual if abs(length - usual) <= blur else length for length in lengths)]

    def _reset_source(self) -> None:
        (line_hz,) = self.exchange("*RST", ":SYST:LFR?")
        self.line_hz = self.number(line_hz)
        terminals = "REAR" if self.settings.terminals == "rear" else "FRON"
        self.hold({self.function_name: "VOLT", ":ROUT:TERM": terminals, **self.fixed_settings})

    def _set_ranges(self, setup: Setup, volts: About, amps: About) -> None:
        limit = {self.compliance_name: setup.compliance_amps}
        ranges: dict[str, Value] = {":SOUR:VOLT:RANG": volts, ":SENS:CURR:RANG": amps, **limit}
        if any(self.held.get(name) != value for name, value in ranges.items()):
            self.confirmed()
            ranges |= {":SOUR:VOLT:RANG:AUTO": False, ":SENS:CURR:RANG:AUTO": False}
            # Range and compliance constrain each other; autoranging frees them while the output is off.
            self.exchange(self._commands({":SENS:CURR:RANG:AUTO": True, **limit}, self._commands(ranges)))
            self.held.update(ranges)

    def _on_commands(self) -> str:
        return f":SOUR:VOLT {text(self._volts)};:OUTP ON"

    def _arm(self) -> None:
        # The level is tried and taken back in one message, which the instrument carries out whole.
        trial = f":OUTP?;:OUTP OFF;:SOUR:VOLT {text(self._volts)};:SOUR:VOLT?;:SOUR:VOLT 0"
        was_on, level = self.confirmed("", trial)
        self._expect_idle(was_on)
        if not abs(self.number(level) - self._volts) <= self._level(self._volts).slack:
            raise self.fault(f"reports a level of {level} V instead of {self._volts:g} V")
