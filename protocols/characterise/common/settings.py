"""The keys that several characterisations have, and what those ask of a bench."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeInt, field_validator, model_validator

from drivers.bench import BenchInfo, InPlaceOf, LimitError, Pair, PositiveAmps, Ratio
from protocols.toolkit.gate_settings import GateSettings
from protocols.toolkit.protocol import USUAL_MAX_DISTURBANCE, Demand, NonZeroVolts
from protocols.toolkit.reading import all_pairs
from protocols.toolkit.trying import Changes, other_compliances, other_read_volts

_Pair = tuple[NonNegativeInt, NonNegativeInt]
_Pairs = Literal["all"] | Annotated[tuple[_Pair, ...], Field(min_length=1)]
MOST_REPEATS = 100_000


class ReadingSettings(GateSettings):
    read_volts: NonZeroVolts = Field(description="Of every read")
    repeats: int | None = Field(
        None,
        ge=1,
        le=MOST_REPEATS,
        description="Reads averaged for one resistance; by default as many as bring the noise to 1 %, up to 64",
    )
    max_failed: NonNegativeInt = Field(
        0, description="How many devices may fail, or be disturbed, in a stage that still succeeds"
    )

    @property
    def first_reads(self) -> int | None:
        """For each resistance, before any verdict asks for more. None for as many as the noise asks for."""
        return self.repeats

    def worth_trying(self, info: BenchInfo) -> Changes:
        return {"read_volts": other_read_volts(self.read_volts)}


class WritingSettings(ReadingSettings):
    max_disturbance: Ratio = Field(
        USUAL_MAX_DISTURBANCE, gt=0, description="The change of resistance at which another device counts as disturbed"
    )
    watch_neighbours: bool = Field(True, description="Read the other devices that a write can reach")


class BipolarSettings(WritingSettings):
    """Of a stage that writes with both signs, each under a compliance of its own."""

    write_volts: NonZeroVolts = Field(description="With the sign that raises resistance")
    set_compliance_amps: PositiveAmps | None = Field(None, description="The compliance of SET; by default the bench's")
    reset_compliance_amps: PositiveAmps | None = Field(None, description="The same for RESET")

    def resets(self, volts: float) -> bool:
        return volts * self.write_volts > 0

    def compliance(self, volts: float) -> float | None:
        return self.reset_compliance_amps if self.resets(volts) else self.set_compliance_amps

    def compliance_demands(self) -> Iterator[Demand]:
        yield Demand("reset_compliance_amps", compliance_amps=self.reset_compliance_amps, levels=[self.write_volts])
        yield Demand("set_compliance_amps", compliance_amps=self.set_compliance_amps, levels=[-self.write_volts])

    def worth_trying(self, info: BenchInfo) -> Changes:
        return {
            "set_compliance_amps": other_compliances(self.set_compliance_amps, info),
            "reset_compliance_amps": other_compliances(self.reset_compliance_amps, info),
            **super().worth_trying(info),
        }


class PairSettings(ReadingSettings):
    pair: _Pair = Field((0, 0), description="The input and the output")
    pairs: Annotated[_Pairs | None, InPlaceOf("pair")] = Field(
        None, description='In place of `pair`: [a list of pairs, or `"all"`](#many-pairs)'
    )

    @field_validator("pairs", mode="before")
    @classmethod
    def _in_any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _each_pair_once(self) -> Self:
        if self.pairs and self.pair != (0, 0):
            raise ValueError("pair and pairs are both given: remove one")
        if isinstance(self.pairs, tuple) and len(set(self.pairs)) < len(self.pairs):
            raise ValueError("pairs has one pair twice: remove one")
        return self

    def chosen_pairs(self, info: BenchInfo) -> Sequence[Pair]:
        if self.pairs == "all":
            return all_pairs(info)
        return self.pairs or (self.pair,)


class PairWritingSettings(PairSettings, WritingSettings):
    pass


def sneak_paths_hide_devices(info: BenchInfo) -> bool:
    return info.gates is None and not info.read_scheme.holds_others and min(info.inputs, info.outputs) > 1


def reads_single_devices(info: BenchInfo) -> bool:
    return info.plain_crossbar and not sneak_paths_hide_devices(info)


def require_single_devices(info: BenchInfo) -> None:
    if sneak_paths_hide_devices(info):
        raise LimitError('with the other terminals floating, sneak paths hide each device. Set bias.read = "ground"')


def usual_volts(wanted: float, info: BenchInfo) -> float:
    """For a default, which nobody typed and so may be brought within the limits."""
    return min(rounded(wanted), info.limits.max_volts or math.inf)


def rounded(value: float) -> float:
    """Without the last digits' noise, which could carry a level past a limit."""
    return float(f"{value:.10g}")
