"""Forming a device: a voltage that grows slowly under a compliance or a gate, until the first sign of a filament."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, Literal

from pydantic import Field

from drivers.bench import (
    BenchInfo,
    Gates,
    InputError,
    PositiveAmps,
    PositiveOhms,
    PositiveSeconds,
    PositiveVolts,
    Volts,
)
from protocols.characterise.common.device import Measurement, complaint_of_flaw
from protocols.characterise.common.many_pairs import Results, pair_protocol
from protocols.characterise.common.resistance import WORKING, Flaw, Resistance
from protocols.characterise.common.settings import (
    PairWritingSettings,
    require_single_devices,
    rounded,
    usual_volts,
)
from protocols.characterise.switching import set_level
from protocols.toolkit.protocol import Demand, NonZeroVolts, Stop
from protocols.toolkit.trying import Changes, other_compliances, scaled

_USUAL_REACH = 3  # times write_volts
# Of a 1T1R cell, whose write_volts is already near its forming voltage.
_FIRST_OF_CELLS, _LAST_OF_CELLS = 0.9, 1.35  # times write_volts
_STEP_OF_CELLS = 0.1
_GATE_RAMP = 0.1  # volts below the level of a SET


class FormSettings(PairWritingSettings):
    compliance_amps: PositiveAmps | None = Field(
        None, description="The compliance of every write. Only a 1T1R cell can do without"
    )
    mode: Literal["pulsed", "sweep"] = Field(
        "pulsed", description='Pulses with a read after each, or `"sweep"`: one DC sweep that ends at the compliance'
    )
    start_volts: PositiveVolts | None = Field(
        None, description="The size of the first level; by default one step, or 0.9 times `write_volts` for 1T1R"
    )
    max_volts: NonZeroVolts | None = Field(
        None,
        description="Where the ramp ends, with its sign. By default 3 times the opposite of `write_volts`, or 1.35 "
        "times for 1T1R, within the limits",
    )
    step_volts: Volts = Field(0.05, ge=1e-4, description="The rise from one level to the next. 0.1 for 1T1R")
    gate_start_volts: Volts | None = Field(
        None, description="Where the gate's ramp begins; by default 0.1 V short of `gate_set_volts`, where it ends"
    )
    gate_step_volts: Volts = Field(0.1, ge=1e-3, description="The gate's step")
    formed_ohms: PositiveOhms = Field(1e7, description="A device that reads as less is formed")
    write_volts: NonZeroVolts = Field(description="With the sign that raises resistance")
    write_seconds: PositiveSeconds = Field(description="Of each pulse, or at each level of a sweep")

    @classmethod
    def usual_on(cls, info: BenchInfo) -> dict[str, Any]:
        return {"step_volts": _STEP_OF_CELLS} if info.gates else {}

    def last_volts(self, info: BenchInfo) -> float:
        usual = usual_volts((_LAST_OF_CELLS if info.gates else _USUAL_REACH) * abs(self.write_volts), info)
        return self.max_volts or math.copysign(usual, -self.write_volts)

    def ramp(self, info: BenchInfo) -> list[float]:
        last = self.last_volts(info)
        first = self.start_volts or self.step_volts
        if self.start_volts is None and info.gates and self.mode == "pulsed":
            first = max(round(_FIRST_OF_CELLS * abs(self.write_volts), 1), first)
        return [math.copysign(size, last) for size in _steps(min(first, abs(last)), abs(last), self.step_volts)]

    def gate_ramp(self, info: BenchInfo) -> Sequence[float | None]:
        """At each amplitude."""
        if info.gates is None:
            return [None]
        sign, last = info.gates.opening_sign, info.gates.set_volts
        first = last - sign * _GATE_RAMP if self.gate_start_volts is None else self.gate_start_volts
        return [sign * each for each in _steps(sign * first, sign * last, self.gate_step_volts)]

    def worth_trying(self, info: BenchInfo) -> Changes:
        return {
            "compliance_amps": other_compliances(self.compliance_amps, info),
            "max_volts": scaled(self.last_volts(info), 1.3, -1, 2),
            **super().worth_trying(info),
        }


def _steps(first: float, last: float, step: float) -> list[float]:
    """Upwards, with a shorter step at the end if need be."""
    count = math.ceil(round((last - first) / step, 8))
    return [*(rounded(first + k * step) for k in range(count)), last]


class Form(Measurement[FormSettings]):
    success = "formed"
    _forming_volts: float | None = None
    _forming_gate_volts: float | None = None

    def measure(self) -> None:
        before = self._look()
        if self._is_formed(before):
            return
        if self.settings.mode == "sweep":
            self._sweep()
        else:
            self._pulse()
        if before.least_ohms < self.settings.formed_ohms:
            self.notes.append("The meter could not show that it was unformed, so this may have been a SET.")

    def _pulse(self) -> None:
        settings, info = self.settings, self.chip.info
        for volts, gate_volts in product(settings.ramp(info), settings.gate_ramp(info)):
            pulse = self.chip.pulse(self.pair, volts, settings.write_seconds, settings.compliance_amps, gate_volts)
            self.end_step()
            if self._is_formed(self._look()):
                self._forming_volts, self._forming_gate_volts = volts, gate_volts
                return
            if pulse.compliance:
                raise Stop(self._why_in_compliance("a pulse of", volts))
        raise self._not_formed()

    def _sweep(self) -> None:
        settings, info = self.settings, self.chip.info
        amps = settings.compliance_amps
        sweep = self.chip.sweep(self.pair, settings.ramp(info), settings.write_seconds, amps, stop=amps is not None)
        self.end_step()
        limited = [point for point in sweep.points if point.compliance]
        if not self._is_formed(self._look()):
            raise Stop(self._why_in_compliance("a sweep at", limited[0].volts)) if limited else self._not_formed()
        if limited:
            self._forming_volts = limited[0].volts
        elif steepest := set_level([point for point in sweep.points if point.amps]):
            self._forming_volts = steepest.volts
        else:
            self.notes.append("The sweep's currents do not show at which voltage it formed.")
        self._forming_gate_volts = info.gates.set_volts if info.gates else None

    def _not_formed(self) -> Stop:
        volts = self.settings.last_volts(self.chip.info)
        remedy = "a higher voltage"
        if gates := self.chip.info.gates:
            remedy += f", or a gate that is further on than gate_set_volts = {gates.set_volts:g}"
        return Stop(f"it has not formed at {volts:g} V, and is {self.latest}. It may be open, or need {remedy}")

    def complaint(self) -> str:
        return "" if self._is_formed(self.latest) else f"it had formed, but is now {self.latest}"

    def results(self) -> dict[str, Any]:
        latest = self.latest
        if latest.flaw is Flaw.BEYOND_RANGE:
            self.notes.append(f"It {latest.flaw.value}, so its resistance is not known.")
        formed: bool | None = self._is_formed(latest)
        surely_unformed = latest.flaw is Flaw.SHORTED or latest.least_ohms >= self.settings.formed_ohms
        if not formed and not surely_unformed:
            formed = None
        return {
            "formed": formed,
            "shorted": latest.flaw is Flaw.SHORTED,
            "forming_volts": self._forming_volts,
            **({"forming_gate_volts": self._forming_gate_volts} if self.chip.info.gates else {}),
            **latest.as_results("ohms"),
        }

    def _look(self) -> Resistance:
        reading = self.chip.read(self.pair)
        if reading.flaw is not None and reading.flaw is not Flaw.BEYOND_RANGE:
            raise Stop(complaint_of_flaw(self.chip, self.pair, reading.flaw))
        return reading

    def _is_formed(self, reading: Resistance) -> bool:
        """Surely, and not shorted."""
        return reading.flaw in WORKING and reading.least_siemens * self.settings.formed_ohms > 1

    def _why_in_compliance(self, what: str, volts: float) -> str:
        fact = f"{what} {volts:g} V reached the compliance, but it is {self.latest}"
        if shorts := self.chip.shorts_beside(self.pair):
            return f"{fact}, as the short at {shorts[0]} takes the current"
        if self.chip.info.inputs * self.chip.info.outputs > 1 and self.latest.least_ohms > self.settings.formed_ohms:
            return f"{fact}. Other devices take the current, and a higher compliance would pass through them"
        if self.latest.ohms is None:
            return f"{fact}. The meter cannot tell that from formed_ohms: give it a lower reads.lowest_range_amps"
        return f"{fact}, which is not under formed_ohms"


def _summary(results: Results, tried: int) -> Mapping[str, Any]:
    formed = [each for each in results.values() if each["formed"]]
    formed_before = [each for each in formed if each["forming_volts"] is None]
    return {"yield": len(formed) / tried, "formed_before": len(formed_before)}


def _demands(settings: FormSettings, info: BenchInfo) -> Iterator[Demand]:
    require_single_devices(info)
    last_volts, amps = settings.last_volts(info), settings.compliance_amps
    if amps is None and info.gates is None:
        raise InputError("compliance_amps: is missing. Add it, as nothing else keeps a forming device from harm")
    if (settings.start_volts or 0) > abs(last_volts):
        raise InputError(f"start_volts: is past the ramp's end at {last_volts:g} V. Lower it, or raise max_volts")
    yield Demand("compliance_amps", compliance_amps=amps, levels=[last_volts])
    yield Demand("gate_start_volts", gate_volts=settings.gate_start_volts)
    if info.gates and settings.gate_start_volts is not None:
        _check_gate_ramp(settings, settings.gate_start_volts, info.gates)
    if settings.mode == "sweep":
        keys = "max_volts, step_volts, write_seconds"
        yield Demand(keys, None, settings.write_seconds, levels=settings.ramp(info), stop_at_compliance=bool(amps))
    else:
        yield Demand("max_volts, write_seconds", last_volts, settings.write_seconds, compliance_amps=amps)


def _check_gate_ramp(settings: FormSettings, first_volts: float, gates: Gates) -> None:
    if settings.mode == "sweep":
        raise InputError("gate_start_volts: a sweep holds the gate at gate_set_volts. Remove it")
    if gates.opening_sign * (first_volts - gates.set_volts) > 0:
        raise InputError(f"gate_start_volts: is past the ramp's end, gate_set_volts = {gates.set_volts:g}. Lower it")


def _ohms_wanted(settings: FormSettings) -> tuple[float, float]:
    return 0.0, settings.formed_ohms


FORM = replace(pair_protocol("form", 2, FormSettings, Form, _demands, _ohms_wanted, _summary), forms=True)
