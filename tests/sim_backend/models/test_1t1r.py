"""The preset `1t1r`, against what was measured on real cells."""

import numpy as np
import pytest

from tests.helpers import cells


@pytest.fixture(scope="module")
def array():
    """A bench, and the cells that SkyWater's recipe has formed. No test leaves one of them harmed."""
    bench = cells.bench(inputs=14, outputs=14, seed=5)
    return bench, [pair for pair in cells.pairs(bench) if cells.form(bench, pair)]


def test_the_recipe_forms_about_as_many_as_it_does_of_real_cells_and_harms_none(array):
    bench, formed = array
    assert 0.87 < len(formed) / 14**2 < 0.97
    assert not bench.chip.defects().shorted.any()
    assert min(1 / np.ravel(cells.bench().true_siemens())) > 10e6


def test_blind_cycling(array, shared):
    measured = np.loadtxt(shared / "measurements/1t1r/ni-rram/100cyc.tsv", usecols=(1, 2)).T
    for found, real in zip(cells.blind_cycles(*array, cycles=3), measured, strict=True):
        (median, span), (real_median, real_span) = cells.median_and_span(found), cells.median_and_span(real)
        assert median == pytest.approx(real_median, rel=0.25)
        assert 1 / 1.5 < span / real_span < 1.5


def test_its_resets_fail_as_often_as_those_of_real_cells(shared):
    bench = cells.bench(inputs=24, outputs=24, unformed=0.0, x_start=0.5)
    _, after_reset = cells.blind_cycles(bench, cells.pairs(bench), cycles=3)
    real = np.loadtxt(shared / "measurements/1t1r/ni-rram/100cyc.tsv", usecols=2).reshape(-1, 2)
    for share, real_share in zip(cells.failed_resets(after_reset[:, 1:]), cells.failed_resets(real), strict=True):
        assert 0.8 < share / real_share < 2.5


@pytest.mark.parametrize("gate_volts", cells.OHMS_BY_GATE)
def test_resistance_against_gate_voltage(array, gate_volts):
    bench, formed = array
    median = np.median([cells.set_from_100_kohm(bench, pair, gate_volts) for pair in formed[:12]])
    if gate_volts == 1.6:  # real cells have only begun to move there, and these are half-way
        assert 18e3 < median < cells.OHMS_BY_GATE[gate_volts]
    else:
        assert median == pytest.approx(cells.OHMS_BY_GATE[gate_volts], rel=0.15)


@pytest.mark.parametrize("window", cells.WINDOWS)
def test_plain_ispp_needs_about_as_many_pulses_as_on_real_cells(array, window):
    bench, formed = array
    assert 19 < np.mean([cells.ispp_pulses(bench, pair, window) for pair in formed[:30]]) < 36


@pytest.mark.parametrize("seconds", [1e-6, 2e-3])
def test_the_voltage_moves_a_cell_more_gently_than_the_gate_and_a_set_more_gently_than_a_reset(seconds):
    bench = cells.bench(unformed=0.0, **cells.QUIET)

    def steepest(pair, pulses):
        """The change of log resistance in a step of 10 mV, between 6 and 10 kΩ."""
        ohms = [cells.ohms(bench, pair)]
        for volts, gate_volts in pulses:
            bench.pulse(*pair, volts, seconds, gate_volts=gate_volts)
            ohms.append(cells.ohms(bench, pair))
        steps = np.abs(np.diff(np.log(ohms)))
        return max(step for step, each in zip(steps, ohms[1:], strict=True) if 6e3 < each < 10e3)

    ramp = np.arange(0.25, 1.0, 0.01).tolist()
    cells.set_at(bench, (0, 1), 1.66)
    cells.set_at(bench, (0, 2), 1.8)
    by_gate = steepest((0, 0), [(2.0, 1.25 + each) for each in ramp])
    by_set = steepest((0, 1), [(each, 3.3) for each in ramp])
    by_reset = steepest((0, 2), [(-each, 3.3) for each in ramp])
    assert 0 < by_set < 0.04 < by_reset < 0.09 < by_gate


@pytest.mark.parametrize("seconds", [50e-6, 10e-3])
def test_it_works_with_an_smus_pulses(seconds):
    bench = cells.bench(inputs=4, outputs=5)
    formed = [pair for pair in cells.pairs(bench) if cells.form(bench, pair, seconds)]
    after_set, after_reset = cells.blind_cycles(bench, formed, 2, seconds)
    assert len(formed) >= 16
    assert 5e3 < after_set.min() < after_set.max() < 8e3
    assert 100e3 < np.median(after_reset) < 1e6


@pytest.mark.parametrize(("volts", "gate_volts", "share"), [(3.3, 2.0, 0), (2.0, 3.3, 0), (3.3, 3.3, 1)])
def test_a_high_gate_with_a_high_voltage_destroys_it(volts, gate_volts, share):
    bench = cells.bench(inputs=4, outputs=4, unformed=0.0)
    for pair in cells.pairs(bench):
        cells.set_at(bench, pair, gate_volts, volts)
    shorted = [cells.reset(bench, pair) < bench.info.shorted_ohms for pair in cells.pairs(bench)]
    assert np.mean(shorted) == np.mean(bench.chip.defects().shorted) == share


@pytest.mark.parametrize(("seconds", "real_siemens"), [(0.1, 0.87e-6), (1.0, 1.37e-6), (1e5, 2.84e-6)])
def test_it_spreads_after_writing(seconds, real_siemens):
    """The real figures are half the 16 to 84 % span of technology C's cells, of up to 50 µS."""
    bench = cells.bench(inputs=12, outputs=12, unformed=0.0)
    changes = []
    for pair in cells.pairs(bench):
        written = 1 / cells.set_at(bench, pair, gate_volts=1.59)
        bench.wait(seconds)
        changes.append(1 / cells.ohms(bench, pair) - written)
    low, high = np.percentile(changes, [16, 84])
    assert 1 / 1.5 < (high - low) / 2 / real_siemens < 1.5
