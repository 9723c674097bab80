"""Keithley Series 2600B SourceMeter, one channel of it."""

import math
from collections.abc import Iterable, Sequence
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from drivers.bench import BenchFault
from drivers.command_sets.held import About, Table, text
from drivers.command_sets.languages import TspInstrument
from drivers.command_sets.smu import PULSE_NPLC, Ranges, Smu, SmuSettings
from drivers.roles import Sample, Setup

_CURRENT_LIMIT_BIT = 2
_AUTOMATIC_DELAY = -1
# 0 counts as positive, and a change of polarity would take 100 µs out of the pulse.
_NEGATIVE_ZERO = -1e-18

_NOISE = {1e-7: 1e-12, 1e-6: 5e-12, 1e-5: 1e-11, 1e-4: 5e-10, 1e-3: 1e-9, 1e-2: 3e-8, 0.1: 1e-7, 1.0: 1e-5}
_260X = Ranges({0.1: 250e-6, 1.0: 400e-6, 6.0: 1.8e-3, 40.0: 12e-3}, _NOISE | {3.0: 3e-5}, 3.0)
_261X = Ranges({0.2: 375e-6, 2.0: 600e-6, 20.0: 5e-3, 200.0: 50e-3}, _NOISE | {1.5: 3e-5}, 1.5)
_2634 = _261X._replace(noise_amps={1e-9: 1e-13, 1e-8: 5e-13, **_261X.noise_amps})
_263X = _2634._replace(noise_amps={1e-10: 1e-13, **_2634.noise_amps})
_ONE_CHANNEL = ("2601b", "2611b", "2635b")


class Keithley2600Settings(SmuSettings):
    channel: Literal["a", "b"] = Field("a", description="2600B and B2900: `a` (channel 1) or `b` (channel 2)")

    @model_validator(mode="after")
    def _has_the_channel(self) -> Self:
        if self.channel == "b" and self.model.endswith(_ONE_CHANNEL):
            raise ValueError(f'a {self.model} has no channel b: set channel = "a"')
        return self


class Keithley2600B(Smu, TspInstrument):
    Settings = Keithley2600Settings
    models: ClassVar = {
        "2600B": _260X._replace(offset_volts={**_260X.offset_volts, 200.0: 50e-3}),
        **dict.fromkeys(("2601B", "2602B", "2604B"), _260X),
        **dict.fromkeys(("2611B", "2612B", "2614B"), _261X),
        "2634B": _2634,
        **dict.fromkeys(("2635B", "2636B"), _263X),
    }
    shortest_usual_pulse = 0.5e-3
    longest_pulse_seconds = 100_000.0
    over_range = 1.02
    counts = 1e6

    def __init__(self, settings: Keithley2600Settings) -> None:
        super().__init__(settings)
        self._smu = smu = f"smu{settings.channel}"
        self.output_name, self.level_name, self.function_name = (
            f"{smu}.source.{name}" for name in ("output", "levelv", "func")
        )

    def fire(self) -> Sample:
        # Most errors do not stop a chunk, so it checks for them itself. Whatever else fails, it idles at 0 V.
        smu = self._smu
        stayed_on, reading = self.confirmed(
            f"hil_whole=0 {smu}.source.levelv={text(_NEGATIVE_ZERO if self._volts < 0 else 0)} "
            f"{smu}.trigger.source.listv({{{text(self._volts)}}}) "
            f"if errorqueue.count==0 and {smu}.source.output==0 then "
            f"{smu}.source.output=1 {smu}.trigger.initiate() waitcomplete() hil_whole={smu}.source.output end "
            f"{smu}.source.output=0 {smu}.trigger.source.listv({{0}})",
            "hil_whole",
            f"{smu}.nvbuffer1.readings[1]",
            extra_seconds=self._seconds,
        )
        if self.number(stayed_on) != 1:
            raise self.fault("someone else has switched its output")
        amps = self.number(reading)
        return Sample(amps, None, self.near_compliance(amps))

    def isolate(self, isolated: bool) -> None:
        self.hold(self._on_channel({"source.offmode": 2 if isolated else 0}))

    def fault(self, problem: str) -> BenchFault:
        if "interlock" in problem:
            problem += ". Above 20 V, limits.max_volts selects the 200 V range: lower it, or engage the interlock"
        return super().fault(problem)

    def _confirmed_after(self, first: list[str], commands: str, only: Iterable[str]) -> list[str]:
        kept = [f"hil_was[{index + 1}]" for index in range(len(first))]
        return self.confirmed(f"hil_was={{{','.join(first)}}} {commands}", *kept, only=only)

    def _measuring_queries(self) -> Sequence[str]:
        smu = self._smu
        volts = f"{smu}.measure.v()" if self.setup.measure_volts else "0"
        return f"{smu}.measure.i()", volts, f"status.measurement.instrument.{smu}.condition"

    def _sample(self, *answers: str) -> Sample:
        amps, level, condition = map(self.number, answers)
        if math.isnan(condition):
            raise self.fault(f"sent the status {answers[-1]!r}")
        known = self.setup.measure_volts and not math.isnan(level)
        return Sample(amps, level if known else None, bool(int(condition) & _CURRENT_LIMIT_BIT))

    def _switching_off_queries(self) -> Sequence[str]:
        output, level = self.output_name, self.level_name
        return f"(function() {output}=0 {level}=0 return {output} end)()", level

    def _on_channel(self, settings: Table) -> Table:
        return {f"{self._smu}.{name}": value for name, value in settings.items()}

    def _usual_overhead_seconds(self) -> float:
        return 0.0

    def _stop(self) -> None:
        self.link.send(f"{self._smu}.abort() {self._smu}.source.output=0")

    def _reset_source(self) -> None:
        (line_hz,) = self.exchange(f"{self._smu}.reset()", "localnode.linefreq")
        self.line_hz = self.number(line_hz)
        fixed = {
            "source.func": 1,  # volts
            "source.offmode": 0,  # it holds 0 V. The high-impedance state would wear a relay at every read
            "source.delay": 0,
            "measure.count": 1,
            "measure.filter.enable": False,
            "measure.rel.enablei": False,
        }
        # ASCII replies have six digits unless told otherwise, too few for a small margin.
        self.hold({"format.data": 1, "format.asciiprecision": 12, **self._on_channel(fixed)})

    def _set_ranges(self, setup: Setup, volts: About, amps: About) -> None:
        ranges: Table = {
            "source.autorangev": False,
            "source.rangev": volts,
            "source.limiti": setup.compliance_amps,
            "measure.autorangei": False,
            "measure.rangei": amps,
        }
        self.hold(self._on_channel(ranges))

    def _set_mode(self, setup: Setup, pulsing: bool) -> None:
        smu, timed = self._smu, self._seconds - self.overhead_seconds
        mode: Table = {
            "measure.nplc": PULSE_NPLC if pulsing else setup.nplc,
            "measure.autozero": 0 if pulsing else 2,
            "sense": setup.four_wire,
            # A pulse is measured in its middle, so that the timer alone decides the width.
            "measure.delay": About((timed - PULSE_NPLC / self.line_hz) / 2, 2e-6) if pulsing else _AUTOMATIC_DELAY,
        }
        sweep = {
            "trigger.arm.count": 1,
            "trigger.count": 1,
            "trigger.source.action": 1,
            "trigger.source.limiti": 0,  # the usual compliance
            "trigger.source.stimulus": 0,
            "trigger.measure.action": 1,
            "trigger.measure.stimulus": 0,
            "trigger.endpulse.action": 0,  # back to the idle level
            "trigger.endsweep.action": 0,
        }
        timer: Table = {"trigger.timer[1].delay": About(timed, 2e-6 + 1e-6 * timed), "trigger.timer[1].count": 1}
        pulse = {name: value if pulsing else None for name, value in {**self._on_channel(sweep), **timer}.items()}
        # Unless it is zeroed beforehand, the first reading at an aperture does that, inside the pulse.
        zero_once = f"{smu}.measure.autozero=1 {smu}.measure.autozero=0"
        self.hold({**self._on_channel(mode), **pulse}, zero_once if pulsing else "")

    def _on_commands(self) -> str:
        return f"{self.level_name}={text(self._volts)} if errorqueue.count==0 then {self.output_name}=1 end"

    def _arm(self) -> None:
        smu = self._smu
        self.confirmed(
            f"{smu}.nvbuffer1.clear() {smu}.trigger.measure.i({smu}.nvbuffer1) trigger.timer[1].passthrough=false "
            f"trigger.timer[1].stimulus={smu}.trigger.ARMED_EVENT_ID "
            f"{smu}.trigger.endpulse.stimulus=trigger.timer[1].EVENT_ID "
            f"{smu}.trigger.source.listv({{{text(self._volts)}}}) {smu}.trigger.source.listv({{0}})"
        )

    def _reading_seconds(self, setup: Setup, line_hz: float) -> float:
        return (1 + setup.measure_volts) * 3 * setup.nplc / line_hz
