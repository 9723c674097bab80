"""A waveform as a 2600B plays it: list sweeps, whose points a timer's list of delays keeps to time.

A sweep has one compliance. So a waveform with several is cut into runs of one each, which a script plays in turn. It
changes the compliance between them, at 0 V.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from drivers.command_sets.held import text
from drivers.instruments.keithley_2600b_timers import ChannelTimer
from drivers.roles import Dwell, Waveform

# 0 counts as positive, and a change of polarity takes 100 µs at 0 V out of the level that follows.
NEGATIVE_ZERO = -1e-18
_POLARITY_SECONDS = 100e-6
_MOST_POINTS_A_LINE = 25


class Point(NamedTuple):
    volts: float
    seconds: float
    settled_seconds: float = 0.0  # at least, at its level when it ends
    dwell: int | None = None  # whose reading it gives


class Run(NamedTuple):
    """One sweep."""

    compliance_amps: float
    points: list[Point]
    rest_seconds: float = 0.0  # at 0 V afterwards, in which the script loads the next

    @property
    def seconds(self) -> float:
        return sum(point.seconds for point in self.points)


class ChannelBurst:
    """One channel's waveform. A point is measured `shortest_seconds` after its start, less some slack."""

    def __init__(self, smu: str, timer: ChannelTimer, waveform: Waveform) -> None:
        self._smu = smu
        self._timer = timer
        self._table = f"hil_runs_{smu}"
        self.waveform = waveform
        self.shortest_seconds = min(dwell.seconds for dwell in waveform.dwells)
        self.runs = _runs(waveform.dwells, self.shortest_seconds)
        self.points = [point for run in self.runs for point in run.points]
        # A single run is repeated by its sweep, with nothing between the repeats.
        self.passes = 1 if len(self.runs) == 1 else waveform.repeats
        self._repeats_a_sweep = waveform.repeats // self.passes

    @property
    def seconds(self) -> float:
        return self.waveform.repeats * sum(run.seconds + run.rest_seconds for run in self.runs)

    @property
    def readings(self) -> int:
        """Only the last pass is measured."""
        return self._repeats_a_sweep * len(self.points)

    def loading_lines(self) -> Iterator[str]:
        yield f"{self._table}={{}} hil_points=0"
        for run in self.runs:
            idle_volts = NEGATIVE_ZERO if run.points[-1].volts < 0 else 0.0
            yield (
                f"hil_run={{limit={text(run.compliance_amps)},idle={text(idle_volts)},rest={text(run.rest_seconds)},"
                f"count={len(run.points) * self._repeats_a_sweep},levels={{}},delays={{}}}} "
                f"table.insert({self._table},hil_run)"
            )
            for first in range(0, len(run.points), _MOST_POINTS_A_LINE):
                points = run.points[first : first + _MOST_POINTS_A_LINE]
                listed = ",".join(f"{{{text(each.volts)},{text(each.seconds)}}}" for each in points)
                yield (
                    f"for _,p in ipairs({{{listed}}}) do table.insert(hil_run.levels,p[1]) "
                    "table.insert(hil_run.delays,p[2]) hil_points=hil_points+1 end"
                )

    @property
    def loaded(self) -> dict[str, int]:
        """The queries that show whether every line has arrived, each with its answer."""
        return {f"table.getn({self._table})": len(self.runs), "hil_points": len(self.points)}

    def taking_run(self) -> str:
        """The script's commands that set up its run number `i`."""
        smu, timer = self._smu, self._timer.name
        return (
            f"run={self._table}[i] {smu}.source.limiti=run.limit {smu}.source.levelv=run.idle "
            f"{smu}.trigger.source.listv(run.levels) {smu}.trigger.count=run.count "
            f"{timer}.delaylist=run.delays {timer}.count=run.count"
        )

    def noting_timer(self) -> str:
        return self._timer.starting(self._repeats_a_sweep * max(run.seconds for run in self.runs))


def playing_script(bursts: dict[str, ChannelBurst]) -> str:
    """It leaves 1 in `hil_played` if all went well. `bursts` are by channel, and the last triggers the others."""
    first = next(iter(bursts.values()))

    def on_each(commands: str) -> str:
        return " ".join(commands.format(smu=smu) for smu in bursts)

    def unless_all(output: int) -> str:
        wrong = " or ".join(f"{smu}.source.output~={output}" for smu in bursts)
        return f"if errorqueue.count~=0 or {wrong} then return 0 end"

    one_run = (
        *(each.taking_run() for each in bursts.values()),
        "finish_resting()",
        unless_all(output=1),
        on_each("{smu}.trigger.initiate()"),
        *(each.noting_timer() for each in bursts.values()),
        "waitcomplete() timer.reset() rest=run.rest",
    )
    whole = (
        "local run local rest=0",
        "local function finish_resting() if rest>0 then delay(math.max(rest-timer.measure.t(),0)) end end",
        unless_all(output=0),
        on_each("{smu}.source.output=1"),
        f"for pass=1,{first.passes} do local measuring=(pass=={first.passes}) and 1 or 0",
        on_each("{smu}.trigger.measure.action=measuring"),
        f"for i=1,{len(first.runs)} do {' '.join(one_run)} end end",
        "finish_resting()",
        unless_all(output=1),
        "return 1",
    )
    return f"hil_played=0 hil_played=(function() {' '.join(whole)} end)() {on_each('{smu}.source.output=0')}"


def _runs(dwells: Sequence[Dwell], shortest_seconds: float) -> list[Run]:
    groups = [list(group) for _, group in groupby(enumerate(dwells), lambda each: each[1].compliance_amps)]
    runs = []
    for group in groups:
        rest_seconds = 0.0
        while len(groups) > 1 and len(group) > 1 and _is_a_plain_gap(group[-1][1]):
            rest_seconds += group.pop()[1].seconds
        points = [point for number, dwell in group for point in _points(number, dwell, shortest_seconds)]
        runs.append(Run(group[0][1].compliance_amps, _with_polarity_changes(points), rest_seconds))
    return runs


def _is_a_plain_gap(dwell: Dwell) -> bool:
    return not (dwell.volts or dwell.measure)


def _points(number: int, dwell: Dwell, shortest_seconds: float) -> list[Point]:
    """A long dwell that is to be measured has a short point at its end."""
    if not dwell.measure or dwell.seconds < 2 * shortest_seconds:
        return [Point(dwell.volts, dwell.seconds, shortest_seconds, number)]
    return [
        Point(dwell.volts, dwell.seconds - shortest_seconds),
        Point(dwell.volts, shortest_seconds, dwell.seconds, number),
    ]


def _with_polarity_changes(points: list[Point]) -> list[Point]:
    """Each level keeps its width. The time for a change before it comes out of a gap, or else is added.

    The points go round, as the sweep begins with the polarity of its end. A 0 has the sign of what came before.
    """
    negative = next((each.volts < 0 for each in reversed(points) if each.volts), False)
    signed = []
    for point in points:
        negative = point.volts < 0 if point.volts else negative
        signed.append(point._replace(volts=point.volts or (NEGATIVE_ZERO if negative else 0.0)))

    seconds = [point.seconds for point in points]
    for place, point in enumerate(signed):
        if (point.volts < 0) != (signed[place - 1].volts < 0):
            seconds[place] += _POLARITY_SECONDS
            if not points[place - 1].volts:
                seconds[place - 1] -= _POLARITY_SECONDS
    return [point._replace(seconds=each) for point, each in zip(signed, seconds, strict=True)]
