"""The test of results for the stages in which the chip computes: drawn cases, held against its true state."""

import math
import random
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np

import hil
from hil.benches import session, simulation
from tests.helpers import logs, patterns

_CONDITIONS = {
    "healthy": {},
    "noisy": {"read_noise": 0.01},
    "open": {"stuck_open": 0.15},
    "dead": {"stuck_open": 1.0},
    "shorted": {"stuck_short": 0.1},
    "uneven": {"threshold_sigma": 0.3},
    "about to die": {"break_amps": [2e-4, 6e-4]},
    "reversed": {"polarity": "random"},
}
_ERRORS = 5  # of a read's noise, by which a lead must differ from 0 for the answer to be certain


@dataclass
class Case:
    kind: str  # "array", "stack" or "cells"
    condition: str
    bench: dict
    stages: list


def draw_case(seed):
    luck = random.Random(seed)
    kind = luck.choice(("array", "array", "array", "stack", "cells"))
    is_learning = kind == "stack" or luck.random() < 0.7
    pixels, labels = luck.randint(3, 7), luck.randint(2, 3)
    inputs = pixels + luck.choice((0, 0, 2))
    outputs = (labels if is_learning else 2 * labels) + luck.choice((0, 0, 1))
    conditions = ["healthy", "noisy", "open", "dead"] if kind == "cells" else list(_CONDITIONS)
    condition = luck.choice(["healthy", *conditions])
    chip = {"seed": luck.randrange(10**6), **_CONDITIONS[condition]}
    bench = getattr(patterns, kind)(inputs, outputs, **chip)
    if luck.random() < 0.15:
        bench["limits"] = {"max_pulses": 40 + 20 * inputs * outputs * (kind == "cells")}

    keys = _protective_keys(luck, kind)
    if is_learning:
        stages = _learning(luck, pixels, labels, outputs, keys | ({"max_steps": 60} if kind == "stack" else {}))
    else:
        stages = _multiplying(luck, pixels, labels, keys)
    forming = [{"protocol": "form", "pairs": "all", "keep_going": True}] if kind == "cells" else []
    return Case(kind, condition, bench, forming + stages)


def _protective_keys(luck, kind):
    offered = {"max_volts": {"array": 2.3, "stack": 3.0, "cells": 2.4}[kind], "max_seconds": 0.004}
    if kind == "array":
        offered |= {"set_compliance_amps": 4e-3, "reset_compliance_amps": 6e-3}
    return {key: value for key, value in offered.items() if luck.random() < 0.3}


def _learning(luck, pixels, labels, outputs, keys):
    """With unbalanced labels, and now and then a blank pattern, or one with two labels."""
    names = luck.choice((luck.sample(range(outputs), labels), ["cat", "=1+1", "<b>"][:labels], [10, 20, 30][:labels]))
    ideals = {name: [int(pixel % labels == place) for pixel in range(pixels)] for place, name in enumerate(names)}

    def sample(name):
        return [*(pixel ^ (luck.random() < 0.1) for pixel in ideals[name]), name]

    training = [[*ideal, name] for name, ideal in ideals.items()]
    training += [sample(name) for name in luck.choices(names, [8, 2, 1][:labels], k=luck.choice((0, 20)))]
    if luck.random() < 0.3:
        training.append([0] * pixels + [names[0]])
    if luck.random() < 0.3:
        training.append([*ideals[names[0]], names[1]])
    test = [[*ideals[names[0]], names[0]], *(sample(luck.choice(names)) for _ in range(12))]
    shown = {"patterns": training, "test_patterns": test, "keep_going": True}
    return [{"protocol": "learn-patterns", **shown, **keys}, {"protocol": "test-patterns", **shown}]


def _multiplying(luck, rows, columns, keys):
    normal = np.random.RandomState(luck.randrange(10**6)).standard_normal
    weights = (normal((rows, columns)) * luck.choice((1e-6, 1.0, 300.0))).tolist()
    vectors = (normal((4, rows)) * luck.choice((1e-3, 1.0, 1e4))).tolist()
    storing = {"protocol": "program-weights", "weights": weights, "keep_going": True, **keys}
    return [storing, {"protocol": "multiply", "weights": weights, "vectors": vectors}]


def broken_promises(seed):
    case = draw_case(seed)
    benches = []

    def kept_bench(file):
        benches.append(simulation.simulated_bench(file))
        return benches[0]

    with tempfile.TemporaryDirectory() as folder, mock.patch.object(session, "simulated_bench", kept_bench):
        log = Path(folder) / "run.sqlite"
        run = hil.run({"stage": case.stages}, case.bench, log=log)
        pulses = logs.query(log, "SELECT stage, volts, seconds, compliance_amps FROM operations WHERE op = 'pulse'")
        found = [] if hil.replay(log).identical else ["it does not replay"]
    chip = benches[0].chip
    for result, keys in zip(run.stages, case.stages, strict=False):
        if check := _CHECKS.get(result.protocol):
            own_pulses = [pulse[1:] for pulse in pulses if pulse[0] == result.stage]
            problems = [*_keys_are_obeyed(keys, own_pulses), *check(case, keys, result, chip)]
            found += [f"{result.protocol} on {case.condition} {case.kind}: {each}" for each in problems]
    return found


def _keys_are_obeyed(keys, pulses):
    if pulses and keys["protocol"] in ("test-patterns", "multiply"):
        yield "it wrote"
    for volts, seconds, compliance_amps in pulses:
        wanted_amps = keys.get("set_compliance_amps" if volts > 0 else "reset_compliance_amps")
        too_strong = abs(volts) > keys.get("max_volts", math.inf) or seconds > keys.get("max_seconds", math.inf)
        if too_strong or compliance_amps != wanted_amps:
            yield f"a pulse of {volts} V, {seconds} s and {compliance_amps} A is against its keys"
            return


def _harm_is_seen(case, result, chip):
    if case.kind == "stack":
        return
    shorted = np.argwhere(chip.defects().shorted.reshape(chip.settings.inputs, -1)).tolist()
    destroyed = [] if case.condition == "shorted" else shorted
    if sorted(result.results["destroyed"]) != destroyed:
        yield f"it destroyed {destroyed}, and lists {result.results['destroyed']}"
    if destroyed and not re.search("destroyed|max_pulses", result.stopped):
        yield f"it destroyed {destroyed}, and says: {result.stopped}"


def _accuracies_are_true(case, keys, result, chip):
    results = result.results
    for prefix, rows in (("", keys["patterns"]), ("test_", keys["test_patterns"])):
        if f"{prefix}accuracy" not in results:
            if case.condition != "dead" or case.kind != "stack":
                yield f"it has no {prefix}accuracy: {result.stopped}"
            continue
        leads = patterns.true_leads(chip, rows, results["labels"], results["outputs"])
        doubt = _ERRORS * math.sqrt(2) * chip.settings.read_noise + 0.03 * (case.kind == "cells")  # which flicker
        least, most = np.mean(leads > doubt), np.mean(leads >= -doubt)
        stated = results[f"{prefix}accuracy"]
        if not least <= stated <= most:
            yield f"{prefix}accuracy is {stated}, and truly {least} to {most}"
        if not results[f"{prefix}accuracy_low"] <= stated <= results[f"{prefix}accuracy_high"]:
            yield "the interval does not hold the accuracy"
        counts = results[f"{prefix}confusion"]
        right = sum(row["count"] for row in counts if row["label"] == row["answer"])
        if (sum(row["count"] for row in counts), right) != (len(rows), round(stated * len(rows))):
            yield "the confusion matrix does not add up"


def _learning_is_true(case, keys, result, chip):
    yield from _accuracies_are_true(case, keys, result, chip)
    yield from _harm_is_seen(case, result, chip)
    if case.condition == "dead" and not result.stopped:
        yield "a dead chip has succeeded"
    is_unhindered = case.condition == "healthy" and case.kind != "stack" and not case.bench.get("limits")
    if is_unhindered and result.stopped and "max_volts" not in keys:
        yield f"a healthy chip has failed: {result.stopped}"


def _true_weights(keys, chip):
    """As the array holds them, on the scale that fits best."""
    weights = np.array(keys["weights"])
    amps = patterns.true_amps(chip, np.eye(len(weights), len(weights) + 1))[:, : 2 * weights.shape[1]]
    stored = amps[:, 0::2] - amps[:, 1::2]
    return stored * np.sum(weights**2) / (np.sum(stored * weights) or math.nan)


def _rms_error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def _storing_is_true(case, keys, result, chip):
    yield from _harm_is_seen(case, result, chip)
    true_error = _rms_error(_true_weights(keys, chip), keys["weights"])
    if not result.stopped and not true_error < 0.05 + _allowance(case, chip):
        yield f"it succeeded, and the weights are off by {true_error:.1%}"
    if not result.stopped and true_error > 1.2 * result.results["weight_error"] + _allowance(case, chip):
        yield f"weight_error is {result.results['weight_error']:.1%}, and truly {true_error:.1%}"


def _products_are_true(case, keys, result, chip):
    if result.stopped:
        if _rms_error(_true_weights(keys, chip), keys["weights"]) < 0.5:
            yield f"the array holds the weights, and it says: {result.stopped}"
        return
    products = np.array(result.results["products"])
    exact = np.array(keys["vectors"]) @ keys["weights"]
    if not math.isclose(result.results["product_error"], _rms_error(products, exact)):
        yield "product_error is not that of the products"
    of_the_array = np.array(keys["vectors"]) @ _true_weights(keys, chip)
    if (error := _rms_error(products, of_the_array)) > 0.02 + 3 * _allowance(case, chip):
        yield f"the products are {error:.1%} from the array's own"


def _allowance(case, chip):
    """For noise, which is of both devices' whole currents."""
    return 5 * chip.settings.read_noise + 0.02 * (case.kind == "cells")


_CHECKS = {
    "learn-patterns": _learning_is_true,
    "test-patterns": _accuracies_are_true,
    "program-weights": _storing_is_true,
    "multiply": _products_are_true,
}
