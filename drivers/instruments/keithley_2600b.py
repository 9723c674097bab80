"""Keithley Series 2600B SourceMeter, one channel of it."""

import math
from typing import ClassVar, Literal

from drivers.languages import TspInstrument, text
from drivers.roles import Sample, Setup
from drivers.smu import NEAR_COMPLIANCE, PULSE_NPLC, Smu, SmuSettings

_CURRENT_LIMIT_BIT = 2
_READ_DELAY = 1e-3


class Keithley2600Settings(SmuSettings):
    channel: Literal["a", "b"] = "a"


class Keithley2600B(Smu, TspInstrument):
    Settings = Keithley2600Settings
    identity_pattern = r"KEITHLEY.*MODEL\s*26\d\dB"
    shortest_pulse_seconds = 0.5e-3
    longest_pulse_seconds = 100_000.0
    source_offsets: ClassVar = {0.1: 250e-6, 1.0: 400e-6, 6.0: 1.8e-3, 40.0: 12e-3, 200.0: 50e-3}
    noise_amps: ClassVar = {
        1e-7: 1e-12, 1e-6: 5e-12, 1e-5: 1e-11, 1e-4: 5e-10, 1e-3: 1e-9, 1e-2: 3e-8, 0.1: 1e-7, 1.0: 1e-5, 3.0: 3e-5,
    }  # fmt: skip
    over_range = 1.02
    counts = 1e6
    most_amps = 3.0

    def measure(self) -> Sample:
        volts = "smu.measure.v()" if self.setup.measure_volts else "0"
        amps, measured, status, output, limit = self._on_channel(
            "",
            "smu.measure.i()",
            volts,
            "status.measurement.instrument.smu.condition",
            "smu.source.output",
            "smu.source.limiti",
        )
        self.expect("output", output, 1)
        self.expect("compliance", limit, self.setup.compliance_amps)
        condition, level = self.number(status), self.number(measured)
        if math.isnan(condition):
            raise self.fault(f"sent the status {status!r}")
        known = self.setup.measure_volts and not math.isnan(level)
        return Sample(self.number(amps), level if known else None, bool(int(condition) & _CURRENT_LIMIT_BIT))

    def off(self) -> None:
        self.expect("output", self._on_channel("smu.source.output=0 smu.source.levelv=0", "smu.source.output")[0], 0)

    def fire(self) -> Sample:
        # The idle level is 0 V, so an error anywhere in this chunk leaves no voltage on the chip.
        reading, output, limit = self._on_channel(
            "smu.source.output=1 smu.trigger.initiate() waitcomplete() smu.source.output=0",
            "smu.nvbuffer1.readings[1]",
            "smu.source.output",
            "smu.source.limiti",
            extra_seconds=self._seconds,
        )
        self.expect("output", output, 0)
        self.expect("compliance", limit, self.setup.compliance_amps)
        amps = self.number(reading)
        return Sample(amps, None, abs(amps) >= NEAR_COMPLIANCE * self.setup.compliance_amps)

    def _on_channel(self, statements: str, *values: str, extra_seconds: float = 0.0) -> list[str]:
        name = f"smu{self.settings.channel}."
        named = (each.replace("smu.", name) for each in (statements, *values))
        return self.exchange(*named, extra_seconds=extra_seconds)

    def _stop(self) -> None:
        channel = f"smu{self.settings.channel}"
        self.link.send(f"{channel}.abort() {channel}.source.output=0")

    def _reset_source(self) -> None:
        self._stop()
        self.off()
        # ASCII replies have six digits unless told otherwise, too few for a small margin.
        (line_hz,) = self._on_channel(
            "smu.reset() format.data=format.ASCII format.asciiprecision=12 smu.source.func=smu.OUTPUT_DCVOLTS "
            "smu.source.levelv=0 smu.source.offmode=smu.OUTPUT_NORMAL",
            "localnode.linefreq",
        )
        self.line_hz = self.number(line_hz)

    def _set_ranges(self, setup: Setup) -> None:
        self._on_channel(
            f"smu.source.autorangev=0 smu.source.rangev={text(setup.range_volts)} "
            f"smu.source.limiti={text(setup.compliance_amps)} "
            f"smu.measure.autorangei=0 smu.measure.rangei={text(setup.range_amps)}"
        )

    def _set_mode(self, setup: Setup, pulsing: bool) -> None:
        self._on_channel(
            f"smu.measure.nplc={text(PULSE_NPLC if pulsing else setup.nplc)} "
            f"smu.measure.autozero=smu.AUTOZERO_{'OFF' if pulsing else 'AUTO'} smu.sense={int(setup.four_wire)} "
            f"smu.source.delay=0 smu.measure.delay={text(0 if pulsing else _READ_DELAY)}"
        )

    def _switch_on(self) -> None:
        # Most TSP errors do not stop a chunk, so switching on waits until the level is known to be taken.
        self._check_level(f"smu.source.levelv={text(self._volts)}", self._volts)
        self.expect("output", self._on_channel("smu.source.output=1", "smu.source.output")[0], 1)

    def _arm(self) -> None:
        # Measure in the middle, so that the timer alone decides the width.
        delay = (self._seconds - PULSE_NPLC / self.line_hz) / 2
        self._check_level(
            f"smu.source.levelv=0 smu.nvbuffer1.clear() smu.measure.delay={text(delay)} "
            f"smu.trigger.source.listv({{{text(self._volts)}}}) smu.trigger.source.action=smu.ENABLE "
            "smu.trigger.measure.i(smu.nvbuffer1) smu.trigger.measure.action=smu.ENABLE "
            f"trigger.timer[1].delay={text(self._seconds)} trigger.timer[1].count=1 "
            "trigger.timer[1].passthrough=false trigger.timer[1].stimulus=smu.trigger.ARMED_EVENT_ID "
            "smu.trigger.source.stimulus=0 smu.trigger.endpulse.action=smu.SOURCE_IDLE "
            "smu.trigger.endpulse.stimulus=trigger.timer[1].EVENT_ID "
            "smu.trigger.endsweep.action=smu.SOURCE_IDLE smu.trigger.count=1",
            0.0,
        )

    def _check_level(self, statements: str, volts: float) -> None:
        level, limit = self._on_channel(statements, "smu.source.levelv", "smu.source.limiti")
        self.expect("level", level, volts)
        self.expect("compliance", limit, self.setup.compliance_amps)

    def _reading_seconds(self, setup: Setup, line_hz: float) -> float:
        return (1 + setup.measure_volts) * (_READ_DELAY + 3 * setup.nplc / line_hz)
