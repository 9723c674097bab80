"""A stage of several parts, each of which is still worth doing when an earlier one has given up."""

from collections.abc import Callable, Mapping
from typing import Any

from drivers.bench import LimitError
from protocols.toolkit.protocol import RUN_ENDERS, Outcome, Stop, why_cut_short


class Ending:
    def __init__(self) -> None:
        self._stopped = ""
        self._ender: BaseException | None = None

    def attempt(self, part: Callable[[], object]) -> None:
        """After a limit the chip may still be read. After a fault or an interrupt, nothing more is done."""
        if self._ender is not None and not isinstance(self._ender, LimitError):
            return
        try:
            part()
        except Stop as stop:
            self._stopped = self._stopped or str(stop)
        except RUN_ENDERS as ender:
            self._ender = ender

    def outcome(self, results: Mapping[str, Any]) -> Outcome:
        stopped = self._stopped if self._ender is None else why_cut_short(self._ender)
        return Outcome(None, stopped, results, self._ender)
