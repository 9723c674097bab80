"""The base of every settings table, and the limits that protect a chip."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveFloat, ValidationInfo, field_validator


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

    max_volts: PositiveFloat | None = Field(
        None,
        description="Of any read, pulse or sweep. It also picks the source's fixed range, whose offset grows with it",
    )
    max_read_volts: PositiveFloat | None = Field(
        None, description="Of a read. Keep it below the level that writes: reads are not counted or timed as pulses are"
    )
    max_amps: PositiveFloat | None = Field(
        None,
        description="The compliance. A pulse is refused if the pair's readings show that it would draw more. "
        "On a `nonlinear` chip only currents of its own sign, at no higher voltage, count",
    )
    max_pulse_seconds: PositiveFloat | None = Field(
        None, description="Of one pulse, and of each lobe of a sweep: a stretch of one sign above `chip.read_volts`"
    )
    max_bias_seconds: PositiveFloat | None = Field(
        None, description="The time under bias: the widths of all pulses and sweeps of one run, across its resumes"
    )
    max_pulses: NonNegativeInt | None = Field(
        None,
        description="In one run, across its resumes. A pulse counts unless it is known not to have fired, and so "
        "does each lobe of a sweep",
    )
