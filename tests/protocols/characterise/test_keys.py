"""Every key that protects the chip is obeyed, or refused before the first write."""

from dataclasses import replace

import pytest
from pydantic import ValidationError

from drivers.bench import InputError, LimitError, Limits
from protocols.engine.stages import Stage, check_stages
from protocols.engine.verification import VerifySettings
from protocols.registry import NEWEST
from tests.helpers.toy_crossbar import OPEN_OHMS, ToyCrossbar, characterise, settings_of

COMPLIANCES = {"set_compliance_amps": 2e-4, "reset_compliance_amps": 1e-3}
LEAST_KEYS = {
    "form": {"compliance_amps": 1e-4},
    "iv-loop": {},
    "iv-sweep": {"volts": [0, -2, 1], "step_volts": 1},
    "threshold": {},
    "pulse-train": {},
    "program": {"target_ohms": 1e4},
    "program-array": {"targets": [[1e4]]},
    "endurance": {"cycles": 3},
    "retention": {"seconds": 1},
    "resistance-map": {},
}
CYCLING, TUNING = ("iv-loop", "endurance"), ("program", "program-array")


def check(name, limits=None, bench=None, size=1, before=(), **keys):
    info = replace(ToyCrossbar(size, size).info, limits=Limits(**limits or {}), clips_compliance=False, **bench or {})
    stages = [(each, {}) for each in before] + [(name, keys)]
    stages = [Stage(NEWEST[n], settings_of(n, **LEAST_KEYS[n] | k), 1, VerifySettings()) for n, k in stages]
    check_stages(stages, info)


def peak(write):
    return max(write[2], key=abs) if isinstance(write[2], tuple) else write[2]


@pytest.mark.parametrize("name", [*CYCLING, *TUNING])
@pytest.mark.parametrize("sign", [1, -1])
def test_set_and_reset_each_get_their_own_compliance(name, sign):
    chip = ToyCrossbar(rate=-sign * 5.0)
    for ohms in (3e4, 1.5e4):
        target = {"program": {"target_ohms": ohms}, "program-array": {"targets": [[ohms]]}}.get(name, {})
        characterise(chip, name, write_volts=sign * 2.0, **LEAST_KEYS[name] | target | COMPLIANCES)
    assert {(peak(write) * sign > 0, write[4]) for write in chip.writes} == {(True, 1e-3), (False, 2e-4)}


def test_every_forming_pulse_has_the_compliance_and_the_ramp_ends_at_max_volts():
    chip = ToyCrossbar(start_ohms=OPEN_OHMS)
    characterise(chip, "form", compliance_amps=3e-5, max_volts=-1.0, step_volts=0.3, write_seconds=0.002)
    assert chip.writes == [(0, 0, volts, 0.002, 3e-5) for volts in (-0.3, -0.6, -0.9, -1.0)]


@pytest.mark.parametrize(("limit", "last"), [(None, 6.0), (2.2, 2.2)])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("version", [1, 2])
def test_forming_goes_by_default_to_three_times_the_opposite_of_write_volts_within_the_limit(
    limit, last, sign, version
):
    chip = ToyCrossbar(start_ohms=OPEN_OHMS, bench={"limits": Limits(max_volts=limit)})
    characterise(chip, "form", version, compliance_amps=1e-4, write_volts=-sign * 2.0)
    assert (chip.writes[0][2], chip.writes[-1][2]) == (sign * 0.05, sign * last)


@pytest.mark.parametrize("name", CYCLING)
@pytest.mark.parametrize(
    ("keys", "peaks"),
    [
        ({}, [-2.0, 2.0]),
        ({"reset_volts": -1.5}, [-1.5, 1.5]),
        ({"write_volts": 1.4, "set_volts": -0.7}, [1.4, -0.7]),
        ({"reset_volts": 0.6, "set_volts": 1.6, "unipolar": True}, [0.6, 1.6]),
    ],
)
def test_a_cycle_is_a_reset_and_then_a_set(name, keys, peaks):
    chip = ToyCrossbar()
    characterise(chip, name, cycles=2, write_seconds=0.003, **keys)
    assert [(peak(write), write[3]) for write in chip.writes] == [(volts, 0.003) for volts in peaks * 2]


@pytest.mark.parametrize("name", CYCLING)
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"set_volts": -1.5}, "have one sign: change set_volts or write_volts"),
        ({"reset_volts": 0.1, "set_volts": 0.2}, "have one sign: change set_volts or reset_volts"),
        ({"unipolar": True}, "opposite signs"),
        ({"write_volts": None}, "reset_volts is missing"),
    ],
)
def test_set_and_reset_of_one_sign_are_questioned(name, keys, message):
    with pytest.raises(ValidationError, match=message):
        settings_of(name, cycles=1, **keys)


@pytest.mark.parametrize("stop", [True, False])
def test_only_set_stops_at_its_compliance_and_only_if_asked(stop):
    chip = ToyCrossbar()
    characterise(chip, "iv-loop", step_volts=0.8, **{"stop_at_compliance": True} if stop else {})
    assert [write[5] for write in chip.writes] == [False, stop]
    assert chip.writes[1][2] == pytest.approx((2 / 3, 4 / 3, 2, 4 / 3, 2 / 3))


@pytest.mark.parametrize(
    ("name", "keys", "limits", "largest"),
    [
        ("program", {}, {}, (2.0, 10.0)),
        ("program", {"max_seconds": 0.05}, {}, (2.0, 0.05)),
        ("program", {"max_seconds": 0.01}, {}, (2.0, 0.01)),
        ("program", {}, {"max_pulse_seconds": 0.3}, (2.0, 0.3)),
        ("program-array", {"max_volts": 1.3, "max_seconds": 0.02}, {}, (1.3, 0.02)),
        ("program-array", {"max_volts": 0.1, "max_seconds": 0.01}, {}, (0.1, 0.01)),
        ("program-array", {"max_seconds": 0.01}, {}, (3.2, 0.01)),
        ("program-array", {"max_seconds": 0.01}, {"max_volts": 2.5}, (2.5, 0.01)),
    ],
)
def test_tuning_a_stuck_device_goes_up_to_its_largest_pulse_and_no_further(name, keys, limits, largest):
    chip = ToyCrossbar(rate=0.0, bench={"limits": Limits(**limits)})
    assert "it stays at 20 kΩ" in characterise(chip, name, **LEAST_KEYS[name], **keys).stopped
    assert (max(abs(write[2]) for write in chip.writes), max(write[3] for write in chip.writes)) == largest
    assert min(write[3] for write in chip.writes) == 0.01


def test_program_sends_no_more_than_max_pulses():
    chip = ToyCrossbar()
    outcome = characterise(chip, "program", target_ohms=1e4, max_pulses=3)
    assert (len(chip.writes), "allowed 3 pulses" in outcome.stopped) == (3, True)


@pytest.mark.parametrize("name", TUNING)
def test_a_longest_pulse_below_the_first_is_refused(name):
    with pytest.raises(ValidationError, match=r"max_seconds = 0.005 is less than write_seconds = 0.02"):
        settings_of(name, max_seconds=0.005, write_seconds=0.02, **LEAST_KEYS[name])


@pytest.mark.parametrize(
    ("name", "keys", "limit", "needed"),
    [
        ("form", {"max_volts": -3.5}, "max_volts", 3.5),
        ("form", {}, "max_amps", 1e-4),
        ("form", {}, "max_pulse_seconds", 0.01),
        ("iv-loop", {"set_volts": 2.5}, "max_volts", 2.5),
        ("iv-loop", {"reset_volts": -2.6, "set_volts": 1}, "max_volts", 2.6),
        ("iv-loop", {"cycles": 20, "step_volts": 0.5}, "max_bias_seconds", 20 * 2 * 7 * 0.01),
        ("iv-loop", {"cycles": 20}, "max_pulses", 40),
        ("iv-loop", {"set_compliance_amps": 3e-4}, "max_amps", 3e-4),
        ("iv-loop", {"reset_compliance_amps": 3e-4}, "max_amps", 3e-4),
        ("endurance", {"cycles": 10**6, "min_window": 1}, "max_pulses", 2 * 10**6),
        ("endurance", {"set_volts": 2.5}, "max_volts", 2.5),
        ("endurance", {"set_volts": 1}, "max_volts", 2.0),
        ("endurance", {"set_compliance_amps": 3e-4}, "max_amps", 3e-4),
        ("endurance", {}, "max_bias_seconds", 0.06),
        ("iv-sweep", {"cycles": 3}, "max_pulses", 12),
        ("iv-sweep", {}, "max_volts", 2.0),
        ("iv-sweep", {"mode": "staircase"}, "max_read_volts", 2.0),
        ("pulse-train", {"volts": [1, -2.2, 1], "pulses": 4, "cycles": 5}, "max_pulses", 60),
        ("pulse-train", {"volts": [1, -2.2, 1]}, "max_volts", 2.2),
        ("threshold", {}, "max_volts", 2.0),
        ("threshold", {"restore_volts": 2.4}, "max_volts", 2.4),
        ("threshold", {"restore_volts": 1.0, "pairs": "all", "restore_seconds": 0.7}, "max_pulse_seconds", 0.7),
        ("program", {}, "max_volts", 2.0),
        ("program", {"max_seconds": 3}, "max_pulse_seconds", 3),
        ("program", {"set_compliance_amps": 3e-4}, "max_amps", 3e-4),
        ("program-array", {"max_volts": 2.9}, "max_volts", 2.9),
        ("program-array", {"reset_compliance_amps": 3e-4}, "max_amps", 3e-4),
        *((name, {"read_volts": -0.3}, "max_read_volts", 0.3) for name in LEAST_KEYS),
    ],
)
def test_what_is_just_past_a_limit_is_refused_before_the_run(name, keys, limit, needed):
    check(name, {limit: needed}, **keys)
    with pytest.raises(LimitError, match=f"limits.{limit}"):
        check(name, {limit: needed - 1 if limit == "max_pulses" else 0.99 * needed}, **keys)


def test_a_restoring_pulse_counts_in_the_budget():
    check("threshold", {"max_pulses": 4}, size=2, pairs="all", restore_volts=1.5)
    with pytest.raises(LimitError, match="max_pulses"):
        check("threshold", {"max_pulses": 3}, size=2, pairs="all", restore_volts=1.5)


def test_the_budget_is_for_all_pairs_and_stages_together():
    check("endurance", {"max_pulses": 40 + 24}, size=2, before=["pulse-train"], pairs="all")
    with pytest.raises(LimitError, match=r"^stage 1: set_volts, cycles: 64 pulses are past"):
        check("endurance", {"max_pulses": 63}, size=2, before=["pulse-train"], pairs="all")


@pytest.mark.parametrize("name", [*CYCLING, *TUNING, "form"])
def test_a_compliance_past_the_chips_own_for_that_sign_is_refused(name):
    keys = {"compliance_amps": 5e-4} if name == "form" else {"set_compliance_amps": 5e-4}
    check(name, bench={"compliance_negative_amps": 2e-4}, **keys)
    with pytest.raises(LimitError, match=r"compliance_amps: .* chip.compliance_positive_amps"):
        check(name, bench={"compliance_positive_amps": 2e-4}, **keys)


@pytest.mark.parametrize("name", [*CYCLING, *TUNING])
def test_the_same_holds_for_reset(name):
    check(name, bench={"compliance_positive_amps": 2e-4}, reset_compliance_amps=5e-4)
    with pytest.raises(LimitError, match=r"reset_compliance_amps: .* chip.compliance_negative_amps"):
        check(name, bench={"compliance_negative_amps": 2e-4}, reset_compliance_amps=5e-4)


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("iv-sweep", {"mode": "staircase", "set_compliance_amps": 1e-3}, "no compliance of their own"),
        ("iv-sweep", {"mode": "staircase", "reset_compliance_amps": 1e-3}, "no compliance of their own"),
        ("threshold", {"restore_compliance_amps": 1e-3}, "restore_volts is missing"),
        ("threshold", {"restore_seconds": 1e-3}, "restore_volts is missing"),
    ],
)
def test_a_key_that_no_write_would_obey_is_refused(name, keys, message):
    with pytest.raises(ValidationError, match=message):
        settings_of(name, **LEAST_KEYS[name] | keys)


def test_a_restoring_pulse_comes_first_with_its_own_width_and_compliance():
    chip = ToyCrossbar()
    characterise(chip, "threshold", restore_volts=1.5, restore_seconds=0.003, restore_compliance_amps=4e-4)
    assert chip.writes[0] == (0, 0, 1.5, 0.003, 4e-4)


def test_a_stop_that_the_source_cannot_make_is_refused_before_the_reset():
    check("iv-loop", bench={"stop_refusal": "it cannot stop"})
    with pytest.raises(LimitError, match=r"^stop_at_compliance: it cannot stop"):
        check("iv-loop", bench={"stop_refusal": "it cannot stop"}, stop_at_compliance=True)


@pytest.mark.parametrize("pair", [(2, 0), (0, 2), (3, 3)])
def test_a_pair_that_the_chip_lacks_is_refused(pair):
    check("threshold", size=2, pair=(1, 1))
    for keys in ({"pair": pair}, {"pairs": [(1, 1), pair]}):
        with pytest.raises(InputError, match=f"^{next(iter(keys))}: there is no pair"):
            check("threshold", size=2, **keys)


@pytest.mark.parametrize("targets", [[[1e4, 1e4]], [[1e4], [1e4]], [[1e4] * 3] * 2, [[1e4] * 2] * 3, [[None] * 2] * 2])
def test_targets_that_do_not_fit_the_chip_are_refused(targets):
    with pytest.raises(InputError, match=r"^targets: "):
        check("program-array", size=2, targets=targets)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("iv-loop", {"step_volts": 0.00199}),
        ("iv-sweep", {"step_volts": 4.9e-5}),
        ("form", {"step_volts": 9e-5}),
        ("program", {"tolerance": 0}),
        ("program", {"tolerance": 1}),
        ("threshold", {"min_change": 0}),
        ("threshold", {"steps": 0}),
        ("endurance", {"min_window": -0.1}),
        ("endurance", {"max_disturbance": 0}),
        ("retention", {"points": 0}),
        *((name, {"repeats": repeats}) for name in LEAST_KEYS for repeats in (0, 100_001)),
    ],
)
def test_senseless_values_are_refused(name, keys):
    with pytest.raises(ValidationError, match=next(iter(keys))):
        settings_of(name, **LEAST_KEYS[name] | keys)


@pytest.mark.parametrize(
    ("name", "keys", "ohms", "switches"),
    [
        ("form", {"formed_ohms": 1e6}, (0, 1e6), False),
        ("program", {"tolerance": 0.2}, (8e3, 1.2e4), False),
        ("program-array", {"tolerance": 0.2}, (8e3, 1.2e4), False),
        ("iv-loop", {}, (0, float("inf")), True),
        ("endurance", {}, (0, float("inf")), True),
        ("iv-sweep", {"mode": "staircase"}, (0, float("inf")), False),
    ],
)
def test_a_dry_run_is_told_the_goal_and_what_harm_is_allowed(name, keys, ohms, switches):
    settings = settings_of(name, max_failed=2, max_disturbance=0.3, **LEAST_KEYS[name], **keys)
    goal = NEWEST[name].goal(settings, ToyCrossbar().info)
    assert (goal.ohms, goal.switches) == ({(0, 0): pytest.approx(ohms)}, switches)
    assert (goal.max_failed, goal.max_disturbance, goal.writes_by_reading) == (2, 0.3, "mode" in keys)


OTHER_COMPLIANCES = {"set_compliance_amps": [4e-5, 8e-6, 2e-6, 6e-4, 2e-3], "reset_compliance_amps": [4e-4, 8e-5, 2e-5]}
TUNING_CHANGES = {**OTHER_COMPLIANCES, "write_volts": [-2.6, -1.5, 2], "tolerance": [0.03, 0.1]}


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("form", {"compliance_amps": [2e-5, 4e-6, 1e-6, 3e-4, 1e-3], "max_volts": [7.8, -6, 12]}),
        ("iv-loop", {**OTHER_COMPLIANCES, "set_volts": [2.6, 1.6], "write_volts": [-2.6, -1.6]}),
        ("threshold", {"write_volts": [-3, 2, -4], "compliance_amps": [4e-4, 8e-5, 2e-5]}),
        ("program", {**TUNING_CHANGES, "max_pulses": [2500]}),
        ("program-array", {**TUNING_CHANGES, "max_volts": [2.56, 4], "passes": [30]}),
        ("resistance-map", {}),
    ],
)
def test_a_dry_run_is_offered_lower_compliances_first_and_none_past_the_benchs(name, changes):
    keys = {"set_compliance_amps": 2e-4} if "set_compliance_amps" in changes else {}
    for bench in ({"compliance_amps": 2e-3}, {"limits": Limits(max_amps=2e-3)}):
        offered = NEWEST[name].worth_trying(
            settings_of(name, **LEAST_KEYS[name], **keys), ToyCrossbar(bench=bench).info
        )
        assert offered == {"read_volts": [0.05, 0.02, 0.2], **changes}
