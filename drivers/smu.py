"""What the Keithley source-measure units' drivers share."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

from drivers.bench import InputError
from drivers.languages import VisaInstrument
from drivers.links import VisaSettings
from drivers.roles import InstrumentSettings, MeterFacts, Setup, Source, SourceSettings, covering_range

# A pulse is measured as briefly as the instruments allow, since measuring is part of its width.
PULSE_NPLC = 0.01
# An instrument's own compliance flag does not outlive the pulse, so a current this near the limit counts.
NEAR_COMPLIANCE = 0.98


class SmuSettings(SourceSettings, VisaSettings):
    pass


class Smu(Source, VisaInstrument):
    Settings: ClassVar[type[InstrumentSettings]] = SmuSettings
    source_offsets: ClassVar[Mapping[float, float]]  # by voltage range
    noise_amps: ClassVar[Mapping[float, float]]  # rms, by current range
    over_range: ClassVar[float]
    counts: ClassVar[float]  # steps in a range
    most_amps: ClassVar[float]

    line_hz = 50.0
    # What the instrument is known to be set to. Settings are sent only when they change.
    _applied: tuple[Setup, bool] | None = None
    _ranges: tuple[float, float, float] | None = None
    _volts = _seconds = 0.0

    def set_ranges(self, setup: Setup) -> None:
        if self._ranges != setup[:3]:
            self._ranges = None
            self._set_ranges(setup)
            self._ranges = setup[:3]

    def on(self, setup: Setup, volts: float) -> None:
        self._prepare(setup, False, volts)
        self._switch_on()

    def arm(self, setup: Setup, volts: float, seconds: float) -> None:
        self._prepare(setup, True, volts)
        self._seconds = seconds
        self._arm()

    def meter(self, setup: Setup, line_hz: float) -> MeterFacts:
        self.offset_volts(setup)
        if setup.compliance_amps > self.most_amps:
            raise InputError(f"the source gives at most {self.most_amps:g} A: lower limits.max_amps")
        scale = covering_range(list(self.noise_amps), setup.range_amps, "a current")
        seconds = self._reading_seconds(setup, line_hz)
        noise = self.noise_amps[scale] / min(setup.nplc, 1.0) ** 0.5
        return MeterFacts(scale, scale * self.over_range, scale / self.counts, noise, 0.0, seconds)

    def offset_volts(self, setup: Setup) -> float:
        return self.source_offsets[covering_range(list(self.source_offsets), setup.range_volts, "a voltage")]

    @property
    def setup(self) -> Setup:
        assert self._applied is not None
        return self._applied[0]

    def _prepare(self, setup: Setup, pulsing: bool, volts: float) -> None:
        if self._applied != (setup, pulsing):
            self._applied = None
            self.set_ranges(setup)
            self._set_mode(setup, pulsing)
            self._applied = setup, pulsing
        self._volts = volts

    def _reset(self) -> None:
        self._applied = self._ranges = None
        self._reset_source()

    @abstractmethod
    def _reset_source(self) -> None: ...

    @abstractmethod
    def _set_ranges(self, setup: Setup) -> None: ...

    @abstractmethod
    def _set_mode(self, setup: Setup, pulsing: bool) -> None: ...

    @abstractmethod
    def _switch_on(self) -> None: ...

    @abstractmethod
    def _arm(self) -> None: ...

    @abstractmethod
    def _reading_seconds(self, setup: Setup, line_hz: float) -> float: ...


def on_off(state: bool) -> str:
    return "ON" if state else "OFF"
