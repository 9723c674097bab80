"""The jobs that an instrument can have on a bench. A driver subclasses one, and the rack asks it what it can do."""

from drivers.roles.ammeter import Ammeter
from drivers.roles.instrument import Instrument
from drivers.roles.matrix import Matrix
from drivers.roles.settings import InstrumentSettings, MatrixSettings, PulserSettings, Reads, SourceSettings
from drivers.roles.sources import MEASURING_PART, Burster, OutputFoundOn, Pulser, Source, Sweeper
from drivers.roles.values import Dwell, MeterFacts, Sample, Setup, Staircase, Step, Waveform, covering_range

__all__ = [
    "MEASURING_PART",
    "Ammeter",
    "Burster",
    "Dwell",
    "Instrument",
    "InstrumentSettings",
    "Matrix",
    "MatrixSettings",
    "MeterFacts",
    "OutputFoundOn",
    "Pulser",
    "PulserSettings",
    "Reads",
    "Sample",
    "Setup",
    "Source",
    "SourceSettings",
    "Staircase",
    "Step",
    "Sweeper",
    "Waveform",
    "covering_range",
]
