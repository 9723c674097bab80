"""The tables of a bench file that describe its rack."""

from collections.abc import Mapping
from dataclasses import dataclass

from drivers.bench import Settings
from drivers.rack.wiring import Wiring
from drivers.roles import InstrumentSettings, MatrixSettings, PulserSettings, Reads, SourceSettings


@dataclass(frozen=True)
class RackSettings:
    sources: Mapping[str, SourceSettings]  # by the name of each one's table
    matrix: MatrixSettings | None
    ammeter: InstrumentSettings | None
    reads: Reads
    wiring: Wiring | None
    clock_port: int | None = None  # of an emulated rack that skips waits
    pulser: PulserSettings | None = None
    resistor_ohms: float = 0.0  # the least that `chip.series_ohms` puts in series with any pair

    @property
    def tables(self) -> dict[str, Settings | None]:
        others = {"matrix": self.matrix, "ammeter": self.ammeter, "reads": self.reads, "wiring": self.wiring}
        return {**self.sources, "pulser": self.pulser, **others}
