"""What the console's page shows besides all that the live page does."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drivers.bench import Pair
from hil.display.charts import COLOURS, Axis, Chart, Curve, Floats, on_axis
from hil.display.plain_text import pair_name
from hil.log.described import DescribedStage
from hil.log.hand_campaign import campaign_text
from hil.log.hand_stages import BY_HAND
from hil.log.reader import LogReader
from hil.views.web.charts import Json, for_plotly
from hil.views.web.state import PageState

_MOST_SWEEPS = 20
_NEAR_THE_END = 200_000  # rows, in which sweeps are looked for
_EARLIER = "#b4bcc9"
_VOLTAGE = Axis("voltage", "V")


class ConsoleState(PageState):
    what_a_click_does = "Click a pair to choose it."

    def sweeps(self, chosen: Pair | None) -> list[Json]:
        """A pair's last sweeps, whether a stage made them or a hand. The very last of each sign stands out."""
        progress = self._now(chosen=chosen)
        pair = chosen or (0, 0)
        with LogReader(progress.path) as log:
            curves = _curves(_last_sweeps(log, pair))
        of_pair = "" if progress.stages()[-1].shape == (1, 1) else f": {pair_name(pair)}"
        linear = Chart(f"I-V{of_pair}", _VOLTAGE, Axis("current", "A"), curves)
        if not curves:
            return [for_plotly(replace(linear, note="It has not been swept yet."))]
        if any(curve.colour == _EARLIER for curve in curves):
            linear = replace(linear, note="Earlier sweeps are grey.")
        magnitude = Axis("|current|", "A", is_log=True)
        on_log_scale = [curve._replace(y=on_axis(magnitude, curve.y), has_arrows=False) for curve in curves]
        return [for_plotly(linear), for_plotly(Chart("I-V on a log scale", _VOLTAGE, magnitude, on_log_scale))]

    def stage(self, chosen: Pair | None, index: int | None) -> list[Json]:
        """Single operations have their plots already, and those get the room."""
        if super()._chosen(self._now().stages(), index).name == BY_HAND:
            return []
        return super().stage(chosen, index)

    def campaign(self) -> str:
        with LogReader(self._progress.path) as log:
            return campaign_text(log)

    def _chosen(self, stages: Sequence[DescribedStage], index: int | None) -> DescribedStage:
        """A stage's results stay in view while single operations follow it."""
        of_protocols = [stage for stage in stages if stage.name != BY_HAND]
        return of_protocols[-1] if index is None and of_protocols else super()._chosen(stages, index)


def _last_sweeps(log: LogReader, pair: Pair) -> list[Floats]:
    """Each has a row of volts and one of amps. The oldest comes first."""
    until = log.last["operations"]
    of_pair = "op = 'sweep' AND input = ? AND output = ? AND seq > ? AND seq <= ?"
    latest = f"SELECT seq FROM operations WHERE {of_pair} AND point = 0 ORDER BY seq DESC LIMIT {_MOST_SWEEPS}"
    beginnings = log.query(latest, (*pair, until - _NEAR_THE_END, until))
    if not beginnings:
        return []
    after = beginnings[-1][0] - 1
    rows = log.query(f"SELECT point, volts, amps FROM operations WHERE {of_pair} ORDER BY seq", (*pair, after, until))
    points = np.array(rows, dtype=float).T
    sweeps = np.split(points[1:], np.flatnonzero(points[0] == 0)[1:], axis=1)
    return [sweep for sweep in sweeps if np.any(np.nan_to_num(sweep[1]))]


def _curves(sweeps: list[Floats]) -> list[Curve]:
    last_of_sign = {bool(volts.sum() > 0): index for index, (volts, _) in enumerate(sweeps)}
    latest = sorted(last_of_sign.values())
    earlier = [sweep for index, sweep in enumerate(sweeps) if index not in latest]
    curves = []
    if earlier:
        parting = np.full((2, 1), np.nan)
        volts, amps = np.hstack([part for sweep in earlier for part in (sweep, parting)])
        curves.append(Curve(volts, amps, colour=_EARLIER, style="loop"))
    for index in latest:
        volts, amps = sweeps[index]
        colour = COLOURS[1] if volts.sum() > 0 else COLOURS[0]  # as the history has them
        curves.append(Curve(volts, amps, colour=colour, style="loop", has_arrows=True))
    return curves
