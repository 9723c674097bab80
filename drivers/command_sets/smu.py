"""What the source-measure units' drivers share."""

import math
import re
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from drivers.bench import BenchFault, InputError, Seconds
from drivers.command_sets.held import NUMBER, About, Value, a_range, agrees
from drivers.command_sets.languages import VisaInstrument
from drivers.command_sets.zeroing import Zeroing
from drivers.links.visa import VisaSettings
from drivers.roles import (
    InstrumentSettings,
    MeterFacts,
    OutputFoundOn,
    Sample,
    Setup,
    Source,
    SourceSettings,
    covering_range,
)

# A pulse is measured as briefly as the instruments allow, since measuring is part of its width.
PULSE_NPLC = 0.01
# A pulse whose current is this near the limit counts as in compliance, even if its reading has no such flag.
NEAR_COMPLIANCE = 0.98
# A 2450 refuses a compliance under 10.6 % of its range, so one just above a range stays on that.
_JUST_ABOVE = 1.06
# How long a current takes to settle after a step, by range. Only the 2600B's manual says, so it stands for all.
_SETTLING_SECONDS = {1e-9: 0.36, 1e-8: 0.09, 1e-7: 15e-3, 1e-6: 2.5e-3, 1e-5: 0.5e-3, 1e-4: 0.15e-3, math.inf: 0.1e-3}

PulseOverhead = Annotated[Seconds | None, Field(ge=-1e-3, le=1)]


class SmuSettings(SourceSettings, VisaSettings):
    pulse_overhead_seconds: PulseOverhead = Field(
        None,
        description="How much longer the output is on than the source is told. By default the maker's figure. "
        "[Measure it](first-day.md#measuring-the-pulse-overhead)",
    )

    lead_seconds: Seconds | None = Field(
        None,
        gt=0,
        le=60,
        description="`[second_source]` and `[third_source]` only: how much longer than the pulse [its level]"
        "(instruments.md#arrays) may last. By default 0.2, and more over RS-232",
    )


class Ranges(NamedTuple):
    """One model's, from its data sheet."""

    offset_volts: Mapping[float, float]  # of the source, by voltage range
    noise_amps: Mapping[float, float]  # rms, by current range
    most_amps: float
    most_amps_on_top_range: float  # of voltage


class Smu(Source, VisaInstrument):
    """It is idle with the output off and the level at 0 V. A level is sent only in the message that applies it."""

    Settings: ClassVar[type[InstrumentSettings]] = SmuSettings
    # By model number. The first is the family's own name, which accepts any of the others.
    models: ClassVar[Mapping[str, Ranges]]
    makers: tuple[str, ...] = ("KEITHLEY",)
    over_range: ClassVar[float]
    counts: ClassVar[float]  # steps in a range
    shortest_usual_pulse: ClassVar[float]  # with the maker's figure for the overhead
    # Three settings, by their names in the instrument's language.
    output_name: str
    level_name: str
    function_name: str
    zeroing_commands = ""  # that make it measure its own zero once

    setup: Setup
    _volts = _seconds = 0.0
    _prepared: tuple[Setup, float | None] | None = None  # and the width, for a pulse
    _has_been_seen = False

    def __init__(self, settings: SmuSettings) -> None:
        super().__init__(settings)
        more = self.overhead_seconds - self._usual_overhead_seconds()
        self.shortest_pulse_seconds = round(self.shortest_usual_pulse + max(more, 0.0), 9)
        self._zeroing = Zeroing()

    @property
    def ranges(self) -> Ranges:
        """Those of the connected model, and until then of the one that the bench file names."""
        return self.models[_model_number(self.identity or self.settings.model)]

    @property
    def overhead_seconds(self) -> float:
        """How much longer the output is on than the delay that it is given."""
        given: float | None = self.settings.pulse_overhead_seconds
        return self._usual_overhead_seconds() if given is None else given

    def set_ranges(self, setup: Setup) -> None:
        self._prepared = None
        volts = covering_range(list(self.ranges.offset_volts), setup.range_volts, "limits.max_volts")
        self._set_ranges(setup, a_range(volts), a_range(self._range_amps(setup)))

    def on(self, setup: Setup, volts: float) -> None:
        self._prepare(setup, False, volts)
        self._zero_if_due(setup.nplc)
        self.confirmed()
        self._switch(self._on_commands(), True, self._level(volts))

    def off(self) -> None:
        self._switch(self._commands({self.output_name: False, self.level_name: 0.0}), False, 0.0)

    def measure(self) -> Sample:
        return self._sample(*self.confirmed("", *self._measuring_queries()))

    def measure_then_off(self) -> Sample:
        *answers, output, level = self.confirmed("", *self._measuring_queries(), last=self._switching_off_queries())
        self._expect_switched_off(output, level)
        return self._sample(*answers)

    def confirm_off(self) -> None:
        self.confirmed(only=(self.output_name, self.level_name, self.function_name))

    def arm(self, setup: Setup, volts: float, seconds: float) -> None:
        self._seconds = seconds
        self._prepare(setup, True, volts)
        self._zero_if_due(PULSE_NPLC)
        self._arm()

    def fire(self) -> Sample:
        sample = self._fire()
        return sample._replace(amps=self._if_settled(sample.amps))

    def measures(self, setup: Setup, seconds: float, as_step: bool) -> bool:
        return self._settles(setup, seconds)

    def meter(self, setup: Setup, line_hz: float) -> MeterFacts:
        ranges = self.ranges
        volts = covering_range(list(ranges.offset_volts), setup.range_volts, "limits.max_volts")
        if setup.compliance_amps > ranges.most_amps:
            raise InputError(f"the source gives at most {ranges.most_amps:g} A: lower limits.max_amps")
        if volts == max(ranges.offset_volts) and setup.compliance_amps > ranges.most_amps_on_top_range:
            raise InputError(
                f"the source gives at most {ranges.most_amps_on_top_range:g} A on its {volts:g} V range: "
                "lower limits.max_amps or limits.max_volts"
            )
        scale = covering_range(list(ranges.noise_amps), setup.range_amps, "a current")
        seconds = _automatic_delay_seconds(scale) + self._reading_seconds(setup, line_hz)
        noise = ranges.noise_amps[scale] / min(setup.nplc, 1.0) ** 0.5
        return MeterFacts(scale, scale * self.over_range, scale / self.counts, noise, 0.0, seconds)

    def offset_volts(self, setup: Setup) -> float:
        offsets = self.ranges.offset_volts
        return offsets[covering_range(list(offsets), setup.range_volts, "limits.max_volts")]

    def near_compliance(self, amps: float) -> bool:
        """For a pulse, whose range ends at the compliance: so an overflow counts too."""
        return not abs(amps) < NEAR_COMPLIANCE * self.setup.compliance_amps

    def _status(self, field: float) -> int:
        if math.isnan(field):
            raise self.fault("sent a reading with no status")
        return int(field)

    def _range_amps(self, setup: Setup) -> float:
        return covering_range(list(self.ranges.noise_amps), setup.range_amps / _JUST_ABOVE, "a current")

    def _if_settled(self, amps: float | None) -> float | None:
        """The current of a pulse or a step, unless that was too short for it."""
        return amps if self._settles(self.setup, self._seconds) else None

    def _settles(self, setup: Setup, seconds: float) -> bool:
        """A level is measured in its second half."""
        return seconds / 2 >= settling_seconds(self._range_amps(setup))

    def _expect_switched_off(self, output: str, level: str) -> None:
        if self.number(output) or self.number(level):
            raise self.fault(f"does not switch off: its output is {output}, and its level {level}")
        self.held.update({self.output_name: False, self.level_name: 0.0})

    def _is_expected(self, identity: str) -> bool:
        found, named = _model_number(identity), _model_number(self.settings.model)
        return (
            any(maker in identity.upper() for maker in self.makers)
            and found in self.models
            and named in (found, next(iter(self.models)))
        )

    def _level(self, volts: float) -> About:
        """The instrument may round to the step of its range."""
        return About(volts, 1e-4 * abs(volts) + 2e-4 * self.setup.range_volts)

    def _prepare(self, setup: Setup, pulsing: bool, volts: float) -> None:
        self.setup, self._volts = setup, volts
        if self._prepared != (wanted := (setup, self._seconds if pulsing else None)):
            self.set_ranges(setup)
            self._set_mode(setup, pulsing)
            self._prepared = wanted

    def _zero_if_due(self, nplc: float) -> None:
        if self.zeroing_commands and self._zeroing.due(nplc, self.setup.range_amps):
            self.exchange(self.zeroing_commands)

    def _switch(self, commands: str, on: bool, level: Value) -> None:
        state = {self.output_name: on, self.level_name: level}
        before = {name: self.held[name] for name in state if name in self.held}
        self.held.update(state)
        # The commands would overwrite what someone has changed since the last message, so that is asked for first.
        answers = self._confirmed_after(list(before), commands, only=state)
        if changed := {
            name: each for name, each in zip(before, answers, strict=True) if not agrees(before[name], each)
        }:
            raise self.fault(
                f"someone else has just changed it: {', '.join(f'{k} was {v}' for k, v in changed.items())}"
            )

    def _change_fault(self, changed: Mapping[str, str]) -> BenchFault:
        if self.held[self.output_name] or not NUMBER.fullmatch(changed.get(self.output_name, "")):
            return super()._change_fault(changed)
        level = changed.get(self.level_name, "0")
        return self._found_on(level if self.function_name not in changed else "")

    def _found_on(self, level: str) -> OutputFoundOn:
        volts = float(level) if NUMBER.fullmatch(level) else None
        at = "" if volts is None else f" at {volts:g} V"
        return OutputFoundOn(f"{self.link.name}: its output was found on{at}, and has to be off", volts, self)

    def _note_first_state(self) -> None:
        if not self._has_been_seen:
            on, level = self.exchange("", self._query(self.output_name), self._query(self.level_name))
            self.found_on = self._found_on(level) if self.number(on) else None
            self._has_been_seen = True

    def _reset(self) -> None:
        self._note_first_state()
        self._stop()
        self._prepared = None
        self._zeroing.forget()
        self.off()
        self._reset_source()

    @abstractmethod
    def _confirmed_after(self, first: list[str], commands: str, only: Iterable[str]) -> list[str]:
        """Get some settings, with nothing between that and the commands. Then confirm others."""

    @abstractmethod
    def _measuring_queries(self) -> Sequence[str]: ...

    @abstractmethod
    def _sample(self, *answers: str) -> Sample:
        """From the answers to the measuring queries."""

    @abstractmethod
    def _switching_off_queries(self) -> Sequence[str]:
        """They set the output off and the level to 0, and give both."""

    @abstractmethod
    def _usual_overhead_seconds(self) -> float: ...

    @abstractmethod
    def _reset_source(self) -> None: ...

    @abstractmethod
    def _set_ranges(self, setup: Setup, volts: About, amps: About) -> None: ...

    @abstractmethod
    def _set_mode(self, setup: Setup, pulsing: bool) -> None: ...

    @abstractmethod
    def _on_commands(self) -> str:
        """They switch on at the level, and put out no other if that is refused."""

    @abstractmethod
    def _arm(self) -> None:
        """It ends by confirming every held setting."""

    @abstractmethod
    def _fire(self) -> Sample:
        """As `fire`, with the current as it was measured."""

    @abstractmethod
    def _reading_seconds(self, setup: Setup, line_hz: float) -> float: ...


def settling_seconds(range_amps: float) -> float:
    return _SETTLING_SECONDS[covering_range(list(_SETTLING_SECONDS), range_amps, "a current")]


def _model_number(named: str) -> str:
    found = re.search(r"(?:MODEL\s*|KEITHLEY-)(2\d{3}B?)|\b(B29\d\d)", named.upper())
    return found[1] or found[2] if found else ""


def _automatic_delay_seconds(range_amps: float) -> float:
    """For forecasts: the 2450's automatic delay, which stands for the others'."""
    return 1e-3 if range_amps > 1e-5 else 2.5e-3 if range_amps > 1e-7 else 50e-3
