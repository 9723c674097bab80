"""Which bursts a bench can make. It follows from `BenchInfo` alone, so a protocol that falls back still replays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from drivers.bench.values import BenchInfo, Segment

LONGEST_BURST_SECONDS = 10.0  # as a pause or a stop has to wait for its end


@dataclass(frozen=True)
class BurstFacts:
    shortest_segment_seconds: float = 0.0
    most_segments: int = 2000
    most_repeats: int = 1_000_000


def pulser_times_burst(info: "BenchInfo", segments: "Sequence[Segment]") -> bool:
    pulser = info.pulser
    return pulser is not None and any(pulser.takes(each.seconds) for each in segments if each.volts)


def burst_refusal(info: "BenchInfo", segments: "Sequence[Segment]", repeats: int) -> str:
    """Why the bench cannot time this burst, or "" if it can. The chip's limits are checked apart from this."""
    facts = info.bursts
    if facts is None:
        return "this bench cannot time a burst"
    if len(segments) > facts.most_segments:
        return f"a burst has at most {facts.most_segments:,} segments"
    if repeats > facts.most_repeats:
        return f"a burst has at most {facts.most_repeats:,} repeats"
    if min(each.seconds for each in segments) < facts.shortest_segment_seconds:
        return f"the source cannot time a segment of less than {facts.shortest_segment_seconds:g} s"
    if repeats * sum(each.seconds for each in segments) > LONGEST_BURST_SECONDS:
        return f"a burst lasts at most {LONGEST_BURST_SECONDS:g} s, so that a pause or a stop can act"
    return info.lines.write_refusal([each.volts for each in segments])
