"""The stage that shows potentiation and depression."""

from typing import Any

from protocols.characterise.descriptions.shared import BEFORE_AND_AFTER, of_its_pairs, resistance
from protocols.toolkit.description import Description, Plot, Quantity
from protocols.toolkit.usual_plots import response


def pulse_train(settings: Any) -> Description:
    quantities = {
        "potentiation_nonlinearity": Quantity("nonlinearity of potentiation"),
        "depression_nonlinearity": Quantity("nonlinearity of depression"),
        "asymmetry": Quantity("asymmetry"),
        "dynamic_range": Quantity("dynamic range"),
        "lowest_siemens": Quantity("lowest conductance", "S"),
        "highest_siemens": Quantity("highest conductance", "S"),
        "potentiation_variation": Quantity("variation of potentiation", "%"),
        "depression_variation": Quantity("variation of depression", "%"),
        "ohms_lowest": resistance("lowest resistance"),
        "ohms_highest": resistance("highest resistance"),
        **BEFORE_AND_AFTER,
        "reads.step": Quantity("pulse"),
    }
    title = "Potentiation and depression"
    plots = (
        Plot(title, "pulse", "siemens", "each_pulse", "points", y_scale="linear", group="cycle", fit="fitted.siemens"),
        Plot(title, "step", "siemens", "reads", "points", y_scale="linear", group="polarity"),
        response("Response to pulses"),
    )
    headline = ("potentiation_nonlinearity", "depression_nonlinearity", "ohms_lowest", "ohms_highest")
    steps = settings.cycles * len(settings.amplitudes()) * settings.pulses
    return of_its_pairs(settings, Description(quantities, headline, plots, steps=steps))
