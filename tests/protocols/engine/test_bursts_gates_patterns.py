"""The limits on bursts, gates and pattern reads, and how the log keeps them."""

from dataclasses import replace

import pytest

import hil
from drivers.bench import Burst, BurstFacts, Gates, Limits, Pattern, PulseNotSent, Segment
from hil.log.reader import LogReader
from protocols.engine.guard import Guard
from tests.protocols.engine.test_guard import INFO, Told

GATES = Gates("inputs", read_volts=2.5, set_volts=1.7, reset_volts=2.6, line_polarity="both", off_volts=-2.0)
CYCLE = [Segment(-1.0, 0.01), Segment(0.0, 0.02), Segment(1.0, 0.01)]


class ToldMore(Told):
    def _burst(self, request):
        self.got.append(request)
        if self.error:
            raise self.error
        return Burst([each.fired() for each in request.points], request.repeats)

    def _read_pattern(self, request):
        self.got.append(request)
        return Pattern(request.inputs, request.volts, [0.0] * self.info.outputs)


def guarded(limits=None, **info):
    inner = ToldMore(replace(INFO, limits=Limits(**limits or {}), bursts=BurstFacts(), pattern_refusal="", **info))
    return Guard(inner), inner


def burst(segments=CYCLE, repeats=1):
    return lambda bench: bench.burst(0, 0, segments, repeats)


@pytest.mark.parametrize(
    ("limits", "info", "allowed", "refused", "key"),
    [
        ({"max_volts": 1}, {}, burst(), burst([*CYCLE, Segment(-1.01, 0.01)]), "max_volts"),
        ({"max_pulses": 6}, {}, burst(repeats=3), burst(repeats=4), "max_pulses"),
        ({"max_bias_seconds": 0.06}, {}, burst(repeats=3), burst(repeats=4), "max_bias_seconds"),
        ({"max_amps": 1e-3}, {}, burst([Segment(1, 0.01, 1e-3)]), burst([Segment(1, 0.01, 2e-3)]), "max_amps"),
        # Segments of one sign make one pulse, also from one repeat into the next.
        ({"max_pulse_seconds": 0.01}, {}, burst(repeats=9), burst([*CYCLE, Segment(0.5, 1e-4)]), "max_pulse_seconds"),
        ({"max_pulse_seconds": 0.015}, {}, burst([*CYCLE, CYCLE[0]]), burst([*CYCLE, CYCLE[0]], 2), "max_pulse_s"),
        ({"max_pulse_seconds": 0.03}, {}, burst(CYCLE[:1], 3), burst(CYCLE[:1], 4), "max_pulse_seconds"),
        ({}, {}, burst(repeats=250), burst(repeats=251), "at most 10 s"),
        (
            {"max_gate_volts": 2.6},
            {"gates": GATES},
            burst(),
            burst([Segment(1.0, 0.01, gate_volts=-2.7)]),
            "max_gate_volts",
        ),
        (
            {"max_gate_volts": 2.5},
            {"gates": GATES},
            lambda bench: bench.pulse(0, 0, 1.0, 0.01),
            lambda bench: bench.pulse(0, 0, -1.0, 0.01),  # at the chip's own level for a RESET
            "max_gate_volts",
        ),
        *(
            (
                {"max_gate_volts": 2.6},
                {"gates": GATES},
                lambda b, do=do: do(b, 2.6),
                lambda b, do=do: do(b, 2.61),
                "gate",
            )
            for do in (
                lambda bench, volts: bench.read(0, 0, 0.1, volts),
                lambda bench, volts: bench.read_pattern([0], 0.1, volts),
                lambda bench, volts: bench.pulse(0, 0, 1.0, 0.01, gate_volts=volts),
                lambda bench, volts: bench.sweep(0, 0, [1.0], 0.01, gate_volts=volts),
            )
        ),
        (
            {"max_read_volts": 0.2},
            {},
            lambda bench: bench.read_pattern([0, 1], 0.2),
            lambda bench: bench.read_pattern([0, 1], -0.21),
            "max_read_volts",
        ),
        (
            {"max_pulse_seconds": 0.01, "max_sweep_seconds": 0.5},
            {},
            lambda bench: bench.sweep(0, 0, [1.0, 1.1], 0.25),
            lambda bench: bench.pulse(0, 0, 1.0, 0.25),
            "max_pulse_seconds",
        ),
    ],
)
def test_a_limit_holds_at_its_very_edge(limits, info, allowed, refused, key):
    bench, inner = guarded(limits, **info)
    with pytest.raises(hil.LimitError, match=key):
        refused(bench)
    assert not inner.got
    allowed(bench)
    assert len(inner.got) == 1


@pytest.mark.parametrize("key", ["max_pulse_seconds", "max_sweep_seconds"])
def test_a_slow_sweeps_refusal_names_the_limit_that_applies(key):
    bench, _ = guarded({key: 0.3})
    with pytest.raises(hil.LimitError, match=f"past limits.{key} = 0.3"):
        bench.sweep(0, 0, [1.0, 1.1], 0.25)


def test_a_bursts_last_current_foretells_the_next_pulses(mocker):
    bench, inner = guarded({"max_amps": 2e-3}, ohmic=False)
    mocker.patch.object(
        inner, "_burst", lambda asked: Burst([each.fired(each.volts / 1e3) for each in asked.points], 1)
    )
    bench.burst(0, 0, [Segment(-1.0, 0.01), Segment(1.0, 0.01)], 1)
    with pytest.raises(hil.LimitError, match="max_amps"):
        bench.pulse(0, 0, 2.1, 0.01)
    bench.pulse(0, 0, -2.1, 0.01)


def test_the_off_level_is_held_to_the_gates_limit_too():
    bench, _ = guarded({"max_gate_volts": 1.8}, gates=GATES)
    with pytest.raises(hil.LimitError, match="off level"):
        bench.pulse(0, 0, 1.0, 0.01)


def test_each_operation_gets_the_chips_own_gate_level_and_compliance():
    bench, inner = guarded(gates=GATES, compliance_positive_amps=1e-4)
    bench.read(0, 0, 0.1)
    bench.read_pattern([1, 0], 0.1)
    bench.sweep(0, 0, [-1.0, 0.5], 0.01)
    bench.burst(0, 0, [*CYCLE, (0.1, 0.01)])
    *others, played = inner.got
    assert [each.gate_volts for each in others] == [2.5, 2.5, 1.7]
    assert [(each.gate_volts, each.compliance_amps) for each in played.segments] == [
        (2.6, None),
        (None, None),
        (1.7, 1e-4),
        (2.5, 1e-4),
    ]


@pytest.mark.parametrize(
    "operation",
    [
        burst([]),
        burst("12"),
        burst([1.0]),
        burst([(1.0, 0.0)]),
        burst([(float("nan"), 0.01)]),
        burst(repeats=0),
        burst(repeats=1.5),
        burst(iter(lambda: CYCLE[0], None)),
        lambda bench: bench.read(0, 0, 0.1, gate_volts=1.0),
        lambda bench: bench.pulse(0, 0, 1.0, 0.01, gate_volts=1.0),
        lambda bench: bench.read_pattern([0, 2], 0.1),
        lambda bench: bench.read_pattern([1, 1], 0.1),
        lambda bench: bench.read_pattern([True, False], 0.1),
        lambda bench: bench.read_pattern(1, 0.1),
    ],
)
def test_what_makes_no_sense_is_refused(operation):
    bench, inner = guarded()
    with pytest.raises(hil.InputError):
        operation(bench)
    assert not inner.got


@pytest.mark.parametrize(("error", "counted"), [(PulseNotSent("no"), 0), (hil.BenchFault("lost"), 10)])
def test_all_pulses_of_a_burst_count_unless_it_is_known_not_to_have_fired(error, counted):
    bench, inner = guarded()
    inner.error = error
    with pytest.raises(hil.BenchFault):
        bench.burst(0, 0, CYCLE, 5)
    assert (bench.pulses, bench.spent, bench.bias_seconds) == (counted, counted, pytest.approx(0.01 * counted))


def played(bench, settings, choices):
    segments = [Segment(2.9, 1e-3, gate_volts=settings.gate), Segment(0.0, 1e-3), Segment(0.2, 1e-3, measure=True)]
    amps = bench.burst(0, 0, segments, 3).amps
    pattern = bench.read_pattern([0, settings.other], 0.2)
    bench.burst(0, 0, [(-2.6, 1e-3), (0.0, 1e-3), (-2.4, 1e-3)], settings.repeats)
    return {"amps": [amps[-1], *pattern.amps, bench.read(0, 0, 0.2, gate_volts=2.0).amps]}


def test_the_log_accounts_for_them_and_a_replay_notices_any_other_request():
    keys = {"gate": 1.7, "other": 1, "repeats": 40}
    chip = {"preset": "1t1r", "inputs": 3, "outputs": 2}
    result = hil.run({"protocol": played, **keys}, {"kind": "sim", "chip": chip}, log="run.sqlite")
    with LogReader("run.sqlite") as log:
        assert (log.counts()["pulses"], log.counts()["reads"]) == (result.pulses, result.reads) == (83, 3)
        assert log.costs()["bias_seconds"] == pytest.approx(result.bias_seconds) == pytest.approx(0.086)
    assert hil.replay("run.sqlite", protocol=played).identical
    for changed in ({"gate": 1.8}, {"other": 2}, {"repeats": 41}):

        def other(bench, settings, choices, changed=changed):
            return played(bench, settings.model_copy(update=changed), choices)

        assert not hil.replay("run.sqlite", protocol=other).identical
