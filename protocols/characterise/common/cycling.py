"""What I-V loops and endurance share: the keys of a RESET and a SET, and whether the device still switches."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, PositiveInt, model_validator

from drivers.bench import BenchInfo, InPlaceOf, PositiveAmps
from protocols.characterise.common.resistance import Resistance, median, ratio
from protocols.characterise.common.settings import PairWritingSettings
from protocols.toolkit.protocol import Demand, NonZeroVolts
from protocols.toolkit.trying import Changes, other_compliances, scaled


class CyclingSettings(PairWritingSettings):
    write_volts: NonZeroVolts | None = Field(None, description="With the sign that raises resistance")
    reset_volts: Annotated[NonZeroVolts | None, InPlaceOf("write_volts")] = Field(
        None, description="The voltage of RESET; by default `write_volts`, which is another name for it"
    )
    set_volts: NonZeroVolts | None = Field(None, description="The voltage of SET; by default the opposite of RESET's")
    unipolar: bool = Field(False, description="SET and RESET are meant to have one sign")
    set_compliance_amps: PositiveAmps | None = Field(None, description="The compliance of SET; by default the bench's")
    reset_compliance_amps: PositiveAmps | None = Field(None, description="The same for RESET")
    misses_in_a_row: PositiveInt = Field(10, description="A device has failed once so many cycles do not switch it")

    @model_validator(mode="after")
    def _opposite_signs(self) -> Self:
        if self.reset_volts is None and self.write_volts is None:
            raise ValueError("reset_volts is missing: add it")
        one_sign = self.set_level * self.reset_level > 0
        if one_sign and not self.unipolar:
            raise ValueError(
                f"SET at {self.set_level:g} V and RESET at {self.reset_level:g} V have one sign: change set_volts or "
                f"{self.reset_key}, or give unipolar = true if the device switches so"
            )
        if self.unipolar and not one_sign:
            raise ValueError("unipolar is true, but SET and RESET have opposite signs: give set_volts, or remove it")
        return self

    @property
    def reset_key(self) -> str:
        return "reset_volts" if self.reset_volts else "write_volts"

    @property
    def reset_level(self) -> float:
        return self.reset_volts or self.write_volts or 0.0

    @property
    def set_level(self) -> float:
        return self.set_volts or -self.reset_level

    def compliance_demands(self) -> Iterator[Demand]:
        yield Demand("reset_compliance_amps", compliance_amps=self.reset_compliance_amps, levels=[self.reset_level])
        yield Demand("set_compliance_amps", compliance_amps=self.set_compliance_amps, levels=[self.set_level])

    def worth_trying(self, info: BenchInfo) -> Changes:
        return {
            "set_compliance_amps": other_compliances(self.set_compliance_amps, info),
            "reset_compliance_amps": other_compliances(self.reset_compliance_amps, info),
            "set_volts": scaled(self.set_level, 1.3, 0.8),
            self.reset_key: scaled(self.reset_level, 1.3, 0.8),
            **super().worth_trying(info),
        }


class Switching:
    """Counts the cycles that miss: those whose high state is not above their low one by `least_window`."""

    def __init__(self, least_window: float, misses_in_a_row: int) -> None:
        self._least_window = least_window
        self._misses_to_fail = misses_in_a_row
        self.looks = 0
        self.misses = 0
        self.misses_in_a_row = 0
        self._first_of_misses = 0
        self._latest: tuple[Resistance, Resistance] | None = None

    def add(self, cycle: int, high: Resistance, low: Resistance) -> bool:
        """Whether that cycle has switched."""
        self.looks += 1
        self._latest = high, low
        if low.conducts_more_than(high, self._least_window):
            self.misses_in_a_row = 0
            return True
        if self.misses_in_a_row == 0:
            self._first_of_misses = cycle
        self.misses += 1
        self.misses_in_a_row += 1
        return False

    @property
    def has_failed(self) -> bool:
        return self.misses_in_a_row >= self._misses_to_fail

    @property
    def failed_at_cycle(self) -> int | None:
        """Once no more cycles are to come. In a short run it is enough that the second half has missed."""
        missed_half = self.misses_in_a_row >= max(math.ceil(self.looks / 2), 1)
        return self._first_of_misses if self.has_failed or missed_half else None

    def complaint(self) -> str:
        if self.failed_at_cycle is None or self._latest is None:
            return ""
        high, low = self._latest
        states = f"{high} after RESET, and {low} after SET"
        if self.misses < self.looks:
            return f"it stopped switching at cycle {self.failed_at_cycle:,}: it is {states}"
        if high.conducts_more_than(low, self._least_window):
            return f"it switches the other way round: it is {states}. Swap the signs of SET and RESET"
        if low.conducts_more_than(high):
            return f"it did not switch by {100 * self._least_window:.3g} %: it is {states}"
        return (
            f"it did not switch, as far as the reads can tell: it is {states}. "
            f"It may be {low.cause_of_no_change}, or need other voltages"
        )

    def notes(self) -> list[str]:
        if self.misses_in_a_row and self.failed_at_cycle is None:
            return ["The last cycle did not switch, so the device may have begun to fail."]
        return []


def median_states(highs: list[Resistance], lows: list[Resistance]) -> dict[str, Any]:
    """The two resistances, and their ratio or what that is over."""
    high = median(highs)
    low = median(lows)
    results = {**high.as_results("high_ohms"), **low.as_results("low_ohms"), "on_off_ratio": ratio(high, low)}
    if "high_ohms_over" in results and low.ohms is not None:
        results["on_off_ratio_over"] = high.least_ohms * low.least_siemens
    return results
