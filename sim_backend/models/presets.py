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
    "analog": {
        "model": "nonlinear",
        "read_volts": 0.2,
        "read_seconds": 1e-3,
        "write_volts": -3.0,
        "write_seconds": 2e-3,
        "shortest_pulse_seconds": 2e-3,
        "read_noise": 1e-3,
        "write_noise": 0.2,
    },
    "filament": {
        "model": "nonlinear",
        "filamentary": True,
        "inputs": 1,
        "bulk": 0,
        "outputs": 1,
        "g_off": 2e-6,
        "g_on": 5e-3,
        "b_off": 2.0,
        "b_on": 0.5,
        "x_start": 0.0,
        "v_set": 1.0,
        "v_reset": 0.7,
        "k_set": 100.0,
        "k_reset": 2000.0,
        "v0_set": 0.05,
        "v0_reset": 0.05,
        "p_reset": 3.0,
        "unformed": 1.0,
        "v_form": 2.8,
        "break_amps": 3e-3,
        "threshold_sigma": 0.08,
        "cycle_sigma": 0.08,
        "read_volts": 0.1,
        "read_seconds": 1e-3,
        "write_volts": -1.5,
        "write_seconds": 1e-2,
        "read_noise": 1e-3,
        "write_noise": 0.3,
    },
    "1t1r": {
        "model": "nonlinear",
        "filamentary": True,
        "inputs": 8,
        "bulk": 0,
        "outputs": 8,
        "gates": "word-lines",
        "gate_read_volts": 2.5,
        "gate_set_volts": 1.7,
        "gate_reset_volts": 2.5,
        "transistor_threshold_volts": (1.603, 1.627),
        "transistor_gain": 0.03,
        "transistor_ohms": (270.0, 330.0),
        "g_off": (5e-8, 5e-7),
        "g_on": 2.3e-4,
        "b_off": 1.5,
        "b_on": 1.6,
        "x_start": 0.0,
        "v_set": 0.3,
        "v_reset": 0.3,
        "hard_to_reset": 0.1,
        "v_reset_hard": (0.45, 0.67),
        "k_set": 1e4,
        "k_reset": 150.0,
        "v0_set": 0.026,
        "v0_reset": 0.0154,
        "p_set": 10.0,
        "p_reset": 10.0,
        "unformed": 1.0,
        "v_form": (2.5, 3.08),
        "break_amps": (1.7e-3, 2.6e-3),
        "threshold_sigma": 0.04,
        "conductance_sigma": 0.04,
        "cycle_sigma": 0.04,
        "reset_cycle_sigma": 0.2,
        "endurance_cycles": (2e6, 5e6),
        "spread_siemens": 1.2e-6,
        "spread_loss": 0.01,
        "telegraph_siemens": 0.4e-6,
        "read_volts": 0.2,
        "read_seconds": 1e-3,
        "write_volts": -2.6,
        "write_seconds": 2e-3,
        "read_noise": 1e-3,
        "write_noise": 1.0,
    },
}
# One device has the whole voltage there, and not half.
_ON_A_PLAIN_CROSSBAR: dict[str, dict[str, Any]] = {"analog": {"write_volts": -1.8}}


def _is_zero(value: Any) -> bool:
    try:
        return float(value) == 0  # it has not been validated yet, and may be text
    except (TypeError, ValueError, OverflowError):
        return False


def usual_preset(model: object) -> str:
    return "analog" if model == "nonlinear" else "paper"


def with_preset(table: Mapping[str, Any]) -> tuple[type[ChipSettings], dict[str, Any]]:
    """Fill a `[chip]` table from its preset, and give the settings class of its device model."""
    name = table.get("preset", usual_preset(table.get("model")))
    preset = PRESETS[name] | (_ON_A_PLAIN_CROSSBAR.get(name, {}) if _is_zero(table.get("bulk")) else {})
    settings = MODELS[table.get("model", preset["model"])].settings
    inherited = {key: value for key, value in preset.items() if key in settings.model_fields}
    return settings, {**inherited, "preset": name, **table}


def chip_settings(**table: Any) -> ChipSettings:
    settings, values = with_preset(table)
    return settings(**values)
