"""An SMU of the source's own mainframe as the ammeter: it holds an output at 0 V, and measures what flows into it."""

import contextlib
import math
from dataclasses import replace
from typing import ClassVar

from pydantic import Field

from drivers.bench import BenchFault, InputError
from drivers.command_sets.mainframe_smu import MainframeSmu, SmuNumber
from drivers.roles import Ammeter, InstrumentSettings, MeterFacts, Setup, Source


class MainframeAmmeterSettings(InstrumentSettings):
    channel: SmuNumber = Field(description="4200A and B1500A: its SMU, which is in the source's own mainframe")


class MainframeAmmeter(Ammeter):
    Settings: ClassVar[type[InstrumentSettings]] = MainframeAmmeterSettings
    limits_current = True
    _smu: MainframeSmu
    _setup: Setup

    def join(self, source: Source) -> None:
        model, number = self.settings.model, self.settings.channel
        if not (isinstance(source, MainframeSmu) and source.settings.model == model):
            raise InputError(f"ammeter.model: an SMU of a {model} needs that as the [source] too. Choose another model")
        smu = source.lend(number)
        if smu is None:
            raise InputError(
                f"ammeter.channel: SMU {number} is a source already. Choose another, or take it out of "
                "source.spare_channels"
            )
        wanted = Setup(0.0, self.reads.range_amps, self.reads.range_amps, self.reads.nplc)
        range_amps = smu.amps_range(wanted)
        self._smu, self._setup = smu, wanted._replace(range_amps=range_amps, compliance_amps=range_amps)

    def connect(self) -> str:
        self._smu.on(self._setup, 0.0)
        return self._smu.owner.identity

    def close(self) -> None:
        with contextlib.suppress(BenchFault):
            self._smu.off()

    def confirm_settings(self) -> None:
        """By sending them again, as a 4200A can read none back."""
        self._smu.on(self._setup, 0.0)

    def measure(self) -> float:
        sample = self._smu.measure()
        return math.nan if sample.compliance or sample.amps is None else -sample.amps

    def meter(self) -> MeterFacts:
        facts = self._smu.meter(self._setup, self.reads.line_hz)
        return replace(facts, full_scale_amps=facts.range_amps, input_volts=self._smu.offset_volts(self._setup))
