"""The push-pull loop.

Take the input with the worst lead. Push its strongest wrong output, then pull its right one. That mostly shifts those
two outputs for every input, and only a small remainder tells inputs apart. So large steps store the map. Once
shifting whole outputs would reach the margin, small steps do that.
"""

import math

import numpy as np

from drivers.bench import Bench, Pair
from protocols.learning.endings import EARLY_ENDS, ended_early
from protocols.learning.push_pull.probe import Probe, Response
from protocols.learning.push_pull.pulser import Pulser
from protocols.learning.push_pull.settings import PushPullSettings, switches_cells
from protocols.learning.push_pull.switcher import Switcher
from protocols.learning.push_pull.table import Contest, Table
from protocols.learning.push_pull.watch import Step, Watch
from protocols.learning.push_pull.writer import Writer
from protocols.learning.short_watch import watching_for_shorts
from protocols.toolkit.averaging import Averager
from protocols.toolkit.choices import Choices
from protocols.toolkit.protocol import Outcome, Stop
from protocols.toolkit.reading import all_pairs

# Multiples of the asked margin.
_AIM = 1.2  # so that noise does not leave it just short
_NEAR_AIM = (1 + _AIM) / 2  # at which it stops stepping, and reads the whole chip
_HEADROOM = 1.45  # to store, as shifting the outputs is never exact
_PRECISION = 1 / 8  # of most reads
_FINAL_PRECISION = 1 / 30  # of those that decide that it has ended

_STEP_PER_STORED = 110  # a step changes a lead about this many times as much as it stores
_RIVALS = 3  # read after a step, besides its own two pairs


def require_measurable(meter: Averager, settings: PushPullSettings) -> None:
    margin = settings.margin
    if margin < 2 * meter.resolution:
        raise Stop(
            f"a margin of {margin:.3g} is below the meter's resolution, whose two steps are "
            f"{2 * meter.resolution:.3g} of a reading. Ask for more, use a smaller range or raise read_volts"
        )
    if meter.error(_PRECISION * margin) > margin / 4:
        raise Stop(
            f"read noise of {meter.noise:.3g} hides a margin of {margin:.3g}, even averaging "
            f"{settings.max_repeats} reads. Ask for a larger margin, or raise max_repeats"
        )


class Trainer:
    """Trains a chip to a map, as often as asked. It probes the chip once, when it first needs to."""

    def __init__(self, bench: Bench, settings: PushPullSettings) -> None:
        self._bench = bench
        self._settings = settings
        self._margin = settings.margin
        self._all_pairs = all_pairs(bench.info)
        self._meter = Averager(bench, settings.read_volts, settings.max_repeats, self._all_pairs[:2])
        self._writer = Writer(bench, settings)
        self._pulser: Pulser | None = None
        self._largest_step = settings.max_change
        require_measurable(self._meter, settings)

    @property
    def response(self) -> Response | None:
        return self._pulser.response if self._pulser else None

    def survey(self) -> Table:
        """Read the whole chip."""
        ohms = self._meter.ohms(self._all_pairs, _PRECISION * self._margin)
        return Table(self._settings.map, self._bench.info.outputs, ohms)

    def train(self) -> None:
        """Return once fresh reads show the margin, or raise `Stop` with the likely cause."""
        table = self.survey()
        watch = Watch(table, self._margin, self._bench.info)
        while not self._holds_margin(table):
            if self._pulser is None:  # the probe's own pulses may be enough
                probe = Probe(self._bench, self._settings, self._writer, self._meter, table.worst())
                self._pulser = Pulser(self._writer, probe.response())
            else:
                self._take_steps(self._pulser, table, watch)
            table = self.survey()
        self._bench.end_step(0, table.worst().lead)

    def _holds_margin(self, table: Table) -> bool:
        """By a fresh table, whose close contests are read again more precisely."""
        margin = self._margin
        if table.worst().lead < margin:
            return False
        in_doubt = table.leads() < margin + 6 * self._meter.error(_PRECISION * margin)
        contestants: set[Pair] = set()
        for input, wrong in np.argwhere(in_doubt).tolist():
            contestants.add((input, wrong))
            contestants.add((input, self._settings.map[input]))
        if contestants:
            pairs = sorted(contestants)
            table.update(pairs, self._meter.ohms(pairs, _FINAL_PRECISION * margin))

        error_of_lead = math.sqrt(2) * self._meter.error(_FINAL_PRECISION * margin)
        doubt = min(2 * error_of_lead, (_AIM - 1) / 2 * margin)
        return table.worst().lead - doubt >= margin

    def _take_steps(self, pulser: Pulser, table: Table, watch: Watch) -> None:
        """Those between two reads of the whole chip."""
        info = self._bench.info
        reachable = table.reachable_margin() if pulser.response.shared else table.worst().lead
        if watch.has_stalled(table, min(reachable, _HEADROOM * self._margin)):
            # Devices with high thresholds have had no part so far, and the map may need them.
            pulser.go_up_a_rung()
        if watch.is_erasing(table):
            self._largest_step = max(self._largest_step / 2, self._settings.max_change / 8)

        max_steps = self._settings.most_steps(info)
        for _ in range(max(info.inputs, 2)):
            if watch.steps >= max_steps:
                raise Stop(f"{max_steps} steps did not reach the margin. Ask for less, or raise max_steps")
            watch.stepped(self._step(pulser, table, reachable, watch.wear(table)))
            self._bench.end_step(table.mistakes(), table.worst().lead)
            if table.worst().lead >= _NEAR_AIM * self._margin:
                break

    def _step(self, pulser: Pulser, table: Table, reachable: float, wear: float) -> Step:
        """One push and pull, and the reads that show what they did."""
        contest = table.worst()
        wanted = self._wanted_change(contest.lead, reachable)
        before = table.ohms[contest.input].tolist()
        promised = pulser.push_and_pull(table, wanted, wear)

        precision = max(_PRECISION * self._margin, wanted / 30)
        if pulser.response.shared:
            pairs = _contestants(contest) + _rivals(contest, before)
            table.update_pulsed(pairs, self._meter.ohms(pairs, precision))
        else:
            pairs = _contestants(contest)
            table.update(pairs, self._meter.ohms(pairs, precision))
        after = table.ohms[contest.input].tolist()
        gained = math.log(after[contest.wrong] / after[contest.right] * before[contest.right] / before[contest.wrong])

        least_clear_change = 8 * max(self._meter.error(precision), self._meter.resolution)
        if wanted > least_clear_change:
            pulser.adapt(gained / promised)
        return Step(wanted, gained)

    def _wanted_change(self, lead: float, reachable: float) -> float:
        """Of the worst lead: enough to store what is lacking, or else to shift it past the aim."""
        margin = self._margin
        to_store = _STEP_PER_STORED * (_HEADROOM * margin - reachable)
        to_spare = min(max(reachable - _AIM * margin, 0), margin)
        to_shift = _AIM * margin - lead + to_spare / 2
        return min(max(to_store, to_shift), self._largest_step)


def _contestants(contest: Contest) -> list[Pair]:
    return [(contest.input, contest.wrong), (contest.input, contest.right)]


def _rivals(contest: Contest, row_ohms: list[float]) -> list[Pair]:
    """The strongest other pairs of its input."""
    strongest_first = np.argsort(row_ohms, kind="stable").tolist()
    others = [output for output in strongest_first if output not in (contest.wrong, contest.right)]
    return [(contest.input, output) for output in others[:_RIVALS]]


def trainer_for(bench: Bench, settings: PushPullSettings) -> Trainer | Switcher:
    return Switcher(bench, settings) if switches_cells(bench.info) else Trainer(bench, settings)


def push_pull(bench: Bench, settings: PushPullSettings, choices: Choices) -> Outcome:
    trainer = None
    try:
        trainer = trainer_for(watching_for_shorts(bench), settings)
        trainer.train()
    except EARLY_ENDS as reason:
        return ended_early(reason, _findings(trainer))
    return Outcome(learned=True, results=_findings(trainer))


def _findings(trainer: Trainer | Switcher | None) -> dict[str, float]:
    if trainer is None or trainer.response is None:
        return {}
    return {"probed_volts": trainer.response.push.volts, "pull_volts": trainer.response.pull.volts}
