"""The 4225-PMU of a 4200A, with its remote module. Pulses and bursts alike are Segment Arb waveforms."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from drivers.bench import BurstFacts, InputError, Seconds
from drivers.command_sets.kxci import spelled
from drivers.instruments.keithley_4200a import Keithley4200A
from drivers.links.waiting import pause
from drivers.roles import Burster, Dwell, InstrumentSettings, PulserSettings, Sample, Setup, Source, Waveform

# Times are counted in the PMU's ticks.
_TICK_SECONDS = 10e-9
_SHORTEST_SEGMENT, _LONGEST_SEGMENT = 2, 100_000_000
_WINDOW = 0.75, 0.9  # the part of a flat top over which the mean is taken
_MOST_SAMPLES = 60_000  # of the 65,536 that fit, at a rate that suits the shortest window
_MOST_DWELLS = 500  # each is two segments of two sequences, and a channel has 2,048
_VALUES_A_MESSAGE = 128
_MEASURED, _SILENT = 1, 2  # the two sequences: the last repeat, and all those before it
# How long each current range takes to settle. The 200 mA range is quicker still, but coarse.
_SETTLING_SECONDS = {1e-7: 1e-4, 1e-6: 15e-6, 1e-5: 6e-6, 1e-4: 0.75e-6, 1e-3: 0.25e-6, 1e-2: 0.0, 0.2: 0.0}
_HIGHEST_FINE_RANGE = 1e-2
_STARTING_SECONDS = 0.05  # for forecasts: from the trigger to the first segment
_CURRENT_OVERFLOW = 0xC00  # in the status word


class Keithley4225Settings(PulserSettings):
    channel: int = Field(1, ge=1, le=8, description="4200A: the PMU's channel, counted on across the cards")
    settle_seconds: Annotated[Seconds, Field(ge=0, le=10)] = Field(
        0.02, description="4200A: a wait after the remote module has switched between the PMU and the SMU"
    )


class _Segment(NamedTuple):
    start_volts: float
    stop_volts: float
    ticks: int
    window: tuple[int, int] = (0, 0)  # none if it is not measured


class Keithley4225(Burster):
    """Everything is sent for each waveform, as nothing can be read back. Each repeat begins and ends at 0 V."""

    Settings: ClassVar[type[InstrumentSettings]] = Keithley4225Settings
    shortest_pulse_seconds = 100e-9
    longest_pulse_seconds = 1.0
    shortest_edge_seconds = 20e-9

    _mainframe: Keithley4200A
    _waveform: Waveform
    _range_amps: float

    def __init__(self, settings: Keithley4225Settings) -> None:
        super().__init__(settings)
        self._channel = settings.channel
        card, channel = divmod(self._channel - 1, 2)
        # A device seldom draws the worst case, so the coarse range waits until the one below it has overflowed.
        self._highest_range_amps = _HIGHEST_FINE_RANGE
        self._module = f"PMU{card + 1}-{channel + 1}"

    def join(self, source: Source) -> None:
        if not isinstance(source, Keithley4200A):
            raise InputError("pulser.model: a 4200A's PMU needs that 4200A as the [source] too. Choose another model")
        self._mainframe, self._kxci = source, source.kxci
        source.wired_through = self._module

    def connect(self) -> str:
        """The source's own `connect` has just stopped it, or has said why it could not."""
        if self._kxci.cards and self._module not in self._mainframe.remote_modules:
            raise self._kxci.fault(
                f"has no remote module on {self._module} to switch between the PMU and the SMU, but only "
                f"{', '.join(self._kxci.cards)}. Correct pulser.channel, or update the configuration in KCon"
            )
        return self._kxci.identity

    def close(self) -> None:
        """The source has the link, and puts the remote modules back."""

    def select(self, selected: bool) -> None:
        self._mainframe.switch_module(self._module, to_pulser=selected)
        pause(self.settings.settle_seconds)

    def exchange_seconds(self, exchanges: int = 1, characters: int = 60) -> float:
        return _STARTING_SECONDS + float(self.settings.settle_seconds)

    def arm(self, setup: Setup, volts: float, seconds: float) -> None:
        self.arm_burst(setup, Waveform([Dwell(volts, seconds, math.inf, measure=True)]))

    def fire(self) -> Sample:
        self.start_burst()
        (sample,) = self.finish_burst()
        return sample

    def burst_facts(self) -> BurstFacts:
        return BurstFacts(shortest_segment_seconds=self.shortest_pulse_seconds, most_segments=_MOST_DWELLS)

    def arm_burst(self, setup: Setup, waveform: Waveform) -> None:
        self._waveform = waveform
        self._range_amps = min(_suiting_range(setup, waveform.dwells), self._highest_range_amps)
        channel, segments = self._channel, _segments(waveform.dwells, _ticks(setup.edge_seconds))
        loading = list(self._loading(_MEASURED, segments))
        order = [_MEASURED, 1]
        if waveform.repeats > 1:
            loading += self._loading(_SILENT, [each._replace(window=(0, 0)) for each in segments])
            order = [_SILENT, waveform.repeats - 1, *order]
        self._kxci.send(
            ":PMU:INIT 1",
            f":PMU:RPM:CONFIGURE {self._module}, 0",
            f":PMU:LLEC:CONFIGURE {channel}, 0",  # which would fire trial pulses
            f":PMU:LOAD {channel}, 1e6",
            f":PMU:SOURCE:RANGE {channel}, 10",
            f":PMU:MEASURE:RANGE {channel}, 2, {spelled(self._range_amps)}",
            *loading,
            f":PMU:SARB:WFM:SEQ:LIST {channel}, {spelled(*order, between=', ')}",
        )

    def start_burst(self) -> None:
        self._kxci.send(f":PMU:OUTPUT:STATE {self._channel}, 1")
        with self._kxci.patiently():
            self._kxci.send_unchecked(":PMU:EXECUTE")

    def finish_burst(self) -> list[Sample]:
        """Only the last repeat is measured, so its points show that all were played."""
        kxci, channel, dwells = self._kxci, self._channel, self._waveform.dwells
        with kxci.patiently():
            kxci.wait_for_end(lambda: kxci.whole_number(":PMU:TEST:STATUS?") == 0, self._waveform.seconds)
        kxci.send(f":PMU:OUTPUT:STATE {channel}, 0")
        expected = sum(map(_is_measured, dwells))
        count = kxci.whole_number(f":PMU:DATA:COUNT? {channel}")
        points = kxci.ask(f":PMU:DATA:GET {channel}").rstrip(";").split(";") if count else []
        if not count == len(points) == expected:
            raise kxci.fault(f"its PMU took {count} of a waveform's {expected} points. Someone has stopped it")
        samples = map(self._sample, points)
        in_order = [next(samples) if _is_measured(dwell) else Sample(None) for dwell in dwells]
        widths = [_seconds(_ticks(dwell.seconds)) for dwell in dwells]
        return [sample._replace(seconds=seconds) for sample, seconds in zip(in_order, widths, strict=True)]

    def _loading(self, sequence: int, segments: Sequence[_Segment]) -> Iterator[str]:
        arrays: dict[str, Sequence[float]] = {
            "STARTV": [each.start_volts for each in segments],
            "STOPV": [each.stop_volts for each in segments],
            "TIME": [_seconds(each.ticks) for each in segments],
            "MEAS:TYPE": [1 if any(each.window) else 0 for each in segments],
            "MEAS:START": [_seconds(each.window[0]) for each in segments],
            "MEAS:STOP": [_seconds(each.window[1]) for each in segments],
        }
        for name, values in arrays.items():
            for first in range(0, len(values), _VALUES_A_MESSAGE):
                part = spelled(*values[first : first + _VALUES_A_MESSAGE], between=", ")
                yield f":PMU:SARB:SEQ:{name}{':ADD' if first else ''} {self._channel}, {sequence}, {part}"

    def _sample(self, point: str) -> Sample:
        fields = point.split(",")
        status = fields[3].strip() if len(fields) in (4, 8) else ""  # a mean may come with the fields of a base level
        if not re.fullmatch(r"[\dA-Fa-f]+", status):
            raise self._kxci.fault(f"sent {point[:60]!r} where a voltage, a current, a time and a status belong")
        volts, amps = (self._kxci.value(each).number for each in fields[:2])
        overflowed = int(status, 16) & _CURRENT_OVERFLOW or not abs(amps) < self._range_amps
        if overflowed and self._range_amps == _HIGHEST_FINE_RANGE:
            self._highest_range_amps = math.inf
        return Sample(math.nan if overflowed else amps, volts)


def _is_measured(dwell: Dwell) -> bool:
    """Every level is, so that its voltage can be checked."""
    return dwell.measure or dwell.volts != 0


def _suiting_range(setup: Setup, dwells: Sequence[Dwell]) -> float:
    """The lowest that holds the current, and settles before the shortest level is measured."""
    shortest = min((each.seconds for each in dwells if _is_measured(each)), default=math.inf)
    time_to_settle = _WINDOW[0] * (shortest - setup.edge_seconds)
    holding = [amps for amps in _SETTLING_SECONDS if amps > setup.range_amps] or [max(_SETTLING_SECONDS)]
    return next(amps for amps in holding if _SETTLING_SECONDS[amps] <= time_to_settle)


def _segments(dwells: Sequence[Dwell], edge: int) -> list[_Segment]:
    """A ramp and a flat top for each level. Each ramp takes half of its time from the level on either side."""
    flats = [_ticks(each.seconds) - edge for each in dwells]
    windows = _windows([flat if _is_measured(each) else 0 for each, flat in zip(dwells, flats, strict=True)])
    segments = []
    volts_before = 0.0
    for dwell, flat, window in zip(dwells, flats, windows, strict=True):
        segments.append(_Segment(volts_before, dwell.volts, edge))
        while flat > _LONGEST_SEGMENT:
            segments.append(_Segment(dwell.volts, dwell.volts, _LONGEST_SEGMENT // 2))
            flat -= _LONGEST_SEGMENT // 2
        stop = round(_WINDOW[1] * flat)
        segments.append(_Segment(dwell.volts, dwell.volts, flat, (stop - window, stop) if window else (0, 0)))
        volts_before = dwell.volts
    if volts_before:
        segments.append(_Segment(volts_before, 0.0, edge))
    if len(segments) < 3:
        segments.append(_Segment(0.0, 0.0, _SHORTEST_SEGMENT))
    return segments


def _windows(flats: Sequence[int]) -> list[int]:
    """How long to measure on each flat top, or 0 for one that has no length."""
    part = _WINDOW[1] - _WINDOW[0]
    wanted = [max(round(part * min(flat, _LONGEST_SEGMENT)), _SHORTEST_SEGMENT) if flat else 0 for flat in flats]
    longest = _MOST_SAMPLES * min(filter(None, wanted), default=0) // len(wanted)
    return [min(each, longest) for each in wanted]


def _ticks(seconds: float) -> int:
    return round(seconds / _TICK_SECONDS)


def _seconds(ticks: int) -> float:
    return round(ticks * _TICK_SECONDS, 8)
