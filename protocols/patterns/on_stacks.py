"""Learning patterns on a stacked chip, by pushes and pulls through its terminals alone.

Large pulses store: each goes to the pair whose change would most lower a softmax loss, if that also keeps the outputs
and the inputs in balance. Once the balanced outputs would give the margin, small pulses balance them.
"""

import math
from typing import NamedTuple

import numpy as np

from drivers.bench import Pair
from protocols.learning.push_pull.probe import Probe
from protocols.learning.push_pull.settings import PushPullSettings
from protocols.learning.push_pull.table import Contest
from protocols.learning.push_pull.writer import Direction, Writer
from protocols.patterns.classifier import answers
from protocols.patterns.learner import Learner
from protocols.patterns.rows import Floats
from protocols.patterns.stack_leads import Balance, balance, leads
from protocols.patterns.stack_pulses import StackPulser
from protocols.patterns.stack_table import StackTable
from protocols.toolkit.averaging import Averager
from protocols.toolkit.protocol import Stop

# Multiples of the asked margin.
_HEADROOM = 1.3  # to store, as the balance is never exact
_STORING_SOFTNESS = 1.5
_BALANCING_SOFTNESS = 0.5
_PRECISION = 1 / 4  # of a read

# How much the choice of a pulse heeds each of these, beside the loss.
_OUTPUT_BALANCE = 0.5  # for an excess of one usual change
_INPUT_BALANCE = 3.0  # an input that is pushed too often has no say any more
_WEAR = 0.1  # as an excess of every output
_FATIGUE = 0.5  # a pair that has had many pulses of one sign stores little more
_RECOVERY = 0.95  # of the fatigue, at each pulse

# Devices need room to move both ways, and some begin at their lowest resistance.
_AIMED_WEAR = 1.6  # the chip's resistance, over its first
_MOST_WEAR = 8.0
_MOST_REPEATS = 256
_MOST_BALANCING_PULSES = 10  # for each output, once the storing has ended


class _Step(NamedTuple):
    input: int
    place: int  # of the output, among the labels
    direction: Direction
    change: float


class StackLearner(Learner):
    def prepare(self) -> None:
        self._table: StackTable | None = None
        self._steps = 0
        # What the software gets wrong, such as a pattern with two labels, the chip cannot get right either.
        self._is_learnable = answers(self.patterns.pixels @ self.software.weights, self.patterns) == self.patterns.right
        self._learnable = self.patterns.only(self._is_learnable)
        self._fatigue = {direction: np.zeros((self.inputs, len(self.outputs))) for direction in Direction}

    def train(self) -> None:
        settings = self.settings
        precision = _PRECISION * settings.margin
        meter = Averager(self.bench, settings.read_volts, _MOST_REPEATS, self.pairs[:2])
        self.repeats = min(meter.repeats_for(precision), _MOST_REPEATS)
        table = self._table = StackTable(meter, precision, self.inputs, self.outputs)
        self._first_siemens = table.siemens.copy()
        if self._holds_margin(table):
            return
        pulser = self._probe(meter, table)
        self.advice = self._store(pulser, table)
        if self.advice:
            self.notes.append("The training ended short of its margin.")
            self._balance_outputs(pulser, table)

    def look_after(self) -> None:
        if self._table:
            self._table.read_all()

    def siemens(self) -> dict[Pair, float]:
        return dict(zip(self.pairs, self._table.siemens.ravel().tolist(), strict=True)) if self._table else {}

    def _probe(self, meter: Averager, table: StackTable) -> StackPulser:
        """As push-pull does, on the output that is too high anyway."""
        settings, info = self.settings, self.bench.info
        probing = PushPullSettings(
            map=(),
            read_volts=settings.read_volts,
            write_volts=settings.write_volts,
            write_seconds=settings.write_seconds,
            max_volts=settings.highest_volts(info),
            max_seconds=settings.longest_seconds(info),
        )
        writer = Writer(self.bench, probing)
        lowest, *_, highest = np.argsort(table.siemens.sum(axis=0), kind="stable").tolist()
        at = Contest(0, self.outputs[highest], self.outputs[lowest], 0.0)
        response = Probe(self.bench, probing, writer, meter, at).response()
        table.read_all()
        return StackPulser(writer, response)

    def _holds_margin(self, table: StackTable) -> bool:
        """By pattern reads. They also show what the sums of single pairs miss, as the devices are not ohmic."""
        shown = self.show_patterns()[self._is_learnable]
        if np.any(shown <= 0):
            raise Stop("an output gives no current in a pattern read. Look for an open path with `hil check`")
        self._unexplained = shown / (self._learnable.pixels @ table.siemens)
        return bool(np.all(leads(np.log(shown), self._learnable) >= self.settings.margin))

    def _expected_siemens(self, table: StackTable) -> Floats:
        """Of the patterns."""
        expected: Floats = self._unexplained * (self._learnable.pixels @ table.siemens)
        return expected

    def _store(self, pulser: StackPulser, table: StackTable) -> str:
        """Until the chip holds the margin. If it does not, this gives the likely cause."""
        most_steps = self.settings.most_steps(self.bench.info)
        patience = 300 + 2 * len(self.pairs)
        # So many that showing the patterns takes no more reads than the steps between do.
        steps_between_showings = max(self.inputs, len(self.patterns.right) // 10)
        least_shortfall = math.inf
        last_progress = 0
        while self._steps < most_steps:
            balanced = self._step(pulser, table)
            seems_done = leads(np.log(self._expected_siemens(table)), self._learnable).min() >= self.settings.margin
            if not (seems_done or self._steps % steps_between_showings == 0):
                self.bench.end_step()
            elif self._holds_margin(table):
                return ""
            shortfall = float(np.maximum(self.settings.margin - balanced.leads, 0).mean())
            if shortfall < 0.98 * least_shortfall:
                least_shortfall, last_progress = shortfall, self._steps
            if self._steps - last_progress > patience:
                return f"The last {patience} pulses brought no progress. The chip may have too few working bulk nodes"
        return f"{most_steps:,} pulses did not reach the margin. Raise max_steps"

    def _balance_outputs(self, pulser: StackPulser, table: StackTable) -> None:
        """So that what has been stored shows in the answers."""
        softness = _BALANCING_SOFTNESS * self.settings.margin
        for _ in range(_MOST_BALANCING_PULSES * len(self.outputs)):
            balanced = balance(np.log(self._expected_siemens(table)), self._learnable, softness)
            if np.ptp(balanced.excess) < _PRECISION * self.settings.margin:
                break
            self._send(pulser, table, self._balancing_step(pulser, table, balanced))
            self.bench.end_step()

    def _step(self, pulser: StackPulser, table: StackTable) -> Balance:
        """One pulse, and the reads that show what it did. Gives the state before it."""
        margin = self.settings.margin
        logs = np.log(self._expected_siemens(table))
        balanced = balance(logs, self._learnable, _STORING_SOFTNESS * margin)
        finely = balance(logs, self._learnable, _BALANCING_SOFTNESS * margin) if balanced.leads.min() > 0 else balanced
        if finely.leads.min() > _HEADROOM * margin:
            step = self._balancing_step(pulser, table, finely)
        else:
            step = self._storing_step(pulser, table, balanced)
        self._send(pulser, table, step)
        return balanced

    def _gradient(self, table: StackTable, balanced: Balance) -> Floats:
        """Of the loss, with the logarithm of each pair's conductance."""
        gradient: Floats = self._learnable.pixels.T @ (balanced.blame / self._expected_siemens(table)) * table.siemens
        return gradient

    def _balancing_step(self, pulser: StackPulser, table: StackTable, balanced: Balance) -> _Step:
        """On the output that is furthest out, through the input where the pulse also stores most."""
        excess = balanced.excess - np.median(balanced.excess)
        place = int(np.abs(excess).argmax())
        direction = Direction.PUSH if excess[place] > 0 else Direction.PULL
        input = int((direction * self._gradient(table, balanced)[:, place]).argmax())
        return _Step(input, place, direction, min(abs(float(excess[place])), pulser.usual_change))

    def _storing_step(self, pulser: StackPulser, table: StackTable, balanced: Balance) -> _Step:
        gradient = self._gradient(table, balanced)
        of_inputs = np.log(table.siemens.sum(axis=1) / self._first_siemens.sum(axis=1))[:, None]
        of_outputs = balanced.excess + _WEAR * math.log(_AIMED_WEAR / self._wear(table))
        too_high = _OUTPUT_BALANCE * of_outputs / pulser.usual_change + _INPUT_BALANCE * (of_inputs - of_inputs.mean())
        merits = {
            direction: direction * gradient * np.exp(direction * too_high) / (1 + _FATIGUE * self._fatigue[direction])
            for direction in Direction
        }
        direction = max(Direction, key=lambda each: merits[each].max())
        input, place = divmod(int(merits[direction].argmax()), len(self.outputs))
        for fatigue in self._fatigue.values():
            fatigue *= _RECOVERY
        self._fatigue[direction][input, place] += 1
        return _Step(input, place, direction, pulser.usual_change)

    def _send(self, pulser: StackPulser, table: StackTable, step: _Step) -> None:
        pair = step.input, self.outputs[step.place]
        pulser.send(pair, step.direction, step.change, ohms=1 / float(table.siemens[step.input, step.place]))
        self._steps += 1
        rise = float(table.follow_pulse(step.input)[step.place])
        pulser.adapt(pair, step.direction, step.change, made=-step.direction * rise)
        if self._wear(table) > _MOST_WEAR:
            raise Stop(
                f"the chip's resistance has grown {self._wear(table):.0f}-fold, so pulls do not undo pushes. "
                "Some devices may have reversed polarity, or need more voltage to set than to reset"
            )

    def _wear(self, table: StackTable) -> float:
        """The chip's resistance, over what it was at first."""
        return float(self._first_siemens.sum() / table.siemens.sum())
