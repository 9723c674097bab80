"""The stages that follow a device's resistance over cycles or time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from protocols.characterise.descriptions.shared import BEFORE_AND_AFTER, of_its_pairs, resistance
from protocols.characterise.endurance import EnduranceSettings
from protocols.toolkit.description import Description, Plot, Quantity, Results, Scale, each_pair


def endurance(settings: Any) -> Description:
    quantities = {
        "failed_at_cycle": Quantity("cycle of failure"),
        "endurance": Quantity("endurance", "cycles"),
        "cycles": Quantity("cycles"),
        "high_ohms": resistance("HRS"),
        "low_ohms": resistance("LRS"),
        "on_off_ratio": Quantity("on/off ratio"),
        "first_on_off_ratio": Quantity("first on/off ratio"),
        "last_on_off_ratio": Quantity("last on/off ratio"),
        "misses": Quantity("cycles missed"),
    }
    # The first version reads at even intervals, has a step for each cycle, and gives no `endurance`.
    is_current = isinstance(settings, EnduranceSettings)
    scale: Scale = "log" if is_current and settings.reads_per_decade else "linear"
    steps = settings.steps if is_current else settings.cycles
    live_x = "writes"
    if steps == settings.cycles:
        live_x = "step"
        quantities["reads.step"] = Quantity("cycle")
    plots = (
        Plot("Endurance", "cycle", ("high_ohms", "low_ohms"), table="each_read", style="points", x_scale=scale),
        Plot("Endurance", live_x, "ohms", table="reads", style="points", x_scale=scale, group="polarity"),
        Plot("HRS and LRS", y=("high_ohms", "low_ohms"), table="each_read", style="cumulative"),
    )
    lifetime = ("endurance",) if is_current else ("failed_at_cycle", "cycles")
    headline = (*lifetime, "high_ohms", "low_ohms", "on_off_ratio")
    description = Description(quantities, headline, plots, steps=steps, derive=_on_off_ratios)
    return of_its_pairs(settings, description)


def _on_off_ratios(results: Results, latest_ohms: Mapping[Any, Any]) -> Results:
    """A window is high / low − 1. The first version logged no ratio but those."""
    first = each_pair(lambda window: window + 1, results.get("first_window"))
    last = each_pair(lambda window: window + 1, results.get("last_window"))
    return {"on_off_ratio": last, "first_on_off_ratio": first, "last_on_off_ratio": last}


def retention(settings: Any) -> Description:
    quantities = {
        "change": Quantity("change of resistance", "%"),
        "change_noise": Quantity("noise of that change", "%"),
        "drift_exponent": Quantity("drift exponent"),
        "spread_siemens": Quantity("spread of conductance", "S"),
        **BEFORE_AND_AFTER,
        "seconds": Quantity("time", "s"),
        "ohms": resistance("resistance"),
        "level_ohms": resistance("level"),
        "devices": Quantity("devices"),
        "shift_siemens": Quantity("median change of conductance", "S"),
    }
    scale: Scale = "log" if settings.spacing == "log" else "linear"
    if settings.pairs is None:
        live = Plot("Retention", "waited", "ohms", table="reads", style="points", x_scale=scale, marks=("ohms_before",))
        return of_its_pairs(settings, Description(quantities, ("change",), (live,), seconds=settings.seconds))

    of_levels = Plot("", "seconds", table="each_level", x_scale=scale, y_scale="linear", group="level_ohms")
    plots = (
        Plot("Retention", "seconds", "ohms", table="each_read", x_scale=scale, group="pair"),
        Plot("Retention", "waited", "ohms", table="reads", style="points", x_scale=scale, group="pair"),
        replace(of_levels, title="Drift", y="shift_siemens", spread="bars"),
        replace(of_levels, title="Spread", y="spread_siemens", spread="bars"),
    )
    # A step is the reading of one pair, and on a logarithmic scale the last take far the longest.
    description = of_its_pairs(settings, Description(quantities, ("change",), plots, steps=settings.points))
    return replace(description, headline=("change", "spread_siemens", "drift_exponent"))
