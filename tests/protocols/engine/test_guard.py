"""Each limit at its very edge, through the Guard, on a bench that answers as it is told."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from drivers.bench import (
    READ_SCHEMES,
    WRITE_SCHEMES,
    BenchFault,
    BenchInfo,
    InputError,
    LimitError,
    Limits,
    PulseNotSent,
    PulseRequest,
    Reading,
    RequestBench,
    Scan,
    ScanRequest,
    Scheme,
    Sweep,
    SweepRequest,
)
from protocols.engine.guard import Guard
from protocols.engine.limits import MOST_SWEEP_POINTS, check_compliance, lobes, sweep_cost
from protocols.toolkit.protocol import TooMuchCurrent

INFO = BenchInfo(2, 3, "simulated", 0.1, -2.0, 0.01, clips_compliance=False)


class Told(RequestBench):
    """It keeps what reaches it. A pair has 1 kΩ, and every other answer can be set."""

    def __init__(self, info):
        self.info, self.got = info, []
        self.read_as, self.pulse_as, self.points_reached, self.error = {}, {"amps": None}, None, None

    def _scan(self, request):
        self.got.append(request)
        volts = request.volts
        return Scan.of(volts, [Reading(*pair, volts, volts / 1e3)._replace(**self.read_as) for pair in request.pairs])

    def _pulse(self, request):
        self.got.append(request)
        if self.error:
            raise self.error
        return request.fired(**self.pulse_as)

    def _sweep(self, request):
        self.got.append(request)
        if self.error:
            raise self.error
        return Sweep(each.fired(**self.pulse_as) for each in request.points[: self.points_reached])

    def wait(self, seconds):
        self.got.append(seconds)

    def end_step(self, error=None, margin=None):
        self.got.append((error, margin))

    def safe(self):
        self.got.append("safe")

    def close(self):
        self.got.append("closed")


def guarded(limits=None, **info):
    inner = Told(replace(INFO, limits=Limits(**limits or {}), **info))
    return Guard(inner), inner


def above(value):
    return math.nextafter(value, math.copysign(math.inf, value))


def below(value):
    return math.nextafter(value, 0.0)


def read(volts):
    return lambda bench: bench.read(0, 0, volts)


def pulse(volts=1.0, seconds=0.25, amps=None):
    return lambda bench: bench.pulse(0, 0, volts, seconds, amps)


def sweep(volts=(1.0,), seconds=0.25, amps=None, stop=False):
    return lambda bench: bench.sweep(0, 0, volts, seconds, amps, stop)


def wait(seconds):
    return lambda bench: bench.wait(seconds)


POSITIVE, NEGATIVE = {"compliance_positive_amps": 2e-4}, {"compliance_negative_amps": 2e-4}
# (limits, facts of the bench, the last that is allowed, the first that is not, words of its refusal)
EDGES = [
    *(({key: 0.5}, {}, read(v), read(above(v)), key) for key in ("max_volts", "max_read_volts") for v in (0.5, -0.5)),
    *(({"max_volts": 2}, {}, pulse(v), pulse(above(v)), "a pulse of .* V .*max_volts = 2") for v in (2.0, -2.0)),
    *(({"max_volts": 2}, {}, sweep([0.0, v, 1.0]), sweep([0.0, above(v), 1.0]), "max_volts") for v in (2.0, -2.0)),
    *(({"max_volts": 2}, {"write_bias": bias}, pulse(2.0), pulse(2.001), "max_volts") for bias in ("half", "third")),
    ({"max_volts": 2, "max_read_volts": 0.2}, {}, pulse(1.0), read(1.0), "max_read_volts"),
    ({"max_pulse_seconds": 0.5}, {}, pulse(seconds=0.5), pulse(seconds=above(0.5)), "max_pulse_seconds"),
    ({"max_pulse_seconds": 0.3}, {}, sweep([1.0] * 3, 0.1), sweep([1.0] * 3, 0.1000001), "stays above"),
    ({"max_pulse_seconds": 0.5}, {}, sweep([1.0, 1.0, -1.0, -1.0]), sweep([1.0, 0.0, -1.0, -1.0, -1.0]), "stays above"),
    ({"max_pulse_seconds": 0.5}, {}, sweep([0.1] * 9, 0.5), sweep([0.1] * 9, 0.51), "stays above"),
    ({"max_bias_seconds": 1}, {}, pulse(seconds=1 + 1e-10), pulse(seconds=1 + 1e-8), "max_bias_seconds"),
    ({"max_bias_seconds": 1}, {}, sweep([0.0, 1.0, 0.0, -1.0]), sweep([0.0, 1.0, 0.0, -1.0, 0.0]), "max_bias_seconds"),
    ({"max_pulses": 2}, {}, sweep([1.0, -1.0]), sweep([1.0, -1.0, 1.0]), "3 pulses .*max_pulses = 2, as 0 have"),
    ({"max_pulses": 0}, {}, read(0.1), pulse(), "all 0 pulses"),
    ({}, {}, pulse(seconds=1e-12), pulse(seconds=0.0), "above 0"),
    ({}, {}, pulse(seconds=1e9), pulse(seconds=-1.0), "above 0"),
    ({}, {}, sweep(seconds=1e-12), sweep(seconds=0.0), "more than 0"),
    ({}, {"shortest_pulse_seconds": 0.25}, pulse(), pulse(seconds=below(0.25)), "from 0.25 s"),
    ({}, {"longest_pulse_seconds": 0.25}, pulse(), pulse(seconds=above(0.25)), "to 0.25 s"),
    ({}, {"shortest_step_seconds": 0.25}, sweep(), sweep(seconds=below(0.25)), "at least 0.25 s"),
    ({}, {"longest_pulse_seconds": 0.25}, sweep([1.0, 1.0]), sweep(seconds=above(0.25)), "at most 0.25 s"),
    ({}, {}, sweep([0.0] * 2000), sweep([0.0] * (MOST_SWEEP_POINTS + 1)), "2,000 points"),
    ({}, {}, sweep([0.0]), sweep([]), "from 1 to"),
    ({}, {"pulse_refusal": "it is broken"}, read(0.1), pulse(), "it is broken"),
    ({}, {"pulse_refusal": "it is broken"}, read(0.1), sweep(), "it is broken"),
    ({}, {"sweep_refusal": "use pulses"}, pulse(), sweep(), "use pulses"),
    ({}, {"stop_refusal": "it cannot stop"}, sweep(), sweep(stop=True), "it cannot stop"),
    ({}, {"sweep_refusal": ""}, sweep(stop=True), sweep(amps=0.0), "above 0"),
    ({}, {}, pulse(amps=1e-15), pulse(amps=0.0), "above 0"),
    ({}, {}, pulse(amps=10.0), pulse(amps=-1e-3), "above 0"),
    ({"max_amps": 1e-3}, {}, pulse(amps=1e-3), pulse(amps=above(1e-3)), "max_amps"),
    ({"max_amps": 1e-3}, {}, sweep(amps=1e-3), sweep(amps=above(1e-3)), "max_amps"),
    ({}, {"compliance_amps": 1e-3}, pulse(amps=1e-3), pulse(amps=above(1e-3)), "bench's own"),
    ({}, POSITIVE, pulse(amps=2e-4), pulse(amps=above(2e-4)), "chip.compliance_positive_amps = 0.0002"),
    ({}, POSITIVE, pulse(-1.0, amps=5e-4), pulse(1e-3, amps=5e-4), "compliance_positive_amps"),
    ({}, POSITIVE, sweep([0.0, -1.0], amps=5e-4), sweep([-1.0, 0.5], amps=5e-4), "compliance_positive_amps"),
    ({}, NEGATIVE, pulse(-1.0, amps=2e-4), pulse(-1.0, amps=above(2e-4)), "chip.compliance_negative_amps = 0.0002"),
    ({}, NEGATIVE, sweep([0.0, 1.0], amps=5e-4), sweep([1.0, -0.5], amps=5e-4), "compliance_negative_amps"),
    ({}, {"write_options": []}, pulse(), pulse(amps=1e-4), "cannot give a write its own compliance_amps"),
    ({}, {"origin": "measured"}, wait(1e9), wait(above(1e9)), "instruments wait at most"),
    ({}, {}, wait(1e12), wait(math.inf), "finite"),
    *(({}, {}, make(1.0), make(bad), "finite") for make in (read, pulse) for bad in (math.nan, -math.inf)),
    ({}, {}, pulse(), pulse(seconds=math.inf), "seconds = inf"),
    ({}, {}, sweep(), sweep([1.0, math.nan]), "volts = nan"),
    ({}, {}, sweep(), sweep(seconds=math.nan), "seconds = nan"),
    ({}, {}, pulse(), pulse(amps=math.nan), "compliance_amps = nan"),
]


@pytest.mark.parametrize(("limits", "facts", "allowed", "refused", "words"), EDGES)
def test_the_last_that_is_allowed_and_the_first_that_is_not(limits, facts, allowed, refused, words):
    bench, inner = guarded(limits, **facts)
    with pytest.raises(LimitError, match=words):
        refused(bench)
    assert (inner.got, bench.reads, bench.pulses, bench.spent, bench.bias_seconds) == ([], 0, 0, 0, 0)
    allowed(bench)
    assert len(inner.got) == 1
    with pytest.raises(LimitError):  # though much the same has just been allowed
        refused(bench)
    assert len(inner.got) == 1


@pytest.mark.parametrize(
    ("operation", "words"),
    [
        (read(True), "must be a number"),
        (read("0.1"), "must be a number"),
        (pulse(True, 1.0), "volts must be"),
        (pulse(True, True), "volts must be"),
        (pulse(1.0, True), "seconds must be"),
        (sweep("123"), "list of numbers"),
        (sweep(b"123"), "list of numbers"),
        (sweep(1.0), "list of numbers"),
        (wait(-1e-9), "0 or more"),
        (lambda bench: bench.read(2, 0, 0.1), r"no pair \(2, 0\): inputs are 0 to 1 and outputs 0 to 2"),
        (lambda bench: bench.scan(((0, 0), (0, 3)), 0.1), "no pair"),
        (lambda bench: bench.pulse(-1, 0, 1.0, 1.0), "no pair"),
        (lambda bench: bench.sweep(0, 3, [1.0], 1.0), "no pair"),
    ],
)
def test_what_makes_no_sense_is_refused_even_after_its_like(operation, words):
    bench, inner = guarded()
    bench.read(0, 0, 1.0)
    bench.pulse(0, 0, 1.0, 1.0)
    with pytest.raises(InputError, match=words):
        operation(bench)
    assert len(inner.got) == 2


@pytest.mark.parametrize(("table", "operation"), [(READ_SCHEMES, read), (WRITE_SCHEMES, pulse)])
def test_max_volts_applies_to_the_most_that_a_bias_puts_on_any_device(table, operation, monkeypatch):
    monkeypatch.setitem(table, "float", Scheme("", *map(Fraction, ("1", "0", "0", "-1/2"))))
    bench, _ = guarded({"max_volts": 3.0})
    operation(2.0)(bench)
    with pytest.raises(LimitError, match="max_volts"):
        operation(2.01)(bench)


def test_what_is_passed_on_is_the_same_in_plain_numbers():
    bench, inner = guarded()
    bench.scan([[np.int64(1), 2]], np.float32(0.5))
    bench.pulse(np.int64(1), 2, 1.0, 0.5)
    bench.pulse(np.int64(1), np.int64(2), 1.0, 0.5)
    bench.pulse(1, 2, 1, np.float64(0.5), 1)
    bench.sweep(np.int64(1), 2, np.array([1, 2]), 1, 2, 1)
    bench.wait(0)
    bench.end_step(0.5, 0.25)
    bench.safe()
    bench.close()
    expected = [
        ScanRequest([(1, 2)], 0.5),
        PulseRequest(1, 2, 1.0, 0.5),
        PulseRequest(1, 2, 1.0, 0.5),
        PulseRequest(1, 2, 1.0, 0.5, 1.0),
        SweepRequest(1, 2, [1.0, 2.0], 1.0, 2.0, True),
        0.0,
        (0.5, 0.25),
        "safe",
        "closed",
    ]
    assert (repr(inner.got), bench.steps) == (repr(expected), 1)


def test_pairs_that_have_been_allowed_cannot_be_changed_afterwards():
    bench, inner = guarded()
    fixed, changing = ((0, 0), (1, 1)), [(0, 0), (1, 1)]
    for _ in range(3):
        assert bench.scan(fixed, 0.1).pairs == list(fixed)
        inner.got[-1].pairs.append((9, 9))
    bench.scan(changing, 0.1)
    changing.append((9, 9))
    with pytest.raises(InputError):
        bench.scan(changing, 0.1)
    assert bench.reads == 8


@pytest.mark.parametrize(
    ("levels", "points"),
    [
        ([0.0, 0.1, -0.1], []),
        ([above(0.1), above(-0.1)], [1, 1]),
        ([0.0, 0.5, 1.0, 0.5, 0.0, -0.5, -1.0], [3, 2]),
        ([1.0, 0.1, 2.0, 1.0], [1, 2]),
    ],
)
@pytest.mark.parametrize("read_volts", [0.1, -0.1])
def test_a_sweep_costs_a_pulse_for_each_lobe_above_the_read_voltage(levels, points, read_volts):
    bench, _ = guarded(read_volts=read_volts)
    bench.sweep(0, 0, levels, 0.25)
    assert lobes(bench.info, levels) == points
    assert bench.spent == sweep_cost(bench.info, levels) == (len(points) or 1)
    assert (bench.pulses, bench.bias_seconds) == (1, 0.25 * len(levels))


def test_writes_add_up_against_the_limits():
    bench, inner = guarded({"max_pulses": 5, "max_bias_seconds": 2.0})
    inner.pulse_as = {"amps": -2e-3}
    bench.pulse(0, 0, -2.0, 0.5)
    bench.sweep(0, 0, [1.0, 2.0, -1.0], 0.25)
    bench.pulse(0, 0, 1.0, 0.25)
    assert (bench.pulses, bench.spent, bench.bias_seconds) == (3, 4, 1.5)
    assert bench.write_joules == pytest.approx(2e-3 * (1.0 + 1.0 + 0.25))
    with pytest.raises(LimitError, match="as 4 have been sent"):
        bench.sweep(0, 0, [1.0, -1.0], 0.01)
    with pytest.raises(LimitError, match=r"2\.25 s is past limits\.max_bias_seconds"):
        bench.sweep(0, 0, [1.0, 1.0, 1.0], 0.25)
    bench.pulse(0, 0, 1.0, 0.25)
    with pytest.raises(LimitError, match="all 5 pulses"):
        bench.pulse(0, 0, 1.0, 0.01)


def test_a_sweep_that_stops_is_charged_the_time_of_the_points_that_it_reached():
    bench, inner = guarded()
    inner.points_reached = 2
    bench.sweep(0, 0, [1.0] * 5, 0.25, stop_at_compliance=True)
    assert bench.bias_seconds == 0.5


@pytest.mark.parametrize(
    ("error", "counts"), [(PulseNotSent(), 0), (InputError(), 0), (BenchFault(), 1), (KeyboardInterrupt(), 1)]
)
def test_a_write_counts_unless_it_is_known_not_to_have_fired(error, counts):
    bench, inner = guarded()
    bench.pulse(0, 0, 1.0, 1.0)
    inner.error = error
    with pytest.raises(type(error)):
        bench.sweep(0, 0, [1.0, -1.0], 0.25)
    assert (bench.pulses, bench.spent, bench.bias_seconds) == (1 + counts, 1 + 2 * counts, 1 + 0.5 * counts)


@pytest.mark.parametrize(
    ("limits", "facts", "levels", "given"),
    [
        ({}, POSITIVE, [1.0], 2e-4),
        ({}, POSITIVE, [0.0, -1.0], None),
        ({}, NEGATIVE, [-1.0], 2e-4),
        ({"max_amps": 1e-3}, NEGATIVE, [0.0, 1.0], None),
        ({}, POSITIVE | {"compliance_negative_amps": 1e-4}, [1.0, -1.0], 1e-4),
        ({"max_amps": 2e-4}, POSITIVE, [1.0], None),
        ({"max_amps": 1e-3}, POSITIVE | {"compliance_amps": 1e-4}, [1.0], None),
    ],
)
def test_a_write_with_no_compliance_gets_the_chips_own_where_that_is_lower(limits, facts, levels, given):
    bench, inner = guarded(limits, **facts)
    bench.sweep(0, 0, levels, 0.25)
    bench.pulse(0, 0, levels[-1], 0.25)
    assert [each.compliance_amps for each in inner.got] == [given, given]


@pytest.mark.parametrize(
    ("clips", "volts", "asked", "given"),
    [(True, 1.0, 5e-4, 2e-4), (True, 1.0, 1e-4, 1e-4), (True, -1.0, 5e-4, 5e-4), (False, 1.0, 1e-4, 1e-4)],
)
def test_only_an_old_log_has_its_compliance_clipped(clips, volts, asked, given):
    bench, inner = guarded(**POSITIVE, clips_compliance=clips)
    bench.pulse(0, 0, volts, 0.25, asked)
    assert inner.got[0].compliance_amps == given
    assert check_compliance(bench.info, 5e-4) == 5e-4  # of a write whose sign is not known yet


# What has been measured of a pair, against max_amps. At 2 V a pair of 1 kΩ draws just that.
LIMITED = {"max_amps": 2e-3}


def refuses(bench, volts, amps=None, pair=(0, 0)):
    """The pulse itself is kept from the bench, so that it changes nothing."""
    bench._inner.error = PulseNotSent()
    with pytest.raises((TooMuchCurrent, PulseNotSent)) as raised:
        bench.pulse(*pair, volts, 0.25, amps)
    bench._inner.error = None
    return raised.type is TooMuchCurrent


@pytest.mark.parametrize("ohmic", [True, False])
def test_a_read_foretells_its_own_pairs_current(ohmic):
    bench, _ = guarded(LIMITED, ohmic=ohmic)
    bench.read(0, 0, 0.0625)
    assert [refuses(bench, volts) for volts in (2.0, 2.001, -2.0, -2.001)] == [False, True, False, ohmic]
    assert not refuses(bench, 3.0, pair=(0, 1))
    computed_limit = above(below(2e-3))  # equal to the limit, but not the same object
    assert [refuses(bench, 3.0, amps) for amps in (below(2e-3), 2e-3, computed_limit)] == [False, True, True]
    with pytest.raises(TooMuchCurrent, match=r"at 3 V, pair \(0, 0\)'s current of 0.003 A is past limits.max_amps"):
        bench.sweep(0, 0, [1.0, 3.0, 1.0], 0.25)
    bench.sweep(0, 0, [1.0, 3.0, 1.0], 0.25, stop_at_compliance=True)


@pytest.mark.parametrize(("compliance", "refused"), [(None, True), (5e-3, True), (2e-3, True), (below(2e-3), False)])
def test_a_bench_with_a_lower_compliance_may_reach_it(compliance, refused):
    bench, _ = guarded(LIMITED, compliance_amps=compliance)
    bench.read(0, 0, 0.1)
    assert refuses(bench, 3.0) == refused


@pytest.mark.parametrize(
    ("volts", "flags", "refused"),
    [(0.1, {"overflow": True}, False), (0.1, {"open_path": True}, False), (0.1, {"compliance": True}, True)],
)
def test_a_reading_that_has_no_value_foretells_nothing(volts, flags, refused):
    bench, inner = guarded(LIMITED)
    inner.read_as = flags
    bench.read(0, 0, volts)
    assert refuses(bench, 3.0) == refused


def test_a_flagged_reading_does_not_hide_the_others_of_its_scan(mocker):
    bench, inner = guarded(LIMITED)
    readings = [Reading(0, 1, 0.1, math.nan, overflow=True), Reading(0, 0, 0.1, 1e-4)]
    mocker.patch.object(inner, "scan", return_value=Scan.of(0.1, readings))
    bench.scan([(0, 1), (0, 0)], 0.1)
    assert refuses(bench, 3.0)


def test_what_is_known_moves_only_as_far_as_a_reading_requires():
    bench, inner = guarded(LIMITED, blur_amps=2e-5)
    bench.read(0, 0, 0.1)  # from 0.8 to 1.2 mS
    assert [refuses(bench, volts) for volts in (2.49, 2.51)] == [False, True]
    for volts in (1e-3, 0.0):  # within the noise
        bench.read(0, 0, volts)
    assert refuses(bench, 2.51)
    inner.read_as = {"amps": 2e-5}  # at most 0.4 mS
    bench.read(0, 0, 0.1)
    assert [refuses(bench, volts) for volts in (4.99, 5.01)] == [False, True]


@pytest.mark.parametrize("read_volts", [0.1, -0.1])
def test_a_nonlinear_pair_is_known_only_from_its_voltage_up_and_until_it_is_written(read_volts):
    bench, inner = guarded(LIMITED, ohmic=False, read_volts=read_volts)
    inner.read_as = {"amps": 0.01}
    bench.read(0, 0, 0.1)
    assert [refuses(bench, volts) for volts in (0.0, below(0.1), 0.1)] == [False, False, True]
    inner.read_as = {"amps": 1e-9}
    for volts in (-0.1, 0.05):
        bench.read(0, 0, volts)
    assert refuses(bench, 0.1)
    bench.read(0, 0, above(-0.1))  # which may have written
    assert not refuses(bench, 0.1)
    inner.read_as = {"amps": 0.01}
    bench.read(0, 0, 0.1)
    bench.pulse(0, 0, -1.0, 0.25)
    assert not refuses(bench, 0.1)


@pytest.mark.parametrize(
    ("ohmic", "own_amps", "answer", "highest_allowed"),
    [
        (True, None, {"amps": 2e-3, "compliance": True}, 2 / 1.01),
        (True, 2e-3, {"amps": None, "compliance": True}, 2 / 1.01),
        (True, 1e-3, {"amps": 1e-3, "compliance": True}, None),
        (True, None, {"amps": 1.9e-3}, None),
        (False, None, {"amps": 1.9e-3, "compliance": True}, below(2.0)),
        (False, None, {"amps": None, "compliance": True}, below(2.0)),
        (False, None, {"amps": 1.89e-3, "compliance": True}, 2 * 2 / 1.79),  # a RESET that left it
        (False, None, {"amps": 1.9e-3}, 2 * 2 / 1.8),
        (False, 1.99e-3, {"amps": 1.99e-3, "compliance": True}, 2 * 2 / 1.89),
        (False, 1e-3, {"amps": None, "compliance": True}, None),
        (False, None, {"amps": None}, None),
        (False, None, {"amps": 5e-5}, None),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("write", [pulse, lambda volts, amps: sweep([volts / 100, volts], amps=amps)])
def test_what_a_write_at_2_volts_shows_of_the_next(ohmic, own_amps, answer, highest_allowed, sign, write):
    bench, inner = guarded(LIMITED, ohmic=ohmic, blur_amps=1e-4)
    inner.pulse_as = answer | {"amps": answer["amps"] and sign * answer["amps"]}
    write(sign * 2.0, amps=own_amps)(bench)
    if highest_allowed is None:
        assert not refuses(bench, sign * 1e3)
    else:
        assert [refuses(bench, sign * part * highest_allowed) for part in (0.999, 1.001)] == [False, True]


@pytest.mark.parametrize("ohmic", [True, False])
def test_a_pulse_at_0_volts_shows_nothing(ohmic):
    bench, inner = guarded(LIMITED, ohmic=ohmic)
    inner.pulse_as = {"amps": 2e-3, "compliance": True}
    bench.pulse(0, 0, 0.0, 0.25)
    assert not refuses(bench, 3.0)
