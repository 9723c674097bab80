"""The stage that measures a select transistor."""

from typing import Any

from protocols.characterise.descriptions.shared import of_its_pairs, resistance
from protocols.toolkit.description import Description, Plot, Quantity


def transistor(settings: Any) -> Description:
    quantities = {
        "threshold_volts": Quantity("transistor's threshold", "V"),
        "set_amps": Quantity("current at the gate of SET", "A"),
        "swing_volts": Quantity("subthreshold swing, a decade", "V"),
        "ohms": resistance("cell's resistance"),
        "transfer.gate_volts": Quantity("gate voltage", "V"),
        "output.gate_volts": Quantity("gate voltage", "V"),
        "output.volts": Quantity("voltage across the cell", "V"),
    }
    plots = (
        Plot("Transfer curve", "gate_volts", "amps", "transfer", y_scale="log", marks=("threshold_volts",)),
        Plot("Output curves", "volts", "amps", "output", y_scale="linear", group="gate_volts"),
    )
    description = Description(quantities, ("threshold_volts", "set_amps"), plots, steps=settings.curves + 1)
    return of_its_pairs(settings, description)
