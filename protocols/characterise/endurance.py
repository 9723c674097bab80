"""Cycling a pair between its high and low state, until the count is reached or the window closes."""

from collections.abc import Iterator

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from drivers.bench import Bench, BenchInfo, PulseRequest
from protocols.characterise.many_pairs import on_many_pairs
from protocols.characterise.pair import PairSettings, pair_demands, resistance
from protocols.toolkit.choices import Choices
from protocols.toolkit.protocol import Demand, NonZeroVolts, Outcome, Protocol


class EnduranceSettings(PairSettings):
    cycles: PositiveInt = Field(description="The number of cycles: `write_volts`, then `set_volts`")
    write_volts: NonZeroVolts = Field(description="With the sign that raises resistance")
    set_volts: NonZeroVolts | None = Field(None, description="The SET pulse; by default the opposite of `write_volts`")
    write_seconds: PositiveFloat = Field(description="Of each pulse")
    set_compliance_amps: PositiveFloat | None = Field(None, description="The compliance of SET; by default the bench's")
    reset_compliance_amps: PositiveFloat | None = Field(None, description="The same for RESET")
    read_every: PositiveInt = Field(1, description="Cycles between readings of the two states")
    min_window: NonNegativeFloat | None = Field(None, description="Stop once high / low − 1 is less than this")


def endurance(bench: Bench, settings: EnduranceSettings, choices: Choices) -> Outcome:
    resistance(bench, settings)
    first = window = 0.0
    halves = (
        (settings.write_volts, settings.reset_compliance_amps),
        (settings.set_volts or -settings.write_volts, settings.set_compliance_amps),
    )
    for cycle in range(1, settings.cycles + 1):
        watched = cycle in (1, settings.cycles) or cycle % settings.read_every == 0
        states = []
        for volts, amps in halves:
            PulseRequest(*settings.pair, volts, settings.write_seconds, amps).on(bench)
            if watched:
                states.append(resistance(bench, settings))
        bench.end_step()
        if watched:
            window = states[0] / states[1] - 1
            first = window if cycle == 1 else first
            if settings.min_window is not None and window < settings.min_window:
                break
    closed = settings.min_window is not None and window < settings.min_window
    return Outcome(results={"cycles": cycle, "first_window": first, "last_window": window, "window_closed": closed})


def _demands(settings: EnduranceSettings, info: BenchInfo) -> Iterator[Demand]:
    yield from pair_demands(settings, info)
    for key in ("set_compliance_amps", "reset_compliance_amps"):
        yield Demand(key, compliance_amps=getattr(settings, key))
    certain = settings.cycles if settings.min_window is None else 1
    yield Demand("write_volts, write_seconds, cycles", settings.write_volts, settings.write_seconds, certain)
    yield Demand("set_volts, cycles", settings.set_volts or -settings.write_volts, settings.write_seconds, certain)


ENDURANCE = on_many_pairs(Protocol("endurance", 1, EnduranceSettings, endurance, _demands))
