"""The model that a crossbar is, in software: a weight for each input and label, and the largest sum wins.

It is trained as logistic regression with no bias term. The descent takes a fixed number of steps and never branches,
so another computer gets the same weights but for rounding, and a log replays there.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from protocols.patterns.rows import Floats
from protocols.patterns.task import Patterns

NO_ANSWER = -1

_STEPS = 400
_PENALTIES = (1.0, 0.1, 0.01)  # on half the sum of the weights' squares. The first is the usual one
_WORTH_FITTING = 0.04  # of the training patterns: a weaker penalty that gains no more would only learn them by heart
_RELUCTANCE = 0.05  # of the penalty, on a weight's change


class Model(NamedTuple):
    weights: Floats  # [input, label]
    penalty: float


def answers(scores: Floats, patterns: Patterns) -> NDArray[np.intp]:
    """For each pattern, the place of the label with the highest score. A blank one draws no current, and has none."""
    return np.where(patterns.is_blank, NO_ANSWER, scores.argmax(axis=1))


def accuracy(scores: Floats, patterns: Patterns) -> float:
    return float(np.mean(answers(scores, patterns) == patterns.right))


def probabilities(scores: Floats) -> Floats:
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    shares: Floats = odds / odds.sum(axis=1, keepdims=True)
    return shares


def loss(scores: Floats, patterns: Patterns) -> float:
    """The mean cross-entropy."""
    right_scores = np.take_along_axis(scores, patterns.right[:, None], axis=1)
    return float(np.logaddexp.reduce(scores - right_scores, axis=1).mean())


def trained_in_software(patterns: Patterns, labels: int) -> Model:
    """With the strongest penalty that costs little on the training patterns, where a rare label counts as any other."""
    weights = np.zeros((patterns.pixels.shape[1], labels))
    unbounded = np.full_like(weights, np.inf)
    models = []
    for penalty in _PENALTIES:
        scores = patterns.pixels @ weights
        weights = improved(Model(weights, penalty), patterns, scores, -unbounded, unbounded, guess=weights)
        models.append(Model(weights, penalty))
    recalls = [_mean_recall(model, patterns) for model in models]
    return next(model for model, recall in zip(models, recalls, strict=True) if recall >= max(recalls) - _WORTH_FITTING)


def _mean_recall(model: Model, patterns: Patterns) -> float:
    is_right = answers(patterns.pixels @ model.weights, patterns) == patterns.right
    return float(np.mean([is_right[patterns.right == place].mean() for place in np.unique(patterns.right)]))


def improved(
    model: Model, patterns: Patterns, scores: Floats, lowest: Floats, highest: Floats, guess: Floats
) -> Floats:
    """The weights, within those bounds, that best mend the `scores` which the model's own are seen to give.

    Adding a constant to all of an input's weights changes no answer, so the penalty is on their differences alone.
    """
    pixels = patterns.pixels
    wanted = np.eye(scores.shape[1])[patterns.right]
    unexplained = scores - pixels @ model.weights
    # No step overshoots, as the loss curves at most this much along each input's weights.
    curvature = 0.5 * (pixels.T @ pixels.sum(axis=1, keepdims=True)) + (1 + _RELUCTANCE) * model.penalty
    weights = ahead = guess
    with threadpool_limits(1):  # the matrices are small, and threads would only wait for each other
        for step in range(_STEPS):
            mistakes = probabilities(pixels @ ahead + unexplained) - wanted
            differences = ahead - ahead.mean(axis=1, keepdims=True)
            changes = ahead - model.weights
            gradient = pixels.T @ mistakes + model.penalty * (differences + _RELUCTANCE * changes)
            earlier = weights
            weights = np.clip(ahead - gradient / curvature, lowest, highest)
            ahead = weights + step / (step + 3) * (weights - earlier)  # Nesterov's momentum
    return weights
