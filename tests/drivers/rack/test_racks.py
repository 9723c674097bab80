"""The bench of instruments, against the emulated rack and its record of the truth."""

import subprocess

import pytest

import hil
from sim_backend.emulator.world.settings import VARIANTS
from tests.helpers import chips, fault_runs, kill_runs, logs, racks

MISTAKES = {"protocol": "mistakes", "map": [1, 2, 0], "seed": 3}
QUICK_CHIP = {"seed": 21}


def is_safe(emulation):
    return not emulation.rack.output_on and not emulation.rack.closed


@pytest.mark.parametrize("name", racks.RACKS)
def test_mistakes_trains_the_chip_with_no_hazard(name):
    with racks.served(name, chip=QUICK_CHIP) as emulation:
        result = hil.run(MISTAKES, emulation.table, log="log.sqlite")
        assert is_safe(emulation)
    truth, logged = racks.writes(emulation.rack.events), logs.pulses("log.sqlite")
    assert (result.learned, result.origin) == (True, "emulated")
    assert len(logged) == len(truth) > 10
    assert logs.accounts_for(logged, truth)
    assert racks.hazards(emulation.rack.events) == []
    assert hil.replay("log.sqlite").identical


@pytest.mark.parametrize("name", racks.RACKS)
def test_an_ideal_rack_has_the_operations_of_the_simulated_bench(name):
    campaign = MISTAKES | {"max_steps": 3}  # which has 48 pulses
    hil.run(campaign, chips.lab(), log="simulated.sqlite")
    hil.run(campaign, racks.rack(name, emulator={"ideal": True}), log="emulated.sqlite", emulate=True)
    simulated, emulated = logs.operations("simulated.sqlite"), logs.operations("emulated.sqlite")
    assert [row[:5] for row in emulated] == [row[:5] for row in simulated]
    reads = [[row[5] for row in rows if row[0] == "read"] for rows in (simulated, emulated)]
    assert reads[1] == pytest.approx(reads[0], rel=1e-6)


@pytest.mark.parametrize("name", racks.RACKS)
def test_connecting_trusts_nothing_left_by_the_last_user(name):
    with racks.served(name, emulator={"dirty": True, "ideal": True}) as emulation:
        assert emulation.rack.output_on
        assert emulation.rack.closed
        with hil.open_bench(emulation.table) as bench, hil.open_bench(chips.lab()) as simulated:
            assert is_safe(emulation)
            assert bench.read(1, 2, 0.1).amps == pytest.approx(simulated.read(1, 2, 0.1).amps)
    assert racks.hazards(emulation.rack.events) == []


@pytest.mark.parametrize("variant", [name for name in VARIANTS if not name.startswith(("language", "kxci", "flex"))])
def test_every_unconfirmed_behaviour_is_accepted(variant):
    for name in racks.RACKS.keys() - racks.ANALYSERS:  # which have a test of their own
        with racks.served(name, emulator={"variants": [variant]}) as emulation:
            with hil.open_bench(emulation.table) as bench:
                first, _, second = bench.read(0, 1, 0.1), bench.pulse(0, 1, -2.5, 0.2), bench.read(0, 1, 0.1)
            assert logs.query(bench.log, "SELECT detail FROM events WHERE kind = 'fault'") == []
        assert 0.7 * first.amps < second.amps < 0.95 * first.amps
        assert racks.hazards(emulation.rack.events) == []


@pytest.mark.parametrize("variant", ["language-tsp", "language-legacy"])
def test_a_wrong_command_language_is_named(variant):
    with racks.served(emulator={"variants": [variant]}) as emulation:
        with pytest.raises(hil.BenchFault, match=r"command set is .* Choose SCPI"):
            hil.open_bench(emulation.table)
        assert is_safe(emulation)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [({"source.model": "keithley-2400"}, "answers as"), ({"ammeter.serial_number": "42"}, "serial number 42")],
)
def test_another_instrument_is_refused(overrides, message):
    with racks.served() as emulation, pytest.raises(hil.BenchFault, match=message):
        hil.open_bench(emulation.table, overrides=overrides)


def test_a_rack_that_has_gone_is_a_bench_fault_and_leaves_no_log(cli, examples, tmp_path):
    with hil.emulate("lab.toml") as pointed:
        (tmp_path / "gone.toml").write_text(pointed.read_text())
    printed = cli("run learn.toml --bench gone.toml --log log.sqlite")
    assert printed.status == 3
    assert "could not be confirmed off" in printed.err
    assert not (tmp_path / "log.sqlite").exists()


def test_relays_that_are_right_are_not_moved():
    with racks.served() as emulation, hil.open_bench(emulation.table) as bench:
        bench.scan([(0, 0), (0, 0)], 0.1)
        before = emulation.rack.relay_moves
        bench.scan([(0, 0), (0, 0), (0, 1)], 0.1)
        assert emulation.rack.relay_moves - before == 2


def test_writes_bypass_the_ammeter_or_are_refused():
    strong = {"limits": {"max_amps": 0.1}}
    with racks.served("2400+numato+6485", chip={"r_min": 400}, **strong) as emulation:
        with hil.open_bench(emulation.table) as bench:
            assert abs(bench.pulse(0, 0, -2, 0.005).amps) > 0.021
        assert racks.hazards(emulation.rack.events) == []
    with pytest.raises(hil.LimitError, match="pass through the ammeter"):
        hil.run(MISTAKES, racks.rack("2450+708b+6487", **strong), emulate=True)


def test_a_width_that_the_source_cannot_make_is_refused():
    with pytest.raises(hil.LimitError, match=r"cannot make a pulse of 0\.0001 s"):
        hil.run(MISTAKES | {"write_seconds": 1e-4}, racks.rack(), emulate=True)


def test_both_polarities_cancel_the_offset_and_four_wires_the_relays():
    def error(name, volts, chip, **reads):
        with hil.open_bench(racks.rack(name, reads=reads, chip=chip), emulate=True) as bench:
            measured = bench.read(0, 0, volts).amps
        with hil.open_bench(chips.lab(**chip)) as ideal:
            return abs(measured / ideal.read(0, 0, volts).amps - 1)

    assert error("2400+34980a", 0.002, {}, both_polarities=True, average=4) < 0.01 < error("2400+34980a", 0.002, {})
    low = {"r_min": 100}
    assert error("2600b+3706a", 0.005, low, both_polarities=True) < 0.01
    assert error("2600b+3706a", 0.005, low, both_polarities=True, four_wire=False) > 0.05


@pytest.mark.parametrize("name", racks.RACKS)
def test_flagged_readings_decide_nothing(name):
    result = hil.run(MISTAKES, racks.rack(name, chip={"r_min": 0.1}, limits={"max_amps": 1e-3}), emulate=True)
    assert (result.learned, result.verified, result.pulses) == (False, False, 0)
    assert "compliance" in result.message or "overflows" in result.message
    assert "ok" not in {row[6] for row in logs.operations(result.log)}


def test_an_error_in_the_users_code_leaves_the_rack_safe():
    with racks.served() as emulation:
        with pytest.raises(ZeroDivisionError), hil.open_bench(emulation.table) as bench:
            bench.read(0, 0, 0.1).amps / 0
        assert is_safe(emulation)


def test_a_second_process_cannot_take_the_bench(examples):
    with hil.emulate("lab.toml") as pointed, hil.open_bench(pointed) as bench:
        second = subprocess.run([*kill_runs.HIL, "check", "--bench", pointed], capture_output=True, text=True)
        assert (second.returncode, "in use" in second.stderr) == (3, True)
        assert bench.read(0, 0, 0.1).ok


def test_push_pull_is_verified_with_realistic_noise_and_offsets(cli, examples):
    printed = cli("run learn.toml --bench lab.toml --emulate --json")
    assert (printed.status, printed.json["verified"], printed.json["origin"]) == (0, True, "emulated")
    assert printed.json["margin"] > 0.009


def test_the_fault_harness_sees_a_doubled_or_lost_pulse():
    with racks.served() as emulation:
        hil.run(fault_runs.CAMPAIGN, emulation.table, log="log.sqlite")
    logged, truth = logs.pulses("log.sqlite"), racks.writes(emulation.rack.events)
    assert logs.accounts_for(logged, truth)
    assert not logs.accounts_for(logged, [*truth, truth[-1]])
    assert not logs.accounts_for(logged, truth[1:])


@pytest.mark.parametrize(("volts", "least"), [(0.1, 0.004), (1e-4, 0.014)])
def test_an_emulated_read_is_logged_with_the_time_of_the_range_that_it_was_on(volts, least, mocker):
    mocker.patch("drivers.rack.drives.DriveRecord.elapsed", return_value=0.0)
    with racks.opened("2450+708b+6487", reads={"lowest_range_amps": 1e-6, "range_amps": 2e-3, "nplc": 0.1}) as (
        _,
        bench,
    ):
        bench.read(0, 0, volts)
    reads = [each.seconds for each in logs.drives(bench.log) if each.purpose == "read"]
    assert reads[-1] == pytest.approx(least, abs=0.003)
