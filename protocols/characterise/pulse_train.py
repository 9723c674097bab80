"""Depression and potentiation: trains of equal pulses, with a read after each."""

from collections.abc import Iterator

from pydantic import Field, PositiveFloat, PositiveInt

from drivers.bench import Bench, BenchInfo
from protocols.characterise.many_pairs import on_many_pairs
from protocols.characterise.pair import PairSettings, pair_demands, resistance
from protocols.toolkit.choices import Choices
from protocols.toolkit.protocol import Demand, NonZeroVolts, Outcome, Protocol


class PulseTrainSettings(PairSettings):
    write_volts: NonZeroVolts = Field(description="With the sign that raises resistance")
    # One train for each amplitude. Without it: write_volts, then its opposite.
    volts: tuple[NonZeroVolts, ...] | None = Field(
        None, min_length=1, description="One train for each amplitude; by default `write_volts`, then its opposite"
    )
    write_seconds: PositiveFloat = Field(description="Of each pulse")
    pulses: PositiveInt = Field(20, description="The pulses in each train, with a read after each")
    cycles: PositiveInt = Field(1, description="How often all the trains are sent")

    def amplitudes(self) -> tuple[float, ...]:
        return self.volts or (self.write_volts, -self.write_volts)


def pulse_train(bench: Bench, settings: PulseTrainSettings, choices: Choices) -> Outcome:
    before = lowest = highest = ohms = resistance(bench, settings)
    for _ in range(settings.cycles):
        for volts in settings.amplitudes():
            for _ in range(settings.pulses):
                bench.pulse(*settings.pair, volts, settings.write_seconds)
                ohms = resistance(bench, settings)
                lowest, highest = min(lowest, ohms), max(highest, ohms)
                bench.end_step()
    return Outcome(results={"ohms_before": before, "ohms_after": ohms, "ohms_lowest": lowest, "ohms_highest": highest})


def _demands(settings: PulseTrainSettings, info: BenchInfo) -> Iterator[Demand]:
    yield from pair_demands(settings, info)
    key = "volts" if settings.volts else "write_volts"
    for volts in settings.amplitudes():
        yield Demand(f"{key}, write_seconds, pulses", volts, settings.write_seconds, settings.pulses * settings.cycles)


PULSE_TRAIN = on_many_pairs(Protocol("pulse-train", 1, PulseTrainSettings, pulse_train, _demands))
