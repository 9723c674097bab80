"""The chip as one stage sees it. Every read and write goes through here, so that no harm goes unseen."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from drivers.bench import Bench, BenchInfo, Burst, Pair, Pulse, PulseRequest, Segment, Sweep, SweepRequest
from protocols.characterise.common.neighbours import Neighbour, Neighbours, polarity
from protocols.characterise.common.ohmmeter import Ohmmeter
from protocols.characterise.common.resistance import SUSPECT, WORKING, Flaw, Resistance
from protocols.characterise.common.settings import (
    ReadingSettings,
    WritingSettings,
    reads_single_devices,
    sneak_paths_hide_devices,
)
from protocols.toolkit.protocol import Stop, TooMuchCurrent
from protocols.toolkit.reading import all_pairs

_NONLINEARITY = 2
_WATCH_PRECISION = 0.1  # of max_disturbance


class Destroying(Stop):
    """A write has shorted a device, or may have. It ends the stage, whatever pairs are left."""


class Disturbance(NamedTuple):
    before: Resistance
    after: Resistance


def in_reach(info: BenchInfo, written: Sequence[Pair]) -> Sequence[Pair]:
    """The devices that writes to these pairs put any voltage on."""
    if info.gates:
        return written
    if written and info.write_scheme.share_elsewhere > 0:
        return all_pairs(info)
    return _sharing_a_line(info, written)


def _sharing_a_line(info: BenchInfo, pairs: Sequence[Pair]) -> list[Pair]:
    inputs = {input for input, _ in pairs}
    outputs = {output for _, output in pairs}
    return [(input, output) for input, output in all_pairs(info) if input in inputs or output in outputs]


class Chip:
    """`pairs` are those that the stage is asked to work on. Any other is to stay as it is, and so is a finished one."""

    def __init__(self, bench: Bench, settings: ReadingSettings, pairs: Sequence[Pair]) -> None:
        self.bench = bench
        self.info = bench.info
        self.meter = Ohmmeter(bench, settings.read_volts, settings.first_reads)
        self.pairs = pairs
        self._short_ohms = bench.info.short_read_ohms
        self._own = set(pairs)
        self.destroyed: list[Pair] = []
        self.disturbed: dict[Pair, Disturbance] = {}
        self.notes: list[str] = []
        self._max_disturbance: float | None = None  # None if the other devices are not watched
        self._neighbours = Neighbours()
        self._working: set[Pair] = set()
        self._alarms: set[tuple[Pair, int]] = set()
        self._has_written = False
        self._may_read_others = True
        if isinstance(settings, WritingSettings):
            self._choose_watch(settings)

    def look_before(self) -> None:
        """Read the stage's pairs, all that its writes can reach, and all that can falsify its reads."""
        others = self._others_in_reach()
        self._survey([*self.pairs, *others])
        self._working = {pair for pair, reading in self.meter.latest.items() if reading.flaw in WORKING}
        for pair in others:
            self._keep_watch_on(pair)

    def leave(self, pair: Pair) -> None:
        """From now on the pair is to stay as it is."""
        if self._max_disturbance is not None:
            self.read(pair)
        self.meter.allow_for_other_devices()
        self._keep_watch_on(pair)

    def look_after(self) -> None:
        """Read them all again, so that the results describe the chip as the stage leaves it."""
        if not self._has_written or len(self.meter.latest) == 1:
            return
        self._survey(list(self.meter.latest))
        for pair, reading in self.meter.latest.items():
            self._note_if_destroyed(pair, reading)
        for neighbour in self._neighbours.all.values():
            self._note_if_disturbed(neighbour)

    def read(self, pair: Pair) -> Resistance:
        """Raises `Destroying` if it, or another device on its input, has been shorted since the stage began."""
        reading = self._read(pair)
        if reading.flaw in WORKING or pair not in self._working or not self._has_written:
            return reading
        if reading.flaw is Flaw.HIDDEN:
            self._look_along_input(pair)
        elif self._note_if_destroyed(pair, reading):
            raise Destroying(f"device {pair} has been destroyed: it is shorted. Give a lower compliance or voltage")
        elif reading.flaw is Flaw.MAYBE_SHORTED:
            raise Destroying(
                f"pair {pair} now {reading.flaw.value}. With a larger reads.range_amps, the meter could tell"
            )
        return reading

    def pulse(
        self,
        pair: Pair,
        volts: float,
        seconds: float,
        compliance_amps: float | None = None,
        gate_volts: float | None = None,
    ) -> Pulse:
        """Without `gate_volts`, a gate has the stage's level."""
        self._spare_neighbours(pair, volts)
        try:
            pulse = PulseRequest(*pair, volts, seconds, compliance_amps, gate_volts).on(self.bench)
        except TooMuchCurrent:
            self.read(pair)  # an earlier write may have shorted it
            raise
        self._after_write(pair, [pulse])
        return pulse

    def sweep(
        self,
        pair: Pair,
        levels: Sequence[float],
        seconds: float,
        compliance_amps: float | None,
        stop: bool,
        gate_volts: float | None = None,
    ) -> Sweep:
        """Of one sign. With `stop` it ends at the compliance."""
        self._spare_neighbours(pair, max(levels, key=abs))
        sweep = SweepRequest(*pair, levels, seconds, compliance_amps, stop, gate_volts).on(self.bench)
        self._after_write(pair, sweep.points)
        return sweep

    def burst(
        self,
        pair: Pair,
        segments: Sequence[Segment],
        repeats: int = 1,
        sent: Callable[[Burst], None] = lambda burst: None,
    ) -> Burst:
        """`sent` is called before the look at what it has done, which may end the pair's turn."""
        for segment in segments:
            self._spare_neighbours(pair, segment.volts)
        burst = self.bench.burst(*pair, segments, repeats)
        sent(burst)
        for sign in (1, -1):
            of_one_sign = [point for point in burst.points if point.volts * sign > 0]
            self._after_write(pair, [point._replace(seconds=point.seconds * repeats) for point in of_one_sign])
        return burst

    def read_at(self, pair: Pair, volts: float, seconds: float) -> None:
        """A read for the log alone, at a voltage that may write. `seconds` is about how long it takes."""
        self._spare_neighbours(pair, volts)
        self.bench.read(*pair, volts)
        if abs(volts) > abs(self.info.gentle_volts):
            self._has_written = True
            self._watch(pair, [volts], seconds)

    def shorts_beside(self, pair: Pair) -> list[Pair]:
        """The devices on its two lines that are known to be shorted, or may be."""
        latest = self.meter.latest
        return [other for other in self._on_its_lines(pair) if other in latest and latest[other].flaw in SUSPECT]

    def _choose_watch(self, settings: WritingSettings) -> None:
        info = self.info
        one_line = min(info.inputs, info.outputs) == 1
        reaches_others = info.inputs * info.outputs > 1 and (info.write_scheme.holds_others or not one_line)
        if not (info.plain_crossbar and reaches_others) or info.gates:
            return
        if sneak_paths_hide_devices(info):
            self.notes.append("With floating reads, it cannot be told whether other devices have moved.")
        elif not settings.watch_neighbours:
            self._may_read_others = False
            self.notes.append("The other devices were not read. They may have moved, or have added to the reads.")
        else:
            self._max_disturbance = settings.max_disturbance

    def _survey(self, pairs: Sequence[Pair]) -> None:
        for pair in pairs:
            self._read(pair)
        self.meter.allow_for_other_devices()

    def _read(self, pair: Pair) -> Resistance:
        return self.meter.read(pair) if pair in self._own else self.meter.glance(pair)

    def _keep_watch_on(self, pair: Pair) -> None:
        if self._max_disturbance is not None and pair in self._working:
            self._neighbours.add(pair, self.meter.refine(pair, _WATCH_PRECISION * self._max_disturbance))

    def _others_in_reach(self) -> list[Pair]:
        reached: Sequence[Pair] = ()
        if self._max_disturbance is not None:
            reached = in_reach(self.info, self.pairs)
        elif self._may_read_others and self.meter.is_swayed_by_others:
            reached = _sharing_a_line(self.info, self.pairs)
        return [pair for pair in reached if pair not in self._own]

    def _on_its_lines(self, pair: Pair) -> list[Pair]:
        input, output = pair
        on_its_input = [(input, other) for other in range(self.info.outputs) if other != output]
        on_its_output = [(other, output) for other in range(self.info.inputs) if other != input]
        return on_its_input + on_its_output

    def _spare_neighbours(self, pair: Pair, volts: float) -> None:
        if self.disturbed and (neighbour := self._neighbours.harmed_before(pair, volts)):
            raise Stop(f"its next write, of {volts:g} V, would disturb device {neighbour.pair} again")

    def _after_write(self, pair: Pair, points: Sequence[Pulse]) -> None:
        self._has_written = True
        if self._max_disturbance is None or not points:
            return
        if any(map(self._suggests_a_short, points)):
            self._look_for_a_short(pair, polarity(points[0].volts))
        if not self._neighbours.all:
            return
        levels = [point.volts for point in points]
        if self.info.write_scheme.share_on_its_lines * max(map(abs, levels)) > abs(self.info.gentle_volts):
            self._watch(pair, levels, max(point.seconds for point in points))

    def _look_for_a_short(self, pair: Pair, sign: int) -> None:
        """Once for each pair and sign, as a SET may be meant to reach its compliance."""
        if (pair, sign) not in self._alarms:
            self._alarms.add((pair, sign))
            for other in (pair, *self._on_its_lines(pair)):
                self.read(other)

    def _suggests_a_short(self, point: Pulse) -> bool:
        if point.compliance:
            return True
        short_ohms = self._short_ohms
        amps = abs(point.amps or 0.0)
        if amps * short_ohms <= abs(point.volts):
            return False
        # The devices of a long input conduct as much together, and more at a write's voltage than at a read's.
        latest = self.meter.latest
        on_its_input = [(point.input, output) for output in range(self.info.outputs)]
        input_siemens = sum(latest[pair].siemens for pair in on_its_input if pair in self._working)
        explained_amps = _NONLINEARITY * input_siemens * abs(point.volts)
        return (amps - explained_amps) * short_ohms > abs(point.volts)

    def _watch(self, pair: Pair, levels: Sequence[float], seconds: float) -> None:
        if self._max_disturbance is None:
            return
        peak_volts = max(levels, key=abs)
        moved = []
        for neighbour in self._neighbours.expose(pair, levels, seconds):
            # One that was disturbed before, by writes of the other sign perhaps, must not move further.
            earlier = self.disturbed.get(neighbour.pair)
            standard = earlier.after if earlier else neighbour.before
            self.read(neighbour.pair)
            now = self._note_if_disturbed(neighbour, being_written=pair)
            if now.has_moved_from(standard, self._max_disturbance) or now.flaw is not standard.flaw:
                neighbour.was_harmed_by(peak_volts)
                moved.append(f"device {neighbour.pair} from {standard} to {now}")
            else:
                neighbour.has_borne(peak_volts, now.change_from(standard) / self._max_disturbance)
        if moved:
            raise Stop(f"its writes, at {peak_volts:g} V, have moved {moved[0]}, which is past max_disturbance")

    def _note_if_disturbed(self, neighbour: Neighbour, being_written: Pair | None = None) -> Resistance:
        """By its latest reading, which it gives once that is precise enough."""
        assert self._max_disturbance is not None
        now = self.meter.refine(neighbour.pair, _WATCH_PRECISION * self._max_disturbance)
        if self.meter.is_swayed_by_others and now.differs_from(neighbour.before, self._max_disturbance):
            # What other devices add to its reads may have changed, or not be known yet.
            for other in self._on_its_lines(neighbour.pair):
                if other == being_written or other not in self.meter.latest:
                    self.read(other)
            self.meter.allow_for_other_devices()
            now = self.meter.latest[neighbour.pair]
        left_the_range = now.flaw is Flaw.BEYOND_RANGE and neighbour.before.flaw is None
        came_into_range = now.flaw is None and neighbour.before.flaw is Flaw.BEYOND_RANGE
        is_far_inside = came_into_range and now.siemens * (1 + self._max_disturbance) < neighbour.before.siemens
        if left_the_range or is_far_inside or now.has_moved_from(neighbour.before, self._max_disturbance):
            self.disturbed[neighbour.pair] = Disturbance(neighbour.before, now)
        elif now.flaw is None and now.change_from(neighbour.before) < self._max_disturbance / 2:  # it has come back
            self.disturbed.pop(neighbour.pair, None)
        return now

    def _note_if_destroyed(self, pair: Pair, reading: Resistance) -> bool:
        if reading.flaw is not Flaw.SHORTED or pair not in self._working:
            return False
        self._working.remove(pair)
        self.destroyed.append(pair)
        return True

    def _look_along_input(self, hidden: Pair) -> None:
        if not reads_single_devices(self.info):
            return
        for output in range(self.info.outputs):
            other = hidden[0], output
            if self._read(other).flaw in SUSPECT:
                self.read(other)
