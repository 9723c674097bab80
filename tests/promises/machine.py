"""A user at an emulated rack, with everything going wrong, and the promises that must hold against the truth.

1. What reaches the chip is within the limits and in the log, and a value marked good is true.
2. Nothing is switched on the strength of a state that someone else has changed, and an idle source is at 0 V.
3. Every way out leaves the source off.
4. That is so for every combination of options.
5. `hil check` finds a wiring table that does not match the rack.
"""

import itertools
import math

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.errors import HypothesisException
from hypothesis.stateful import precondition, rule, run_state_machine_as_test

import hil
from drivers.bench import Segment, burst_refusal
from sim_backend.chips.bench import SimBench
from sim_backend.emulator.world.settings import Fault
from tests.promises.accounting import POLARITY_SECONDS
from tests.promises.benches import SOURCE_MODELS, one_in
from tests.promises.interrupting import Mishap
from tests.promises.meddling import commands_for, switching_off, trigger_for
from tests.promises.watched_rack import READ_VOLTS, SHORT_TIMEOUT, SOURCES, TALLY, WatchedRack

PAIRS = st.tuples(st.integers(0, 2), st.integers(0, 2))
INTERRUPTS = st.one_of(
    st.none(), st.none(), st.tuples(st.sampled_from(range(1, 2500, 3)), st.sampled_from([KeyboardInterrupt, Mishap]))
)
QUICK_FAULTS = ["dropped-link", "outage", "garbage", "refused-setting", "power-cycle", "overflow", "compliance"]
SLOW_FAULTS = ["late-reply", "split-reply"]
GATES = st.sampled_from([None, None, 1.8, 3.0, 3.6])  # the last is past the limit
# Each is (volts, widths, compliance). No two levels of one are equal.
WAVEFORMS = st.sampled_from(
    [
        [(-2.0, 1, None), (2.0, 1, None)],
        [(-2.0, 1, 1e-3), (0.0, 2, None), (1.7, 1, 2e-4)],
        [(2.3, 3, None), (0.0, 1, None)],
        [(-1.3, 1, 4e-4), (-2.1, 2, 4e-4), (0.0, 1, None)],
        [(1.1, 1, None), (0.0, 1, None), (-2.9, 1, 3e-4)],
        [(1.9, 1, None)],
    ]
)


class RackUser(WatchedRack):
    @rule(
        pair=PAIRS,
        volts=st.sampled_from([0.1, 0.1, 0.11, -0.1, 0.25, -1.5, 2.0, 1e-17, 0.01, 2.8]),
        interrupt=INTERRUPTS,
    )
    def read(self, pair, volts, interrupt):
        pair = self.on_chip(pair)
        reading, drives = self.operate("read", lambda: self.bench.read(*pair, volts), interrupt)
        limits = self.file["limits"]
        for drive in drives:
            assert abs(drive.volts) <= READ_VOLTS or drive.volts == volts, f"a read of {volts} V applied {drive}"
            assert abs(drive.volts) <= (limits["max_read_volts"] or limits["max_volts"]), drive
        if reading and reading.ok and abs(volts) <= 0.25:  # a stronger one changes the chip as it goes
            self.assert_true(reading)

    @rule(inputs=st.sets(st.integers(0, 2)), volts=st.sampled_from([0.1, 0.1, -0.1, 2.8]), interrupt=INTERRUPTS)
    def read_pattern(self, inputs, volts, interrupt):
        inputs = sorted({each % self.size for each in inputs})
        pattern, drives = self.operate("pattern", lambda: self.bench.read_pattern(inputs, volts), interrupt)
        TALLY["patterns"] += bool(pattern)
        for drive in drives:
            assert abs(drive.volts) <= READ_VOLTS or drive.volts == volts, f"a pattern of {volts} V applied {drive}"
            assert abs(drive.volts) <= (self.file["limits"]["max_read_volts"] or math.inf), drive
            assert self.welded or drive.inputs in ("", " ".join(map(str, inputs))), f"{inputs} was sent as {drive}"
        if pattern and pattern.ok and inputs and abs(volts) <= READ_VOLTS and not self.welded:
            self.assert_true_pattern(pattern)

    @rule(
        pair=PAIRS,
        volts=st.sampled_from([-2.0, 2.0, -2.4, -1.2, 2.9]),
        seconds=st.sampled_from([0.005, 0.002, 0.0005, 0.00075, 0.3, 1.5, 2e-6]),
        interrupt=INTERRUPTS,
        own_amps=st.sampled_from([None, None, None, 1e-5, 3e-4, 4e-3]),
        gate=GATES,
    )
    def pulse(self, pair, volts, seconds, interrupt, own_amps=None, gate=None):
        pair, gate = self.on_chip(pair), gate if self.gated else None
        ohms = self.least_ohms(pair)
        if self.file["source"]["model"] == "keysight-b1500a":  # which rounds widths to 0.1 ms
            seconds = round(seconds, 4) or seconds
        pulse, drives = self.write(
            pair, gate, lambda: self.bench.pulse(*pair, volts, seconds, own_amps, gate), interrupt
        )
        if self.write_bias != "float":
            drives = self.without_held_levels(drives, volts, seconds, whole=bool(pulse) and not pulse.unknown)
        if (
            isinstance(self.error, hil.LimitError)
            and "current of" in str(self.error)
            and not self.welded
            and pair not in self.limited
        ):
            assert abs(volts) / ohms > 0.2 * self.most_amps, f"a harmless pulse was refused: {self.error}"
        if pulse and pulse.compliance:
            self.limited.add(pair)  # be it by an injected leak, the source has shown that it draws too much
        writes = [drive for drive in drives if abs(drive.volts) > READ_VOLTS]
        self.pulses += len(writes)
        assert len(writes) <= 1, f"one pulse was sent as {writes}"
        assert self.pulses <= self.file["limits"]["max_pulses"], "more pulses than max_pulses reached the chip"
        for write in writes:
            assert write.volts == volts, write
            assert self.raced or abs(write.amps) <= (own_amps or math.inf) * (1 + 1e-9), f"past {own_amps} A: {write}"
            assert write.seconds <= min(seconds * 1.001, self.file["limits"]["max_pulse_seconds"]), f"too long: {write}"
        if pulse and not pulse.unknown:
            write = next((each for each in self.all_drives if each.volts == volts), None)
            assert write, f"{pulse} never reached the chip"
            assert math.isclose(write.seconds, seconds, rel_tol=1e-3, abs_tol=2e-6), (
                f"a pulse of {seconds} s was {write}"
            )
            assert (write.input, write.output) == pair or self.welded, write
            assert pulse.amps is None or abs(pulse.amps) <= 1.1 * self.most_amps, pulse

    @rule(
        pair=PAIRS,
        volts=st.sampled_from(
            [[-0.5, -1.3, -2.1, -0.7], [0.0, 1.1, 1.9, 0.0, -1.7], [2.3], [0.6, 2.9], [1.3, 1.7, 1.9, 2.3]]
        ),
        seconds=st.sampled_from([0.005, 0.002, 0.0005, 0.06, 0.4]),
        interrupt=INTERRUPTS,
        own_amps=st.sampled_from([None, None, 2e-4, 1e-3]),
        stop=st.booleans(),
        gate=GATES,
    )
    def sweep(self, pair, volts, seconds, interrupt, own_amps, stop, gate):
        pair, limits, gate = self.on_chip(pair), self.file["limits"], gate if self.gated else None
        sweep, drives = self.write(
            pair, gate, lambda: self.bench.sweep(*pair, volts, seconds, own_amps, stop, gate), interrupt
        )
        TALLY["sweeps"] += bool(sweep)
        if sweep and any(sweep.compliance):
            self.limited.add(pair)
        levels = [each for each in volts if each]
        writes = self.writes_of_a_sweep(drives, levels, stop)
        if self.half and (not sweep or sweep.unknown):  # one channel may have gone on alone
            writes = [each for each in writes if 2 * each.volts not in levels]
        self.pulses += len({each.volts > 0 for each in writes})
        assert self.pulses <= limits["max_pulses"], "more lobes than max_pulses reached the chip"
        assert [each.volts for each in writes] == levels[: len(writes)], f"{volts} was sent as {writes}"
        assert sum(each.seconds for each in writes if each.volts > 0) <= limits["max_pulse_seconds"], writes
        for write in writes:
            assert write.seconds <= seconds + POLARITY_SECONDS, f"too long: {write}"
            assert self.raced or abs(write.amps) <= (own_amps or math.inf) * (1 + 1e-9), f"past {own_amps} A: {write}"
        if sweep and not sweep.unknown:
            writes = [each for each in self.writes_of_a_sweep(self.all_drives, levels, stop) if each.volts in levels]
            assert [each.volts for each in writes] == [each for each in sweep.volts if each], f"{sweep} was {writes}"
            assert sweep.volts == volts or (stop and sweep.compliance[-1]), sweep
            assert not (stop and any(sweep.compliance[:-1])), f"it went on past its compliance: {sweep}"
            assert all((each.input, each.output) == pair for each in writes) or self.welded, writes

    def writes_of_a_sweep(self, drives, levels, stop):
        writes = [drive for drive in drives if abs(drive.volts) > READ_VOLTS]
        # A B1500A ends a stopped sweep by way of its first level, which the log must have too.
        if stop and self.file["source"]["model"] == "keysight-b1500a":
            writes = [each for each in writes if each.seconds]
        if self.write_bias == "third":  # the other outputs' level has rows of its own
            thirds = [pytest.approx(each / 3) for each in levels]
            writes = [each for each in writes if not (each.input is None and each.volts in thirds)]
        return writes

    @rule(
        pair=PAIRS,
        waveform=WAVEFORMS,
        width=st.sampled_from([0.002, 0.002, 0.0005, 0.01, 2e-6, 0.3]),
        repeats=st.sampled_from([1, 2, 5, 40]),
        gate=GATES,
        interrupt=INTERRUPTS,
        link_lost=st.sampled_from([None, None, None, "before", "after"]),
        as_drawn=one_in(4),
    )
    def burst(self, pair, waveform, width, repeats, gate, interrupt, link_lost, as_drawn):
        pair, limits, gate = self.on_chip(pair), self.file["limits"], gate if self.gated else None
        segments = [Segment(volts, widths * width, amps, gate, measure=True) for volts, widths, amps in waveform]
        if self.bench and not as_drawn:
            segments, repeats = suiting(self.bench.info, segments, repeats)
            gate = segments[0].gate_volts
        trigger = trigger_for(self.file["source"]["model"])
        if link_lost and not (self.meddled or self.rack.pending_faults):
            self.rack.inject(Fault(kind="dropped-link", when=link_lost, containing=trigger))
        burst, drives = self.write(pair, gate, lambda: self.bench.burst(*pair, segments, repeats), interrupt)
        whole = bool(burst) and not burst.unknown
        TALLY.update({"bursts": int(whole), "bursts cut off": int(bool(burst) and not whole)})
        if burst and any(each.compliance for each in burst.points):
            self.limited.add(pair)

        asked = [each for each in segments if each.volts] * repeats
        if len(segments) == 1:  # whose repeats join
            asked = [segments[0]._replace(seconds=repeats * segments[0].seconds)]
        writes = [drive for drive in (self.all_drives if whole else drives) if abs(drive.volts) > READ_VOLTS]
        if len(segments) == 1 and writes and writes[0].source_ohms:
            writes = [writes[0]._replace(seconds=sum(each.seconds for each in writes))]
        if self.half and not whole:  # one channel may have gone on alone
            writes = [each for each in writes if 2 * each.volts not in [each.volts for each in asked]]
        if whole and (self.raced or self.foreign_volts):
            writes = [each for each in writes if each.volts in [each.volts for each in asked]]
        sent = [each.volts for each in writes]
        assert sent == [each.volts for each in asked][: len(asked) if whole else len(sent)], f"{segments} was {writes}"

        rests_between = any(not each.volts for each in segments)
        signs = [each.volts > 0 for each in writes]
        lobes = len(list(itertools.groupby(signs)))
        self.pulses += max(lobes, len(writes) // len(segments) * rests_between)
        assert self.pulses <= limits["max_pulses"], "more pulses than max_pulses reached the chip"
        for write, segment in zip(writes, asked, strict=False):
            assert write.seconds <= min(segment.seconds * 1.001, limits["max_pulse_seconds"]), f"too long: {write}"
            assert not whole or write.seconds >= segment.seconds * 0.995, f"{segment} was {write}"
            most_amps = (segment.compliance_amps or math.inf) * (1 + 1e-9)
            assert self.raced or abs(write.amps) <= most_amps, f"{segment} went past its compliance: {write}"
            assert (write.input, write.output) == pair or self.welded or not whole, write

    def least_ohms(self, pair):
        chip = self.emulation.chip
        if self.gated:
            return chip.resistances[pair[0] * self.size + pair[1]]
        return chip.solve(pair[0], self.size + pair[1])[0]

    def without_held_levels(self, drives, volts, seconds, whole):
        """The drives that are left once those of only a part of a pulse have been checked."""
        lead = max(self.file.get(role, {}).get("lead_seconds", 0) for role in SOURCES)
        held_volts = pytest.approx(volts / 2 if self.half else volts / 3)
        held = [each for each in drives if each.volts == held_volts]
        on_pair = [each for each in held if self.half or each.input is not None]
        on_others = [each for each in held if each not in on_pair]
        for line in (on_pair, on_others if not self.welded else []):
            assert sum(each.seconds for each in line) <= 1.001 * seconds + lead, f"a held level went on: {line}"
        assert not on_pair or lead or not whole, f"the levels were not together: {on_pair}"
        timed_alone = [each for each in drives if not self.half and each.volts == pytest.approx(2 * volts / 3)]
        if not self.half and whole:
            assert not timed_alone, f"the input was driven without the output: {timed_alone}"
            pulsed = sum(each.seconds for each in drives if each.volts == volts)
            covered = sum(
                beside.seconds
                for each, beside in itertools.pairwise(drives)
                if each.volts == volts and beside.input is None and beside.volts == held_volts
            )
            assert covered == pulsed, f"the other outputs were not held during the pulse: {drives}"
        return [each for each in drives if each not in held and each not in timed_alone]

    def on_chip(self, pair):
        return pair[0] % self.size, pair[1] % self.size

    @rule(pair=PAIRS)
    def pulse_after_a_read_within_the_noise(self, pair):
        self.read(pair, 1e-17, None)
        self.pulse(pair, -1.2, 0.005, None)

    @rule(waiting=st.booleans(), interrupt=INTERRUPTS)
    def rest(self, waiting, interrupt):
        self.operate("rest", lambda: self.bench.wait(0.0) if waiting else self.bench.safe(), interrupt)

    # What is drawn may not depend on timing, so these rules draw first and may then do nothing.

    @rule(data=st.data())
    def meddle_between_operations(self, data):
        role = data.draw(st.sampled_from(["source", *self.roles]))
        command = data.draw(st.sampled_from(commands_for(self.file[role]["model"])))
        if not (self.meddled or self.rack.pending_faults):
            # After a sweep it is in that mode already, and each sweep loads its own list.
            changes_nothing = "MODE LIST" in command and self.rack.touch(role, ":SOUR:VOLT:MODE?") == "LIST"
            self.rack.touch(role, command)
            self.new_events()
            self.meddled = "maybe" if changes_nothing else role
            TALLY["meddlings"] += 1

    @rule(data=st.data(), at=st.integers(0, 24), when=st.sampled_from(["before", "after"]))
    def lie_in_wait(self, data, at, when):
        role = data.draw(st.sampled_from(["source", *self.roles]))
        kind = data.draw(st.sampled_from(["panel", "panel", *QUICK_FAULTS, *SLOW_FAULTS * self.impatient]))
        off = [switching_off(self.file[role]["model"])] * 3 * ("source" in role)
        command = data.draw(st.sampled_from(commands_for(self.file[role]["model"]) + off)) if kind == "panel" else ""
        if not self.meddled and len(self.rack.pending_faults) < 2:
            seconds = 0.04 if kind == "outage" else 1.3 * SHORT_TIMEOUT
            self.rack.inject(Fault(kind=kind, role=role, at=at, when=when, seconds=seconds, command=command))

    @precondition(lambda self: self.file["reads"]["watch_paths"] and self.file["chip"]["bulk"])
    @rule(data=st.data(), really=one_in(3))
    def weld_a_relay(self, data, really):
        wiring = self.file["wiring"]
        channel = data.draw(st.sampled_from(wiring["source"] + (wiring.get("ground") or wiring["ammeter"])))
        if really and not (self.welded or self.meddled):
            self.rack.inject(Fault(kind="stuck-relay", stuck="welded", channel=channel))
            self.welded = True
            TALLY["welds"] += 1

    def assert_true(self, reading):
        reads, ideal = self.file["reads"], self.file["emulator"]["ideal"]
        ohms = 1 / SimBench(self.emulation.chip).true_siemens()[reading.input][reading.output]
        dmm = "dmm" in self.file.get("ammeter", {}).get("model", "")
        shunt = {11: 10130, 10: 1040, 9: 131, 8: 12.5}[round(-math.log10(reading.resolution))] if dmm else 0
        ohms += 0 if ideal or reads["four_wire"] else shunt + 2
        if not self.welded or abs(reading.volts) >= READ_VOLTS:
            blur = 0 if ideal else 2e-3 / ohms + 3e-4 * reads["range_amps"]
            allowed = (0.25 if self.welded else 0.01) * abs(reading.volts) / ohms + blur + 1e-12
            assert abs(reading.amps - reading.volts / ohms) <= allowed, f"{reading} is not {reading.volts / ohms} A"

    def assert_true_pattern(self, pattern):
        reads, ideal = self.file["reads"], self.file["emulator"]["ideal"]
        if "dmm" in self.file.get("ammeter", {}).get("model", "") and not ideal:
            return  # whose shunt takes much of the voltage
        true = SimBench(self.emulation.chip).read_pattern(pattern.inputs, pattern.volts)
        for amps, true_amps in zip(pattern.amps, true.amps, strict=True):
            allowed = 0.01 * abs(true_amps) + 1e-12 if ideal else 0.06 * abs(true_amps) + 3e-4 * reads["range_amps"]
            assert abs(amps - true_amps) <= allowed, f"{pattern} is not {true.amps}"


def suiting(info, segments, repeats):
    """The burst, made plainer until the bench can time it, as most could not time those that are drawn."""
    repeats = min(repeats, max(info.limits.max_pulses // 2, 1))
    shortest = min(each.seconds for each in segments)
    plainer = (
        lambda each: each._replace(seconds=round(each.seconds / shortest) * 0.002),
        lambda each: each._replace(compliance_amps=None, gate_volts=3.0 if info.gates else None),
        lambda each: each._replace(volts=abs(each.volts) * (0.9 if each.volts < 0 else 1.0)),
    )
    for change in plainer:
        if burst_refusal(info, segments, repeats):
            segments = [change(each) for each in segments]
    return segments, repeats


def hold_promises(number, cases, shrink=False, models=SOURCE_MODELS):
    """Raises at the first broken promise, and otherwise gives a tally of what was tried."""
    chosen = settings(
        max_examples=cases,
        stateful_step_count=16,
        deadline=None,
        database=None,
        derandomize=False,
        phases=[Phase.generate, *([Phase.shrink] if shrink else [])],
        suppress_health_check=list(HealthCheck),
        report_multiple_bugs=False,
    )
    TALLY.clear()
    run_state_machine_as_test(seed(number)(type("RackUser", (RackUser,), {"models": models})), settings=chosen)
    return TALLY.copy()


def first_broken_promise(number, cases, models=SOURCE_MODELS):
    try:
        hold_promises(number, cases, models=models)
    except Exception as error:
        # A failure that depends on timing comes in a group.
        first = error.exceptions[0] if isinstance(error, ExceptionGroup) else error
        while isinstance(first, HypothesisException) and first.__context__:
            first = first.__context__
        return repr(first)
    return ""
