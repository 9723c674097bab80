"""Named starting points for the `[chip]` table."""

from collections.abc import Mapping
from typing import Any

from sim_backend.models import MODELS
from sim_backend.models.chip_settings import ChipSettings

PRESETS: dict[str, dict[str, Any]] = {
    "paper": {
        "model": "bms",
        "r_min": (50.0, 100.0),
        "r_max": 5e3,
        "v_threshold": (0.05, 0.1),
        "beta": (0.8, 1.0),
        "read_volts": 1e-4,
        "read_seconds": 1.0,
        "write_volts": -0.2,
        "write_seconds": 5.0,
        "euler_seconds": 1.0,
        "euler_steps": 5,
    },
    "paper-bcm": {
        "model": "bcm",
        "r_min": (500.0, 1000.0),
        "r_max": 1e4,
        "read_volts": 1e-4,
        "read_seconds": 1e-4,
        "write_volts": -5.0,
        "write_seconds": 1e-3,
        "euler_seconds": 1e-4,
        "euler_steps": 10,
    },
    "lab": {
        "model": "bms",
        "r_min": (5e3, 1e4),
        "r_max": 5e5,
        "v_threshold": (0.5, 1.0),
        "beta": (8e3, 1e4),
        "read_volts": 0.1,
        "read_seconds": 1e-3,
        "write_volts": -2.0,
        "write_seconds": 5e-3,
        "euler_seconds": 1e-3,
        "euler_steps": 5,
    },
}


def with_preset(table: Mapping[str, Any]) -> tuple[type[ChipSettings], dict[str, Any]]:
    """Fill a `[chip]` table from its preset, and give the settings class of its device model."""
    name = table.get("preset", "paper")
    preset = PRESETS[name]
    settings = MODELS[table.get("model", preset["model"])].settings
    inherited = {key: value for key, value in preset.items() if key in settings.model_fields}
    return settings, {**inherited, "preset": name, **table}


def chip_settings(**table: Any) -> ChipSettings:
    settings, values = with_preset(table)
    return settings(**values)
