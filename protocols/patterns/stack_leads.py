"""What a stacked chip's currents say of the next pulse.

A pair's conductance is nearly a factor of its input times a factor of its output, and pulses mostly move those. The
small remainder is what tells patterns apart. So the outputs' factors are taken out first, and the remainder is judged
as if the outputs were in balance. Everything here is the logarithm of a current, and a lead is a difference of two.
"""

from typing import NamedTuple

import numpy as np

from protocols.patterns.classifier import probabilities
from protocols.patterns.rows import Floats
from protocols.patterns.task import Patterns

_BALANCING_STEPS = 30
_LAG_OF_IDLE_OUTPUTS = 0.1  # behind the others, for those that are no pattern's answer
_TINY = 1e-200


def leads(logs: Floats, patterns: Patterns) -> Floats:
    """For each pattern, by how much its right output is ahead of the strongest wrong one."""
    is_right = np.eye(logs.shape[1], dtype=bool)[patterns.right]
    ahead: Floats = logs[is_right] - np.where(is_right, -np.inf, logs).max(axis=1)
    return ahead


class Balance(NamedTuple):
    excess: Floats  # by how much each output is too high
    leads: Floats  # of each pattern, were that taken away
    blame: Floats  # [pattern, label]: how much the loss would then rise with that current


def balance(logs: Floats, patterns: Patterns, softness: float) -> Balance:
    """The shifts of whole outputs that make a softmax loss least. Leads count while they are under `softness`."""
    is_right = np.eye(logs.shape[1])[patterns.right]
    # Each output begins level with the others, on average over the labels.
    excess = np.mean([logs[patterns.right == place].mean(axis=0) for place in np.unique(patterns.right)], axis=0)
    should_win = is_right.any(axis=0)
    excess[~should_win] += _LAG_OF_IDLE_OUTPUTS
    for _ in range(_BALANCING_STEPS):
        wrong = probabilities((logs - excess) / softness) * (1 - is_right)
        taken = wrong.sum(axis=0)  # from other labels' patterns
        lost = is_right.T @ wrong.sum(axis=1)  # of its own
        imbalance = np.clip(np.log((taken + _TINY) / (lost + _TINY)), -2, 2)
        excess[should_win] += softness / 2 * imbalance[should_win]
    blame = wrong - is_right * wrong.sum(axis=1, keepdims=True)
    return Balance(excess - excess.mean(), leads(logs - excess, patterns), blame)
