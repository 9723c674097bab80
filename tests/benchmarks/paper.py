"""How often the paper's rule learns here, against the authors' own program."""

from tests.helpers.authors import THEIR_RUNS, compare


def authors(folder, chips=500):
    for terminals, bulk in THEIR_RUNS:
        for step, (ours, theirs, error) in compare(terminals, bulk, chips).items():
            verdict = "agrees" if abs(ours - theirs) <= 3 * error else "DIFFERS"
            print(
                f"{terminals}x{bulk}x{terminals} by step {step}: {ours:.2f} here, {theirs:.2f} theirs, "
                f"standard error {error:.3f}: {verdict}",
                flush=True,
            )
