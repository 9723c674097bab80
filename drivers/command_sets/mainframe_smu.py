"""What the SMUs of parameter analysers share: several numbered ones in a mainframe, on one link."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

from pydantic import Field

from drivers.bench import BenchFault, InputError
from drivers.command_sets.smu import settling_seconds
from drivers.links.visa import VisaLink, VisaSettings
from drivers.roles import (
    InstrumentSettings,
    MeterFacts,
    Sample,
    Setup,
    SourceSettings,
    Staircase,
    Sweeper,
    covering_range,
)

SmuNumber = Annotated[int, Field(ge=1, le=10)]
_OVER_RANGE = 1.05
_COUNTS = 1e6
_READING_OVERHEAD_SECONDS = 5e-3  # for forecasts
_EXCHANGE_SECONDS = 2e-3  # as each is followed by a question for errors
_MOST_AMPS_ABOVE_20_VOLTS = 0.01
_NO_VALUE_STATUSES = ("V", "X", "F")  # over the range, oscillating or unsettled, and saturated
_NEAR_COMPLIANCE = 0.95


def current_sample(status: str, amps: float, limit_amps: float) -> Sample:
    """A reading has only its worst status, which can hide that of compliance."""
    if status in _NO_VALUE_STATUSES:
        return Sample(math.nan, compliance=abs(amps) >= _NEAR_COMPLIANCE * limit_amps)
    return Sample(amps, compliance=status == "C")


class MainframeSettings(SourceSettings, VisaSettings):
    channel: SmuNumber = Field(1, description="4200A: the number of the SMU. B1500A: that of its slot")
    spare_channels: tuple[SmuNumber, ...] = Field(
        (2, 3, 4),
        description="4200A and B1500A: the SMUs for `wiring.second`, `third`, `gate` and `gate_off`, in that order, "
        "leaving out the lines that the bench does not have",
    )


class MainframeSmu(Sweeper):
    """The one that the bench file names is the `owner`: it lends the others, and connects and stops them all."""

    Settings: ClassVar[type[InstrumentSettings]] = MainframeSettings
    answers_while_sweeping = False
    stops_both_channels = True
    # From the data sheet: the source's offset on each voltage range, and the rms noise on each current range.
    offsets_volts: ClassVar[Mapping[float, float]]
    noise_amps: ClassVar[Mapping[float, float]]
    link: VisaLink
    identity = ""  # the owner's, once it has connected

    def __init__(self, settings: MainframeSettings, owner: Self | None = None) -> None:
        super().__init__(settings)
        self.number = settings.channel
        self.owner: Self = owner or self
        self.smus: list[Self] = owner.smus if owner else []  # all that are in use, the owner first
        self.smus.append(self)

    def lend(self, number: int) -> Self | None:
        """None if that SMU has a job already."""
        if any(each.number == number for each in self.smus):
            return None
        return type(self)(self.settings.model_copy(update={"channel": number}), self)

    def take_channel(self, line: str) -> Self | None:
        return next(filter(None, map(self.lend, self.settings.spare_channels)), None)

    def take_other_channel(self) -> Self | None:
        return self.take_channel("second")

    def exclusive_name(self) -> str:
        return self.link.exclusive_name

    def exchange_seconds(self, exchanges: int = 1, characters: int = 60) -> float:
        return exchanges * _EXCHANGE_SECONDS

    def meter(self, setup: Setup, line_hz: float) -> MeterFacts:
        if setup.four_wire:
            raise InputError("reads.four_wire: this source has no command for remote sense. Remove that key")
        most_amps = max(self.noise_amps) if self.volts_range(setup) <= 20 else _MOST_AMPS_ABOVE_20_VOLTS
        if setup.compliance_amps > most_amps:
            raise InputError(f"the source gives at most {most_amps:g} A at limits.max_volts: lower limits.max_amps")
        scale = self.amps_range(setup)
        noise = self.noise_amps[scale] / math.sqrt(min(setup.nplc, 1.0))
        seconds = (1 + setup.measure_volts) * setup.nplc / line_hz + _READING_OVERHEAD_SECONDS
        return MeterFacts(scale, _OVER_RANGE * scale, scale / _COUNTS, noise, 0.0, seconds)

    def offset_volts(self, setup: Setup) -> float:
        return self.offsets_volts[self.volts_range(setup)]

    def measures(self, setup: Setup, seconds: float, as_step: bool) -> bool:
        """A level is measured in its second half."""
        return seconds / 2 >= settling_seconds(self.amps_range(setup))

    def arm(self, setup: Setup, volts: float, seconds: float) -> None:
        self.arm_sweep(setup, Staircase([volts], seconds))

    def fire(self) -> Sample:
        self.start_sweep()
        (step,) = self.finish_sweep()
        return Sample(step.amps, compliance=step.compliance, seconds=step.seconds)

    def holds_first_level(self) -> bool:
        """It is never asked, as it cannot lead another instrument."""
        return False

    def volts_range(self, setup: Setup) -> float:
        return covering_range(list(self.offsets_volts), setup.range_volts, "limits.max_volts")

    def amps_range(self, setup: Setup) -> float:
        return covering_range(list(self.noise_amps), setup.range_amps, "a current")

    def fault(self, problem: str) -> BenchFault:
        return BenchFault(f"{self.link.name}: {problem}")
