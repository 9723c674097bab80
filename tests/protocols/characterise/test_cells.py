"""The stages on 1T1R cells and lone filaments, against the simulated chip's true state."""

import statistics

import numpy as np
import pytest

import hil
from drivers.bench import PassingBench, PulserFacts
from hil.benches.simulation import simulated_bench
from hil.log.reader import LogReader
from hil.settings.plan import Documents
from protocols.characterise.bit_errors import level_results
from protocols.characterise.common.resistance import Flaw, Resistance
from protocols.engine.guard import Guard
from protocols.engine.stages import Journal, run_stages
from tests.helpers.toy_crossbar import ToyCrossbar, characterise, settings_of

FORM = {"protocol": "form", "pairs": "all"}
WINDOWS = [[5770, 6010], [8510, 9310]]


class Noted(PassingBench):
    def __init__(self, inner):
        super().__init__(inner)
        self.writes = []

    def _pulse(self, request):
        self.writes.append(request)
        return super()._pulse(request)

    def _sweep(self, request):
        self.writes += request.points
        return super()._sweep(request)


def run(stages, limits=None, **chip):
    """The results, the true resistances at the end, and every write."""
    chip = {"preset": "1t1r", "inputs": 2, "outputs": 2} | chip
    plan = Documents.read({"stage": stages}, {"kind": "sim", "chip": chip, "limits": limits or {}}).plan()
    plan.check()
    simulated = simulated_bench(plan.bench)
    noted = Noted(simulated)
    results = run_stages(Guard(noted), plan.stages, Journal())
    assert not simulated.chip.defects().shorted.any()
    return results, 1 / np.array(simulated.true_siemens()), noted.writes


def lone(stages, **chip):
    return run(stages, **{"preset": "filament", "inputs": 1, "outputs": 1} | chip)


def test_form_ramps_the_gate_at_each_amplitude_and_stops_at_the_first_that_forms():
    recipe = {"start_volts": 2.6, "max_volts": 3.4, "gate_start_volts": 1.4, "gate_set_volts": 1.7}
    (result,), ohms, writes = run([{"protocol": "form", "write_seconds": "1 us", **recipe}])
    ramp = [(volts / 10, gate / 10) for volts in range(26, 35) for gate in range(14, 18)]
    assert [(each.volts, each.gate_volts) for each in writes] == ramp[: len(writes)]
    assert (result.results["forming_volts"], result.results["forming_gate_volts"]) == ramp[len(writes) - 1]
    assert (ohms < 1e7).tolist() == [[True, False], [False, False]]


@pytest.mark.parametrize(
    ("polarity", "levels", "forming"),
    [
        ("negative", (-2.5, -1.7, -2.5, 0.0), {}),
        ("positive", (-2.3, 0.9, 0.1, 3.3), {"start_volts": 3.4, "max_volts": 3.4, "gate_set_volts": 1.7}),
    ],
)
def test_pmos_cells_are_formed_and_programmed_with_the_manuals_levels(polarity, levels, forming):
    gates = dict(zip(("gate_read_volts", "gate_set_volts", "gate_reset_volts", "gate_off_volts"), levels, strict=True))
    targets = [[6e3, 9e3], [12e3, 6e3]]
    stages = [FORM | forming, {"protocol": "program-array", "targets": targets}]
    _, ohms, _ = run(stages, transistor="pmos", line_polarity=polarity, set_line="source", **gates)
    assert ohms == pytest.approx(np.array(targets), rel=0.05)


def test_by_default_the_gate_of_a_pmos_cell_ramps_from_a_tenth_of_a_volt_less_open():
    gates = {"gate_read_volts": -2.5, "gate_set_volts": -1.7, "gate_reset_volts": -2.5}
    _, _, writes = run([{"protocol": "form"}], transistor="pmos", line_polarity="negative", set_line="source", **gates)
    assert [each.gate_volts for each in writes[:2]] == [-1.6, -1.7]


def test_a_dc_sweep_forms_at_the_true_voltage_and_goes_no_further():
    stage = {"protocol": "form", "mode": "sweep", "compliance_amps": "100 uA", "write_seconds": "20 ms"}
    chip = {"v_form": 2.5, "threshold_sigma": 0.0, "cycle_sigma": 0.0}
    limits = {"max_pulse_seconds": 0.01, "max_sweep_seconds": 2}
    (result,), ohms, _ = lone([stage], limits=limits, **chip)
    assert result.results["forming_volts"] == pytest.approx(2.5, rel=0.05)
    assert result.bias_seconds == pytest.approx(0.02 * result.results["forming_volts"] / 0.05)
    assert result.results["ohms"] == pytest.approx(ohms[0, 0], rel=0.01)
    for most in (1, None):
        with pytest.raises(hil.LimitError, match="max_sweep_seconds"):
            lone([stage], limits=limits | {"max_sweep_seconds": most})


@pytest.mark.parametrize(
    ("stage", "chip", "message"),
    [
        ({"protocol": "form"}, {"preset": "filament", "inputs": 1, "outputs": 1}, "compliance_amps: is missing"),
        ({"protocol": "form", "start_volts": 4}, {}, "start_volts: is past"),
        ({"protocol": "form", "gate_start_volts": 1.8}, {}, "gate_start_volts: is past"),
        ({"protocol": "form", "gate_set_volts": 3.4}, {}, "gate_set_volts: .*max_gate_volts"),
        ({"protocol": "resistance-map", "gate_read_volts": 3.4}, {}, "gate_read_volts: .*max_gate_volts"),
        ({"protocol": "program", "target_ohms": 1e4, "windows": [[2e4, 1e4]]}, {}, "lower resistance first"),
        ({"protocol": "program", "target_ohms": 1e4, "windows": [[1, 3], [2, 4]]}, {}, "set them apart"),
        ({"protocol": "push-pull", "map": "identity", "start_volts": 1}, {}, "start_volts: "),
    ],
)
def test_what_cannot_be_obeyed_is_refused(stage, chip, message):
    with pytest.raises(hil.InputError, match=message):
        run([stage], limits={"max_gate_volts": 3.3}, **chip)


def test_a_stages_gate_levels_reach_its_operations_and_no_others():
    own = {"protocol": "iv-loop", "gate_set_volts": 1.65, "gate_reset_volts": 2.4, "gate_read_volts": 2.0}
    campaign = {"stage": [{"protocol": "form"}, own, {"protocol": "iv-loop", "begin_with": "set"}]}
    hil.run(campaign, {"kind": "sim", "chip": {"preset": "1t1r"}}, log="run.sqlite")
    log = hil.read_log("run.sqlite")
    found = [log[log.stage == stage].drop_duplicates(["op", "gate_volts"]).gate_volts.tolist() for stage in (1, 2)]
    assert found == [[2.0, 2.4, 1.65], [2.5, 1.7, 2.5]]
    assert hil.replay("run.sqlite").identical


def test_vary_gives_resistance_against_gate_voltage():
    stage = {"protocol": "endurance", "cycles": 3, "vary": {"gate_set_volts": [1.6, 1.7, 2.0]}}
    results, ohms, _ = run([{"protocol": "form"}, stage])
    lows = [row["low_ohms"] for row in results[1].results["each_value"]]
    assert lows[0] > 2 * lows[1] > 2 * lows[2]
    assert lows[2] == pytest.approx(ohms[0, 0], rel=0.1)


def test_an_array_reaches_its_windows_within_the_highest_gate_and_says_so_truly():
    levels = np.resize([5890, 8900, 8900, 5890, 2e5], (6, 6))
    stage = {"protocol": "program-array", "targets": levels.tolist(), "windows": [*WINDOWS, [8e4, 1e9]]}
    results, ohms, writes = run([FORM, stage | {"max_failed": 1}], inputs=6, outputs=6)
    found = results[1].results
    inside = sum(((least <= ohms) & (ohms <= most) & (levels >= least)).sum() for least, most in stage["windows"])
    assert inside >= 35
    assert found["within_tolerance"] == pytest.approx(inside / 36, abs=0.03)
    assert (found["bit_error_rate"], found["worst_overlap"]) == (0, 0)
    medians = [np.median(ohms[levels == level]) for level in (5890, 8900, 2e5)]
    assert [row["median_ohms"] for row in found["each_level"]] == pytest.approx(medians, rel=0.1)
    assert results[1].pulses < 14 * 36
    assert max(each.gate_volts for each in writes if each.volts > 0) == 2.0


@pytest.mark.parametrize(("keys", "limits"), [({"gate_set_volts": 1.62}, {}), ({}, {"max_gate_volts": 2.5})])
def test_a_target_out_of_reach_takes_no_gate_past_what_is_allowed(keys, limits):
    stage = {"protocol": "program", "target_ohms": 2e3, **keys}
    results, _, writes = run([{"protocol": "form", "gate_set_volts": 1.62}, stage], limits=limits)
    highest = keys.get("gate_set_volts", 2.0)
    assert f"needs a higher gate_set_volts than {highest:g}" in results[1].stopped
    assert max(each.gate_volts for each in writes if each.volts > 0) == highest
    assert max(abs(each.volts) for each in writes[results[0].pulses :]) <= 2.6


@pytest.mark.parametrize(
    ("keys", "limits", "chip", "highest", "reached"),
    [
        ({}, {}, {"hard_to_reset": 0.0}, 2.5, True),
        ({}, {}, {}, 2.8, True),
        ({"gate_reset_volts": 2.5}, {}, {}, 2.5, False),
        ({}, {"max_gate_volts": 2.55}, {}, 2.55, False),
    ],
)
def test_only_a_cell_that_resists_a_reset_gets_a_higher_gate_and_only_if_allowed(keys, limits, chip, highest, reached):
    stage = {"protocol": "program", "target_ohms": 1e5, "windows": [[5e4, 1e9]], **keys}
    hard = {"hard_to_reset": 1.0, "v_reset_hard": 0.82, "unformed": 0.0, "x_start": 0.6}
    (result,), ohms, writes = run([stage], limits=limits, **hard | chip)
    assert writes[0].gate_volts == 2.5
    assert max(each.gate_volts for each in writes) == highest
    assert (ohms[0, 0] > 5e4) == (not result.stopped) == reached
    assert reached or f"gate_reset_volts than {highest:g}" in result.stopped


@pytest.mark.parametrize(("keys", "first_gate"), [({}, 1.5), ({"gate_set_volts": 1.9}, 1.4)])
def test_the_first_set_has_a_gate_half_a_volt_under_the_highest_allowed(keys, first_gate):
    stage = {"protocol": "program", "target_ohms": 6e3, **keys}
    _, _, writes = run([stage], unformed=0.0, x_start=0.01)
    assert (writes[0].volts > 0, writes[0].gate_volts) == (True, pytest.approx(first_gate))


def test_later_cells_need_fewer_pulses_than_the_first():
    stage = {"protocol": "program", "pairs": "all", "target_ohms": 8900}
    results, ohms, writes = run([FORM, stage], inputs=4, outputs=4)
    pairs = [each.pair for each in writes[results[0].pulses :]]
    assert pairs.count((0, 0)) > 1.5 * statistics.mean(pairs.count((3, output)) for output in range(4))
    assert np.median(ohms) == pytest.approx(8900, rel=0.03)


def test_a_cell_that_relaxes_out_of_its_window_is_written_again():
    stage = {"protocol": "program", "target_ohms": 8900, "tolerance": 0.03, "relax_seconds": 100}
    hil.run(
        {"stage": [{"protocol": "form"}, stage]},
        {"kind": "sim", "chip": {"preset": "1t1r", "spread_loss": 0.03}},
        log="run.sqlite",
    )
    with LogReader("run.sqlite") as log:
        ops = [(row.op, row.amps) for row in log.operations() if row.stage == 1]
    kinds = [op for op, _ in ops]
    assert "pulse" in kinds[kinds.index("wait") :]
    assert kinds[::-1].index("wait") < kinds[::-1].index("pulse")
    assert 0.2 / ops[-1][1] == pytest.approx(8900, rel=0.03)


def test_a_lone_filament_reaches_eight_levels_by_its_compliance():
    levels = [1500, 47000, 2500, 29000, 4000, 17500, 6600, 10700]
    stages = [{"protocol": "program", "target_ohms": ohms, "tolerance": 0.05} for ohms in levels]
    results, ohms, writes = lone(stages, unformed=0.0)
    assert [each.results["ohms"] for each in results] == pytest.approx(levels, rel=0.05)
    assert ohms[0, 0] == pytest.approx(levels[-1], rel=0.05)
    assert statistics.median(each.pulses for each in results) <= 8
    assert all(each.compliance_amps <= 1e-3 for each in writes if each.volts > 0)


def test_the_stages_compliance_is_the_highest_that_a_set_gets():
    stage = {"protocol": "program", "target_ohms": 1500, "set_compliance_amps": "200 uA"}
    (result,), _, writes = lone([stage], unformed=0.0)
    assert "needs a higher set_compliance_amps than 0.0002" in result.stopped
    assert max(each.compliance_amps for each in writes) == 2e-4


@pytest.mark.parametrize(
    ("seconds", "options", "method"),
    [(1e-3, {"compliance_amps"}, "compliance"), (1e-6, {"compliance_amps"}, "voltage"), (1e-3, set(), "voltage")],
)
def test_a_filament_is_programmed_by_its_compliance_only_where_there_is_one(seconds, options, method):
    facts = {"filamentary": True, "pulser": PulserFacts(5e-5, 2e-8), "write_options": frozenset(options)}
    settings = settings_of("program", target_ohms=1e4, write_seconds=seconds)
    assert settings.method_on(ToyCrossbar(bench=facts).info) == method


@pytest.mark.parametrize("longest", [0.02, 0.5])
def test_a_reset_that_does_nothing_grows_to_max_seconds_and_no_further(longest):
    stuck = ToyCrossbar(start_ohms=5e3, stuck_from_write=1, bench={"filamentary": True})
    outcome = characterise(stuck, "program", target_ohms=1e5, max_seconds=longest)
    assert max(seconds for _, _, volts, seconds, _ in stuck.writes if volts < 0) == pytest.approx(longest, rel=0.01)
    assert outcome.stopped


def test_an_unformed_cell_gets_no_pulse_from_program_array():
    (result,), _, writes = run([{"protocol": "program-array", "targets": [[6e3, 9e3], [9e3, 6e3]]}])
    assert not writes
    assert "It may be unformed" in result.stopped


def test_bit_errors_and_overlap_are_counted_in_a_gray_code():
    windows = [(900, 1100), (1900, 2100), (3900, 4100), (7900, 8100)]
    read = [[1000, 1000], [2000, 3500], [3000, 4000], [8000, None]]
    cells = [(level, k) for level in range(4) for k in range(2)]
    shorted = Resistance(1.0, 0.0, flaw=Flaw.SHORTED)
    readings = {(i, k): Resistance(1 / read[i][k], 0.0) if read[i][k] else shorted for i, k in cells}
    found = level_results({cell: windows[cell[0]] for cell in cells}, readings)
    assert found["bit_error_rate"] == 2 / 16  # 01 as 11, and 10 as 00
    assert [row["misread"] for row in found["each_level"]] == [0, 1, 0, 1]
    assert [row.get("overlap") for row in found["each_level"]] == [0, 0.25, 0, None]


def test_a_formed_array_learns_one_map_after_another():
    maps = [[1, 2, 0, 0], [3, 3, 1, 2]]
    results, ohms, _ = run([FORM, {"protocol": "push-pull", "maps": maps}], inputs=4, outputs=4)
    assert [each.verified for each in results[1:]] == [True, True]
    assert ohms.argmin(axis=1).tolist() == maps[-1]


def test_an_unformed_array_is_told_to_form_first():
    (result,), _, _ = run([{"protocol": "push-pull", "map": "identity"}], v_form=4.0)
    assert "put a `form` stage first" in result.stopped
    assert not result.verified
