"""The Bench interface and its value types: all that protocols and the simulator may import."""

from drivers.bench.errors import BenchFault, HilError, InputError, LimitError, PulseNotSent
from drivers.bench.interface import Bench, PulseRequest, RequestBench, ScanRequest, SweepRequest
from drivers.bench.settings import Limits, Settings
from drivers.bench.values import BenchInfo, Origin, Pair, Pulse, Reading, Scan, Sweep

__all__ = [
    "Bench",
    "BenchFault",
    "BenchInfo",
    "HilError",
    "InputError",
    "LimitError",
    "Limits",
    "Origin",
    "Pair",
    "Pulse",
    "PulseNotSent",
    "PulseRequest",
    "Reading",
    "RequestBench",
    "Scan",
    "ScanRequest",
    "Settings",
    "Sweep",
    "SweepRequest",
]
