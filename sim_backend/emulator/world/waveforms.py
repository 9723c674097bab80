"""A pulser's waveform, as the steady pieces in which the chip gets it."""

from collections.abc import Sequence
from typing import NamedTuple

from sim_backend.chips.edges import ramp_parts
from sim_backend.emulator.world.supply import Supply


class Stretch(NamedTuple):
    """One level. Its edge is a straight ramp from the level before, and `seconds` begins in the middle of that.

    The level before the first is the last, as the waveform repeats.
    """

    supply: Supply
    seconds: float
    edge_seconds: float = 0.0


class Piece(NamedTuple):
    supply: Supply
    seconds: float


def pieces_of(stretches: Sequence[Stretch]) -> list[list[Piece]]:
    """For each stretch its edge in steps, and last its flat top."""
    befores = [stretches[-1], *stretches[:-1]]
    afters = [*stretches[1:], stretches[0]]
    return [_pieces(*each) for each in zip(befores, stretches, afters, strict=True)]


def _pieces(before: Stretch, stretch: Stretch, after: Stretch) -> list[Piece]:
    start, end = before.supply, stretch.supply
    top = Piece(end, max(stretch.seconds - (stretch.edge_seconds + after.edge_seconds) / 2, 0.0))
    if not stretch.edge_seconds:
        return [top]
    parts = ramp_parts() if start.level != end.level else [1.0]
    edge = []
    for part in parts:
        level = start.level + part * (end.level - start.level)
        volts = start.volts + part * (end.volts - start.volts)
        edge.append(Piece(end._replace(level=level, volts=volts), stretch.edge_seconds / len(parts)))
    return [*edge, top]
