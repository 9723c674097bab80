"""The push-pull loop.

Take the input with the worst lead. Push its strongest wrong output, then pull its right one. That mostly shifts those
two outputs for every input, and only a small remainder tells inputs apart. So large steps store the map. Once
shifting whole outputs would reach the margin, small steps do that.
"""

import math

import numpy as np

from drivers.bench import Bench, Pair
from protocols.learning.push_pull.probe import RUNG, Probe, Response
from protocols.learning.push_pull.settings import PushPullSettings
from protocols.learning.push_pull.table import Table
from protocols.learning.push_pull.watch import Watch
from protocols.learning.push_pull.writer import Writer
from protocols.toolkit.averaging import Averager
from protocols.toolkit.choices import Choices
from protocols.toolkit.protocol import Outcome, Stop
from protocols.toolkit.reading import all_pairs

# Multiples of the asked margin.
_AIM = 1.2  # so that noise does not leave it just short
_HEADROOM = 1.45  # to store, as shifting the outputs is never exact
_PRECISION, _FINAL_PRECISION = 1 / 8, 1 / 30  # of reads

_STEP_PER_STORED = 110  # a step changes a lead about this many times as much as it stores
_RIVALS = 3  # read after a step, besides its own two pairs
_MEMORY = 0.8  # of the rate, from one step to the next
_RAISE = 1.03  # of the amplitude, after a step that did under half of what the probe promised
_MOST_TILT = 1.4  # of a width
# Devices need room to move both ways, and some begin at their lowest resistance. So the direction that is taking the
# chip's mean resistance away from this multiple of its first is weakened.
_AIMED_WEAR = 2.0


class Trainer:
    def __init__(self, bench: Bench, settings: PushPullSettings) -> None:
        self._bench, self._settings, self._margin = bench, settings, settings.margin
        self._everything = all_pairs(bench.info)
        self._meter = Averager(bench, settings.read_volts, settings.max_repeats, self._everything[:2])
        self._writer = Writer(bench, settings)
        self.response: Response | None = None
        self._largest_step = settings.max_change
        # Factors on what the probe found.
        self._rate = self._amplitude = self._least_amplitude = 1.0
        self._check_measurable()

    def survey(self) -> Table:
        ohms = self._meter.ohms(self._everything, _PRECISION * self._margin)
        return Table(self._settings.map, self._bench.info.outputs, ohms)

    def train(self) -> None:
        """Return once fresh reads show the margin, or raise `Stop` with the likely cause."""
        info, margin, table = self._bench.info, self._margin, self.survey()
        watch, max_steps = Watch(table, margin, info), self._settings.max_steps or 1000 + 100 * len(self._everything)
        while not self._holds_margin(table):
            if self.response is None:
                self.response = Probe(self._bench, self._settings, self._writer, self._meter, table.worst()).response()
                table = self.survey()
                continue  # the probe's own pulses may have been enough
            reachable = table.reachable_margin() if self.response.shared else table.worst().lead
            if watch.has_stalled(table, min(reachable, _HEADROOM * margin)):
                # Devices with high thresholds have had no part so far, and the map may need them.
                self._amplitude = self._least_amplitude = self._least_amplitude * RUNG
            if watch.is_erasing(table):
                self._largest_step = max(self._largest_step / 2, self._settings.max_change / 8)
            for _ in range(max(info.inputs, 2)):  # steps between reads of the whole chip
                if watch.steps >= max_steps:
                    raise Stop(f"{max_steps} steps did not reach the margin. Ask for less, or raise max_steps")
                watch.stepped(*self._step(self.response, table, reachable, watch.wear(table)))
                self._bench.end_step(table.mistakes(), table.worst().lead)
                if table.worst().lead >= (1 + _AIM) / 2 * margin:
                    break
            table = self.survey()
        self._bench.end_step(0, table.worst().lead)

    def _check_measurable(self) -> None:
        meter, margin = self._meter, self._margin
        if margin < 2 * meter.resolution:
            raise Stop(
                f"a margin of {margin:.3g} is below the meter's resolution, whose two steps are "
                f"{2 * meter.resolution:.3g} of a reading. Ask for more, use a smaller range or raise read_volts"
            )
        if meter.error(_PRECISION * margin) > margin / 4:
            raise Stop(
                f"read noise of {meter.noise:.3g} hides a margin of {margin:.3g}, even averaging "
                f"{self._settings.max_repeats} reads. Ask for a larger margin, or raise max_repeats"
            )

    def _holds_margin(self, table: Table) -> bool:
        """By a fresh table, whose close contests are read again more precisely."""
        margin, meter = self._margin, self._meter
        if table.worst().lead < margin:
            return False
        close = np.argwhere(table.leads() < margin + 6 * meter.error(_PRECISION * margin)).tolist()
        if pairs := sorted({(i, o) for i, wrong in close for o in (wrong, self._settings.map[i])}):
            table.update(pairs, meter.ohms(pairs, _FINAL_PRECISION * margin))
        doubt = min(2 * math.sqrt(2) * meter.error(_FINAL_PRECISION * margin), (_AIM - 1) / 2 * margin)
        return table.worst().lead - doubt >= margin

    def _step(self, response: Response, table: Table, reachable: float, wear: float) -> tuple[float, float]:
        """One push and pull. Gives the change of lead that was wanted, and the one measured."""
        contest, margin, writer = table.worst(), self._margin, self._writer
        input, wrong, right, lead = contest
        to_shift = _AIM * margin - lead + min(max(reachable - _AIM * margin, 0), margin) / 2
        wanted = min(max(_STEP_PER_STORED * (_HEADROOM * margin - reachable), to_shift), self._largest_step)
        # An input above the rest takes the voltage from the outputs' devices, so it is pulled for longer.
        tilt = min(max(table.excess(input), 1 / _MOST_TILT), _MOST_TILT)
        ohms, meant = table.ohms[input].tolist(), 0.0
        for way, output, level in ((1, wrong, response.push), (-1, right, response.pull)):
            seconds = wanted / (self._rate * level.rate) / tilt**way
            # What the source cannot make short enough is made weaker instead.
            weakening = min(1.0, (_AIMED_WEAR / wear) ** way) * min(1.0, seconds / (writer.shortest or seconds))
            volts = min(level.volts * self._amplitude, writer.highest_volts) * weakening ** (1 / response.steepness)
            meant += level.rate * min(writer.send((input, output), way > 0, volts, seconds, ohms[output]), seconds) / 2
        others = [each for each in np.argsort(ohms, kind="stable").tolist() if each not in (wrong, right)]
        read: list[Pair] = [(input, each) for each in (wrong, right, *others[: _RIVALS * response.shared])]
        precision = max(_PRECISION * margin, wanted / 30)
        fresh = self._meter.ohms(read, precision)
        table.update_pulsed(read, fresh) if response.shared else table.update(read, fresh)
        gained = math.log(fresh[0] / fresh[1] * ohms[right] / ohms[wrong])
        if wanted > 8 * max(self._meter.error(precision), self._meter.resolution):
            self._adapt(response, gained / meant)
        return wanted, gained

    def _adapt(self, response: Response, rate: float) -> None:
        """Meet a weak response with more amplitude. Ever longer pulses would drive devices to their bounds."""
        low, high = sorted(self._writer.highest_volts / each.volts for each in (response.push, response.pull))
        self._rate = max(_MEMORY * self._rate + (1 - _MEMORY) * rate, 1.0 if self._amplitude < low else 1 - _MEMORY)
        eased = max(self._amplitude / _RAISE ** (1 / 3), self._least_amplitude)
        self._amplitude = min(self._amplitude * _RAISE if rate < 0.5 else eased, high)


def push_pull(bench: Bench, settings: PushPullSettings, choices: Choices) -> Outcome:
    trainer = Trainer(bench, settings)
    trainer.train()
    found = trainer.response
    return Outcome(True, results={"probed_volts": found.push.volts, "pull_volts": found.pull.volts} if found else {})
