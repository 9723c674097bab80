"""What a sweep is known by: everything that decides a chip's result."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from hil.log.header import stage_record
from hil.settings.plan import Plan
from protocols.registry import NEWEST

# A newer key counts only if it is set, so that an earlier release's sweep keeps its fingerprint.
_NEWER_DEFAULTS: tuple[tuple[str, Any], ...] = (
    ("dead_socket_port", None),
    ("joins", []),
    ("pulse_overhead_seconds", None),
    ("source_gain", 1.0),
    ("terminals", "front"),
    ("command", ""),
    ("bias", {"read": "float", "write": "float"}),
    ("pairs", None),
    ("reset_compliance_amps", None),
    ("set_compliance_amps", None),
    ("layout", "crossbars"),
    ("line_ohms", 0.0),
    ("shortest_pulse_seconds", 0.0),
    ("wire_length", 0.3),
    ("ground_inputs", []),
    ("second", []),
    ("lead_seconds", None),
    ("max_bias_seconds", None),
    ("lowest_range_amps", None),
    ("compliance_positive_amps", None),
    ("compliance_negative_amps", None),
    ("shorted_ohms", None),
    ("third", []),
    ("endurance_cycles", None),
    ("gate_off_volts", 0.0),
    ("gate_read_volts", None),
    ("gate_reset_volts", None),
    ("gate_set_volts", None),
    ("gates", "none"),
    ("hard_to_reset", 0.0),
    ("line_polarity", "positive"),
    ("reset_cycle_sigma", 0.0),
    ("set_line", "bit"),
    ("spread_loss", [0.0, 0.0]),
    ("spread_seconds", [0.025, 0.025]),
    ("spread_siemens", [0.0, 0.0]),
    ("telegraph_high_seconds", [0.05, 0.05]),
    ("telegraph_low_seconds", [0.05, 0.05]),
    ("telegraph_siemens", [0.0, 0.0]),
    ("transistor", "nmos"),
    ("transistor_gain", [0.001, 0.001]),
    ("transistor_ohms", [0.0, 0.0]),
    ("transistor_threshold_volts", [0.7, 0.7]),
    ("v_reset_hard", [2.0, 2.0]),
    ("volatile_boost", 0.0),
    ("volatile_seconds", [0.05, 0.05]),
    ("volatile_share", [0.0, 0.0]),
    ("clock_port", None),
    ("max_gate_volts", None),
    ("max_sweep_seconds", None),
    ("gate", []),
    ("gate_off", []),
    ("source_outputs", []),
)


def fingerprint_of(plans: Sequence[Plan]) -> str:
    parts = [(_bench(plan), plan.bench.device_table(), _stages(plan)) for plan in plans]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def _bench(plan: Plan) -> Any:
    bench = _as_first_released(plan.bench.resolved())
    chip = bench["chip"]
    if chip["filamentary"] == (chip["preset"] == "filament"):  # a newer key too, whose default is the preset's
        del chip["filamentary"]
    return bench


def _stages(plan: Plan) -> list[Any]:
    """A user's protocol may have keys of any name."""
    records = [(stage.protocol.name in NEWEST, stage_record(stage)) for stage in plan.stages]
    return [_as_first_released(record) if is_built_in else record for is_built_in, record in records]


def _as_first_released(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_first_released(item) for key, item in value.items() if (key, item) not in _NEWER_DEFAULTS}
    return [_as_first_released(item) for item in value] if isinstance(value, list) else value
