import random
import shutil

import pytest

from sim_backend.chips.bench import SimBench
from sim_backend.chips.chip import Chip
from sim_backend.models.presets import chip_settings
from tests.helpers import spice

pytestmark = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 0, 1), (3, 0, 4), (2, 7, 5), (4, 30, 4), (5, 1100, 2)])
def test_currents(shape, tmp_path):
    choose, (inputs, bulk, outputs) = random.Random(str(shape)), shape
    leads = [choose.uniform(0.1, 5) for _ in range(inputs + outputs)]
    chip = Chip(chip_settings(inputs=inputs, bulk=bulk, outputs=outputs, r_start=(50, 5e3), series_ohms=leads))
    for _ in range(3):
        pair = choose.randrange(inputs), choose.randrange(outputs)
        expected = spice.current(chip, *pair, 0.01, tmp_path)
        assert SimBench(chip).read(*pair, 0.01).amps == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("volts", "seconds", "polarity"), [(-0.3, 200.0, "normal"), (0.4, 60.0, "random")])
def test_a_bms_pulse_as_a_transient(volts, seconds, polarity, tmp_path):
    chip = Chip(chip_settings(inputs=2, bulk=5, outputs=3, r_start=(120, 200), series_ohms=2.0, polarity=polarity))
    before, expected = chip.resistances, spice.resistances_after(chip, 1, 2, volts, seconds, tmp_path)
    SimBench(chip).pulse(1, 2, volts, seconds)
    largest = abs(expected - before).max()
    assert largest > 5
    assert chip.resistances == pytest.approx(expected, abs=2e-3 * largest)
