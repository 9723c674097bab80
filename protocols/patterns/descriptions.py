"""How views show the stages in which the chip computes."""

import statistics
from collections.abc import Mapping
from typing import Any

from drivers.bench import Pair
from protocols.toolkit.description import Description, Plot, Quantity, Results

_ACCURACIES = {
    "test_accuracy": Quantity("test accuracy", "%"),
    "software_test_accuracy": Quantity("test accuracy in software", "%"),
    "accuracy": Quantity("training accuracy", "%"),
    "software_accuracy": Quantity("training accuracy in software", "%"),
    "count": Quantity("patterns"),
}
_OF_THE_ARRAY = {
    "min_ohms": Quantity("lowest resistance used", "Ω"),
    "max_ohms": Quantity("highest resistance used", "Ω"),
    "siemens": Quantity("conductance", "S"),
}
_WEIGHT_ERROR = Quantity("rms error of the weights", "%")
_CONDUCTANCES = Plot("Conductances", y="siemens", table="pairs", style="map", y_scale="linear")
_CONFUSION = tuple(
    Plot(title, "answer", "count", table, "matrix", y_scale="linear", group="label")
    for title, table in (
        ("Confusion matrix, test", "test_confusion"),
        ("Confusion matrix, training", "confusion"),
    )
)


def _accuracies_shown(settings: Any) -> tuple[str, ...]:
    if settings.test_patterns:
        return "test_accuracy", "software_test_accuracy", "accuracy"
    return "accuracy", "software_accuracy"


def learn_patterns(settings: Any) -> Description:
    quantities = {
        **_ACCURACIES,
        **_OF_THE_ARRAY,
        "weights.weight": Quantity("above its input's mean", "S"),
        "steps.error": Quantity("training patterns that are wrong", "%"),
    }
    plots = (
        Plot("Learning curve", "pulses", "accuracy", table="curve", y_scale="linear", marks=("software_accuracy",)),
        Plot("Learning curve", "step", "error", table="steps", y_scale="linear"),
        *_CONFUSION,
        Plot("Weights", "input", "weight", "weights", "matrix", y_scale="linear", group="label"),
        _CONDUCTANCES,
    )
    return Description(quantities, _accuracies_shown(settings), plots, derive=_weights)


def _weights(results: Results, latest_ohms: Mapping[Pair, float | None]) -> Results:
    """What all of an input's devices share changes no answer, and would hide the rest."""
    if "siemens" not in results:
        return {"siemens": {pair: 1 / ohms for pair, ohms in latest_ohms.items() if ohms}}
    rows = []
    for input, siemens in enumerate(results["siemens"]):
        of_labels = zip(results["labels"], results["outputs"], strict=True)
        known = {str(label): siemens[output] for label, output in of_labels if siemens[output] is not None}
        mean = statistics.fmean(known.values()) if known else 0.0
        rows += [{"label": label, "input": input, "weight": each - mean} for label, each in known.items()]
    return {"weights": rows}


def retest(settings: Any) -> Description:
    return Description(_ACCURACIES, _accuracies_shown(settings), _CONFUSION)


def program_weights(settings: Any) -> Description:
    quantities = {
        "weight_error": _WEIGHT_ERROR,
        **_OF_THE_ARRAY,
        "stored": Quantity("stored weight"),
        "steps.step": Quantity("pass"),
        "steps.error": _WEIGHT_ERROR,
    }
    plots = (
        Plot("Stored weights", "weight", "stored", "stored_weights", "points", y_scale="linear"),
        Plot("Error after each pass", "step", "error", table="steps"),
        Plot("Weights", "column", "stored", "stored_weights", "matrix", y_scale="linear", group="row"),
        _CONDUCTANCES,
    )
    return Description(quantities, ("weight_error",), plots)


def multiply(settings: Any) -> Description:
    quantities = {
        "product_error": Quantity("rms error of the products", "%"),
        "worst_error": Quantity("largest error of a product"),
        "weight_error": _WEIGHT_ERROR,
        "product": Quantity("the array's product"),
        "exact": Quantity("exact product"),
    }
    plots = (
        Plot("Products", "exact", "product", "each_product", "points", y_scale="linear"),
        Plot("Distribution of errors", y="error", table="each_product", style="histogram", y_scale="linear"),
    )
    return Description(quantities, ("product_error",), plots, steps=len(settings.vectors), derive=_each_product)


def _each_product(results: Results, latest_ohms: Mapping[Pair, float | None]) -> Results:
    rows = []
    for vector, both in enumerate(zip(results.get("products", ()), results.get("exact_products", ()), strict=True)):
        for column, (product, exact) in enumerate(zip(*both, strict=True)):
            rows.append(
                {"vector": vector, "column": column, "product": product, "exact": exact, "error": product - exact}
            )
    return {"each_product": rows}
