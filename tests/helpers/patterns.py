"""Sets of patterns, chips to learn them on, and what a simulated chip truly answers."""

import numpy as np

from hil.benches.simulation import simulated_bench
from hil.settings.plan import Documents
from hil.studies.trial import Witness, run_trial
from sim_backend.chips.bench import SimBench

LETTERS = {"z": "110010011", "v": "101101010", "n": "010101101"}
BIASED = {"read": "ground", "write": "half"}


def noisy(clean=LETTERS):
    """Each pattern, and each with one pixel flipped."""
    rows = []
    for label, text in clean.items():
        for flipped in range(-1, len(text)):
            rows.append([*(int(pixel) ^ (place == flipped) for place, pixel in enumerate(text)), label])
    return rows


def array(inputs=9, outputs=3, limits=None, **chip):
    chip = {"preset": "analog", "inputs": inputs, "bulk": 0, "outputs": outputs, **chip}
    return {"kind": "sim", "chip": chip, "bias": BIASED, "limits": limits or {}}


def stack(inputs=9, outputs=3, limits=None, **chip):
    return array(inputs, outputs, limits, **{"bulk": 20, **chip}) | {"bias": {"read": "ground"}}


def cells(inputs=9, outputs=3, **chip):
    return {"kind": "sim", "chip": {"preset": "1t1r", "inputs": inputs, "outputs": outputs, **chip}}


def learning(patterns, **keys):
    return {"protocol": "learn-patterns", "patterns": patterns, **keys}


def witnessed(campaign, bench):
    """With no log. The witness has each stage's `results`, and the `bench` with its chip."""
    plan = Documents.read(campaign, bench).plan()
    plan.check()
    witness = Witness(simulated_bench(plan.bench))
    witness.trial = run_trial(plan, witness)
    return witness


def true_amps(chip, rows):
    """[pattern, output], with no noise and no rack."""
    ideal = SimBench(chip)
    ideal._meter.plain = list
    volts = chip.settings.read_volts
    return np.array([ideal.read_pattern(np.flatnonzero(row[:-1]).tolist(), volts).amps for row in rows])


def true_leads(chip, rows, labels, outputs=None):
    """For each pattern, (right - strongest wrong) / right current. It is -1 for a blank one, which has no answer."""
    amps = true_amps(chip, rows)[:, outputs or range(len(labels))]
    leads = []
    for row, its_amps in zip(rows, amps, strict=True):
        place = labels.index(row[-1])
        is_answered = any(row[:-1]) and its_amps.max() > 0
        rival = np.delete(its_amps, place).max()
        leads.append((its_amps[place] - rival) / its_amps.max() if is_answered else -1.0)
    return np.array(leads)
