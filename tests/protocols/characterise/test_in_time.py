"""The measurements in time, on simulated devices: what they say of those that are dead, noisy or not as assumed."""

import zlib
from dataclasses import replace

import numpy as np
import pytest

import hil
from drivers.bench import Burst, InputError, PassingBench, Sweep
from protocols.characterise.common.decay import NoDecay, fit_decay
from protocols.characterise.common.two_levels import NoTelegraph, find_telegraph, spectrum
from protocols.registry import NEWEST
from tests.helpers.timed_devices import ANALOG, KNOWN, measure, misses, settings_on, simulated

WRITING = [name for name in KNOWN if name != "telegraph-noise"]
NOT_VOLATILE = {"volatile_share": 0.0, "volatile_boost": 0.0, "telegraph_siemens": 0.0}
ARRAY = {"inputs": 2, "outputs": 2}
BIAS = {"read": "ground", "write": "third"}
CHECKSUMS = {
    "stdp": 3023052799,
    "paired-pulse": 3609587354,
    "relaxation": 2998055194,
    "telegraph-noise": 1243203900,
    "time-to-switch": 1272845785,
}


class Spy(PassingBench):
    """It keeps each write's levels as (volts, seconds, compliance), and can lose the outcome of one."""

    def __init__(self, inner, loses=None, **info):
        super().__init__(inner)
        self.info = replace(inner.info, **info)
        self.levels, self.bursts, self._loses, self._writes = [], [], loses, 0

    def _pulse(self, request):
        self._note([request])
        return super()._pulse(request)

    def _sweep(self, request):
        sweep = super()._sweep(request)
        return Sweep(_unknown(sweep)) if self._note(request.points) else sweep

    def _burst(self, request):
        self.bursts.append(request)
        burst = super()._burst(request)
        return Burst(_unknown(burst), burst.repeats) if self._note(request.points) else burst

    def _note(self, points):
        self.levels += [(each.volts, each.seconds, each.compliance_amps) for each in points if each.volts]
        self._writes += 1
        return self._writes == self._loses


def _unknown(write):
    return [point._replace(amps=None, unknown=True) for point in write.points]


def spied(name, chip=None, **how):
    return Spy(simulated(KNOWN[name].chip | (chip or {})), **how)


@pytest.mark.parametrize("name", KNOWN)
def test_a_shorted_device_gets_no_write(name):
    bench = spied(name, {"stuck_short": 1.0})
    assert "shorted" in measure(name, bench=bench).stopped
    assert bench.levels == []


@pytest.mark.parametrize("name", WRITING)
@pytest.mark.parametrize("dead", [{"stuck_open": 1.0}, {"unformed": 1.0}, {"stuck_open": 1.0, "read_noise": 0.05}])
def test_a_dead_device_fails_and_has_no_figure(name, dead):
    outcome = measure(name, chip=dead)
    assert "open" in outcome.stopped
    assert [outcome.results.get(each) for each in KNOWN[name].truth] == [None] * len(KNOWN[name].truth)


@pytest.mark.parametrize("name", WRITING)
def test_a_device_that_is_destroyed_ends_the_stage_at_once(name):
    bench = spied(name, {"break_amps": 4e-5})
    outcome = measure(name, bench=bench)
    assert outcome.results["destroyed"] == [[0, 0]]
    assert len(bench.bursts) <= 1


@pytest.mark.parametrize("name", ["stdp", "paired-pulse", "relaxation", "telegraph-noise"])
@pytest.mark.parametrize("noise", [0.0, 1e-3, 0.01])
def test_a_device_with_no_time_constant_is_given_none(name, noise):
    outcome = measure(name, chip=NOT_VOLATILE | {"read_noise": noise, "write_noise": 10 * noise})
    assert not any(outcome.results[each] for each in KNOWN[name].truth)
    assert outcome.results["notes"]


@pytest.mark.parametrize("name", KNOWN)
def test_a_noisy_device_gives_its_figure_within_the_uncertainty(name):
    keys = {"cycles": 12} if name in ("stdp", "paired-pulse") else {}
    outcome = measure(name, keys, {"read_noise": 0.005, "write_noise": 0.1})
    assert misses(outcome.results, KNOWN[name].truth, errors=3) == {}


@pytest.mark.parametrize("name", WRITING)
def test_each_sign_gets_its_own_compliance(name):
    bench = spied(name)
    measure(name, {"set_compliance_amps": 4e-3, "reset_compliance_amps": 6e-3}, bench=bench)
    assert {(volts > 0, amps) for volts, _, amps in bench.levels} <= {(True, 4e-3), (False, 6e-3)}
    assert bench.levels


@pytest.mark.parametrize("key", ["set_compliance_amps", "reset_compliance_amps"])
def test_a_compliance_past_the_limit_is_refused_by_its_own_name(key):
    bench = {"kind": "sim", "chip": ANALOG, "limits": {"max_amps": 1e-3}}
    with pytest.raises(InputError, match=rf"\b{key}: "):
        hil.run({"protocol": "stdp", **KNOWN["stdp"].stage, key: 2e-3}, bench)


@pytest.mark.parametrize("name", KNOWN)
def test_a_write_of_unknown_outcome_gives_no_false_number(name):
    outcome = measure(name, bench=spied(name, loses={"endurance": 40, "time-to-switch": 2}.get(name, 1)))
    wrong = misses(outcome.results | dict.fromkeys(KNOWN[name].truth.keys() - outcome.results), KNOWN[name].truth, 3)
    assert all(found is None for found, _, _ in wrong.values())
    assert bool(outcome.stopped) == (name in ("endurance", "relaxation"))


@pytest.mark.parametrize(
    ("name", "keys", "limits"),
    [
        ("stdp", {}, {"max_volts": 1.5}),
        ("stdp", {"tail_fraction": 0.5}, {"max_volts": 2.0}),  # which only the sum of the two spikes passes
        ("stdp", {"tail_fraction": 0.5}, {"max_pulse_seconds": 0.01}),
        ("stdp", {}, {"max_pulses": 71}),
        ("stdp", {"set_compliance_amps": 2e-3}, {"max_amps": 1e-3}),
        ("paired-pulse", {}, {"max_pulses": 39}),
        ("paired-pulse", {}, {"max_bias_seconds": 0.079}),
        ("relaxation", {}, {"max_volts": 1.5}),
        ("relaxation", {"seconds": 20}, {"max_volts": 1.5}),
        ("relaxation", {}, {"max_bias_seconds": 0.1}),
        ("telegraph-noise", {}, {"max_bias_seconds": 2.9}),
        ("telegraph-noise", {}, {"max_read_volts": 0.1}),
        ("time-to-switch", {}, {"max_volts": 2.0}),
        ("time-to-switch", {"seconds": 20}, {"max_sweep_seconds": 10}),  # which each sweep alone is within
        ("time-to-switch", {"seconds": 20}, {"max_pulse_seconds": 10}),
    ],
)
def test_what_is_past_a_limit_is_refused_before_the_run(name, keys, limits):
    with pytest.raises(InputError, match=next(iter(limits))):
        hil.run({"protocol": name, **KNOWN[name].stage, **keys}, {"kind": "sim", "chip": ANALOG, "limits": limits})


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("stdp", {"intervals": ["2 ms"]}, "leaves no gap"),
        ("stdp", {"intervals": [11]}, "instrument has to time these pulses, but a burst lasts at most"),
        ("stdp", {"set_volts": -1}, "one sign"),
        ("stdp", {"tail_fraction": 0.5, "tail_seconds": 1e9}, "lower tail_seconds"),
        ("paired-pulse", {"intervals": ["3 ms"]}, "cannot time a segment"),
        ("telegraph-noise", {"seconds": 1e9}, "Change seconds or sample_seconds"),
        ("telegraph-noise", {"seconds": 0.01}, "Change seconds or sample_seconds"),
        ("time-to-switch", {"bias_volts": 1, "cycles": 2}, "add restore_volts"),
        ("time-to-switch", {"bias_volts": 1, "sample_seconds": 1e-6}, "at least 0.002 s"),
        ("endurance", {"cycles": 9, "read_every": 2, "reads_per_decade": 3}, "reads_per_decade"),
    ],
)
def test_keys_that_make_no_sense_are_refused(name, keys, words):
    with pytest.raises(InputError, match=words):
        hil.run({"protocol": name, **keys}, {"kind": "sim", "chip": ANALOG})


@pytest.mark.parametrize("name", ["stdp", "paired-pulse", "relaxation", "time-to-switch", "endurance"])
def test_progress_counts_the_steps_that_the_stage_takes(name):
    bench = simulated(KNOWN[name].chip | {"endurance_cycles": None})
    keys = {"cycles": 1234, "reads_per_decade": 1} if name == "endurance" else {}
    measure(name, keys, bench=bench)
    assert bench.steps == NEWEST[name].describe(settings_on(bench.info, name, KNOWN[name].stage | keys)).steps


@pytest.mark.parametrize(("chip", "has_its_own"), [({}, True), (ARRAY, False)])
def test_a_trace_has_a_low_compliance_only_where_the_source_feeds_no_other_device(chip, has_its_own):
    bench = Spy(simulated(KNOWN["telegraph-noise"].chip | chip, bias=BIAS if chip else {}))
    measure("telegraph-noise", bench=bench)
    assert {amps is not None for _, _, amps in bench.levels} == {has_its_own}


@pytest.mark.parametrize("name", ["stdp", "relaxation", "telegraph-noise"])
def test_each_pair_of_an_array_gets_its_own_figure(name):
    outcome = measure(name, {"pairs": [(0, 0), (1, 1)]}, bench=simulated(KNOWN[name].chip | ARRAY, bias=BIAS))
    assert not outcome.stopped
    is_noted = any("includes that of other devices" in note for note in outcome.results.get("notes", ()))
    assert is_noted == (name != "stdp")
    figure, true = next(iter(KNOWN[name].truth.items()))
    if name != "telegraph-noise":  # whose neighbours flicker too
        assert np.diag(outcome.results[figure]).tolist() == pytest.approx([true, true], rel=0.15)


def test_spikes_with_tails_change_a_device_that_has_no_memory_of_its_own():
    keys = {"write_volts": -1.4, "set_volts": 1.2, "tail_fraction": 0.35, "intervals": None}
    found = measure("stdp", keys, NOT_VOLATILE).results
    assert found["amplitude_minus"] < -0.1 < 0.1 < found["amplitude_plus"]


def test_two_spikes_add_up():
    keys = {"write_volts": -1, "set_volts": 2, "tail_fraction": 0.5, "tail_seconds": 0.001, "intervals": None}
    segments = settings_on(simulated(ANALOG).info, "stdp", keys).segments(0.004)
    assert [each.volts for each in segments] == pytest.approx([-1, 0.5, 2 + 0.5 / np.e**2, -1, -1 / np.e**2], abs=1e-6)
    assert {each.seconds for each in segments} == {0.002}


def test_facilitation_is_not_given_of_pulses_in_compliance():
    outcome = measure("paired-pulse", {"set_compliance_amps": 2e-5})
    assert "reach the compliance" in outcome.stopped
    assert "decay_seconds" not in outcome.results


def test_a_slow_relaxation_is_followed_without_a_burst_and_says_so():
    found = measure("relaxation", {"seconds": 20}, {"volatile_seconds": 4.0}).results
    assert (found["decay_seconds"], found["volatile_share"]) == (pytest.approx(4, rel=0.03), None)
    assert "began a moment after the pulse" in found["notes"][0]


@pytest.mark.parametrize(
    ("bias", "words", "over"), [(1.1, "did not switch within 1 s", 1.0), (2.4, "too soon to be timed", None)]
)
def test_a_time_to_switch_outside_the_samples_is_no_number(bias, words, over):
    outcome = measure("time-to-switch", {"bias_volts": bias})
    assert words in outcome.stopped
    assert outcome.results["switch_seconds"] is None
    assert outcome.results.get("switch_seconds_over") == (pytest.approx(over, rel=0.03) if over else None)


def test_a_reset_is_timed_by_its_falling_current():
    keys = {"bias_volts": -1.42, "restore_volts": 2.3, "seconds": 2}
    rate = 7 * np.expm1(0.02 / 0.15)
    assert measure("time-to-switch", keys).results["switch_seconds"] == pytest.approx(np.log(95 / 45) / rate, rel=0.1)


def test_the_bias_ends_as_soon_as_a_set_reaches_its_compliance():
    bench = simulated({"preset": "filament", "threshold_sigma": 0.0})
    keys = {"bias_volts": 2.81, "restore_volts": None, "cycles": 1, "set_compliance_amps": 1e-4, "sample_seconds": 1e-4}
    found = measure("time-to-switch", keys | {"min_change": 1e4}, bench=bench).results
    assert bench.bias_seconds == pytest.approx(found["switch_seconds"], abs=2e-4)


def test_endurance_is_read_evenly_on_a_log_axis_and_every_cycle_is_sent():
    bench = simulated(ANALOG)
    spy = Spy(bench)
    found = measure(
        "endurance", {"cycles": 20_000, "reads_per_decade": 2, "write_volts": -2, "min_window": None}, bench=spy
    ).results
    assert found["each_read"]["cycle"] == [1, 3, 10, 32, 100, 316, 1000, 3162, 10_000, 20_000]
    assert (bench.pulses, found["cycles"], found["endurance_over"]) == (40_000, 20_000, 20_000)
    assert max(each.bias_seconds for each in spy.bursts) == pytest.approx(3)


def test_endurance_without_bursts_sends_single_pulses_and_says_so():
    bench = spied("endurance", bursts=None)
    found = measure("endurance", {"cycles": 40, "reads_per_decade": 1}, bench=bench).results
    assert (len(bench.levels), bench.bursts) == (80, [])
    assert found["notes"] == ["Its pulses were sent one by one, which is slow, as this bench cannot time a burst."]


@pytest.mark.parametrize(("keys", "gap"), [({"unipolar": True, "set_volts": -1}, 0.002), ({"gap_seconds": 0.01}, 0.01)])
def test_a_burst_has_the_gaps_that_are_asked_for_or_needed(keys, gap):
    bench = spied("endurance")
    measure("endurance", {"cycles": 10, "reads_per_decade": 1, "min_window": None, **keys}, bench=bench)
    assert [each[:2] for each in bench.bursts[0].segments[1::2]] == [(0, gap)] * 2


def test_bursts_that_disturb_a_neighbour_are_stopped_early():
    bench = simulated(ANALOG | ARRAY, bias={"read": "ground", "write": "half"})
    outcome = measure("endurance", {"set_volts": 2.42, "reads_per_decade": None, "read_every": 10**4}, bench=bench)
    assert "past max_disturbance" in outcome.stopped
    assert all(each["ohms_before"] / each["ohms_after"] < 1.4 for each in outcome.results["disturbed"])


def test_all_pairs_wait_together_and_times_include_the_reads():
    chip = ANALOG | ARRAY | {"read_seconds": 0.5, "read_noise": 0.0, "stuck_short": 0.25, "seed": 2}
    stage = {"protocol": "retention", "seconds": 30, "points": 3, "spacing": "even", "pairs": "all", "max_failed": 1}
    result = hil.run(stage, {"kind": "sim", "chip": chip, "bias": BIAS})
    found = result.stages[0].results
    assert (result.succeeded, len(found["failed"])) == (True, 1)
    assert [(row["seconds"], row["devices"]) for row in found["each_level"]] == [(12, 3), (23.5, 3), (35, 3)]


@pytest.mark.parametrize(
    ("seconds", "noise", "words"),
    [(0.1, 0.0, "shorter times"), (500, 0.0, "longer times"), (5, 3.0, "no decay stands out")],
)
def test_a_decay_that_the_times_do_not_show_is_not_fitted(seconds, noise, words):
    times = np.arange(30.0)
    with pytest.raises(NoDecay, match=words):
        fit_decay(times, np.exp(-times / seconds) + noise * np.random.RandomState(1).randn(30))


def test_noise_of_other_kinds_is_no_telegraph_signal():
    white = np.random.RandomState(1).randn(4000)
    wandering = np.convolve(white, np.exp(-np.arange(60) / 10), "same")
    one_jump = white + 20 * (np.arange(4000) > 1500)
    for noise in (white, white.round(), 0 * white, wandering, one_jump, white + np.arange(4000) / 50):
        with pytest.raises(NoTelegraph):
            find_telegraph([1e3 + noise], 1e-3)


def test_white_noise_has_a_flat_spectrum_that_adds_up_to_its_variance():
    hertz, density = spectrum(np.random.RandomState(1).normal(5, 0.3, (10, 2000)), 1e-3)
    assert density[hertz > 50] * 500 == pytest.approx(0.3**2, rel=0.2)


@pytest.mark.parametrize(("name", "checksum"), CHECKSUMS.items())
def test_its_first_version_writes_as_it_always_has(name, checksum):
    bench = spied(name)
    measure(name, bench=bench)
    waveforms = [[each[:2] for each in burst.segments] for burst in bench.bursts]
    assert (NEWEST[name].version, zlib.crc32(repr([bench.levels, waveforms]).encode())) == (1, checksum)
