"""The keys of write-verify, and what they ask of a bench."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from drivers.bench import BenchInfo, InputError, Pair, PositiveOhms, PositiveSeconds, Ratio, Seconds, Settings
from protocols.characterise.common.chip import Chip
from protocols.characterise.common.settings import BipolarSettings, rounded
from protocols.characterise.common.target import Target, Window
from protocols.toolkit.protocol import Demand
from protocols.toolkit.trying import Changes, scaled

Method = Literal["voltage", "compliance", "gate"]

_USUAL_LENGTHENING = 1000
_USUAL_RELAXING = 1.0  # seconds
_TOLERANCE_OF_CELLS = 0.05  # as they relax by several percent
_GATE_HEADROOM = 0.3  # volts past the chip's own level
_MOST_USUAL_AMPS = 1e-3


class TuningSettings(BipolarSettings):
    tolerance: Ratio = Field(
        0.01, gt=0, lt=1, description="How near is near enough, as a part of the target. 5 % for a 1T1R filament"
    )
    method: Method | None = Field(
        None,
        description='What decides how far a SET goes: `"voltage"`, `"compliance"` or `"gate"`. By default the voltage '
        "or, if `chip.filamentary`, the gate where there is one and else the compliance",
    )
    write_seconds: PositiveSeconds = Field(description="Of each pulse below the largest amplitude")
    max_seconds: PositiveSeconds | None = Field(
        None, description="The longest pulse; by default 1000 times `write_seconds`, within the limits"
    )
    relax_seconds: Seconds | None = Field(
        None,
        ge=0,
        description="A wait before a device is read again, in case it relaxes; by default 1 s for a filament",
    )

    @model_validator(mode="after")
    def _widths_in_order(self) -> Self:
        if self.max_seconds is not None and self.max_seconds < self.write_seconds:
            raise ValueError(
                f"max_seconds = {self.max_seconds:g} is less than write_seconds = {self.write_seconds:g}, the width "
                "of the first pulses: lower write_seconds"
            )
        return self

    @classmethod
    def usual_on(cls, info: BenchInfo) -> dict[str, Any]:
        return {"tolerance": _TOLERANCE_OF_CELLS} if info.gates and info.filamentary else {}

    def method_on(self, info: BenchInfo) -> Method:
        if self.method or not info.filamentary:
            return self.method or "voltage"
        if info.gates and info.gates.set_volts != info.gates.reset_volts:  # or the gate is meant as a mere switch
            return "gate"
        by_pulser = info.pulser and info.pulser.takes(self.write_seconds)
        return "compliance" if "compliance_amps" in info.write_options and not by_pulser else "voltage"

    def longest_seconds(self, info: BenchInfo) -> float:
        return self.max_seconds or info.allowed_seconds(_USUAL_LENGTHENING * self.write_seconds)

    def relaxing_seconds(self, info: BenchInfo) -> float:
        if self.relax_seconds is None:
            return _USUAL_RELAXING if info.filamentary else 0.0
        return self.relax_seconds

    def highest_gate(self, info: BenchInfo) -> float:
        """Of a SET: the stage's own level, or else a little past the chip's."""
        gates = info.gates
        assert gates is not None
        if self.gate_set_volts is not None:
            return self.gate_set_volts
        headroom = min(_GATE_HEADROOM, max(gates.opening_sign * (gates.reset_volts - gates.set_volts), 0.0))
        return _within_limit(gates.set_volts + gates.opening_sign * headroom, info)

    def highest_reset_gate(self, info: BenchInfo) -> float:
        """For a cell that resists: the stage's own level, or else a little past the chip's."""
        gates = info.gates
        assert gates is not None
        if self.gate_reset_volts is not None:
            return self.gate_reset_volts
        return _within_limit(gates.reset_volts + gates.opening_sign * _GATE_HEADROOM, info)

    def highest_compliance(self, info: BenchInfo) -> float:
        """Of a SET: the stage's own, or else the chip's or the bench's, up to what a filament usually bears."""
        chips_own = info.compliance_negative_amps if self.write_volts > 0 else info.compliance_positive_amps
        usual = min(each for each in (chips_own, info.compliance_amps, _MOST_USUAL_AMPS) if each)
        return self.set_compliance_amps or usual

    def worth_trying(self, info: BenchInfo) -> Changes:
        return {
            **super().worth_trying(info),
            "write_volts": scaled(self.write_volts, 1.3, 0.75, -1),
            "tolerance": scaled(self.tolerance, 3, 10),
        }


def _within_limit(gate_volts: float, info: BenchInfo) -> float:
    most = info.limits.max_gate_volts or math.inf
    return min(max(rounded(gate_volts), -most), most)


class WindowSettings(Settings):
    windows: tuple[tuple[PositiveOhms, PositiveOhms], ...] = Field(
        (),
        description="Pairs of `[least, most]` ohms. A target that lies in one is met anywhere in it, whatever "
        "`tolerance` is",
    )

    @model_validator(mode="after")
    def _apart_and_in_order(self) -> Self:
        for least, most in self.windows:
            if least >= most:
                raise ValueError(f"windows has [{least:g}, {most:g}]: give the lower resistance first")
        for (_, most), (least, _) in pairwise(sorted(self.windows)):
            if least <= most:
                raise ValueError(f"two of the windows both hold {least:g} ohms: set them apart")
        return self

    def window_of(self, ohms: float) -> Window | None:
        return next(((least, most) for least, most in self.windows if least <= ohms <= most), None)

    def notes_on_windows(self, target_ohms: Iterable[float]) -> list[str]:
        if not self.windows or any(map(self.window_of, target_ohms)):
            return []
        return ["No target lies in any of the windows, so the tolerance has decided. Windows are in ohms."]

    def bounds(self, ohms: float, tolerance: float) -> Window:
        return self.window_of(ohms) or (ohms * (1 - tolerance), ohms * (1 + tolerance))

    def target(self, chip: Chip, pair: Pair, ohms: float, tolerance: float) -> Target:
        window = self.window_of(ohms)
        return Target.in_window(chip, pair, ohms, window) if window else Target(chip, pair, ohms, tolerance)


def tuning_demands(settings: TuningSettings, info: BenchInfo, volts_key: str, max_volts: float) -> Iterator[Demand]:
    reset_volts = math.copysign(max_volts, settings.write_volts)
    yield from settings.compliance_demands()
    for volts in (reset_volts, -reset_volts):
        amps = settings.compliance(volts)
        yield Demand(f"{volts_key}, write_seconds", volts, settings.write_seconds, compliance_amps=amps)
    yield Demand("max_seconds", reset_volts, settings.longest_seconds(info))
    yield Demand("relax_seconds", wait_seconds=settings.relaxing_seconds(info))
    method = settings.method_on(info)
    if method == "gate" and info.gates is None:
        raise InputError('method: this chip has no select transistors. Give "compliance" or "voltage"')
    if method == "gate" and settings.write_volts > 0:
        raise InputError("write_volts: a positive voltage sets a 1T1R cell. Give a negative one")
    if method == "compliance":
        amps = settings.highest_compliance(info)
        yield Demand("method, write_seconds", -reset_volts, settings.write_seconds, compliance_amps=amps)
