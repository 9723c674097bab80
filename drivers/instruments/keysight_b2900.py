"""Keysight B2900 series source-measure units, one channel of one."""

import math
import re
from collections.abc import Sequence
from typing import ClassVar

from drivers.bench import BenchFault
from drivers.command_sets.held import About, Table, an_integration, text
from drivers.command_sets.scpi_smu import LONGEST_BLIND_SECONDS, ScpiSmu
from drivers.command_sets.smu import PULSE_NPLC, Ranges
from drivers.command_sets.sweeping_smu import ChannelSettings
from drivers.roles import Sample, Setup, Step, Waveform

_COMPLIANCE, _RANGE_OVERFLOW = 1 << 1 | 1 << 2, 1 << 13
_IDLE_BITS = {1: 1 << 1 | 1 << 4, 2: 1 << 7 | 1 << 10}
_LEAST_NPLC = 5e-4
# A shorter pulse's current may not have settled, so it is not passed on.
_SHORTEST_MEASURED_SECONDS = 1e-3
_TRIGGER_STEP_SECONDS = 1e-6
_COMPLIANCES_BY_SIGN = {1: ":SENS:CURR:PROT:POS", -1: ":SENS:CURR:PROT:NEG"}
_PER_CHANNEL = re.compile(r"(?:^|(?<=;)):(?:SOUR|SENS|OUTP|TRIG)\b")

_NOISE = {1e-7: 4e-13, 1e-6: 5e-12, 1e-5: 1e-11, 1e-4: 4e-10, 1e-3: 1e-9, 1e-2: 4e-8, 0.1: 1e-7, 1.0: 1e-5}
_B290X = Ranges({0.2: 225e-6, 2.0: 350e-6, 20.0: 5e-3, 200.0: 50e-3}, _NOISE, 1.0, 0.105)
_B291X = _B290X._replace(noise_amps={1e-8: 2e-13, **_NOISE})


class KeysightB2900(ScpiSmu):
    """Commands are written for channel 1, and `exchange` adds the channel's suffix."""

    Settings = ChannelSettings
    makers = ("KEYSIGHT", "AGILENT")
    models: ClassVar = {**dict.fromkeys(("B2900", "B2901", "B2902"), _B290X), "B2911": _B291X, "B2912": _B291X}
    function_name = ":SOUR:FUNC:MODE"
    compliance_name = ":SENS:CURR:PROT"
    four_wire_name = ":SENS:REM"
    off_mode_name = ":OUTP:OFF:MODE"
    off_modes = "ZERO", "HIZ"
    fixed_settings: ClassVar = {
        off_mode_name: "ZERO",
        ":OUTP:ON:AUTO": False,
        ":OUTP:OFF:AUTO": False,
        ":OUTP:PROT": False,
        ":OUTP:LOW": "FLO",  # grounded, it could bypass an ammeter on the low side
        ":SENS:FUNC:OFF": '"RES"',  # so the other two are on. The order in which it would list those is not known
        ":SOUR:VOLT:MODE": "FIX",
        ":SOUR:VOLT:TRIG": 0.0,
        ":SOUR:FUNC:TRIG:CONT": False,
        ":SOUR:PULS:DEL": 0.0,
        ":TRIG:TRAN:DEL": 0.0,
        **{
            f":TRIG:{layer}:{name}": value
            for layer in ("TRAN", "ACQ")
            for name, value in (("COUN", 1), ("SOUR", "AINT"))
        },
        ":FORM": "ASC",
        ":FORM:ELEM:SENS": "VOLT,CURR,STAT",
    }
    shortest_usual_pulse = 50e-6
    longest_pulse_seconds = 100_000.0
    over_range = 1.06
    counts = 1e6
    burst_compliances = "sign"
    least_compliance_part = 0.1  # of the higher, and so at least the 1 % of their range that it needs

    def __init__(self, settings: ChannelSettings) -> None:
        super().__init__(settings)
        self._number = 1 + "ab".index(settings.channel)

    def exchange(self, commands: str = "", *queries: str, extra_seconds: float = 0.0) -> list[str]:
        return super().exchange(self._suffixed(commands), *map(self._suffixed, queries), extra_seconds=extra_seconds)

    def measures(self, setup: Setup, seconds: float, as_step: bool) -> bool:
        return super().measures(setup, seconds, as_step) and (as_step or seconds >= _SHORTEST_MEASURED_SECONDS)

    def start_sweep(self) -> None:
        # The base level is 0 V, and the source goes back to it after the list.
        switching_on = ":OUTP?;:SOUR:VOLT 0;:OUTP ON"
        if other := self._triggered_too:
            other._expect_idle(*other.exchange("", switching_on))
        self._expect_idle(*self.exchange("", f"{switching_on};:INIT (@{'1,2' if other else self._number})"))

    def arm_burst(self, setup: Setup, waveform: Waveform) -> None:
        super().arm_burst(setup, waveform)
        by_sign = {
            name: dwell.compliance_amps
            for dwell in waveform.dwells
            for sign, name in _COMPLIANCES_BY_SIGN.items()
            if dwell.volts * sign > 0
        }
        if len(set(by_sign.values())) > 1:
            # What its query for both signs gives while they differ is not known.
            self.hold({self.compliance_name: None, **by_sign})
            self.confirmed()

    def finish_burst(self) -> list[Sample]:
        samples = super().finish_burst()
        self.hold({self.compliance_name: self.setup.compliance_amps, **dict.fromkeys(_COMPLIANCES_BY_SIGN.values())})
        return samples

    def fault(self, problem: str) -> BenchFault:
        if "-113" in problem and "PROT:POS" in problem:
            problem += ". Its firmware has no compliance for each sign: update it, or make the two compliances equal"
        return super().fault(problem)

    def holds_first_level(self) -> bool:
        return self.number(*self.exchange("", ":OUTP?")) == 1 and self._is_busy()

    def _fire(self) -> Sample:
        # The base level is 0 V, so the pulse ends by itself even though the output stays on.
        channel = f"(@{self._number})"
        trigger = f":OUTP?;:SOUR:VOLT 0;:SOUR:VOLT:TRIG {text(self._volts)};:OUTP ON;:INIT {channel}"
        ending = f"*WAI;:OUTP?;:OUTP OFF;:SOUR:VOLT:TRIG 0;:FETC:ARR? {channel}"
        if self._seconds > LONGEST_BLIND_SECONDS:
            (was_on,) = self.exchange("", trigger)
            self._watch(self._seconds)
            stayed_on, reading = self.confirmed("", ending)
        else:
            was_on, stayed_on, reading = self.confirmed("", trigger, ending, extra_seconds=self._seconds)
        self._expect_idle(was_on)
        if self.number(stayed_on) != 1:
            raise self.fault("its output was switched off during the pulse")
        sample = self._sample(reading)
        return Sample(sample.amps if self._seconds >= _SHORTEST_MEASURED_SECONDS else None, None, sample.compliance)

    def _suffixed(self, commands: str) -> str:
        return _PER_CHANNEL.sub(r"\g<0>2", commands) if self._number == 2 else commands

    def _on_commands(self) -> str:
        # While off it rests on its 100 µA range. It leaves that at 0 V, so that no spike adds to the level.
        return f":SOUR:VOLT 0;:OUTP ON;:SOUR:VOLT {text(self._volts)}"

    def _idle_queries(self) -> Sequence[str]:
        return f":OUTP{self._number}?", f":SOUR{self._number}:VOLT?"

    def _is_busy(self) -> bool:
        idle = _IDLE_BITS[self._number]
        return self._status(self.number(*self.exchange("", ":STAT:OPER:COND?"))) & idle != idle

    def _stopping_commands(self) -> Sequence[str]:
        return f":ABOR (@{self._number})", self._suffixed(":OUTP OFF")

    def _reset_source(self) -> None:
        reset = "" if self._is_other_channel else "*RST;"  # which is for both channels
        (line_hz,) = self.exchange(f'{reset}:SENS:FUNC "VOLT","CURR"', ":SYST:LFR?")
        self.line_hz = self.number(line_hz)
        self.hold({self.function_name: "VOLT", **self.fixed_settings})

    def _sweep_settings(self, nplc: float) -> Table:
        # The last level lasts until it has been measured, so each measurement ends with its step.
        seconds, slack = self._seconds, 1e-6 + 1e-6 * self._seconds
        pacing: Table = {"COUN": len(self._staircase.volts), "SOUR": "TIM", "TIM": About(seconds, slack)}
        return {
            ":SOUR:FUNC:SHAP": "DC",
            ":SOUR:VOLT:MODE": "LIST",
            ":SOUR:SWE:RANG": "FIX",  # or it picks a range of its own, with the chip connected
            ":SENS:CURR:NPLC": an_integration(nplc),
            ":TRIG:ACQ:DEL": About(seconds - nplc / self.line_hz - _TRIGGER_STEP_SECONDS, slack),
            ":OUTP:PROT": self._staircase.stop_at_compliance,
            **{f":TRIG:{layer}:{name}": value for layer in ("TRAN", "ACQ") for name, value in pacing.items()},
        }

    def _steps(self) -> list[Step]:
        self._watch(self._sweep_seconds)
        ending = f"*WAI;:OUTP?;{self._after_sweep()};:FETC:ARR? (@{self._number})"
        stayed_on, reply = self.confirmed("", ending, extra_seconds=LONGEST_BLIND_SECONDS)
        points = self._points(reply, 3)
        if self.number(stayed_on) == 1:
            return [self._step(amps, status) for _, amps, status in points]
        if self._staircase.stop_at_compliance:
            return self._steps_until_trip(points)
        raise self.fault("its output was switched off during the sweep")

    def _step(self, amps: float, status: float) -> Step:
        bits = self._status(status)
        return Step(math.nan if bits & _RANGE_OVERFLOW else amps, bool(bits & _COMPLIANCE), self._seconds)

    def _steps_until_trip(self, points: list[list[float]]) -> list[Step]:
        """Its protection switches off on reaching compliance, before that step has been measured.

        No manual says whether readings follow. Any that do are known by their voltage, which is not the level.
        """
        steps = []
        for level, (volts, amps, status) in zip(self._staircase.volts, points, strict=False):
            was_on = abs(volts - level) <= abs(level) / 2 + self.offset_volts(self.setup) + self._level(level).slack
            if not was_on:
                break
            steps.append(self._step(amps, status))
            if steps[-1].compliance:
                return steps
        if len(steps) == len(self._staircase.volts):
            raise self.fault("its output was switched off after the sweep")
        return [*steps, Step(None, True, self._seconds)]

    def _after_sweep(self) -> str:
        return ":OUTP OFF;:SOUR:LIST:VOLT 0"

    def _usual_overhead_seconds(self) -> float:
        return 0.0

    def _set_mode(self, setup: Setup, pulsing: bool) -> None:
        width = self._seconds - self.overhead_seconds
        nplc = max(min(PULSE_NPLC, width / 4 * self.line_hz), _LEAST_NPLC)
        self.hold(
            {
                ":SENS:CURR:NPLC": an_integration(nplc if pulsing else setup.nplc),
                self.four_wire_name: setup.four_wire,
                ":SOUR:FUNC:SHAP": "PULS" if pulsing else "DC",
                ":SOUR:PULS:WIDT": About(width, 1e-6 + 1e-6 * width) if pulsing else None,
                ":SOUR:WAIT": not pulsing,
                ":SENS:WAIT": not pulsing,
                ":TRIG:ACQ:DEL": About(0.9 * width - nplc / self.line_hz, 1e-6 + 1e-6 * width) if pulsing else 0.0,
            }
        )

    def _measuring_queries(self) -> Sequence[str]:
        # :MEAS? would switch the output on again if someone had switched it off.
        return (f":INIT:ACQ (@{self._number});*WAI;:FETC? (@{self._number})",)

    def _sample(self, *answers: str) -> Sample:
        fields = [self.number(field) for field in answers[-1].split(",")]
        if (
            len(fields) != 3
            or math.isnan(fields[2])
            or (math.isnan(fields[1]) and not int(fields[2]) & _RANGE_OVERFLOW)
        ):
            raise self.fault(f"sent the reading {answers[-1][:80]!r} instead of volts, amps and status")
        volts, amps, status = fields[0], fields[1], int(fields[2])
        measured = volts if self.setup.measure_volts and not math.isnan(volts) else None
        return Sample(math.nan if status & _RANGE_OVERFLOW else amps, measured, bool(status & _COMPLIANCE))

    def _reading_seconds(self, setup: Setup, line_hz: float) -> float:
        return setup.nplc / line_hz
