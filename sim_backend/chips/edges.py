"""A pulser's waveform, whose every change of level is a straight ramp, as the steady pieces that a chip is given."""

from collections.abc import Sequence

from drivers.bench import PulseRequest

_STEPS_OF_AN_EDGE = 8


def ramp_parts() -> list[float]:
    """How far along an edge is, in each of its equal steps."""
    return [(step + 0.5) / _STEPS_OF_AN_EDGE for step in range(_STEPS_OF_AN_EDGE)]


def with_edges(levels: Sequence[PulseRequest], edge_seconds: float) -> list[list[PulseRequest]]:
    """For each level the edge that leads to it, and last its flat top. The level before the first is the last.

    A level's seconds run from the middle of its edge to the middle of the next.
    """
    befores = [levels[-1], *levels[:-1]]
    return [
        [*_edge(before, level, edge_seconds), level._replace(seconds=max(level.seconds - edge_seconds, 0.0))]
        for before, level in zip(befores, levels, strict=True)
    ]


def _edge(before: PulseRequest, level: PulseRequest, seconds: float) -> list[PulseRequest]:
    if before.volts == level.volts:
        return [level._replace(seconds=seconds)]
    stronger = max(level, before, key=lambda each: abs(each.volts))  # whose gate the edge has
    return [
        stronger._replace(volts=before.volts + part * (level.volts - before.volts), seconds=seconds / _STEPS_OF_AN_EDGE)
        for part in ramp_parts()
    ]
