"""The keys of the `[chip]` table for the nonlinear model. The defaults are the `analog` preset's."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from drivers.bench import Amps, Fraction, Hertz, Number, Ohms, PerVolt, Ratio, Seconds, Siemens, Volts
from sim_backend.models.chip_settings import AS_SPAN, ChipSettings

# The least and the most of each parameter. Beyond these the numbers would overflow, or mean nothing.
SIEMENS, CURVATURE, VOLTS = (1e-18, 1e6), (0.0, 100.0), (1e-3, 1e6)
RATE, EXPONENT, SERIES_OHMS, AMPS = (0.0, 1e30), (-2.0, 10.0), (0.0, 1e12), (1e-15, 1e6)

_Siemens = Annotated[Siemens, Field(ge=SIEMENS[0], le=SIEMENS[1])]
_Curvature = Annotated[PerVolt, Field(ge=CURVATURE[0], le=CURVATURE[1])]
_Volts = Annotated[Volts, Field(ge=VOLTS[0], le=VOLTS[1])]
_Rate = Annotated[Hertz, Field(ge=RATE[0], le=RATE[1])]
_Exponent = Annotated[Number, Field(ge=EXPONENT[0], le=EXPONENT[1])]
_Ohms = Annotated[Ohms, Field(ge=SERIES_OHMS[0], le=SERIES_OHMS[1])]
_Amps = Annotated[Amps, Field(ge=AMPS[0], le=AMPS[1])]
SiemensSpan = Annotated[tuple[_Siemens, _Siemens], *AS_SPAN]
CurvatureSpan = Annotated[tuple[_Curvature, _Curvature], *AS_SPAN]
VoltSpan = Annotated[tuple[_Volts, _Volts], *AS_SPAN]
RateSpan = Annotated[tuple[_Rate, _Rate], *AS_SPAN]
ExponentSpan = Annotated[tuple[_Exponent, _Exponent], *AS_SPAN]
SeriesSpan = Annotated[tuple[_Ohms, _Ohms], *AS_SPAN]
AmpSpan = Annotated[tuple[_Amps, _Amps], *AS_SPAN]
FractionSpan = Annotated[tuple[Fraction, Fraction], *AS_SPAN]
_Cycles = Annotated[Number, Field(ge=1, le=1e18)]
_Lifetime = Annotated[Seconds, Field(ge=1e-9, le=1e12)]
_Step = Annotated[Siemens, Field(ge=0, le=SIEMENS[1])]
CycleSpan = Annotated[tuple[_Cycles, _Cycles], *AS_SPAN]
LifetimeSpan = Annotated[tuple[_Lifetime, _Lifetime], *AS_SPAN]
StepSpan = Annotated[tuple[_Step, _Step], *AS_SPAN]

MOST_SIGMAS = 3.0  # of the variation between cycles, so that some voltage is surely below every threshold
_B = 1 / 0.6
_ALIKE = 100  # the most by which conductances may differ


class NonlinearChip(ChipSettings):
    g_off: SiemensSpan = Field((5e-6, 5e-6), description="Span of the conductance when off (x = 0), near 0 V")
    g_on: SiemensSpan = Field((1e-4, 1e-4), description="The same when on (x = 1)")
    b_off: CurvatureSpan = Field((_B, _B), description="Span of the curvature when off, in 1/V. 0 is ohmic")
    b_on: CurvatureSpan = Field((_B, _B), description="The same when on")
    g_off_negative: SiemensSpan | None = Field(None, description="`g_off` at negative voltage, if the device rectifies")
    g_on_negative: SiemensSpan | None = Field(None, description="`g_on` at negative voltage")
    b_off_negative: CurvatureSpan | None = Field(None, description="`b_off` at negative voltage")
    b_on_negative: CurvatureSpan | None = Field(None, description="`b_on` at negative voltage")
    device_ohms: SeriesSpan = Field((0.0, 0.0), description="Span of a resistance in series with each device")
    x_start: FractionSpan = Field((0.3, 0.7), description="Span of starting states")
    v_set: VoltSpan = Field((1.2, 1.2), description="Span of the SET threshold, which is at positive voltage")
    v_reset: VoltSpan = Field((1.4, 1.4), description="Span of the size of the RESET threshold, at negative voltage")
    hard_to_reset: Fraction = Field(0.0, description="Share of devices that have `v_reset_hard` in place of `v_reset`")
    v_reset_hard: VoltSpan = Field((2.0, 2.0), description="Span of the size of their RESET threshold")
    k_set: RateSpan = Field((7.0, 7.0), description="Span of the rate of SET, in 1/s")
    k_reset: RateSpan = Field((7.0, 7.0), description="The same for RESET")
    v0_set: VoltSpan = Field((0.15, 0.15), description="Span of the voltage that makes SET e times faster")
    v0_reset: VoltSpan = Field((0.15, 0.15), description="The same for RESET")
    p_set: ExponentSpan = Field(
        (1.0, 1.0), description="Span of the exponent that slows SET as x nears 1. A negative one speeds it up"
    )
    p_reset: ExponentSpan = Field((1.0, 1.0), description="The same for RESET, as x nears 0")
    unformed: Fraction = Field(0.0, description="Share of devices that start unformed")
    g_unformed: SiemensSpan = Field((1e-9, 1e-9), description="Span of the conductance before forming")
    v_form: VoltSpan = Field((3.0, 3.0), description="Span of the forming threshold, of either sign")
    break_amps: AmpSpan = Field((1e6, 1e6), description="Span of the current that shorts a device for good")
    threshold_sigma: Fraction = Field(0.15, description="Log-normal σ of each threshold, from device to device")
    threshold_uncertainty: Fraction = Field(
        0.0, description="The same from chip to chip, so that a dry run allows for how well the thresholds are known"
    )
    conductance_sigma: Fraction = Field(0.0, description="Log-normal σ of all of a device's conductances together")
    cycle_sigma: Fraction = Field(0.0, description="Log-normal σ of the SET and RESET thresholds, from cycle to cycle")
    reset_cycle_sigma: Fraction = Field(
        0.0, description="Log-normal σ of `v0_reset` from cycle to cycle, which spreads the depth of a RESET"
    )

    endurance_cycles: CycleSpan | None = Field(
        None, description="Span of the cycles after which [wear](simulator.md#ageing) leaves a device stuck on"
    )
    volatile_share: FractionSpan = Field((0.0, 0.0), description="Span of the share of each write that decays again")
    volatile_boost: Ratio = Field(
        0.0, ge=0, le=1e6, description="By how much faster a device switches just after a write: 1 doubles its rates"
    )
    volatile_seconds: LifetimeSpan = Field((0.05, 0.05), description="Span of the time constant with which both decay")
    spread_siemens: StepSpan = Field(
        (0.0, 0.0), description="Span of the σ that each decade of time after a write adds to the conductance"
    )
    spread_loss: FractionSpan = Field(
        (0.0, 0.0), description="Span of the share of the conductance that each such decade takes, on average"
    )
    spread_seconds: LifetimeSpan = Field((0.025, 0.025), description="Span of the time from which those decades count")
    telegraph_siemens: StepSpan = Field((0.0, 0.0), description="Span of the step of telegraph noise")
    telegraph_high_seconds: LifetimeSpan = Field(
        (0.05, 0.05), description="Span of its mean stay at the higher conductance"
    )
    telegraph_low_seconds: LifetimeSpan = Field((0.05, 0.05), description="The same at the lower")

    @model_validator(mode="after")
    def _on_conducts_more(self) -> Self:
        if self.g_off[1] > self.g_on[0]:
            raise ValueError("g_off reaches above g_on: lower g_off or raise g_on")
        return self

    @property
    def has_own_ageing(self) -> bool:
        """Whether more than `drift` is asked for."""
        sizes = self.volatile_share, self.spread_siemens, self.spread_loss, self.telegraph_siemens
        return bool(self.endurance_cycles or self.volatile_boost or any(highest for _, highest in sizes))

    @property
    def rate_lognormal(self) -> tuple[float, float]:
        return 0.0, self.write_noise

    @property
    def least_cycle_factor(self) -> float:
        return math.exp(-MOST_SIGMAS * self.cycle_sigma)

    @property
    def devices_alike(self) -> bool:
        least = min(each[0] for each in (self.g_off, self.g_off_negative) if each)
        return not self.unformed and self.g_on[1] <= _ALIKE * least
