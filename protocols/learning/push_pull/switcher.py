"""Push-pull on 1T1R filaments. Each cell is written alone and switches whole, so no small steps are needed."""

import math
from collections import Counter

from drivers.bench import Bench, Pair
from protocols.learning.push_pull.settings import PushPullSettings
from protocols.learning.push_pull.table import Contest, Table
from protocols.toolkit.protocol import Stop
from protocols.toolkit.reading import all_pairs, currents
from protocols.toolkit.wording import engineering

_LEAST_LEAD = 0.6  # above any margin that may be asked, as cells relax and flicker by several percent
_REPEATS = 4
_MOST_PULSES = 6  # on one cell, in one training
_UNFORMED_OHMS = 1e7
_NO_CURRENT_OHMS = 1e12


class Switcher:
    """It sets the right cell of the input with the worst lead, and resets that input's strongest wrong ones."""

    response = None  # it makes no probe

    def __init__(self, bench: Bench, settings: PushPullSettings) -> None:
        self._bench = bench
        self._settings = settings
        amplitude = min(abs(settings.write_volts), settings.highest_volts(bench.info))
        self._reset_volts = math.copysign(amplitude, settings.write_volts)

    def survey(self) -> Table:
        """Read the whole chip."""
        info = self._bench.info
        return Table(self._settings.map, info.outputs, [self._ohms(pair) for pair in all_pairs(info)])

    def train(self) -> None:
        """Return once fresh reads show the margin, or raise `Stop` with the likely cause."""
        pulses: Counter[Pair] = Counter()
        table = self.survey()
        while table.worst().lead < _LEAST_LEAD:
            pair = self._next_cell(table.worst(), pulses)
            if pair is None or pulses.total() >= self._settings.most_steps(self._bench.info):
                break
            is_right = pair[1] == self._settings.map[pair[0]]
            self._bench.pulse(
                *pair, -self._reset_volts if is_right else self._reset_volts, self._settings.write_seconds
            )
            pulses[pair] += 1
            table.update([pair], [self._ohms(pair)])
            self._bench.end_step(table.mistakes(), table.worst().lead)

        table = self.survey()
        if table.worst().lead < self._settings.margin:
            raise Stop(self._why_not(table, pulses))
        self._bench.end_step(0, table.worst().lead)

    def _next_cell(self, contest: Contest, pulses: Counter[Pair]) -> Pair | None:
        """Whichever of the two has had fewer pulses. None if both have had their share."""
        pair = min((contest.input, contest.right), (contest.input, contest.wrong), key=pulses.__getitem__)
        return pair if pulses[pair] < _MOST_PULSES else None

    def _ohms(self, pair: Pair) -> float:
        volts = self._settings.read_volts
        amps = math.fsum(currents(self._bench, [pair] * _REPEATS, volts)) / _REPEATS
        return abs(volts) / max(amps, abs(volts) / _NO_CURRENT_OHMS)

    def _why_not(self, table: Table, pulses: Counter[Pair]) -> str:
        contest = table.worst()
        right, wrong = (contest.input, contest.right), (contest.input, contest.wrong)
        if table.ohms[right] > _UNFORMED_OHMS:
            return f"cell {right} does not set. It is unformed or open: put a `form` stage first"
        if pulses.total() >= self._settings.most_steps(self._bench.info):
            return f"{pulses.total()} steps did not reach the margin. Raise max_steps"
        return (
            f"cell {wrong} is {engineering(table.ohms[wrong], 'Ω', 3)} after its RESETs, and cell {right} is "
            f"{engineering(table.ohms[right], 'Ω', 3)} after its SETs. "
            "One is stuck, or needs a higher gate or write_volts"
        )
