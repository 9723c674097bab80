"""The shares of chips that learn a random map in the authors' own program, and how far ours are from them."""

import math

from hil.studies.paper.study import paper_plan
from hil.studies.paper.success import learning_step

# By terminals and bulk: the number of their chips, and the share that had learned by each step.
THEIR_RUNS = {
    (3, 20): (500, {100: 0.46, 1000: 0.89}),
    (3, 100): (500, {100: 0.47, 1000: 1.0}),
    (3, 400): (300, {100: 0.53, 1000: 1.0}),
    (4, 70): (400, {100: 0.17, 1000: 0.75}),
    (4, 200): (300, {100: 0.15, 1000: 0.92}),
}


def compare(terminals, bulk, chips, last_step=1000):
    """For each step up to the last: our share, theirs, and the standard error of the difference."""
    their_chips, their_shares = THEIR_RUNS[terminals, bulk]
    plan = paper_plan(terminals, bulk, max_steps=last_step)
    steps = [learning_step(plan.simulated(chip)) for chip in range(chips)]
    found = {}
    for step, theirs in their_shares.items():
        if step <= last_step:
            learned = sum(each <= step for each in steps)
            pooled = (learned + theirs * their_chips) / (chips + their_chips)
            error = math.sqrt(pooled * (1 - pooled) * (1 / chips + 1 / their_chips))
            found[step] = learned / chips, theirs, error
    return found
