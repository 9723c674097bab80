from pathlib import Path

import pytest
import tomlkit

import hil
from tests.helpers import racks
from tests.helpers.chips import lab


@pytest.mark.parametrize("name", racks.RACKS)
def test_a_sound_rack_is_ok_and_sees_only_read_voltage(name):
    with racks.served(name) as emulation:
        result = hil.check(emulation.table)
    assert (result.ok, result.origin, result.problems) == (True, "emulated", [])
    assert result.ohms == [pytest.approx(row, rel=0.04) for row in hil.check(lab()).ohms]
    assert max(abs(event.volts) for event in emulation.rack.events) == 0.1
    assert racks.hazards(emulation.rack.events) == []


@pytest.mark.parametrize(
    ("channel", "stuck", "problem"),
    [
        ("1A02", "open", "input 1 is open"),
        ("1B06", "open", "output 2 is open"),
        ("1C05", "open", "ground relay 1C05 does not close"),
        ("1A03", "welded", "most likely 1A03"),
        ("1C04", "welded", "welded"),
        ("1B05", "welded", "welded"),
    ],
)
def test_a_relay_that_read_back_cannot_see_is_found_electrically(channel, stuck, problem):
    fault = {"kind": "stuck-relay", "channel": channel, "stuck": stuck}
    result = hil.check(racks.rack(emulator={"faults": [fault]}), emulate=True)
    assert not result.ok
    assert problem in " ".join(result.problems)


def test_a_shorted_device_is_found(cli, examples):
    printed = cli(
        "check --bench lab.toml --emulate --json --set chip.bulk=0 --set chip.stuck_short=0.15 --set chip.seed=2"
    )
    assert (printed.status, printed.json["ok"]) == (1, False)
    assert "short" in printed.json["problems"][0]


def test_it_warns_of_a_write_past_the_compliance():
    result = hil.check(racks.rack(limits={"max_amps": 1e-3}), emulate=True)
    assert result.ok
    assert "past the compliance" in result.advice[0]


SENSED = {
    "reads": {"four_wire": True},
    "wiring": {"sense_high": racks.lettered("D", racks.INPUTS), "sense_low": racks.lettered("E", racks.OUTPUTS)},
}


WRONG_LINES = {
    "two wires": [
        (
            "ground",
            ["1C05", "1C04", "1C06"],
            "1C05 does not lead to output 0, the terminal of ammeter relay 1B04, which 1C04",
        ),
        ("ammeter", ["1B04", "1B06", "1B05"], "1C05 does not lead to output 1"),
    ],
    "four wires": [
        ("sense_high", ["1D02", "1D01", "1D03"], "senses another terminal"),
        ("sense_low", ["1E04", "1E05", "1F06"], "a sense line is open"),
    ],
}


@pytest.mark.parametrize("chip", [{}, {"bulk": 0}, {"r_min": 5e6, "r_max": 1e9}, {"read_noise": 0.01}])
@pytest.mark.parametrize("wires", WRONG_LINES)
def test_a_table_that_does_not_match_the_rack_is_found_at_read_voltage(chip, wires):
    tables = SENSED if wires == "four wires" else {}
    tables = tables | {"reads": tables.get("reads", {}) | {"range_amps": 1e-5 if "r_min" in chip else 1e-3}}
    with racks.served(chip=chip, **tables) as emulation:
        assert hil.check(emulation.table).ok
        for line, relays, problem in WRONG_LINES[wires]:
            assert problem in " ".join(hil.check(emulation.table, overrides={f"wiring.{line}": relays}).problems)
    assert max(abs(event.volts) for event in emulation.rack.events) <= 0.101


def test_even_with_no_check_no_pulse_goes_to_the_wrong_terminal():
    with (
        racks.served() as emulation,
        hil.open_bench(emulation.table, overrides={"wiring.ground": ["1C05", "1C04", "1C06"]}) as bench,
        pytest.raises(hil.BenchFault, match="wrong terminal"),
    ):
        bench.pulse(0, 0, -2, 0.005)
    assert racks.writes(emulation.rack.events) == []


def test_a_chip_too_low_to_test_is_judged_by_the_tables_order():
    low = {
        "chip": {"preset": "paper", "bulk": 100, "read_volts": 0.01},
        "limits": {"max_amps": 0.1},
        "reads": {"range_amps": 0.1},
    }
    with racks.served(**low) as emulation:
        right = hil.check(emulation.table)
        wrong = hil.check(emulation.table, overrides={"wiring.ground": ["1C05", "1C04", "1C06"]})
    assert (right.ok, "could not be tested" in " ".join(right.advice)) == (True, True)
    assert "output 0 has another place" in wrong.problems[0]


def test_exchanged_inputs_are_doubted_and_with_known_devices_found():
    exchanged = {"wiring.source": ["1A02", "1A01", "1A03"]}
    with hil.open_bench(lab(bulk=0)) as dummy:
        dummy.save_devices("dummy.csv")
    with racks.served(chip={"bulk": 0}) as emulation:
        assert "no current can show which input" in " ".join(hil.check(emulation.table, overrides=exchanged).advice)
        assert hil.check(emulation.table, overrides={"chip.devices": "dummy.csv"}).ok
        result = hil.check(emulation.table, overrides=exchanged | {"chip.devices": "dummy.csv"})
    assert "input 0 reads as its input 1, input 1 reads as its input 0" in result.problems[0]


@pytest.mark.parametrize(
    ("chip", "bias", "assumed", "warning"),
    [
        ({}, {}, "4x20x4, two stacked crossbars", "set bulk = 0. Sneak paths would then falsify"),
        ({"bulk": 20}, {}, "4x20x4, two stacked crossbars", None),
        ({"bulk": 0}, {}, "one plain 4x4 crossbar", "sneak paths through the other devices make every"),
        ({"bulk": 0}, {"read": "ground"}, "one plain 4x4 crossbar", None),
        ({"bulk": 0, "inputs": 1, "outputs": 1}, {}, "one `analog` device", None),
    ],
)
def test_it_names_the_chip_that_it_assumes_and_warns_of_sneak_paths(chip, bias, assumed, warning, cli):
    file = {"kind": "sim", "chip": {"preset": "analog", "inputs": 4, "outputs": 4} | chip, "bias": bias}
    Path("bench.toml").write_text(tomlkit.dumps(file))
    printed = " ".join(cli("check --bench bench.toml").out.split())
    assert f"Chip assumed: {assumed}" in printed
    advice = printed.partition("advice:")[2]
    assert warning in advice if warning else "sneak" not in advice.lower()


@pytest.mark.parametrize(("max_amps", "starved"), [(1e-3, True), (0.01, False)])
def test_it_warns_if_the_other_outputs_would_draw_more_than_the_compliance(max_amps, starved):
    chip = {"preset": "analog", "inputs": 8, "bulk": 0, "outputs": 8}
    file = {"kind": "sim", "chip": chip, "bias": {"read": "ground", "write": "third"}, "limits": {"max_amps": max_amps}}
    assert ("would sag" in " ".join(hil.check(file).advice)) == starved
    with hil.open_bench(file) as bench:
        assert bench.pulse(0, 0, bench.info.write_volts, 0.002).compliance == starved
