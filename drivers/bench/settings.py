"""The base of every settings table, and the limits that protect a chip."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, ValidationInfo, field_validator

from drivers.bench.keys import PositiveAmps, PositiveSeconds, PositiveVolts


class Settings(BaseModel):
    """Typed settings that refuse unknown keys, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_not_a_number(cls, value: Any, info: ValidationInfo) -> Any:
        # pydantic would take `write_volts = true` for 1 V.
        items = value if isinstance(value, list | tuple) else (value,)
        if any(isinstance(item, bool) for item in items):
            expected = str(cls.model_fields[str(info.field_name)].annotation)
            if "bool" not in expected and "Any" not in expected:
                raise ValueError("true and false have no meaning here")
        return value


class Limits(Settings):
    """The `[limits]` table. Each limit is a magnitude; one that is left out does not apply."""

    max_volts: PositiveVolts | None = Field(
        None,
        description="The highest voltage. It also picks the source's range, and a higher range has more offset",
    )
    max_read_volts: PositiveVolts | None = Field(
        None, description="The highest read voltage. Keep it too low to write: reads are not counted or timed"
    )
    max_amps: PositiveAmps | None = Field(
        None,
        description="The compliance. A pulse is also refused beforehand, if what has been measured of its pair shows "
        "that it would draw more",
    )
    max_pulse_seconds: PositiveSeconds | None = Field(None, description="The longest pulse, alone or in a burst")
    max_sweep_seconds: PositiveSeconds | None = Field(
        None,
        description="The longest that a sweep may stay above `chip.read_volts` in one go; by default "
        "`max_pulse_seconds`",
    )
    max_gate_volts: PositiveVolts | None = Field(None, description="The highest voltage on a select transistor's gate")
    max_bias_seconds: PositiveSeconds | None = Field(
        None, description="The time under bias: the widths of all writes of one run, across its resumes"
    )
    max_pulses: NonNegativeInt | None = Field(
        None,
        description="The most pulses in one run, with its resumes. A pulse counts unless it is known not to have "
        "fired. A sweep or a burst counts once each time that it rises above `chip.read_volts`",
    )
