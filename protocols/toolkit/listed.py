"""One read, pulse, sweep or wait as a table of keys: as a campaign lists it, and as a form at the console has it."""

import math
from typing import Literal, Self

from pydantic import Field, NonNegativeInt, model_validator

from drivers.bench import (
    Bench,
    BenchInfo,
    Pair,
    PositiveAmps,
    PositiveVolts,
    Pulse,
    Scan,
    Seconds,
    Settings,
    Sweep,
    Volts,
)
from protocols.toolkit.protocol import Demand
from protocols.toolkit.reading import all_pairs

_MOST_STEPS_TO_A_PEAK = 1000
# For each kind of operation, the keys that it needs and those that it may have besides.
_NEEDED = {"read": (), "pulse": ("volts", "seconds"), "sweep": ("volts", "seconds"), "wait": ("seconds",)}
_OPTIONAL = {
    "read": ("pair", "volts", "gate_volts"),
    "pulse": ("pair", "compliance_amps", "gate_volts"),
    "sweep": ("pair", "step_volts", "compliance_amps", "stop_at_compliance", "gate_volts"),
    "wait": (),
}


def out_and_back(peak_volts: float, step_volts: float) -> list[float]:
    """A staircase to the peak and back, in equal steps of at most that size, without 0 V at either end."""
    steps = math.ceil(_rounded(abs(peak_volts) / step_volts))
    outward = [_rounded(peak_volts * step / steps) for step in range(1, steps)]
    return [*outward, peak_volts, *reversed(outward)]


def _rounded(value: float) -> float:
    return float(f"{value:.10g}")


class ListedOperation(Settings):
    op: Literal["read", "pulse", "sweep", "wait"] = Field(description="`read`, `pulse`, `sweep` or `wait`")
    pair: tuple[NonNegativeInt, NonNegativeInt] | Literal["all"] = Field(
        (0, 0), description='The input and the output. A read also takes `"all"`'
    )
    volts: Volts | tuple[Volts, ...] | None = Field(
        None, description="For a read, `chip.read_volts` by default. For a sweep, its peak or a list of its levels"
    )
    step_volts: PositiveVolts | None = Field(None, description="The largest step of a sweep out to its peak and back")
    seconds: Seconds | None = Field(None, description="Of a pulse, of a wait, or at each level of a sweep")
    compliance_amps: PositiveAmps | None = Field(None, description="The current limit of this write alone")
    stop_at_compliance: bool = Field(False, description="End the sweep as soon as it reaches its compliance")
    gate_volts: Volts | None = Field(None, description="The selected gate's level; by default the chip's own")

    @model_validator(mode="after")
    def _has_the_keys_of_its_kind(self) -> Self:
        given = [key for key, value in self if key != "op" and value != type(self).model_fields[key].default]
        if missing := [key for key in _NEEDED[self.op] if key not in given]:
            raise ValueError(f"a {self.op} needs {' and '.join(missing)}")
        if others := [key for key in given if key not in _NEEDED[self.op] + _OPTIONAL[self.op]]:
            raise ValueError(f"a {self.op} takes no {others[0]}: remove it")
        if self.pair == "all" and self.op != "read":
            raise ValueError(f"a {self.op} is of one pair: give its input and output")
        if self.op == "sweep":
            self._check_staircase()
        elif isinstance(self.volts, tuple):
            raise ValueError(f"a {self.op} has one voltage, and no list")
        return self

    def _check_staircase(self) -> None:
        if isinstance(self.volts, tuple):
            if self.step_volts:
                raise ValueError("a sweep with a list of levels takes no step_volts: remove it")
        elif not (self.volts and self.step_volts):
            raise ValueError("a sweep needs a peak other than 0 V, and step_volts")
        elif abs(self.volts) > _MOST_STEPS_TO_A_PEAK * self.step_volts:
            raise ValueError(f"a sweep has at most {_MOST_STEPS_TO_A_PEAK} steps to its peak: raise step_volts")

    def levels(self, info: BenchInfo) -> list[float]:
        if isinstance(self.volts, tuple):
            return list(self.volts)
        if self.volts is None:
            return [info.read_volts]
        return out_and_back(self.volts, self.step_volts) if self.step_volts else [self.volts]

    def pairs(self, info: BenchInfo) -> tuple[Pair, ...]:
        return all_pairs(info) if self.pair == "all" else (self.pair,)

    def on(self, bench: Bench) -> Scan | Pulse | Sweep | None:
        pairs = self.pairs(bench.info)
        levels = self.levels(bench.info)
        if self.op == "read":
            return bench.scan(pairs, levels[0], self.gate_volts)
        assert self.seconds is not None
        if self.op == "pulse":
            return bench.pulse(*pairs[0], levels[0], self.seconds, self.compliance_amps, self.gate_volts)
        if self.op == "sweep":
            stop = self.stop_at_compliance
            return bench.sweep(*pairs[0], levels, self.seconds, self.compliance_amps, stop, self.gate_volts)
        bench.wait(self.seconds)
        return None

    def demand(self, key: str, info: BenchInfo) -> Demand:
        if self.op == "wait":
            return Demand(key, wait_seconds=self.seconds or 0.0)
        levels = self.levels(info)
        pair = self.pairs(info)[0]
        if self.op == "read":
            return Demand(key, levels[0], pair=pair, gate_volts=self.gate_volts)
        write = Demand(key, seconds=self.seconds, certain_pulses=1, pair=pair)
        write = write._replace(compliance_amps=self.compliance_amps, gate_volts=self.gate_volts)
        if self.op == "pulse":
            return write._replace(volts=levels[0])
        return write._replace(levels=levels, stop_at_compliance=self.stop_at_compliance)
