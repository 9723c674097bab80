"""What the chip has yet to be given of a long train of pulses that nobody measures.

Solving a pulse can take longer than the pulse lasts. So a train is noted first, and its repeats then go through the
chip's fast path.
"""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

from sim_backend.emulator.world.supply import Supply

POINTS_PLAYED_AT_ONCE = 64  # before a train is taken to be long
_MOST_SECONDS = 0.5  # by which the chip and the truth may lag
_LONGEST_PERIOD = 200  # entries
_DIGITS = 9  # to which times are the same


class Entry(NamedTuple):
    """Time that passes on the chip, or the end of a stretch that has lasted so long."""

    supplies: tuple[Supply, ...]
    seconds: float
    same_pulse: bool = False
    ends_stretch: bool = False


class Repeated(NamedTuple):
    entries: tuple[Entry, ...]
    repeats: int


class Backlog:
    def __init__(self) -> None:
        self._entries: list[Entry] = []
        self._seconds = 0.0
        self._unmeasured_points = 0

    @property
    def is_open(self) -> bool:
        return self._unmeasured_points > POINTS_PLAYED_AT_ONCE

    def note_unmeasured_point(self) -> None:
        self._unmeasured_points += 1

    def add(self, entry: Entry) -> None:
        if seconds := round(entry.seconds, _DIGITS):
            self._entries.append(entry._replace(seconds=seconds))
            self._seconds += 0.0 if entry.ends_stretch else seconds

    def take_if_long(self) -> Iterator[Repeated]:
        """Whole periods only, so that those which follow are the same waveform to the chip."""
        if self._seconds > _MOST_SECONDS:
            self._seconds = 0.0
            yield self._take_periods()

    def take_all(self) -> Iterator[Repeated]:
        self._unmeasured_points = 0
        self._seconds = 0.0
        while self._entries:
            yield self._take_periods()

    def _take_periods(self) -> Repeated:
        """If the entries do not begin with a period, that is all of them, once."""
        period, repeats = _period_at_start(self._entries)
        taken = Repeated(tuple(self._entries[:period]), repeats)
        del self._entries[: period * repeats]
        return taken


def _period_at_start(entries: list[Entry]) -> tuple[int, int]:
    """Its length, and how often it comes in a row. Of several, the one that covers most."""
    numbers: dict[Hashable, int] = {}
    kinds = [numbers.setdefault(entry, len(numbers)) for entry in entries]
    best_period, best_repeats = 0, 0
    for period in range(1, min(len(kinds) // 2, _LONGEST_PERIOD) + 1):
        repeats = 1
        while kinds[repeats * period : (repeats + 1) * period] == kinds[:period]:
            repeats += 1
        if repeats > 1 and period * repeats > best_period * best_repeats:
            best_period, best_repeats = period, repeats
    return (best_period, best_repeats) if best_period else (len(kinds), 1)
