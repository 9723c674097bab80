"""A waveform of which most repeats are skipped leaves the chip as one that is played in full."""

import numpy as np
import pytest

from sim_backend.chips.chip import Chip
from sim_backend.circuit.hookup import across
from sim_backend.models.presets import chip_settings

ANALOG = {"preset": "analog", "inputs": 1, "bulk": 0, "outputs": 1, "threshold_sigma": 0.0, "x_start": 0.1}
FULL_CYCLE = (2.5, -2.7)


def chip_of(**keys):
    return Chip(chip_settings(**ANALOG | keys))


def play(chip, levels, repeats):
    """Gives how many were played."""
    played = 0
    for _ in repeats:
        played += 1
        for volts in levels:
            chip.hold(across(0, chip.shape.inputs, volts), 2e-3)
            chip.age(2e-3)
    return played


@pytest.mark.parametrize(
    ("levels", "keys"),
    [
        ((1.205,), {}),
        ((1.25, -1.42), {"write_noise": 0.0}),
        ((1.25, -1.42), {}),
        ((1.22, 0.0), {"volatile_share": 0.9, "volatile_seconds": 1.0}),
        ((1.205,), {"drift": 0.05}),
        (FULL_CYCLE, {"endurance_cycles": 1400}),
        ((-1.2,), {"preset": "lab", "beta": 1e4, "x_start": None, "threshold_sigma": None}),
    ],
)
def test_it_ends_where_every_repeat_would_have_taken_it(levels, keys):
    table = {key: value for key, value in (ANALOG | keys).items() if value is not None}
    skipping, playing = (Chip(chip_settings(**table)) for _ in range(2))
    before = playing.resistances
    play(playing, levels, range(1000))
    assert play(skipping, levels, skipping.repeats(levels, 1000)) < 400
    assert abs(np.log(playing.resistances / before)) > 0.2
    assert skipping.resistances == pytest.approx(playing.resistances, rel=0.07)


@pytest.mark.parametrize("count", [1, 2, 17, 18, 1000, 10**12])
def test_the_played_repeats_stand_for_all(count):
    chip = chip_of()
    assert sum(chip.repeats("nothing", count)) == count


def test_a_later_burst_goes_on_from_the_last_unless_the_chip_was_written_between():
    chip = chip_of()
    play(chip, (2.5,), chip.repeats("set", 10_000))
    assert play(chip, (2.5,), chip.repeats("set", 100)) == 1
    play(chip, (-2.7,), range(1))
    assert play(chip, (2.5,), chip.repeats("set", 100)) > 16


def test_the_devices_that_it_does_not_move_age_through_the_skipped_time():
    chip = chip_of(drift=1e-4, x_start=0.9)
    twin = chip_of(drift=1e-4, x_start=0.9)
    play(chip, (0.2,), chip.repeats("read", 10**6))
    twin.age(2000)
    assert chip.resistances == pytest.approx(twin.resistances)
    assert twin.unforced_change > 1.01
