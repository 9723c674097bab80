"""A simulated device behind the emulated rack gives back its true figure of merit, over the wire."""

import numpy as np
import pytest

import hil
from hil.benches.emulation import emulated
from hil.settings.plan import load_bench
from sim_backend.models.streams import stream
from tests.helpers import racks
from tests.helpers.timed_devices import ANALOG, KNOWN, READ_CURVE, misses, on_a_source


def run_hidden(campaign, bench):
    """The run's own bench file has nothing of the device but its size."""
    with emulated(load_bench(bench)) as emulation:
        told = {key: bench["chip"][key] for key in ("preset", "inputs", "bulk", "outputs")}
        result = hil.run(campaign, emulation.table | {"chip": told})
        assert racks.hazards(emulation.rack.events) == []
    assert hil.replay(result.log).identical
    return result


@pytest.mark.parametrize("name", KNOWN)
def test_it_gives_its_true_figure(name):
    stage, chip, truth = KNOWN[name]
    result = run_hidden({"protocol": name, **stage}, on_a_source("keithley-2602b", chip))
    assert result.succeeded == (name != "endurance")  # which is cycled until it fails
    assert misses(result.stages[0].results, truth) == {}


def test_an_array_gives_its_true_drift_and_spread_in_one_hour():
    bench = racks.crossbar("2612b", side=4)
    bench["chip"] |= ANALOG | {"inputs": 4, "outputs": 4, "drift": 2e-5}
    result = run_hidden({"protocol": "retention", "seconds": 3600, "points": 3, "pairs": "all"}, bench)
    (stage,) = result.stages
    assert 3600 < stage.results["each_level"][-1]["seconds"] < 3900

    rates = bench["chip"]["drift"] * stream(bench["chip"].get("seed", 1), "drift").uniform(0, 2, 16)
    true_changes = np.expm1(rates * stage.results["each_level"][-1]["seconds"])
    assert np.ravel(stage.results["change"]) == pytest.approx(true_changes, abs=0.01)
    true_shifts = 52.5e-6 * READ_CURVE / 0.2 * (1 / (1 + true_changes) - 1)
    true_spread = np.diff(np.percentile(true_shifts, (16, 84), method="median_unbiased")).item() / 2
    assert stage.results["spread_siemens"] == pytest.approx(true_spread, rel=0.1)
