"""The push-pull loop.

Take the input with the worst lead. Push its strongest wrong output, then pull its right one. Large
steps store the map, since only their small remainder tells inputs apart. Once shifting whole outputs
would reach the margin, small steps do that.
"""

import math
from collections import deque

from drivers.bench import Bench
from protocols.learning.push_pull.settings import PushPullSettings
from protocols.learning.push_pull.table import Contest, Table
from protocols.learning.push_pull.v1.probe import Probe, Response
from protocols.learning.push_pull.writer import Writer
from protocols.toolkit.averaging import Averager
from protocols.toolkit.choices import Choices
from protocols.toolkit.protocol import Outcome, Stop
from protocols.toolkit.reading import all_pairs, rows_of_pairs

# Multiples of the asked margin.
_AIM = 1.2
_HEADROOM = 1.45
_SCAN_PRECISION = 1 / 8
_FINAL_PRECISION = 1 / 30

# The probe saw only faint changes, so steps grow from this one rather than trust it at once.
_FIRST_CHANGE, _GROWTH = 0.04, 3.0
_COARSE_GAIN = 110  # step size per margin still to be stored
_WEAK = 0.5  # a response below this part of the probe's raises the amplitude
_RAISE, _EASE, _UNSTALL = 1.03, 0.99, 1.12
_BALANCE = 2.0
_WORSE_STEPS, _IDLE_STEPS = 4, 48
_MOST_WEAR = 8.0


class Trainer:
    def __init__(self, bench: Bench, settings: PushPullSettings) -> None:
        self._bench, self._settings, self._margin = bench, settings, settings.margin
        self._rows, self._everything = rows_of_pairs(bench.info), all_pairs(bench.info)
        self._meter = Averager(bench, settings.read_volts, settings.max_repeats, self._rows[0][:4])
        self._writer = Writer(bench, settings)
        self.probed: Response | None = None
        self._volts = self._least_volts = self._rate = 0.0
        self._boldest = _FIRST_CHANGE
        self._check_measurable()

    def survey(self, precision: float = _SCAN_PRECISION) -> Table:
        ohms = self._meter.ohms(self._everything, precision * self._margin)
        return Table(self._settings.map, self._bench.info.outputs, ohms)

    def train(self) -> None:
        """Return once fresh reads show the margin, or raise `Stop` with the likely cause."""
        info, table = self._bench.info, self.survey()
        watch = _Watch(table, self._margin, patience=150 + 10 * info.inputs * info.outputs)
        steps, max_steps = 0, self._settings.max_steps or 1000 + 100 * info.inputs * info.outputs
        while True:
            if table.worst().lead >= self._margin:
                table = self.survey(_FINAL_PRECISION)
                doubt = 2 * math.sqrt(2) * self._meter.error(_FINAL_PRECISION * self._margin)
                if table.worst().lead - min(doubt, (_AIM - 1) / 2 * self._margin) >= self._margin:
                    self._bench.end_step(0, table.worst().lead)
                    return
            if self.probed is None:
                self._probe(table.worst())
                table = self.survey()
            reachable = table.reachable_margin()
            if watch.surveyed(table, reachable, steps):
                # Devices with high thresholds have had no part so far, and the map may need them.
                self._volts = self._least_volts = min(self._least_volts * _UNSTALL, self._writer.highest_volts)
            for _ in range(max(info.inputs, 2)):
                if steps >= max_steps:
                    raise Stop(f"{max_steps} steps did not reach the margin. Ask for less, or raise max_steps")
                watch.stepped(*self._step(table, reachable))
                steps += 1
                lead = table.worst().lead
                self._bench.end_step(table.mistakes(), lead)
                if lead >= (1 + _AIM) / 2 * self._margin:
                    break
            table = self.survey()

    def _check_measurable(self) -> None:
        meter, margin = self._meter, self._margin
        if margin < 2 * meter.resolution:
            raise Stop(
                f"a margin of {margin:.3g} is below the meter's resolution, whose two steps are "
                f"{2 * meter.resolution:.3g} of a reading. Ask for more, use a smaller range or raise read_volts"
            )
        if meter.error(_SCAN_PRECISION * margin) > margin / 4:
            raise Stop(
                f"read noise of {meter.noise:.3g} hides a margin of {margin:.3g}, even averaging "
                f"{self._settings.max_repeats} reads. Ask for a larger margin, or raise max_repeats"
            )

    def _probe(self, contest: Contest) -> None:
        pair = contest.input, contest.wrong
        self.probed = Probe(self._bench, self._settings, self._writer, self._meter, pair).useful_amplitude()
        self._volts = self._least_volts = self.probed.volts
        self._rate = self.probed.rate

    def _step(self, table: Table, reachable: float) -> tuple[float, float]:
        """One push and pull. Gives the change of lead that was wanted, and the one measured."""
        contest, margin = table.worst(), self._margin
        input, wrong, right, lead = contest
        to_store = _HEADROOM * margin - reachable
        to_shift = _AIM * margin - lead + min(max(reachable - _AIM * margin, 0) / 2, margin / 2)
        wanted = min(max(_COARSE_GAIN * to_store, to_shift, margin / 10), self._settings.max_change, self._boldest)
        self._boldest = max(self._boldest, _GROWTH * wanted)
        volts, seconds = self._volts, wanted / self._rate
        if seconds < self._writer.shortest:
            # Too short for the source: go towards the threshold instead.
            volts *= 0.65 + 0.35 * math.sqrt(seconds / self._writer.shortest)
        # An input above the rest takes the voltage from the outputs' devices, so it is pulled for longer.
        tilt = min(max(table.excess(input) ** (_BALANCE / 2), 0.7), 1.4)
        ohms = table.ohms[input].tolist()
        spent = self._writer.send((input, wrong), True, volts, seconds / tilt, ohms[wrong])
        spent += self._writer.send((input, right), False, volts, seconds * tilt, ohms[right])
        precision = max(_SCAN_PRECISION * margin, wanted / 30)
        row = self._meter.ohms(self._rows[input], precision)
        table.update_row(contest, row)
        gained = math.log(row[wrong] / row[right] * ohms[right] / ohms[wrong])
        if volts == self._volts and wanted > 8 * max(self._meter.error(precision), self._meter.resolution):
            self._adapt(gained / (spent / 2))
        return wanted, gained

    def _adapt(self, rate: float) -> None:
        """Meet a weak response with more amplitude. Ever longer pulses would drive devices to their bounds."""
        assert self.probed is not None
        weak, highest = rate < _WEAK * self.probed.rate, self._writer.highest_volts
        floor = self.probed.rate * (0.2 if self._volts >= highest else 0.85)
        self._rate = max(0.8 * self._rate + 0.2 * rate, floor)
        self._volts = min(self._volts * _RAISE, highest) if weak else max(self._volts * _EASE, self._least_volts)


class _Watch:
    """Stops training that spends the chip for nothing."""

    def __init__(self, table: Table, margin: float, patience: int) -> None:
        self._margin, self._patience = margin, patience
        self._first_ohms = float(table.ohms.mean())
        self._recent: deque[tuple[float, float]] = deque(maxlen=_IDLE_STEPS)
        self._best = [-math.inf, -math.inf]
        self._best_step = self._stall_step = 0

    def stepped(self, wanted: float, gained: float) -> None:
        self._recent.append((wanted, gained))
        last = list(self._recent)[-_WORSE_STEPS:]
        asked, got = (math.fsum(column) for column in zip(*last, strict=True))
        if sum(gain < 0 for _, gain in last) == _WORSE_STEPS and got < -max(0.05 * asked, self._margin):
            raise Stop(
                "pulses make the lead worse, as when the output layer has reversed polarity (one flat "
                "crossbar with floating columns has). Check which way each layer's devices face"
            )
        if len(self._recent) == self._recent.maxlen:
            asked, got = (math.fsum(column) for column in zip(*self._recent, strict=True))
            if got < 0.02 * asked:
                raise Stop(
                    "pulses no longer move the lead. The outputs' devices may be stuck, worn or of reversed "
                    "polarity, or series resistance may take the voltage. Check the wiring, then raise max_volts"
                )

    def surveyed(self, table: Table, reachable: float, steps: int) -> bool:
        """Whether progress has stalled for long enough to try something else."""
        for index, value in enumerate((min(reachable, _HEADROOM * self._margin), table.worst().lead)):
            if value > self._best[index] + self._margin / 50:
                self._best[index], self._best_step = value, steps
        if steps - self._best_step > self._patience:
            raise Stop(
                f"no progress in {self._patience} steps; the best margin was {self._best[1]:.3g}. The chip may "
                "have too few working bulk nodes for this map, or its wiring too much series resistance. "
                "Ask for a smaller margin"
            )
        wear = float(table.ohms.mean()) / self._first_ohms
        if wear > _MOST_WEAR:
            raise Stop(
                f"the chip's resistance has grown {wear:.0f}-fold, so pulls do not undo pushes. "
                "Some devices may have reversed polarity, or need more voltage to set than to reset"
            )
        if steps - max(self._best_step, self._stall_step) <= self._patience / 4:
            return False
        self._stall_step = steps
        return True


def push_pull(bench: Bench, settings: PushPullSettings, choices: Choices) -> Outcome:
    trainer = Trainer(bench, settings)
    trainer.train()
    return Outcome(True, results={"probed_volts": trainer.probed.volts} if trainer.probed else {})
