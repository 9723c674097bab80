"""What a B1500A does at `XE`: a spot measurement, a staircase or a pulse, on one SMU or on several."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from sim_backend.emulator.instruments.keysight_b1500a_smu import FOR_PULSES, Converters, Smu
from sim_backend.emulator.languages.flex import NO_VALUE, Datum, FlexInstrument, engineering, refusal, within
from sim_backend.emulator.world import figures
from sim_backend.emulator.world.timeline import Steps

_SPOT, _STAIRCASE, _PULSE, _STAIRCASES, _PULSES = 1, 2, 3, 16, 27
_ONE_WAY, _THERE_AND_BACK = 1, 3
_ABORTS, _RESTS_AT_STOP = 2, 2
_MOST_STEPS = 10_001


class _Source(NamedTuple):
    """A sweep's start and stop, or a pulse's base and peak."""

    smu: Smu
    range_code: float
    first: float
    second: float
    limit: float | None

    def put_out(self, volts: float) -> None:
        self.smu.source("VOLT", self.range_code, volts, self.limit, span=max(abs(self.first), abs(self.second)))

    def levels(self) -> str:
        return f"{self.range_code:.0f},{engineering(self.first)},{engineering(self.second)}"

    def compliance(self) -> str:
        return "" if self.limit is None else f",{engineering(self.limit)}"


class Triggered:
    """Only voltage sources in linear steps are emulated."""

    def __init__(
        self, owner: FlexInstrument, smu_at: Callable[[float], Smu], converters: Callable[[], Converters]
    ) -> None:
        self._owner = owner
        self._smu_at = smu_at
        self._converters = converters
        owner.setting("MM", self._set_mode, 2, 11)
        owner.setting("WT", self._set_sweep_times, 2, 5)
        owner.setting("WM", self._set_sweep_end, 1, 2)
        owner.setting("WV", self._set_sweep, 6, 7)
        owner.setting("WSV", lambda channel, *rest: self._add_sweep(2, channel, 1, *rest), 4, 5)
        owner.setting("WNX", self._add_sweep, 6, 7)
        owner.setting("PT", self._set_pulse_times, 2, 4)
        owner.setting("PV", lambda *given: setattr(self, "_pulse", self._source(*given)), 4, 5)
        owner.setting("MCPT", lambda hold, *_: setattr(self, "_pulses_hold", within(hold, 0, 655.35)), 1, 4)
        owner.setting("MCPNT", self._set_width, 3)
        owner.setting("MCPNX", self._add_pulse, 6, 7)
        owner.setting("WNCC", self._clear_further_sources, 0)
        owner.setting("TSC", lambda on: setattr(self, "stamps", bool(within(on, 0, 1))), 1)
        owner.command("TSR", lambda *_: setattr(self, "_clock_began", owner.timeline.now), 0, 1)
        owner.command("XE", self._trigger)

    def reset(self) -> None:
        self.stamps = False
        self._clock_began = self._owner.timeline.now
        self._mode, self._measured = 0, list[Smu]()
        self._sweep_times = [0.0] * 5  # hold, delay, step delay, and two that concern the trigger output
        self._abort, self._post = 1, 1
        self._shape, self._steps = _ONE_WAY, 1
        self._sweeps: dict[int, _Source] = {}  # by their numbers, of which the primary's is 1
        self._pulse: _Source | None = None
        self._pulse_times = [0.0, 1e-3, 1e-2, 0.0]  # hold, width, period, and the trigger output's delay
        self._pulses: dict[int, _Source] = {}
        self._widths: dict[int, float] = {}  # by slot
        self._pulses_hold = 0.0

    def learned_mode(self) -> list[str]:
        return [f"MM{self._mode},{','.join(str(each.slot) for each in self._measured)}"] if self._mode else []

    def learned_sweep(self) -> list[str]:
        settings = [f"WM{self._abort},{self._post}", f"WT{_seconds(self._sweep_times)}"]
        if source := self._sweeps.get(1):
            settings.append(f"WV{source.smu.slot},{self._shape},{source.levels()},{self._steps}{source.compliance()}")
        return settings

    def learned_sweeps(self) -> list[str]:
        further = {number: each for number, each in self._sweeps.items() if number > 1}
        return [f"WNX{n},{each.smu.slot},1,{each.levels()}{each.compliance()}" for n, each in further.items()] or [
            "WNX"
        ]

    def learned_pulse(self) -> list[str]:
        pulses = [f"PV{each.smu.slot},{each.levels()}{each.compliance()}" for each in filter(None, [self._pulse])]
        return [f"PT{_seconds(self._pulse_times)}", *pulses]

    def learned_pulses(self) -> list[str]:
        return [
            f"MCPT{_seconds([self._pulses_hold, 0, 0])},1",
            *(f"MCPNT{slot},{_seconds([0, width])}" for slot, width in self._widths.items()),
            *(f"MCPNX{n},{each.smu.slot},1,{each.levels()}{each.compliance()}" for n, each in self._pulses.items()),
        ]

    def _source(self, channel: float, code: float, first: float, second: float, limit: float | None = None) -> _Source:
        smu = self._smu_at(channel)
        smu.check("VOLT", code, max(first, second, key=abs), limit)
        return _Source(smu, code, first, second, limit)

    def _set_mode(self, mode: float, *channels: float) -> None:
        if mode not in (_SPOT, _STAIRCASE, _PULSE, _STAIRCASES, _PULSES) or (mode == _PULSE and len(channels) > 1):
            raise refusal(120)
        self._mode, self._measured = int(mode), [self._smu_at(each) for each in channels]

    def _set_sweep_times(self, hold: float, delay: float, step_delay: float = 0.0, *trigger_delays: float) -> None:
        times = [
            round(within(hold, 0, 655.35), 2),
            round(within(delay, 0, 65.535), 4),
            round(within(step_delay, 0, 1), 4),
        ]
        self._sweep_times = [*times, *trigger_delays, 0.0, 0.0][:5]

    def _set_sweep_end(self, abort: float, post: float = 1) -> None:
        self._abort, self._post = int(within(abort, 1, 2)), int(within(post, 1, 2))

    def _set_sweep(
        self, channel: float, shape: float, code: float, start: float, stop: float, steps: float, *limit: float
    ) -> None:
        """It clears the further sources."""
        if shape not in (_ONE_WAY, _THERE_AND_BACK):
            raise refusal(120)
        source = self._source(channel, code, start, stop, *limit)
        self._steps, self._shape, self._sweeps = int(within(steps, 1, _MOST_STEPS)), int(shape), {1: source}

    def _add_sweep(self, number: float, channel: float, mode: float, *rest: float) -> None:
        if 1 not in self._sweeps:
            raise refusal(220)
        within(mode, 1, 1)
        self._sweeps[int(within(number, 2, 10))] = self._source(channel, *rest)

    def _set_pulse_times(self, hold: float, width: float, period: float = 0.0, trigger_delay: float = 0.0) -> None:
        if period:
            within(period, max(5e-3, width + (2e-3 if width <= 0.1 else 1e-2)), 5)
        self._pulse_times = [round(within(hold, 0, 655.35), 2), _width(width), period, trigger_delay]

    def _set_width(self, channel: float, delay: float, width: float) -> None:
        within(delay, 0, 0)
        self._widths[self._smu_at(channel).slot] = _width(width)

    def _add_pulse(self, number: float, channel: float, mode: float, *rest: float) -> None:
        within(mode, 1, 1)
        self._pulses[int(within(number, 1, 10))] = self._source(channel, *rest)

    def _clear_further_sources(self) -> None:
        self._sweeps = {number: each for number, each in self._sweeps.items() if number == 1}
        self._pulses, self._widths = {}, {}

    def _trigger(self) -> Steps:
        if not self._mode:
            raise refusal(214)
        for smu in self._measured:
            smu.require_connected()
        yield figures.TRIGGER_SECONDS_B1500A
        data: list[Datum] = []
        try:
            if self._mode == _SPOT:
                yield from self._measure(data)
            elif self._mode in (_STAIRCASE, _STAIRCASES):
                yield from self._sweep(data)
            elif self._mode == _PULSE:
                yield from self._fire(data, filter(None, [self._pulse]), *self._pulse_times[:2])
            else:
                widths = {self._widths.get(each.smu.slot, 1e-3) for each in self._pulses.values()}
                within(len(widths), 0, 1)
                yield from self._fire(data, self._pulses.values(), self._pulses_hold, max(widths, default=0.0))
        finally:
            self._owner.keep(data)

    def _measure(self, data: list[Datum]) -> Steps:
        """One channel after another."""
        for smu in self._measured:
            seconds = self._converters().seconds(int(smu.settings["AAD"]))
            self._stamp(data, smu)
            yield seconds
            data.append(self._datum(smu, seconds))

    def _sweep(self, data: list[Datum]) -> Steps:
        if 1 not in self._sweeps:
            raise refusal(220)
        hold, delay, step_delay = self._sweep_times[:3]
        parts = [step / max(self._steps - 1, 1) for step in range(self._steps)]
        if self._shape == _THERE_AND_BACK:
            parts += reversed(parts)
        self._step_to(0.0)
        yield hold
        aborted = False
        for place, part in enumerate(parts, 1):
            if aborted:
                self._add_dummies(data)
            else:
                self._step_to(part)
                yield delay
                began, before = self._owner.timeline.now, len(data)
                yield from self._measure(data)
                aborted = self._abort == _ABORTS and any(each.status != "N" for each in data[before:])
                yield max(step_delay - (self._owner.timeline.now - began), 0.0)
            if self._owner.with_source_values:
                primary = self._sweeps[1]
                volts = NO_VALUE if aborted and data[-1].status == "V" else _between(primary, part)
                data.append(Datum("E" if place == len(parts) else "W", primary.smu.slot, "V", volts))
        rests_at_stop = self._post == _RESTS_AT_STOP and not aborted
        self._step_to(parts[-1] if rests_at_stop else 0.0)
        if aborted and "flex-silent-abort" not in self._owner.variants:
            self._owner.report(refusal(227))

    def _step_to(self, part: float) -> None:
        for source in self._sweeps.values():
            source.put_out(_between(source, part))

    def _add_dummies(self, data: list[Datum]) -> None:
        for smu in self._measured:
            if self.stamps:
                data.append(Datum("V", smu.slot, "T", NO_VALUE))
            data.append(Datum("V", smu.slot, smu.measured_kind(), NO_VALUE))

    def _fire(self, data: list[Datum], given: Iterable[_Source], hold: float, width: float) -> Steps:
        """The reading ends with the pulse. The base stays afterwards, and also if the pulse is aborted."""
        sources = list(given)
        if not sources:
            raise refusal(222)
        for source in sources:
            source.put_out(source.first)
        yield hold
        try:
            for source in sources:
                source.put_out(source.second)
            yield width
            for smu in self._measured:
                self._stamp(data, smu)
                data.append(self._datum(smu, self._converters().seconds(FOR_PULSES)))
        finally:
            for source in sources:
                source.put_out(source.first)

    def _stamp(self, data: list[Datum], smu: Smu) -> None:
        if self.stamps:
            data.append(Datum("N", smu.slot, "T", self._owner.timeline.now - self._clock_began))

    def _datum(self, smu: Smu, seconds: float) -> Datum:
        others_limited = any(each.unit.limited() for each in self._measured if each is not smu)
        return smu.datum(smu.sample(seconds), smu.measured_kind(), smu.settings["RI"], others_limited)


def _between(source: _Source, part: float) -> float:
    return round(source.first + part * (source.second - source.first), 9)


def _width(seconds: float) -> float:
    return round(within(seconds, 5e-4, 2), 4)


def _seconds(times: Iterable[float]) -> str:
    return ",".join(f"{each:.4f}" for each in times)
