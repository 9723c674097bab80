"""What the architecture page says of adding a field to a pulse, or a bias."""

import inspect
from dataclasses import replace
from fractions import Fraction

import pytest

import hil
from drivers.bench import WRITE_OPTIONS, WRITE_SCHEMES, Bench, PulseRequest, RequestBench, Scheme, SweepRequest
from drivers.rack.instrument_bench import InstrumentBench
from hil.benches.emulation import emulated
from hil.benches.simulation import quiet_bench
from hil.log.exports import COLUMNS
from hil.log.format import Operation
from hil.settings.plan import load_bench
from protocols.engine.limits import OPTION_CHECKS
from tests.helpers import racks

# For each option of a write: a value that changes what the chip gets, and one that is past the limits.
SAMPLES = {"compliance_amps": (1e-4, 1.0), "gate_volts": (1.5, 100.0)}
ON_A_RACK = racks.rack(emulator={"ideal": True})


def test_every_field_of_a_pulse_is_an_argument_a_column_and_checked():
    for bench in (Bench, RequestBench):
        assert tuple(inspect.signature(bench.pulse).parameters)[1:] == PulseRequest._fields
        assert tuple(inspect.signature(bench.sweep).parameters)[1:] == SweepRequest._fields
    assert set(PulseRequest._fields) <= set(Operation._fields) & set(COLUMNS)
    assert set(WRITE_OPTIONS) == set(OPTION_CHECKS) == set(SAMPLES)


@pytest.mark.parametrize("kind", ["sim", "instruments"])
@pytest.mark.parametrize("option", WRITE_OPTIONS)
def test_an_option_is_limited_logged_and_reaches_the_chip_or_is_refused(option, kind):
    telling, too_much = SAMPLES[option]
    with hil.open_bench(ON_A_RACK | {"kind": kind}, emulate=kind != "sim", log="run.sqlite") as bench:
        acted_on = option in bench.info.write_options
        for value in [too_much] if acted_on else [too_much, telling]:
            with pytest.raises(hil.LimitError):
                bench.pulse(0, 0, 0.4, 0.005, **{option: value})
        if not acted_on:
            return
        without = bench.pulse(0, 0, 0.4, 0.005)
        given = bench.pulse(0, 0, 0.4, 0.005, **{option: telling})
    assert given.amps != pytest.approx(without.amps, rel=0.05)
    assert hil.read_log("run.sqlite")[option].dropna().tolist() == [telling]


def test_an_option_that_has_no_check_is_refused(mocker):
    mocker.patch.dict(OPTION_CHECKS, clear=True)
    with hil.open_bench({"kind": "sim"}) as bench, pytest.raises(hil.LimitError, match="no limit is known"):
        bench.pulse(0, 0, 0.1, 1.0, compliance_amps=1e-4)


def with_row(mocker, file, *shares):
    """The file, with a bias that the table did not have."""
    mocker.patch.dict(WRITE_SCHEMES, new=Scheme("", *map(Fraction, shares)))
    return replace(file, bias=file.bias.model_copy(update={"write": "new"}))


def test_a_new_row_is_simulated_and_planned_with_no_more_said(mocker):
    quiet = {"chip.write_noise": 0.0, "emulator.ideal": True, "matrix.path_ohms": 0.0}
    half = load_bench(racks.crossbar("2612b"), quiet)
    file = with_row(mocker, half, "3/4", "0", "-1/4", "0")
    simulated = quiet_bench(file)
    before = simulated.chip.resistances
    simulated.pulse(1, 1, 2.0, 0.01)
    with emulated(half) as emulation:
        rack = with_row(mocker, emulation.bench, "3/4", "0", "-1/4", "0").rack()
        with InstrumentBench(rack, rack.info()) as bench:
            bench.pulse(1, 1, 2.0, 0.01)
    assert emulation.chip.resistances == pytest.approx(simulated.chip.resistances, rel=1e-3)
    assert (simulated.chip.resistances != before).nonzero()[0].tolist() == [3, 4, 5]  # its input has 1.5 V


@pytest.mark.parametrize(
    ("shares", "missing"),
    [(("1", "1/3", "0", "2/3"), "holds inputs at 1/3 of the voltage"), (("1", "1/3", "-1/4", "2/3"), "4 channels")],
)
def test_a_rack_says_what_it_lacks_for_a_new_row(shares, missing, mocker):
    with pytest.raises(hil.InputError, match=missing):
        with_row(mocker, load_bench(racks.crossbar("three sources")), *shares).rack()
