"""Train a memristor crossbar chip on a lab bench or a simulated one, and log every pulse.

`__all__` is the whole public API. Each name is imported on first use, which keeps the command line quick.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from drivers.bench import Bench, BenchFault, HilError, InputError, LimitError, Segment, Settings
    from drivers.roles import Ammeter, Matrix, Pulser, Sample, Source
    from hil.benches.by_hand import emulate, open_bench
    from hil.benches.checking import check
    from hil.benches.qcodes_bench import BenchInstrument
    from hil.benches.starting import init
    from hil.fitting.fit import fit
    from hil.log.exports import export, read_log
    from hil.runs.replaying import replay
    from hil.runs.resuming import resume
    from hil.runs.running import run
    from hil.settings.user_protocol import described
    from hil.studies.forecast.dry_run import dry_run
    from hil.studies.sweeps.sweep import sweep
    from hil.views.report import report
    from hil.views.web.page import watch
    from protocols.toolkit.choices import Choices
    from protocols.toolkit.description import Description, Plot
    from protocols.toolkit.protocol import Outcome

_HOMES = {
    "drivers.bench": ("Bench", "BenchFault", "HilError", "InputError", "LimitError", "Segment", "Settings"),
    "drivers.roles": ("Ammeter", "Matrix", "Pulser", "Sample", "Source"),
    "hil.benches.by_hand": ("emulate", "open_bench"),
    "hil.benches.checking": ("check",),
    "hil.benches.starting": ("init",),
    "hil.log.exports": ("export", "read_log"),
    "hil.fitting.fit": ("fit",),
    "hil.studies.forecast.dry_run": ("dry_run",),
    "hil.benches.qcodes_bench": ("BenchInstrument",),
    "hil.runs.replaying": ("replay",),
    "hil.views.report": ("report",),
    "hil.views.web.page": ("watch",),
    "hil.runs.resuming": ("resume",),
    "hil.runs.running": ("run",),
    "hil.studies.sweeps.sweep": ("sweep",),
    "protocols.toolkit.choices": ("Choices",),
    "protocols.toolkit.description": ("Description", "Plot"),
    "protocols.toolkit.protocol": ("Outcome",),
    "hil.settings.user_protocol": ("described",),
}

__all__ = [
    "Ammeter", "Bench", "BenchFault", "BenchInstrument", "Choices", "Description", "HilError", "InputError",
    "LimitError", "Matrix", "Outcome", "Plot", "Pulser", "Sample", "Segment", "Settings", "Source",
    "check", "described", "dry_run", "emulate", "export", "fit", "init", "open_bench", "read_log", "replay", "report",
    "resume", "run", "sweep", "watch",
]  # fmt: skip


def _refuse_hidden_packages() -> None:
    for name in ("drivers", "protocols", "sim_backend"):
        found = sys.modules[name].__spec__ if name in sys.modules else find_spec(name)
        place = Path(found.origin or "") if found else None
        if place and place.parent.parent.resolve() != Path(__file__).parent.parent.resolve():
            theirs = place.parent if place.name == "__init__.py" else place
            raise ImportError(f"{theirs} hides hil's own package `{name}`. Rename it, for example to my_{theirs.name}")


_refuse_hidden_packages()


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home), name)
    raise AttributeError(f"module 'hil' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
