"""The keys with which a stage on a 1T1R chip has gate levels of its own."""

from dataclasses import replace
from typing import Any

from pydantic import Field

from drivers.bench import BenchInfo, Settings, Volts

# Each key, and the field of `Gates` that it replaces.
_LEVELS = {"gate_read_volts": "read_volts", "gate_set_volts": "set_volts", "gate_reset_volts": "reset_volts"}


class GateSettings(Settings):
    gate_read_volts: Volts | None = Field(
        None, description="On a [1T1R chip](1t1r.md), the gate of every read; by default the chip's"
    )
    gate_set_volts: Volts | None = Field(None, description="The same for SET, whose current it limits")
    gate_reset_volts: Volts | None = Field(None, description="The same for RESET")

    @classmethod
    def usual_on(cls, info: BenchInfo) -> dict[str, Any]:
        """Other defaults for some keys, where a 1T1R cell needs them."""
        return {}


def given_gate_levels(settings: Any) -> dict[str, float]:
    """By their keys. Any protocol's settings may have those."""
    levels = {key: getattr(settings, key, None) for key in _LEVELS}
    return {key: volts for key, volts in levels.items() if isinstance(volts, int | float)}


def with_gate_levels(info: BenchInfo, settings: Any) -> BenchInfo:
    """The bench as a stage with these settings sees it."""
    given = given_gate_levels(settings)
    if info.gates is None or not given:
        return info
    own: dict[str, Any] = {_LEVELS[key]: float(volts) for key, volts in given.items()}
    return replace(info, gates=replace(info.gates, **own))
