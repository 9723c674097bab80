import pytest

import hil
from tests.helpers import racks
from tests.helpers.chips import lab, sim

MISTAKES = {"protocol": "mistakes", "map": [1, 2, 0]}
PUSH_PULL = {"protocol": "push-pull", "map": [1, 2, 0]}


def test_the_example_is_a_go_and_no_instrument_is_opened(cli, examples, mocker, tmp_path):
    opened = mocker.patch("drivers.links.link.Link.open")
    printed = cli("dry-run learn.toml --bench lab.toml --json")
    assert (printed.status, printed.json["go"], printed.json["reasons"]) == (0, True, [])
    assert printed.json["ranges"].keys() == {
        "pulses",
        "reads",
        "relay_moves",
        "seconds",
        "peak_amps",
        "write_joules",
        "bias_seconds",
    }
    opened.assert_not_called()
    assert not (tmp_path / "hil-logs").exists()


def test_a_certain_no_go_ends_early_unless_a_number_of_chips_is_asked_for():
    bench = lab(polarity="reversed-outputs")
    assert [hil.dry_run(PUSH_PULL, bench, chips=chips).chips for chips in (None, 12)] == [10, 12]


def test_its_costs_are_those_of_the_emulated_rack():
    campaign = {"protocol": "pulse-train", "pulses": 10}
    ranges = hil.dry_run(campaign, racks.rack(), chips=1).ranges
    with racks.served() as emulation:
        hil.run(campaign, emulation.table)
    writes = racks.writes(emulation.rack.events)
    assert ranges["relay_moves"].median == pytest.approx(emulation.rack.relay_moves, abs=2)
    assert ranges["peak_amps"].median == pytest.approx(max(abs(each.amps) for each in writes), rel=0.02)
    assert ranges["write_joules"].median == pytest.approx(sum(e.volts * e.amps * e.seconds for e in writes), rel=0.02)


@pytest.mark.parametrize(
    ("campaign", "bench", "cause"),
    [
        (MISTAKES | {"max_steps": 200}, sim(bulk=100, series_ohms=1), "series resistance"),
        (PUSH_PULL, sim(bulk=100, series_ohms=2), "series resistance"),
        (MISTAKES | {"max_steps": 20}, racks.rack(source={"compliance_amps": 1e-3}), "compliance"),
        (MISTAKES, racks.rack(limits={"max_amps": 1e-3}), "compliance"),
        (PUSH_PULL, racks.rack(limits={"max_amps": 1e-3}), "compliance"),
        (PUSH_PULL, racks.rack("2450+708b+6487", limits={"max_amps": 0.1}), "ammeter"),
        (PUSH_PULL | {"read_volts": 0.7}, lab(), "above the devices' lowest threshold"),
        (PUSH_PULL | {"margin": 1e-5}, racks.rack(), "resolution"),
        (PUSH_PULL, lab(polarity="reversed-outputs"), "reversed polarity"),
        (MISTAKES | {"max_steps": 200}, lab(bulk=100, polarity="reversed-outputs"), "reversed polarity"),
        (MISTAKES, sim(bulk=100, read_noise=1e-3), "read noise"),
    ],
)
def test_a_no_go_names_its_cause(campaign, bench, cause):
    forecast = hil.dry_run(campaign, bench, chips=3)
    assert not forecast.go
    assert cause in " ".join(forecast.reasons)


@pytest.mark.parametrize(
    ("campaign", "bench", "remedy"),
    [
        (PUSH_PULL | {"margin": 0.06, "max_steps": 60}, sim(preset="analog"), "grounded reads"),
        (PUSH_PULL, racks.rack(matrix={"path_ohms": 3e3}) | {"kind": "sim"}, "four wires"),
        (
            PUSH_PULL | {"margin": 0.3, "max_steps": 60},
            sim(preset="analog") | {"bias": {"read": "ground"}},
            "margin = 0.075",
        ),
        (PUSH_PULL, lab(v_threshold=20), None),
    ],
)
def test_a_no_go_names_a_remedy_only_if_one_works(campaign, bench, remedy):
    forecast = hil.dry_run(campaign, bench, chips=3)
    assert not forecast.go
    assert remedy in forecast.remedy if remedy else forecast.remedy == ""
