"""Keithley Series 2600B SourceMeter, one channel of it."""

import math
from collections.abc import Iterable, Sequence
from typing import ClassVar, Self

from drivers.bench import BenchFault, BurstFacts
from drivers.command_sets.held import About, Table, text
from drivers.command_sets.languages import TspInstrument
from drivers.command_sets.smu import PULSE_NPLC, Ranges
from drivers.command_sets.sweeping_smu import ChannelSettings, SweepingSmu
from drivers.instruments.keithley_2600b_bursts import NEGATIVE_ZERO, ChannelBurst, playing_script
from drivers.instruments.keithley_2600b_timers import ChannelTimer
from drivers.roles import Burster, Sample, Setup, Step, Waveform

_CURRENT_LIMIT_BIT = 2
_COMPLIANCE_STATUS = 0x40  # of a stored reading
_MOST_LEVELS_A_LINE = 50
_LEAST_SLACK_SECONDS = 0.25e-3  # after a step's reading: for a change of polarity, and to stop at compliance
_AUTOMATIC_DELAY = -1
_MOST_BURST_STEPS = 5000
_SCRIPT_SECONDS = 5e-3  # allowed for each run of each repeat of a burst. No manual gives a figure

_NOISE = {1e-7: 1e-12, 1e-6: 5e-12, 1e-5: 1e-11, 1e-4: 5e-10, 1e-3: 1e-9, 1e-2: 3e-8, 0.1: 1e-7, 1.0: 1e-5}
_260X = Ranges({0.1: 250e-6, 1.0: 400e-6, 6.0: 1.8e-3, 40.0: 12e-3}, _NOISE | {3.0: 3e-5}, 3.0, 1.0)
_261X = Ranges({0.2: 375e-6, 2.0: 600e-6, 20.0: 5e-3, 200.0: 50e-3}, _NOISE | {1.5: 3e-5}, 1.5, 0.1)
_2634 = _261X._replace(noise_amps={1e-9: 1e-13, 1e-8: 5e-13, **_261X.noise_amps})
_263X = _2634._replace(noise_amps={1e-10: 1e-13, **_2634.noise_amps})


class Keithley2600B(SweepingSmu, Burster, TspInstrument):
    Settings = ChannelSettings
    models: ClassVar = {
        "2600B": _260X._replace(offset_volts={**_260X.offset_volts, 200.0: 50e-3}),
        **dict.fromkeys(("2601B", "2602B", "2604B"), _260X),
        **dict.fromkeys(("2611B", "2612B", "2614B"), _261X),
        "2634B": _2634,
        **dict.fromkeys(("2635B", "2636B"), _263X),
    }
    shortest_usual_pulse = 0.5e-3
    longest_pulse_seconds = 100_000.0
    over_range = 1.02
    counts = 1e6
    stops_both_channels = True
    _burst: ChannelBurst

    def __init__(self, settings: ChannelSettings) -> None:
        super().__init__(settings)
        self._smu = smu = f"smu{settings.channel}"
        self.output_name, self.level_name, self.function_name = (
            f"{smu}.source.{name}" for name in ("output", "levelv", "func")
        )
        self.zeroing_commands = f"{smu}.measure.autozero=1 {smu}.measure.autozero=0"
        self._timer = ChannelTimer(settings.channel)
        # Variables in the instrument.
        self._levels = f"hil_levels_{smu}"
        self._began = f"hil_began_{smu}"  # 1 once a sweep has started
        self._stopped = f"hil_stopped_{smu}"  # 1 once its own script has switched the output off

    def start_sweep(self) -> None:
        channels = [each for each in (self._triggered_too, self) if each]  # the other waits for this one's trigger
        smus = [each._smu for each in channels]
        loading = self._sharing_trigger() + " ".join(each._loading_commands() for each in channels)
        idle = " and ".join(f"{smu}.source.output==0" for smu in smus)
        starting = [f"{each._began}=1 {each._smu}.source.output=1" for each in channels]
        starting += [f"{smu}.trigger.initiate()" for smu in smus]
        starting += [each._timer.starting(len(self._staircase.volts) * self._seconds) for each in channels]
        if self._staircase.stop_at_compliance:
            starting.append(self._stopping_loop(channels))
        self.link.send(f"{loading} if errorqueue.count==0 and {idle} then {' '.join(starting)} end")

    def holds_first_level(self) -> bool:
        answers = self.exchange("", self._began, self.output_name, f"{self._smu}.nvbuffer1.n")
        return list(map(self.number, answers)) == [1, 1, 0]

    def burst_facts(self) -> BurstFacts:
        return BurstFacts(shortest_segment_seconds=self.shortest_step_seconds, most_steps=_MOST_BURST_STEPS)

    def arm_burst(self, setup: Setup, waveform: Waveform) -> None:
        self._burst = burst = ChannelBurst(self._smu, self._timer, waveform)
        self._seconds = burst.shortest_seconds
        self._prepare(setup, True, 0.0)
        nplc = self._step_nplc(setup)
        set_by_its_script = (f"{self._smu}.trigger.count", f"{self._timer.name}.delay", f"{self._timer.name}.count")
        self._displace({**self._step_settings(nplc), **dict.fromkeys(set_by_its_script)})
        self._zero_if_due(nplc)
        for line in burst.loading_lines():
            self.link.send(line)
        # Each run of the burst is a sweep, and adds its readings to the others'.
        answers = self.confirmed(f"{self._pacing_commands()} {self._smu}.nvbuffer1.appendmode=1", *burst.loaded)
        if list(map(self.number, answers)) != list(burst.loaded.values()):
            raise self.fault("has not taken all of the burst's levels")

    def start_burst(self) -> None:
        bursts = {each._smu: each._burst for each in (self._triggered_too, self) if each}
        self.link.send(f"{self._sharing_trigger()}{playing_script(bursts)}")

    def finish_burst(self) -> list[Sample]:
        burst, smu = self._burst, self._smu
        ending = f"{self._after_sweep()} {smu}.source.limiti={text(self.setup.compliance_amps)}"
        longest_seconds = burst.seconds + burst.waveform.repeats * len(burst.runs) * _SCRIPT_SECONDS
        played, overrun, taken = self.confirmed(
            ending, "hil_played", self._timer.overrun_query, f"{smu}.nvbuffer1.n", extra_seconds=longest_seconds
        )
        self._expect_undisturbed(played, overrun)
        count = burst.readings
        if self.number(taken) != count:
            raise self.fault(f"took {self.number(taken):g} of a burst's {count} readings. Someone has stopped it")
        self._timer.may_be_running = False

        dwells = burst.waveform.dwells
        samples = [Sample(None)] * len(dwells)
        for point, (amps, limited) in zip(burst.points, self._readings(count, len(burst.points)), strict=True):
            if point.dwell is not None:
                its_setup = self.setup._replace(range_amps=dwells[point.dwell].compliance_amps)
                settled = self._settles(its_setup, point.settled_seconds)
                samples[point.dwell] = Sample(amps if settled else None, None, limited)
        return samples

    def isolate(self, isolated: bool) -> None:
        if isolated:  # the relay closes again when the output next comes on
            self._switch(f"{self.output_name}={self._smu}.OUTPUT_HIGH_Z", False, 0.0)

    def fault(self, problem: str) -> BenchFault:
        if "interlock" in problem:
            problem += ". Above 20 V, limits.max_volts selects the 200 V range: lower it, or engage the interlock"
        return super().fault(problem)

    def _fire(self) -> Sample:
        # Most errors do not stop a chunk, so it checks for them itself. Whatever else fails, it idles at 0 V.
        smu = self._smu
        stayed_on, overrun, reading, status = self.confirmed(
            f"hil_whole=0 {smu}.source.levelv={text(NEGATIVE_ZERO if self._volts < 0 else 0)} "
            f"{smu}.trigger.source.listv({{{text(self._volts)}}}) "
            f"if errorqueue.count==0 and {smu}.source.output==0 then "
            f"{smu}.source.output=1 {smu}.trigger.initiate() {self._timer.starting(self._seconds)} "
            f"waitcomplete() hil_whole={smu}.source.output end "
            f"{smu}.source.output=0 {smu}.trigger.source.listv({{0}})",
            "hil_whole",
            self._timer.overrun_query,
            f"{smu}.nvbuffer1.readings[1]",
            f"{smu}.nvbuffer1.statuses[1]",
            extra_seconds=self._seconds,
        )
        self._expect_undisturbed(stayed_on, overrun)
        self._timer.may_be_running = False
        amps = self.number(reading)
        limited = bool(self._status(self.number(status)) & _COMPLIANCE_STATUS) or self.near_compliance(amps)
        return Sample(amps, None, limited)

    def _sharing_trigger(self) -> str:
        other = self._triggered_too
        return f"{other._smu}.trigger.arm.stimulus={self._smu}.trigger.ARMED_EVENT_ID " if other else ""

    def _expect_undisturbed(self, stayed_on: str, overrun: str) -> None:
        if self.number(stayed_on) != 1:
            raise self.fault("someone else has switched its output")
        if self.number(overrun):
            raise self.fault("its timer was still running for someone else, so the write's length is not known")

    def _prepare(self, setup: Setup, pulsing: bool, volts: float) -> None:
        if pulsing and self._timer.may_be_running:
            self._change_timer()
        super()._prepare(setup, pulsing, volts)

    def _change_timer(self) -> None:
        before = self._timer.name
        self._timer.take_a_free_one(self)
        if self._timer.name != before:
            self._displaced = {**self._displaced, f"{before}.delay": None, f"{before}.count": None}
            self._prepared = None

    def _confirmed_after(self, first: list[str], commands: str, only: Iterable[str]) -> list[str]:
        kept = [f"hil_was[{index + 1}]" for index in range(len(first))]
        return self.confirmed(f"hil_was={{{','.join(first)}}} {commands}", *kept, only=only)

    def _measuring_queries(self) -> Sequence[str]:
        smu = self._smu
        volts = f"{smu}.measure.v()" if self.setup.measure_volts else "0"
        return f"{smu}.measure.i()", volts, f"status.measurement.instrument.{smu}.condition"

    def _sample(self, *answers: str) -> Sample:
        amps, level, condition = map(self.number, answers)
        known = self.setup.measure_volts and not math.isnan(level)
        return Sample(amps, level if known else None, bool(self._status(condition) & _CURRENT_LIMIT_BIT))

    def _switching_off_queries(self) -> Sequence[str]:
        output, level = self.output_name, self.level_name
        return f"(function() {output}=0 {level}=0 return {output} end)()", level

    def _on_channel(self, settings: Table) -> Table:
        return {f"{self._smu}.{name}": value for name, value in settings.items()}

    def _usual_overhead_seconds(self) -> float:
        return 0.0

    @property
    def _slack_seconds(self) -> float:
        return max(self._seconds / 20, _LEAST_SLACK_SECONDS)

    def _stopping_commands(self) -> Sequence[str]:
        return (f"{self._smu}.abort() {self._smu}.source.output=0",)

    def _sweep_settings(self, nplc: float) -> Table:
        points = len(self._staircase.volts)
        return {
            **self._step_settings(nplc),
            f"{self._smu}.trigger.count": points,
            f"{self._timer.name}.delay": About(self._seconds, 2e-6 + 1e-6 * self._seconds),
            f"{self._timer.name}.count": points,
        }

    def _step_settings(self, nplc: float) -> Table:
        delay = self._seconds - nplc / self.line_hz - self._slack_seconds
        step: Table = {
            "measure.nplc": nplc,
            "measure.delay": About(delay, 2e-6 + 1e-6 * delay),
            "trigger.endpulse.action": 1,  # it holds each level until the next
        }
        return self._on_channel(step)

    def _load_levels(self) -> None:
        levels = _signed(self._staircase.volts)
        for first in range(0, len(levels), _MOST_LEVELS_A_LINE):
            listed = ",".join(map(text, levels[first : first + _MOST_LEVELS_A_LINE]))
            emptying = "" if first else f"{self._levels}={{}} "
            self.link.send(f"{emptying}for _,v in ipairs({{{listed}}}) do table.insert({self._levels},v) end")
        if self.number(*self.confirmed(self._pacing_commands(), f"table.getn({self._levels})")) != len(levels):
            raise self.fault("has not taken all of the sweep's levels")

    def _pacing_commands(self) -> str:
        smu, timer = self._smu, self._timer.name
        return (
            f"{smu}.nvbuffer1.clear() {smu}.trigger.measure.i({smu}.nvbuffer1) {timer}.clear() "
            f"{timer}.passthrough=false "
            f"{timer}.stimulus={smu}.trigger.ARMED_EVENT_ID {smu}.trigger.endpulse.stimulus={timer}.EVENT_ID"
        )

    def _loading_commands(self) -> str:
        idle_volts = text(NEGATIVE_ZERO if _signed(self._staircase.volts)[0] < 0 else 0)
        return (
            f"{self._began}=0 {self._stopped}=0 {self.level_name}={idle_volts} "
            f"{self._smu}.trigger.source.listv({self._levels})"
        )

    def _stopping_loop(self, channels: Sequence[Self]) -> str:
        """Its trigger model cannot stop at compliance, so a script looks after each reading.

        An abort alone would leave the level on the chip, so the script also switches off.
        """
        smus = [each._smu for each in channels]
        noting = " ".join(f"{each._stopped}={each.output_name}" for each in channels)
        stopping = " ".join(command for each in channels for command in each._stopping_commands())
        nap = self._slack_seconds / 3
        measured = " and ".join(f"{smu}.nvbuffer1.n>=k" for smu in smus)
        limited = " or ".join(f"bit.test({smu}.nvbuffer1.statuses[k],7)" for smu in smus)
        return (
            f"for k=1,{len(self._staircase.volts)} do delay({text(self._seconds / 2)}) "
            f"for _=1,{math.ceil(self._seconds / nap)} do if {measured} then break end delay({text(nap)}) end "
            f"if not ({measured}) or {limited} then {noting} {stopping} break end end"
        )

    def _steps(self) -> list[Step]:
        buffer = f"{self._smu}.nvbuffer1"
        ending = f"waitcomplete() hil_whole={self._began}*({self.output_name}+{self._stopped}) {self._after_sweep()}"
        stayed_on, overrun, count = self.confirmed(
            ending, "hil_whole", self._timer.overrun_query, f"{buffer}.n", extra_seconds=self._sweep_seconds
        )
        self._expect_undisturbed(stayed_on, overrun)
        self._timer.may_be_running = self._staircase.stop_at_compliance
        taken = self.number(count)
        if not taken > 0:
            return []
        return [Step(amps, limited, self._seconds) for amps, limited in self._readings(int(taken), int(taken))]

    def _readings(self, last: int, count: int) -> list[tuple[float, bool]]:
        """So many stored currents, up to the `last`, each with whether it was in compliance."""
        buffer = f"{self._smu}.nvbuffer1"
        reply = self.link.ask(
            f"printbuffer({last - count + 1},{last},{buffer}.readings,{buffer}.statuses)",
            self.exchange_seconds(0, 40 * count),
        )
        fields = [self.number(field) for field in reply.split(",")]
        if len(fields) != 2 * count or any(map(math.isnan, fields[1::2])):
            raise self.fault(f"sent {reply[:80]!r} where a sweep's readings belong")
        readings = zip(fields[::2], fields[1::2], strict=True)
        return [(amps, bool(int(status) & _COMPLIANCE_STATUS)) for amps, status in readings]

    def _after_sweep(self) -> str:
        return f"{self.output_name}=0 {self._smu}.trigger.source.listv({{0}})"

    def _reset_source(self) -> None:
        (line_hz,) = self.exchange(f"{self._smu}.reset()", "localnode.linefreq")
        self.line_hz = self.number(line_hz)
        self._timer.may_be_running = True
        fixed = {
            "source.func": 1,  # volts
            "source.offmode": 0,  # it holds 0 V. The high-impedance state would wear a relay at every read
            "source.delay": 0,
            "measure.count": 1,
            "measure.filter.enable": False,
            "measure.rel.enablei": False,
        }
        # ASCII replies have six digits unless told otherwise, too few for a small margin.
        self.hold({"format.data": 1, "format.asciiprecision": 12, **self._on_channel(fixed)})

    def _set_ranges(self, setup: Setup, volts: About, amps: About) -> None:
        ranges: Table = {
            "source.autorangev": False,
            "source.rangev": volts,
            "source.limiti": setup.compliance_amps,
            "measure.autorangei": False,
            "measure.rangei": amps,
        }
        self.hold(self._on_channel(ranges))

    def _set_mode(self, setup: Setup, pulsing: bool) -> None:
        timed = self._seconds - self.overhead_seconds
        mode: Table = {
            "measure.nplc": PULSE_NPLC if pulsing else setup.nplc,
            "measure.autozero": 0,
            "sense": setup.four_wire,
            # A pulse is measured in its middle, so that the timer alone decides the width.
            "measure.delay": About((timed - PULSE_NPLC / self.line_hz) / 2, 2e-6) if pulsing else _AUTOMATIC_DELAY,
        }
        sweep = {
            "trigger.arm.count": 1,
            "trigger.count": 1,
            "trigger.source.action": 1,
            "trigger.source.limiti": 0,  # the usual compliance
            "trigger.source.stimulus": 0,
            "trigger.measure.action": 1,
            "trigger.measure.stimulus": 0,
            "trigger.endpulse.action": 0,  # back to the idle level
            "trigger.endsweep.action": 0,
        }
        timer: Table = {f"{self._timer.name}.delay": About(timed, 2e-6 + 1e-6 * timed), f"{self._timer.name}.count": 1}
        pulse = {name: value if pulsing else None for name, value in {**self._on_channel(sweep), **timer}.items()}
        self.hold({**self._on_channel(mode), **pulse})

    def _on_commands(self) -> str:
        return f"{self.level_name}={text(self._volts)} if errorqueue.count==0 then {self.output_name}=1 end"

    def _arm(self) -> None:
        smu = self._smu
        self.confirmed(
            f"{self._pacing_commands()} "
            f"{smu}.trigger.source.listv({{{text(self._volts)}}}) {smu}.trigger.source.listv({{0}})"
        )

    def _reading_seconds(self, setup: Setup, line_hz: float) -> float:
        return (1 + setup.measure_volts) * setup.nplc / line_hz


def _signed(levels: Sequence[float]) -> list[float]:
    """Each 0 takes the sign of what follows, so that the two halves of a sweep change polarity together."""
    signed, following = [], next((each for each in reversed(levels) if each), 0.0)
    for each in reversed(levels):
        following = each or following
        signed.append(each or (NEGATIVE_ZERO if following < 0 else 0.0))
    return signed[::-1]
