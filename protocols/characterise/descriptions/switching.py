"""The stages that find the voltages at which a device switches."""

from collections.abc import Mapping
from typing import Any

from protocols.characterise.descriptions.shared import BEFORE_AND_AFTER, of_its_pairs, resistance
from protocols.toolkit.description import Description, Plot, Quantity, Results, each_pair
from protocols.toolkit.usual_plots import IV_CURVES


def form(settings: Any) -> Description:
    quantities = {
        "yield": Quantity("yield", "%"),
        "formed": Quantity("formed"),
        "shorted": Quantity("shorted"),
        "formed_before": Quantity("formed already"),
        "forming_volts": Quantity("forming voltage", "V"),
        "forming_gate_volts": Quantity("gate voltage of forming", "V"),
        "ohms": resistance("resistance"),
        "reads.amps": Quantity("read current after the pulse", "A"),
    }
    # Before forming the meter may show only its own offset, which must not pass for a resistance.
    ramp = Plot("Forming", "write_volts", "amps", table="reads", y_scale="log", marks=("forming_volts",))
    if getattr(settings, "mode", None) == "sweep":  # the released versions have no such key
        ramp = Plot("Forming", "volts", "amps", table="sweeps", y_scale="log", marks=("forming_volts",))
    return of_its_pairs(settings, Description(quantities, ("yield", "forming_volts", "ohms"), (ramp,)))


def threshold(settings: Any) -> Description:
    quantities = {
        "threshold_volts": Quantity("threshold", "V"),
        "change": Quantity("change of resistance", "%"),
        "least_change": Quantity("least change that counts", "%"),
        "ohms_before": resistance("resistance before"),
    }
    ramp = Plot("Threshold", "write_volts", "ohms", table="reads", style="points", marks=("threshold_volts",))
    return of_its_pairs(settings, Description(quantities, ("threshold_volts",), (ramp,)))


def iv_loop(settings: Any) -> Description:
    quantities = {
        "failed_at_cycle": Quantity("cycle of failure"),
        "v_set": Quantity("SET voltage", "V"),
        "v_reset": Quantity("RESET voltage", "V"),
        "high_ohms": resistance("HRS"),
        "low_ohms": resistance("LRS"),
        "on_off_ratio": Quantity("on/off ratio"),
        "v_set_sigma": Quantity("σ of the SET voltage", "V"),
        "v_reset_sigma": Quantity("σ of the RESET voltage", "V"),
        "high_sigma": Quantity("σ of ln HRS"),
        "low_sigma": Quantity("σ of ln LRS"),
        "sweeps.step": Quantity("cycle"),
        "each_cycle.row": Quantity("cycle"),
    }
    plots = (
        *IV_CURVES,
        Plot("Switching voltages", y=("v_set", "v_reset"), table="each_cycle", style="cumulative", y_scale="linear"),
        Plot("HRS and LRS", y=("high_ohms", "low_ohms"), table="each_cycle", style="cumulative"),
        Plot("HRS and LRS of each cycle", "row", ("high_ohms", "low_ohms"), table="each_cycle", style="points"),
    )
    headline = ("failed_at_cycle", "v_set", "v_reset", "high_ohms", "low_ohms", "on_off_ratio")
    return of_its_pairs(settings, Description(quantities, headline, plots, steps=settings.cycles, derive=_on_off_ratio))


def _on_off_ratio(results: Results, latest_ohms: Mapping[Any, Any]) -> Results:
    return {"on_off_ratio": each_pair(lambda high, low: high / low, results.get("high_ohms"), results.get("low_ohms"))}


def iv_sweep(settings: Any) -> Description:
    if settings.mode == "pulsed":
        plots = (
            Plot("Pulsed I-V", "volts", "amps", table="pulses", style="loop", y_scale="log"),
            Plot("Resistance after each pulse", "write_volts", "ohms", table="reads", style="loop"),
        )
    else:
        plots = (
            Plot("I-V", "volts", "amps", table="reads", style="points", y_scale="linear"),
            Plot("V / I", "volts", "ohms", table="reads", style="points"),
        )
    steps = settings.cycles * len(settings.levels())
    return of_its_pairs(settings, Description(BEFORE_AND_AFTER, tuple(BEFORE_AND_AFTER), plots, steps=steps or None))
