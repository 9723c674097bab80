"""What every figure needs: chips to train, workers to train them, and a place for the result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from matplotlib.figure import Figure

from hil.display.plots import save
from hil.settings.plan import Documents, Plan
from hil.studies.sweeps.sweep import write_table
from hil.studies.sweeps.workers import run_jobs

Result = TypeVar("Result")
STAMP = "simulated by hil"
_BATCH = 10


@dataclass(frozen=True)
class Reproduced:
    figure: str
    data: str
    findings: Mapping[str, float]
    origin: str = "simulated"
    answer: str = ""  # of a study that goes beyond the paper


def paper_plan(terminals: int, bulk: int, chip: Mapping[str, Any] | None = None, **campaign: Any) -> Plan:
    """The paper's rule on a random map, unless `campaign` says otherwise."""
    bench = {"kind": "sim", "chip": {"inputs": terminals, "bulk": bulk, "outputs": terminals, **(chip or {})}}
    learns = {} if campaign.keys() & {"stage", "maps"} else {"map": "random"}
    return Documents.read({"protocol": "mistakes", **learns, **campaign}, bench).plan()


def _batch(measure: Callable[[Plan], Result], plan: Plan, point: int, chips: range) -> list[tuple[int, int, Result]]:
    return [(point, chip, measure(plan.simulated(chip))) for chip in chips]


@dataclass(frozen=True)
class Study:
    folder: Path
    quick: bool
    jobs: int | None
    scheduler: str | None
    progress_bar: Callable[[str, int], AbstractContextManager[Callable[[int], None]]]

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def on_chips(
        self, name: str, measure: Callable[[Plan], Result], plans: Sequence[Plan], chips: int
    ) -> list[list[Result]]:
        """For each plan, what `measure` finds on each of its chips."""
        batch = max(1, min(_BATCH, chips * len(plans) // 32))
        jobs = [
            (_batch, measure, plan, point, range(start, min(start + batch, chips)))
            for point, plan in enumerate(plans)
            for start in range(0, chips, batch)
        ]
        found: dict[tuple[int, int], Result] = {}
        with self.progress_bar(name, chips * len(plans)) as progress:
            for finished in run_jobs(jobs, self.jobs, self.scheduler):
                found.update(((point, chip), result) for point, chip, result in finished)
                progress(len(found))
        return [[found[point, chip] for chip in range(chips)] for point in range(len(plans))]

    def publish(self, name: str, figure: Figure, findings: Mapping[str, Any], answer: str = "") -> Reproduced:
        """Write the figure, and beside it every point of every curve in it."""
        picture, data = self.folder / f"{name}.png", self.folder / f"{name}.csv"
        save(figure, picture)
        write_table(data, _points(figure))
        return Reproduced(
            str(picture), str(data), {key: float(value) for key, value in findings.items()}, answer=answer
        )


def _points(figure: Figure) -> Iterable[dict[str, Any]]:
    for axes in figure.axes:
        place = {"panel": axes.get_title(), "x_label": axes.get_xlabel(), "y_label": axes.get_ylabel()}
        for line in axes.lines:
            if not (label := str(line.get_label())).startswith("_"):
                for x, y in line.get_xydata().tolist():  # type: ignore[union-attr]
                    yield {**place, "curve": label, "x": x, "y": y, "origin": "simulated"}
