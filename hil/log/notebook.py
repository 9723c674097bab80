"""Results that a notebook shows with their tables and plots. Elsewhere they are the plain values."""

from collections.abc import Iterable
from dataclasses import fields
from importlib import import_module
from pathlib import Path
from typing import Any

from drivers.bench import Pulse, Sweep
from protocols.engine.stages import StageResult


def _views() -> Any:
    """The notebook calls a result, so this one call goes up to the views. They are slow to import, too."""
    return import_module("hil.views.notebook")


def run_html(log: Path, stage: int | None = None) -> str:
    html: str = _views().run_html(log, stage)
    return html


class ShownStage(StageResult):
    """It knows its log, which is no part of its value."""

    __slots__ = ("_log",)
    _log: Path

    @classmethod
    def of(cls, result: StageResult, log: Path) -> "ShownStage":
        shown = cls(**{each.name: getattr(result, each.name) for each in fields(result)})
        shown._log = log.absolute()
        return shown

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StageResult) and vars(self) == vars(other)

    def __repr__(self) -> str:
        return repr(StageResult(**vars(self)))

    def _repr_html_(self) -> str | None:
        return run_html(self._log, self.stage) if hasattr(self, "_log") else None


class ShownSweep(Sweep):
    def __init__(self, points: Iterable[Pulse], origin: str) -> None:
        super().__init__(points)
        self._origin = origin

    def _repr_html_(self) -> str:
        html: str = _views().sweep_html(self, self._origin)
        return html
