"""Learning patterns on a plain or 1T1R array, from its own mistakes.

Each pass shows the chip the training patterns, works out the conductances that would best mend the currents that it
gave, and writes those. So whatever stuck devices, disturbance and wires have done is in the next pass's mistakes.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.bench import Pair
from protocols.characterise.common.chip import Chip
from protocols.patterns.classifier import Model, accuracy, answers, improved, loss
from protocols.patterns.learner import Learner
from protocols.patterns.rows import Floats
from protocols.patterns.weight_array import WeightArray, look_for_harm
from protocols.toolkit.reading import all_pairs

_FITTING_PERCENTILE = 90  # of the inputs, whose weights in software fit into the range
_SPANS_TRIED = 4
_MOST_LOST_BY_CUTTING = 0.01  # of the training patterns
# Another pass is worth its pulses if it would gain either of these, for each pass that has been made. So a chip whose
# every write disturbs others is left once it is nearly as good as it can be.
_LEAST_GAIN_OF_LOSS = 0.005
_LEAST_GAIN_OF_ACCURACY = 0.002
_PLACING_STEPS = 30


class ArrayLearner(Learner):
    def prepare(self) -> None:
        self._chip = Chip(self.bench, self.settings, all_pairs(self.bench.info))
        self._array: WeightArray | None = None
        self.advice = "Too many devices may be stuck, or be disturbed by the writes to others"

    def train(self) -> None:
        self._chip.look_before()
        array = self._array = WeightArray(self._chip, self.settings, self.inputs, self.outputs)
        weight_per_siemens = self._span_of_weights() / array.range.span
        passes = self.settings.passes
        for passes_done in range(passes):
            wanted = self._mended(array, weight_per_siemens, self.show_patterns(), max(passes_done, 1))
            if wanted is None or not array.write(wanted, passes_done, passes):
                break

    def look_after(self) -> None:
        look_for_harm(self._chip)

    def siemens(self) -> dict[Pair, float]:
        return self._array.readable_siemens() if self._array else {}

    def results(self) -> dict[str, Any]:
        destroyed = {"destroyed": [list(pair) for pair in self._chip.destroyed]}
        return {**self._array.results(), **destroyed} if self._array else destroyed

    def _span_of_weights(self) -> float:
        """What the range of conductances is to stand for.

        A few inputs are cut off, so that the others use more of it, unless the answers need their whole weights.
        """
        spans = np.ptp(self.software.weights, axis=1)
        telling = spans[spans > spans.max() / 100]
        if not len(telling):
            return 1.0
        *shorter, whole = np.geomspace(np.percentile(telling, _FITTING_PERCENTILE), telling.max(), _SPANS_TRIED)
        enough = accuracy(self.patterns.pixels @ self.software.weights, self.patterns) - _MOST_LOST_BY_CUTTING
        return float(next((span for span in shorter if self._accuracy_within(span) >= enough), whole))

    def _accuracy_within(self, span: float) -> float:
        """Of the best weights in software that differ by no more."""
        software, pixels = self.software, self.patterns.pixels
        highest = np.full_like(software.weights, span / 2)
        guess = np.clip(software.weights, -highest, highest)
        weights = improved(software, self.patterns, pixels @ software.weights, -highest, highest, guess)
        return accuracy(pixels @ weights, self.patterns)

    def _mended(
        self, array: WeightArray, weight_per_siemens: float, shown_siemens: Floats, passes: int
    ) -> Floats | None:
        """The conductances to write, or None if they would gain too little after so many passes."""
        now = Model(array.siemens() * weight_per_siemens, self.software.penalty)
        lowest, highest = (bound * weight_per_siemens for bound in array.bounds())
        scores = shown_siemens * weight_per_siemens
        can_be_won = self._can_be_won(scores, lowest - now.weights, highest - now.weights)
        if not can_be_won.any():
            return None
        patterns = self.patterns.only(can_be_won)
        scores = scores[can_be_won]

        guess = _placed(self.software.weights, now.weights, lowest, highest)
        weights = improved(now, patterns, scores, lowest, highest, guess)
        better_scores = scores + patterns.pixels @ (weights - now.weights)
        lowers_the_loss = loss(scores, patterns) - loss(better_scores, patterns) > passes * _LEAST_GAIN_OF_LOSS
        mends_answers = (
            accuracy(better_scores, patterns) - accuracy(scores, patterns) > passes * _LEAST_GAIN_OF_ACCURACY
        )
        return weights / weight_per_siemens if lowers_the_loss or mends_answers else None

    def _can_be_won(self, scores: Floats, most_fall: Floats, most_rise: Floats) -> NDArray[np.bool_]:
        """For each pattern. One that a short has lost would only bend the weights of all the others."""
        pixels, right = self.patterns
        is_right_output = np.eye(len(self.outputs), dtype=bool)[right]
        at_best = scores + np.where(is_right_output, pixels @ most_rise, pixels @ most_fall)
        return np.equal(answers(at_best, self.patterns), right)


def _placed(weights: Floats, now: Floats, lowest: Floats, highest: Floats) -> Floats:
    """Each input's weights plus the constant that brings them nearest to those that it has, within the bounds."""
    offsets = (now - weights).mean(axis=1, keepdims=True)
    for _ in range(_PLACING_STEPS):
        offsets = (np.clip(weights + offsets, lowest, highest) - weights).mean(axis=1, keepdims=True)
    placed: Floats = np.clip(weights + offsets, lowest, highest)
    return placed
