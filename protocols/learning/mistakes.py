"""Learning by mistakes, as published by Carbajal, Martin and Chialvo (arXiv 2011.07201)."""

import math
from collections.abc import Iterator

from pydantic import Field, PositiveInt

from drivers.bench import Bench, BenchInfo, PositiveSeconds, PositiveVolts
from protocols.learning.endings import EARLY_ENDS, ended_early
from protocols.learning.short_watch import watching_for_shorts
from protocols.toolkit.choices import Choices
from protocols.toolkit.gate_settings import GateSettings
from protocols.toolkit.protocol import Demand, Map, NonZeroVolts, Outcome, Protocol
from protocols.toolkit.reading import all_pairs, currents, judge, rows_of_pairs
from protocols.toolkit.trying import Changes, other_read_volts, scaled


class MistakesSettings(GateSettings):
    map: Map = Field(
        description='Learning stages: the output that each input should win, or `"identity"`, or `"random"`'
    )
    read_volts: NonZeroVolts = Field(description="Of every read")
    write_volts: NonZeroVolts = Field(description="With the sign that raises resistance")
    write_seconds: PositiveSeconds = Field(description="Of each pulse")
    random_write_volts: tuple[PositiveVolts, PositiveVolts] | None = Field(
        None, description="`[lowest, highest]` magnitudes to draw each write from. `write_volts` then gives the sign"
    )
    max_steps: PositiveInt = Field(
        1000, description="A step is one random input's corrections, then a check of every input"
    )
    max_corrections: PositiveInt = Field(80, description="The most pulses in one step")


def mistakes(bench: Bench, settings: MistakesSettings, choices: Choices) -> Outcome:
    try:
        return _learn(watching_for_shorts(bench), settings, choices)
    except EARLY_ENDS as reason:
        return ended_early(reason, {})


def _learn(bench: Bench, settings: MistakesSettings, choices: Choices) -> Outcome:
    """Punish whichever wrong output wins, until one check of every input finds no mistake."""
    rows = rows_of_pairs(bench.info)
    every_pair = all_pairs(bench.info)
    for _ in range(settings.max_steps):
        input = choices.integer(bench.info.inputs)
        for _ in range(settings.max_corrections):
            amps = currents(bench, rows[input], settings.read_volts)
            winner = amps.index(max(amps))
            if winner == settings.map[input]:
                break
            bench.pulse(input, winner, _write_volts(settings, choices), settings.write_seconds)
        amps = currents(bench, every_pair, settings.read_volts)
        error, margin = judge(amps, bench.info.outputs, settings.map)
        bench.end_step(error, margin)
        if error == 0:
            return Outcome(learned=True)
    return Outcome(
        learned=False,
        stopped=f'mistakes remain after {settings.max_steps} steps. Try protocol = "push-pull", or raise max_steps',
    )


def _write_volts(settings: MistakesSettings, choices: Choices) -> float:
    if settings.random_write_volts is None:
        return settings.write_volts
    amplitude = choices.uniform(*settings.random_write_volts)
    return math.copysign(amplitude, settings.write_volts)


def _demands(settings: MistakesSettings, info: BenchInfo) -> Iterator[Demand]:
    yield Demand("read_volts", settings.read_volts)
    if settings.random_write_volts:
        volts = math.copysign(max(settings.random_write_volts), settings.write_volts)
        yield Demand("random_write_volts, write_seconds", volts, settings.write_seconds)
    else:
        yield Demand("write_volts, write_seconds", settings.write_volts, settings.write_seconds)


def _worth_trying(settings: MistakesSettings, info: BenchInfo) -> Changes:
    return {
        "protocol": ["push-pull"],
        "read_volts": other_read_volts(settings.read_volts),
        "write_volts": scaled(settings.write_volts, -1, 0.75, 1.5),
        "max_steps": [5 * settings.max_steps],
    }


MISTAKES = Protocol("mistakes", 1, MistakesSettings, mistakes, _demands, worth_trying=_worth_trying)
