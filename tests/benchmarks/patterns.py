"""Learning patterns and multiplying vectors, on chips whose seeds were not used in tuning the protocols."""

import random
import statistics
import time
import tomllib
from pathlib import Path

import numpy as np

import hil
from hil.benches.emulation import emulated
from hil.examples import EXAMPLES
from hil.settings.plan import load_bench
from tests.helpers import logs, racks
from tests.helpers.kill_runs import kill_and_resume
from tests.helpers.patterns import LETTERS, array, cells, learning, noisy, stack, true_leads, witnessed
from tests.results.computing import broken_promises

_FIRST_SEED = 1000
_DIGITS = Path(__file__).parents[3] / "shared" / "patterns"
_ARRAYS = {
    "analog": {},
    "5 % stuck open": {"stuck_open": 0.05},
    "that, 2 ohm wires, threshold sigma 0.26": {"stuck_open": 0.05, "line_ohms": 2.0, "threshold_sigma": 0.26},
}


def _learning_digits():
    if not _DIGITS.is_dir():
        raise SystemExit("the digits are not in ../shared/patterns")
    return learning(str(_DIGITS / "digits-train.csv"), test_patterns=str(_DIGITS / "digits-test.csv"))


def _spread(values, style):
    return f"{statistics.median(values):{style}} ({min(values):{style}} to {max(values):{style}})"


def _report_digits(name, campaign, benches):
    start = time.process_time()
    stages = [witnessed(campaign, bench).results[-1] for bench in benches]
    print(
        f"{name}: test accuracy {_spread([each.results['test_accuracy'] for each in stages], '.1%')}, "
        f"software {stages[0].results['software_test_accuracy']:.1%}, "
        f"pulses {_spread([each.pulses for each in stages], ',.0f')}, "
        f"reads {statistics.median(each.reads for each in stages):,.0f}, "
        f"{sum(not each.stopped for each in stages)} of {len(stages)} succeed, "
        f"{(time.process_time() - start) / len(stages):.1f} s a chip",
        flush=True,
    )


def _seeds(count):
    return range(_FIRST_SEED, _FIRST_SEED + count)


def digits(folder):
    for name, chip in _ARRAYS.items():
        _report_digits(name, _learning_digits(), [array(64, 10, seed=seed, **chip) for seed in _seeds(10)])
    forming_first = {"stage": [{"protocol": "form", "pairs": "all"}, _learning_digits()]}
    _report_digits("1t1r", forming_first, [cells(64, 10, seed=seed) for seed in _seeds(10)])


def stacked_digits(folder):
    campaign = _learning_digits() | {"max_steps": 1200}
    _report_digits("64x256x10", campaign, [stack(64, 10, bulk=256, seed=_FIRST_SEED)])


def digits_forecast(folder):
    start = time.process_time()
    forecast = hil.dry_run(_learning_digits(), array(64, 10, seed=_FIRST_SEED), chips=20)
    print(f"go: {forecast.go}, {forecast.results['test_accuracy']}, in {time.process_time() - start:.0f} s of CPU")


def letters(folder):
    rows = noisy()
    witnesses = [witnessed(learning(rows), stack(seed=seed)) for seed in _seeds(100)]
    by_reads = sum(each.results[0].results["accuracy"] == 1 for each in witnesses)
    truly = sum(true_leads(each.bench.chip, rows, sorted(LETTERS)).min() > 0 for each in witnesses)
    pulses = _spread([each.trial.pulses for each in witnesses], ".0f")
    print(f"all 30 letters on {by_reads} of 100 chips by their reads, and truly on {truly}; pulses {pulses}")


def letters_with_kills(folder):
    campaign, bench = (tomllib.loads((EXAMPLES / name).read_text("utf-8")) for name in ("letters.toml", "stack.toml"))
    log = folder / "letters.sqlite"
    with emulated(load_bench(bench, {"chip.seed": _FIRST_SEED})) as emulation:
        kills = kill_and_resume(folder, campaign, emulation.table, log, 2, 1000, random.Random(1))
    events = emulation.rack.events
    assert logs.accounts_for(logs.pulses(log), racks.writes(events, 0.2))
    # A kill during a read leaves the read voltage on until the resume.
    hazards = [each for each in racks.hazards(events) if each.event != "source-left-on" or abs(each.volts) > 0.2]
    (stage,) = hil.resume(log).stages
    least_lead = true_leads(emulation.chip, campaign["patterns"], sorted(LETTERS)).min()
    print(
        f"{kills} kills, {stage.pulses} pulses, accuracy {stage.results['accuracy']:.0%}, "
        f"least true lead {least_lead:.2%}, {len(hazards)} hazards"
    )


def products(folder):
    errors, pulses = [], []
    for seed in _seeds(20):
        numbers = np.random.RandomState(seed)
        weights, vectors = numbers.standard_normal((16, 8)), numbers.uniform(-1, 1, (50, 16))
        stages = [{"protocol": "program-weights"}, {"protocol": "multiply", "vectors": vectors}]
        stored, multiplied = witnessed({"weights": weights, "stage": stages}, array(16, 16, seed=seed)).results
        exact = vectors @ weights
        errors.append(np.linalg.norm(multiplied.results["products"] - exact) / np.linalg.norm(exact))
        pulses.append(stored.pulses)
    print(f"16x8 on 20 chips: rms error {_spread(errors, '.2%')}, pulses {_spread(pulses, ',.0f')}")


def computed_results(folder, cases=150):
    broken = {seed: problems for seed in range(cases) if (problems := broken_promises(seed))}
    for seed, problems in broken.items():
        print(f"FAILED with seed {seed}: {problems}")
    print(f"{len(broken)} of {cases} cases fail")
