"""Measures the figures in the manual: python -m tests.benchmarks [NAME ...]"""

import argparse
import importlib
import logging
import os
import tempfile
import time
from pathlib import Path

BENCHMARKS = {
    "simulator": ("training", "scaling", "workers"),
    "nonlinear": ("wires", "growth", "learning-step", "program-array"),
    "logs": ("logging", "long-run", "kills", "same-chip"),
    "racks": ("host-time", "scan-time", "forecast", "faults"),
    "analysers": ("fast-cycles", "analyser-faults"),
    "promises": ("promises", "mends"),
    "results": ("results",),
    "mutations": ("mutations", "protective-mutations"),
    "learning": ("push-pull", "analog", "verdicts"),
    "paper": ("authors",),
    "fitting": ("fits", "fit-arrays", "fit-filaments", "fit-growth", "fit-measured", "fit-honesty"),
    "page": ("long-page", "page-cost"),
    "levels": ("windows", "filament-levels", "large-1t1r", "maps-1t1r"),
    "gates": ("gated-arrays", "gated-kills", "gated-faults", "gated-forecast"),
    "cells": ("real-cells", "operation-cost"),
    "ageing": ("million-cycles", "ageing-cost", "time-constants", "results-in-time"),
    "bursts": ("endurance", "burst-faults", "burst-kills"),
    "patterns": (
        "digits",
        "digits-forecast",
        "stacked-digits",
        "letters",
        "letters-with-kills",
        "products",
        "computed-results",
    ),
    "reports": ("many-logs",),
    "console": ("click",),
    "examples": ("manual",),
    "versions": ("lowest-versions",),
}

if __name__ == "__main__":
    logging.getLogger("hil").setLevel(logging.ERROR)
    homes = {name: module for module, names in BENCHMARKS.items() for name in names}
    parser = argparse.ArgumentParser("python -m tests.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(homes)} (default: all)")
    for name in parser.parse_args().names or homes:
        if name not in homes:
            parser.error(f"there is no benchmark {name!r}")
        print(f"== {name}", flush=True)
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            os.environ["XDG_STATE_HOME"] = folder
            getattr(importlib.import_module(f"tests.benchmarks.{homes[name]}"), name.replace("-", "_"))(Path(folder))
        print(f"({time.perf_counter() - start:.0f} s)", flush=True)
