"""Storing a matrix of signed weights, each as the difference of two devices."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt

from drivers.bench import Bench, BenchInfo, InputError, Pair, Ratio
from protocols.characterise.common.array_tuning import array_tuning_demands
from protocols.characterise.common.chip import Chip
from protocols.characterise.common.verdict import Verdict, as_map
from protocols.patterns.conductance_range import WeightKeys
from protocols.patterns.ending import Ending
from protocols.patterns.rows import Floats, Matrix
from protocols.patterns.weight_array import WeightArray, look_for_harm
from protocols.toolkit.choices import Choices
from protocols.toolkit.protocol import Demand, Goal, Outcome, Protocol, Stop

WEIGHTS_KEY = (
    "[A file or a table](patterns.md#matrices) of signed numbers, with a row for each input. Column k is stored on "
    "outputs 2k and 2k + 1"
)
_HEADROOM = 0.9  # the part of the range that the largest weight takes, so that its partner need not be at the very end


class ProgramWeightsSettings(WeightKeys):
    weights: Matrix = Field(description=WEIGHTS_KEY)
    tolerance: Ratio = Field(
        0.003,
        gt=0,
        lt=1,
        description="How near its target a device must be, as a part of the range. 3 % for a filament",
    )
    passes: PositiveInt = Field(10, description="The most passes of writes")
    max_failed: NonNegativeInt = Field(
        0, description="How many devices outside the matrix may be disturbed. Those in it count through `max_error`"
    )
    max_error: Ratio = Field(0.05, gt=0, description="Of the stored weights, rms over rms, for the stage to succeed")


def differences(of_outputs: Floats) -> Floats:
    """Each even column less the next."""
    return of_outputs[:, 0::2] - of_outputs[:, 1::2]


def relative_error(found: Floats, exact: Floats) -> float | None:
    """The rms of the errors over that of the exact values. None if those are all 0."""
    size = np.linalg.norm(exact)
    return float(np.linalg.norm(found - exact) / size) if size else None


def pairs_of(weights: Matrix) -> list[Pair]:
    return [(input, output) for input in range(len(weights)) for output in range(2 * len(weights[0]))]


def check_weights(weights: Matrix, info: BenchInfo) -> None:
    rows, columns = len(weights), len(weights[0])
    if not info.plain_crossbar:
        raise InputError("weights: need a plain or 1T1R array, as a stacked chip shows no single device")
    if rows > info.inputs or 2 * columns > info.outputs:
        fits_transposed = columns <= info.inputs and 2 * rows <= info.outputs
        raise InputError(
            f"weights: {rows} rows of {columns} need {rows} inputs and {2 * columns} outputs, as each weight takes two "
            f"devices, and the chip has {info.inputs} and {info.outputs}. "
            + ("Transposed, they would fit" if fits_transposed else "Give a smaller matrix")
        )
    if not np.any(weights):
        raise InputError("weights: are all 0, which gives them no scale. Give one that is not")


class _Storing:
    def __init__(self, bench: Bench, settings: ProgramWeightsSettings) -> None:
        self._settings = settings
        self._weights = np.array(settings.weights)
        self._chip = Chip(bench, settings, pairs_of(settings.weights))
        self._array: WeightArray | None = None
        self._siemens_per_weight = 1.0

    def write(self) -> None:
        self._chip.look_before()
        rows, columns = self._weights.shape
        array = self._array = WeightArray(self._chip, self._settings, rows, range(2 * columns))
        self._siemens_per_weight = _HEADROOM * array.range.span / np.abs(self._weights).max()
        passes = self._settings.passes
        for passes_done in range(passes):
            if not array.write(self._targets(array), passes_done, passes):
                break
            self._chip.bench.end_step(relative_error(self._stored(array), self._weights))

    def judge(self) -> None:
        chip, settings = self._chip, self._settings
        look_for_harm(chip)
        if self._array is None:
            return
        error = relative_error(self._stored(self._array), self._weights) or 0.0
        if error > settings.max_error:
            raise Stop(
                f"the stored weights are off by {100 * error:.3g} % rms, past max_error. Devices may be stuck, or be "
                "disturbed by the writes to others"
            )
        if len(chip.disturbed) > settings.max_failed:
            pair, (before, after) = next(iter(chip.disturbed.items()))
            raise Stop(f"devices outside the matrix were disturbed; device {pair} has moved from {before} to {after}")

    def results(self) -> dict[str, Any]:
        chip, array = self._chip, self._array
        harm = Verdict(chip, "", 0).results()
        if array is None:
            return harm
        stored = self._stored(array)
        return {
            "weight_error": relative_error(stored, self._weights),
            "stored_weights": _side_by_side(self._weights, stored),
            "siemens": as_map(chip.info, array.readable_siemens()),
            **harm,
            **array.results(),
            "notes": chip.notes,
        }

    def _stored(self, array: WeightArray) -> Floats:
        return differences(array.siemens()) / self._siemens_per_weight

    def _targets(self, array: WeightArray) -> Floats:
        """For each weight, the two conductances that are nearest to the present ones and differ as they should.

        So a device that is stuck or has been disturbed is made up for by its partner, as far as that can go.
        """
        now = array.siemens()
        lowest, highest = array.bounds()
        plus, minus = np.s_[:, 0::2], np.s_[:, 1::2]
        wanted = self._weights * self._siemens_per_weight
        targets = np.empty_like(now)
        shared_evenly = (now[plus] + now[minus] + wanted) / 2
        within_partners_reach = np.clip(shared_evenly, lowest[minus] + wanted, highest[minus] + wanted)
        targets[plus] = np.clip(within_partners_reach, lowest[plus], highest[plus])
        targets[minus] = np.clip(targets[plus] - wanted, lowest[minus], highest[minus])
        return targets


def _side_by_side(weights: Floats, stored: Floats) -> list[dict[str, Any]]:
    return [
        {"row": row, "column": column, "weight": float(weights[row, column]), "stored": float(stored[row, column])}
        for row, column in np.ndindex(weights.shape)
    ]


def program_weights(bench: Bench, settings: ProgramWeightsSettings, choices: Choices) -> Outcome:
    storing = _Storing(bench, settings)
    ending = Ending()
    ending.attempt(storing.write)
    ending.attempt(storing.judge)
    return ending.outcome(storing.results())


def _demands(settings: ProgramWeightsSettings, info: BenchInfo) -> Iterator[Demand]:
    check_weights(settings.weights, info)
    yield from array_tuning_demands(settings, info)


def _goal(settings: ProgramWeightsSettings, info: BenchInfo) -> Goal:
    return Goal(
        max_failed=settings.max_failed,
        max_disturbance=settings.max_disturbance,
        may_move=frozenset(pairs_of(settings.weights)),
    )


PROGRAM_WEIGHTS = Protocol(
    "program-weights", 1, ProgramWeightsSettings, program_weights, _demands, _goal, ProgramWeightsSettings.worth_trying
)
