"""Results as a notebook shows them: the report's own tables and plots, as a piece of HTML."""

import html
from pathlib import Path
from typing import Any

import numpy as np

from drivers.bench import InputError, Sweep
from hil.display.charts import Axis, Chart, Curve
from hil.display.plain_text import printable
from hil.log.described import described_stages
from hil.log.headline import headline
from hil.log.reader import LogReader
from hil.log.results import ORIGINS
from hil.views.gallery import Gallery
from hil.views.one_log import sections
from hil.views.operations import write_text
from hil.views.report import render
from hil.views.standing import stages_table

_MOST_STAGES = 6  # that are shown in full: the last ones
_MOST_LISTED = 40


def run_html(path: Path, stage: int | None) -> str:
    """Of that stage, or of the whole run."""
    try:
        with LogReader(path) as log:
            stamp = ORIGINS.get(log.header.origin, log.header.origin)
            stages = described_stages(log.header, log.events())
            shown = stages[-_MOST_STAGES:] if stage is None else stages[stage : stage + 1]
            contents: dict[str, Any] = {
                "stamp": stamp,
                "sections": list(sections(log, shown, Gallery(None, ""), stamp)),
            }
            if stage is None:
                contents |= {"headline": headline(log.status(), log.ending() or {}, stages), "name": path.name}
            if stage is None and len(stages) > 1:
                contents["overview"] = stages_table(stages[-_MOST_LISTED:])
    except InputError as error:
        return f"<p>{html.escape(printable(error))}</p>"
    return render("notebook.html.j2", contents)


def sweep_html(sweep: Sweep, origin: str) -> str:
    curve = Curve(np.array(sweep.volts), np.array(sweep.amps), style="loop", has_arrows=True)
    has_currents = np.isfinite(curve.y).any()
    charts = [Chart("I-V", Axis("voltage", "V"), Axis("current", "A"), [curve])] if has_currents else []
    pictures = Gallery(None, "").pictures(charts, ORIGINS[origin])
    return render("notebook.html.j2", {"stamp": ORIGINS[origin], "outcome": write_text(sweep), "pictures": pictures})
