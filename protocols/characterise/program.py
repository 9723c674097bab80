"""Programming one pair to a target resistance."""

from collections.abc import Iterator
from functools import partial

from pydantic import Field, PositiveFloat

from drivers.bench import Bench, BenchInfo
from protocols.characterise import program_v1
from protocols.characterise.many_pairs import on_many_pairs
from protocols.characterise.pair import resistance
from protocols.characterise.tuning import Reach, Tuner
from protocols.toolkit.choices import Choices
from protocols.toolkit.protocol import Demand, Outcome, Protocol, Stop


class ProgramSettings(program_v1.ProgramSettings):
    set_compliance_amps: PositiveFloat | None = Field(
        None, description="The compliance of pulses that lower resistance"
    )
    reset_compliance_amps: PositiveFloat | None = Field(None, description="The compliance of pulses that raise it")


def program(bench: Bench, settings: ProgramSettings, choices: Choices) -> Outcome:
    target, volts, longest = settings.target_ohms, settings.write_volts, settings.longest_seconds(bench.info)
    compliances = settings.set_compliance_amps, settings.reset_compliance_amps
    reach = Reach(volts, abs(volts), settings.write_seconds, longest, *compliances)
    tuner = Tuner(bench, settings.pair, target, reach, partial(resistance, bench, settings), alone=True)
    ohms = tuner.tune(tuner.read(), settings.tolerance, settings.max_pulses)
    if abs(ohms / target - 1) > settings.tolerance:
        raise Stop(f"reached {ohms:.4g} Ω, not {target:g} Ω, in {tuner.pulses} pulses. Raise max_pulses")
    return Outcome(results={"ohms": ohms, "target_ohms": target})


def _demands(settings: ProgramSettings, info: BenchInfo) -> Iterator[Demand]:
    yield from program_v1.demands(settings, info)
    for key in ("set_compliance_amps", "reset_compliance_amps"):
        yield Demand(key, compliance_amps=getattr(settings, key))


PROGRAM = on_many_pairs(Protocol("program", 2, ProgramSettings, program, _demands))
