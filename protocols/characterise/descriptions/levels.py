"""The stages that read resistances, or bring them to a target."""

from collections.abc import Mapping
from typing import Any

from drivers.bench import Pair
from protocols.characterise.bit_errors import are_levels
from protocols.characterise.descriptions.shared import of_its_pairs, resistance
from protocols.toolkit.description import Description, Plot, Quantity, Results
from protocols.toolkit.usual_plots import response

_TARGET = Quantity("target", "Ω")


def resistance_map(settings: Any) -> Description:
    quantities = {"ohms": resistance("resistance"), "shorted_pairs": Quantity("shorted")}
    plots = (
        Plot("Resistance map", y="ohms", table="pairs", style="map"),
        Plot("Distribution of resistances", y="ohms", table="pairs", style="cumulative"),
    )

    def so_far(results: Results, latest_ohms: Mapping[Pair, float | None]) -> Results:
        shorted = ", ".join(str(tuple(pair)) for pair in results.get("shorts", ()))
        return {"ohms": latest_ohms, "shorted_pairs": shorted or None}

    return Description(quantities, ("ohms",), plots, pairs="all", is_survey=True, derive=so_far)


def program(settings: Any) -> Description:
    quantities = {"ohms": resistance("resistance"), "target_ohms": _TARGET, "reads.step": Quantity("pulse")}
    plots = (response("Approach to the target", marks=("target_ohms",)),)

    def target(results: Results, latest_ohms: Mapping[Pair, float | None]) -> Results:
        return {"target_ohms": settings.target_ohms}

    return of_its_pairs(settings, Description(quantities, ("ohms",), plots, derive=target))


def program_array(settings: Any) -> Description:
    quantities = {
        "within_tolerance": Quantity("within tolerance", "%"),
        "bit_error_rate": Quantity("bit error rate", "%"),
        "worst_overlap": Quantity("worst overlap of two levels", "%"),
        "mean_error": Quantity("mean error", "%"),
        "worst_error": Quantity("worst error", "%"),
        "ohms": resistance("resistance"),
        "target_ohms": _TARGET,
        "error": Quantity("error", "%"),
        "each_level.least_ohms": resistance("window from"),
        "each_level.most_ohms": resistance("window to"),
        "each_level.median_ohms": resistance("median"),
        "each_level.in_window": Quantity("in the window", "%"),
        "each_level.misread": Quantity("read as another level"),
        "each_level.overlap": Quantity("overlap with the next", "%"),
        "steps.step": Quantity("pass"),
        "steps.error": Quantity("mean error", "%"),
    }
    plots: tuple[Plot, ...] = (
        Plot("Tuning error of each device", "target_ohms", "error", table="pairs", style="points", x_scale="auto"),
        Plot("Mean error after each pass", "step", "error", table="steps"),
        Plot("Map", y=("target_ohms", "ohms"), table="pairs", style="map"),
        Plot("Map of the error", y="error", table="pairs", style="map"),
        Plot("Distribution of errors", y="error", table="pairs", style="histogram"),
    )
    targets = {(i, o): ohms for i, row in enumerate(settings.targets) for o, ohms in enumerate(row) if ohms}
    headline: tuple[str, ...] = ("within_tolerance", "mean_error")
    if are_levels(list(targets.values())):
        plots = (
            Plot("Distribution of each level", y="ohms", table="pairs", style="cumulative", group="target_ohms"),
            *plots,
        )
    windows = getattr(settings, "windows", ())  # which a released version lacks
    if windows:
        # Anywhere in a window is right, so the distance from the target says little.
        headline = ("within_tolerance", "bit_error_rate")
        plots = tuple(plot for plot in plots if "error" not in plot.y_columns)
        quantities["within_tolerance"] = Quantity("within the windows", "%")
        for name in ("mean_error", "worst_error", "error"):
            del quantities[name]

    headline = (*headline, "each_level")

    def is_within(pair: Pair, ohms: float) -> bool:
        if not windows:
            return bool(abs(ohms / targets[pair] - 1) <= settings.tolerance)
        least, most = settings.bounds(targets[pair], settings.tolerance)
        return bool(least <= ohms <= most)

    def so_far(results: Results, latest_ohms: Mapping[Pair, float | None]) -> Results:
        if not latest_ohms:
            return {"target_ohms": targets}
        ohms = {pair: each for pair, each in latest_ohms.items() if each and pair in targets}
        errors = {pair: each / targets[pair] - 1 for pair, each in ohms.items()}
        within = sum(is_within(pair, each) for pair, each in ohms.items())
        return {"target_ohms": targets, "ohms": ohms, "error": errors, "within_tolerance": within / len(targets)}

    # The last devices take far longer than the first, so there is no telling the time that is left.
    return Description(quantities, headline, plots, pairs=tuple(targets), done="within_tolerance", derive=so_far)
