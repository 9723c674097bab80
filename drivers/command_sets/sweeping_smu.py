"""What the source-measure units' drivers share for sweeps, on one channel or on two at once."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from drivers.command_sets.held import Table
from drivers.command_sets.smu import PULSE_NPLC, Smu, SmuSettings
from drivers.roles import MEASURING_PART, Setup, Staircase, Step, Sweeper

_SHORTEST_STEP_SECONDS = 0.5e-3
CHARACTERS_A_POINT = 60


class ChannelSettings(SmuSettings):
    one_channel: ClassVar[tuple[str, ...]] = ("2601b", "2611b", "2635b", "b2901a", "b2911a")
    channel: Literal["a", "b"] = Field("a", description="2600B and B2900: `a` (channel 1) or `b` (channel 2)")

    @model_validator(mode="after")
    def _has_the_channel(self) -> Self:
        if self.channel == "b" and self.model.endswith(self.one_channel):
            raise ValueError(f'a {self.model} has no channel b: set channel = "a"')
        return self


class SweepingSmu(Smu, Sweeper):
    """A sweep is set up as a pulse of one step's length, with some settings displaced until the next operation."""

    _staircase: Staircase
    # The drivers of a two-channel instrument share the first one's link.
    _other_channel: Self | None = None
    _is_other_channel = False
    _only_holds = False  # a level, and is not triggered with the first

    def __init__(self, settings: SmuSettings) -> None:
        super().__init__(settings)
        self.shortest_step_seconds = max(self.shortest_pulse_seconds, _SHORTEST_STEP_SECONDS)
        self._displaced: Table = {}

    def take_other_channel(self) -> Self | None:
        settings = self.settings
        if isinstance(settings, ChannelSettings) and not settings.model.endswith(settings.one_channel):
            other = type(self)(settings.model_copy(update={"channel": "b" if settings.channel == "a" else "a"}))
            other.link, other._is_other_channel, self._other_channel = self.link, True, other
        return self._other_channel

    def take_channel(self, line: str) -> Self | None:
        other = None if self._other_channel else self.take_other_channel()
        if other:
            other._only_holds = True
        return other

    def confirm_off(self) -> None:
        """For both channels in one exchange, as this comes before every read."""
        if other := self._other_channel:
            own = self.output_name, self.level_name, self.function_name
            if any(map(self.number, self.confirmed("", *other._idle_queries(), only=own))):
                Smu.confirm_off(other)
        elif not self._is_other_channel:
            super().confirm_off()

    def arm_sweep(self, setup: Setup, staircase: Staircase) -> None:
        self._staircase, self._seconds = staircase, staircase.seconds
        self._prepare(setup, True, 0.0)
        self._sweep_nplc = nplc = self._step_nplc(setup)
        self._displace(self._sweep_settings(nplc))
        self._zero_if_due(nplc)
        self._load_levels()

    def finish_sweep(self) -> list[Step]:
        staircase, steps = self._staircase, self._steps()
        stopped = staircase.stop_at_compliance and (self._is_paired or any(each.compliance for each in steps[-1:]))
        if not steps or len(steps) > len(staircase.volts) or (len(steps) < len(staircase.volts) and not stopped):
            raise self.fault(f"took {len(steps)} of a sweep's {len(staircase.volts)} points. Someone has stopped it")
        return [each._replace(amps=self._if_settled(each.amps)) for each in steps]

    def cut_sweep(self) -> None:
        self._stop()
        self.confirmed(self._after_sweep())

    @property
    def _triggered_too(self) -> Self | None:
        other = self._other_channel
        return other if other and not other._only_holds else None

    @property
    def _is_paired(self) -> bool:
        return self._is_other_channel or self._triggered_too is not None

    @property
    def _sweep_seconds(self) -> float:
        """To wait for a sweep and its readings."""
        return (len(self._staircase.volts) + 1) * self._seconds + self._sending_seconds

    @property
    def _sending_seconds(self) -> float:
        """For a sweep's readings to arrive."""
        return self.exchange_seconds(1, CHARACTERS_A_POINT * len(self._staircase.volts))

    def _displace(self, settings: Table) -> None:
        self._displaced = {name: self.held.get(name) for name in settings}
        self.hold(settings)

    def _step_nplc(self, setup: Setup) -> float:
        """In hundredths, so that a step keeps its length on an instrument that rounds to those."""
        longest = MEASURING_PART * self._seconds * self.line_hz
        nplc = max(round(min(setup.nplc, longest), 2), PULSE_NPLC)
        fits = self._seconds - self.overhead_seconds > 2 * nplc / self.line_hz
        return nplc if fits else PULSE_NPLC

    def _idle_queries(self) -> Sequence[str]:
        """Of this channel's output and level, in words that do not depend on which channel sends them."""
        return self._query(self.output_name), self._query(self.level_name)

    def _prepare(self, setup: Setup, pulsing: bool, volts: float) -> None:
        displaced, self._displaced = self._displaced, {}
        self.hold(displaced)
        super()._prepare(setup, pulsing, volts)

    def _stop(self) -> None:
        channels: list[SweepingSmu | None] = [self, self._other_channel]
        for channel in filter(None, channels):
            for command in channel._stopping_commands():
                self.link.send(command)

    def _reset(self) -> None:
        self._displaced = {}
        if other := self._other_channel:
            other._note_first_state()  # before this one stops both
        super()._reset()
        if other := self._other_channel:
            other.identity = self.identity
            other.held.clear()
            other._reset()

    @abstractmethod
    def _sweep_settings(self, nplc: float) -> Table:
        """What a sweep needs, beyond or instead of the settings for a pulse of one step's length."""

    @abstractmethod
    def _load_levels(self) -> None:
        """It ends by confirming every held setting."""

    @abstractmethod
    def _steps(self) -> list[Step]:
        """Wait for the sweep's end, switch off, and confirm every held setting."""

    @abstractmethod
    def _after_sweep(self) -> str:
        """Commands that switch off, and leave no level that a stray trigger could put out."""

    @abstractmethod
    def _stopping_commands(self) -> Sequence[str]:
        """Messages that end a trigger model and switch off."""
