"""The result that matters of a stage, in a few words."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from hil.display.plain_text import engineering, percent
from hil.log.results import is_map, unit_of

# For each protocol, the results to show and what to call them.
_SHOWN = {
    "resistance-map": {"ohms": "resistance"},
    "form": {"yield": "yield", "forming_volts": "formed at"},
    "iv-loop": {"v_set": "SET", "v_reset": "RESET", "low_ohms": "on", "high_ohms": "off"},
    "iv-sweep": {"ohms_before": "before", "ohms_after": "after"},
    "threshold": {"threshold_volts": "threshold"},
    "pulse-train": {"ohms_lowest": "lowest", "ohms_highest": "highest"},
    "endurance": {"cycles": "cycles", "last_window": "last window"},
    "retention": {"change": "change"},
    "program": {"ohms": "reached"},
    "program-array": {"mean_error": "mean error"},
}
_FRACTIONS = ("yield", "last_window", "change", "mean_error", "margin")


def key_results(result: Mapping[str, Any]) -> dict[str, tuple[float, str]]:
    """By name, each with its unit. Of many pairs, the median."""
    found = {"margin": (result["margin"], "%")} if result.get("margin") is not None else {}
    for key, name in _SHOWN.get(result["protocol"], {}).items():
        value = result["results"].get(key)
        values = [each for row in value for each in row if each is not None] if is_map(value) else [value]
        if values and values[0] is not None:
            unit = "%" if key in _FRACTIONS else unit_of(key)
            found[f"median {name}" if len(values) > 1 else name] = statistics.median(values), unit
    return found


def gist(results: Sequence[Mapping[str, Any]]) -> str:
    """Of the last stage that has any. A closing map only checks what came before it."""
    for result in sorted(results, key=lambda each: (each["protocol"] == "resistance-map", -each["stage"])):
        if found := key_results(result):
            return ", ".join(f"{name} {_shown(*value)}" for name, value in found.items())
    return ""


def _shown(value: float, unit: str) -> str:
    return percent(value) if unit == "%" else engineering(value, unit, 3) if unit else f"{value:,.10g}"
