"""What the readings of every pair say of a chip and its leads: opens, shorts, and terminals in the wrong place."""

import itertools
import statistics
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from drivers.bench import Pair
from hil.benches.simulation import simulated_bench
from hil.display.plain_text import engineering
from hil.settings.bench_file import BenchFile

NO_SIEMENS = 1e-30
_BETTER_FIT = 0.25
_SHORT_PART = 0.1  # of the typical pair's resistance


def listed(pairs: Sequence[Pair], one: str = "", many: str = "") -> str:
    """With the words that follow one pair, or several."""
    if len(pairs) == 1:
        return f"the pair {pairs[0]} {one}".rstrip()
    return f"the pairs {', '.join(map(str, pairs[:6]))}{' and more' if len(pairs) > 6 else ''} {many}".rstrip()


def unformed_advice(unformed: Sequence[Pair], seen: set[Pair]) -> Iterator[str]:
    """`seen` has those whose faint current followed their gate."""
    if connected := [pair for pair in unformed if pair in seen]:
        yield f"{listed(connected, 'is', 'are')} not formed yet, but connected: a faint current follows the gate"
    if unseen := [pair for pair in unformed if pair not in seen]:
        yield (
            f"the meter sees no current through {listed(unseen)}. That is so of unformed devices, and also "
            "of an open path: check the contacts before forming"
        )


def open_paths(dead: list[Pair], inputs: int, outputs: int) -> Iterator[str]:
    if len(dead) == inputs * outputs:
        yield "every pair is open. Check that the chip is mounted, the wiring table, and the front or rear terminals"
        return
    rows = [i for i in range(inputs) if all((i, o) in dead for o in range(outputs))]
    columns = [o for o in range(outputs) if all((i, o) in dead for i in range(inputs))]
    for side, terminals in (("input", rows), ("output", columns)):
        yield from (f"{side} {each} is open. Check its relay, lead and bond" for each in terminals)
    if rest := [(i, o) for i, o in dead if i not in rows and o not in columns]:
        yield f"{listed(rest, 'is', 'are')} open, though no terminal is. A device may be broken or not formed"


def shorts(file: BenchFile, ohms: Mapping[Pair, float]) -> Iterator[str]:
    """Where devices differ by decades, as filaments do, the typical one says nothing of what is too low."""
    typical = statistics.median(ohms.values()) if ohms else 0.0
    least_ohms, bound = _SHORT_PART * typical, f"a tenth of the typical {engineering(typical, 'Ω', 3)}"
    if not file.chip.devices_alike and file.info().short_read_ohms:
        least_ohms = file.info().short_read_ohms
        bound = engineering(least_ohms, "Ω", 3)
    if low := [pair for pair, each in ohms.items() if each < least_ohms]:
        yield f"{listed(low, 'looks', 'look')} shorted, at under {bound}. Inspect the chip"


def misplaced_terminals(file: BenchFile, ohms: Mapping[Pair, float]) -> Iterator[str]:
    """Only a chip or dummy whose devices are known can show which terminal is which."""
    if file.devices is None or len(ohms) < file.chip.inputs * file.chip.outputs:
        return
    from scipy.optimize import linear_sum_assignment

    known = np.log(np.maximum(simulated_bench(file).true_siemens(), NO_SIEMENS))
    found = -np.log([[ohms[i, o] for o in range(file.chip.outputs)] for i in range(file.chip.inputs)])
    known, found = known - known.mean(), found - found.mean()
    # Sorting each terminal's values makes them the same however the other side is ordered.
    inputs, outputs = (
        linear_sum_assignment(((np.sort(a)[:, None] - np.sort(b)[None]) ** 2).sum(axis=2))[1].tolist()
        for a, b in ((found, known), (found.T, known.T))
    )
    if np.linalg.norm(found - known[np.ix_(inputs, outputs)]) < _BETTER_FIT * np.linalg.norm(found - known):
        for side, order in (("input", inputs), ("output", outputs)):
            if moved := [
                f"{side} {each} reads as its {side} {true}" for each, true in enumerate(order) if each != true
            ]:
                yield f"by the table of chip.devices, {', '.join(moved)}. Correct the order in [wiring], or the leads"


def bridged(ohms: Mapping[Pair, float], noise: float, step: float) -> Iterator[str]:
    """Two terminals that touch give the same resistance to everything."""
    alike = max(3 * noise, 2 * step, 1e-9)
    if alike > statistics.pstdev(ohms.values()) / statistics.fmean(ohms.values()) / 20:
        return
    for axis, side in enumerate(("inputs", "outputs")):
        lines: dict[int, dict[int, float]] = {}  # each with its resistance to every partner that it conducts to
        for pair, value in sorted(ohms.items()):
            lines.setdefault(pair[axis], {})[pair[1 - axis]] = value
        for (a, first), (b, second) in itertools.combinations(lines.items(), 2):
            same_partners = len(first) > 1 and first.keys() == second.keys()
            if same_partners and all(abs(first[each] / second[each] - 1) <= alike for each in first):
                yield (
                    f"{side} {a} and {b} read alike with every partner, and may be shorted together. "
                    "Inspect their leads"
                )
