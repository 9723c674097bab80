"""How many of cosmic-ray's mutations of `protocols/` the tests catch. It forks, so it needs Linux or macOS."""

import logging
import os
import random
import re
import signal
import warnings
from collections import defaultdict
from importlib import import_module
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import NamedTuple

import pytest
from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code

from sim_backend.chips.bench import SimBench
from sim_backend.chips.chip import Chip
from sim_backend.models.presets import chip_settings

PROJECT = Path(__file__).parents[2]
# These need arguments, or would change `int | None`, which only fails on import.
_LEFT_OUT = re.compile(r"Variable|ReplaceBinaryOperator_BitOr_")
_PROTECTIVE = re.compile(
    r"\b(\w*compliance_amps|stop_at_compliance|max_(volts|read_volts|amps|seconds|pulses|pulse_seconds|bias_seconds"
    r"|sweep_seconds|gate_volts|disturbance|change|corrections)|gate_(set|reset|start)_volts"
    r"|_max_disturbance|watch_neighbours|shorted_ohms|unipolar)\b"
)
_CHARACTERISE = [
    f"protocols/characterise/test_{name}.py" for name in ("keys", "decisions", "harm", "verdicts", "cells", "in_time")
]
_LEARNING = [f"protocols/learning/test_{name}.py" for name in ("decisions", "parts", "keys")]
_RELEASED_LOGS = "hil/log/test_released_logs.py"
# By a part of a source file's path, the tests that are tried on it. The first match counts. The whole suite would
# take days, and could only catch more.
_TESTS = {
    "description": ["protocols/characterise/test_descriptions.py", "hil/views/test_described.py"],
    "plots": ["hil/views/test_described.py"],
    "released/characterise": [*_CHARACTERISE[:2], _RELEASED_LOGS],
    "listed": ["hil/benches/test_by_hand.py"],
    "transistor": ["protocols/characterise/test_transistor.py"],
    "characterise": [*_CHARACTERISE, "protocols/characterise/test_numbers.py"],
    "learning": _LEARNING,
    "patterns": ["protocols/patterns"],
    "engine": ["protocols/engine", *_CHARACTERISE[:1], "protocols/characterise/test_cells.py", _RELEASED_LOGS],
    "": [*_CHARACTERISE, *_LEARNING, "protocols/engine", _RELEASED_LOGS],
}
_SEED = int(os.environ.get("SEED", 1))
_ONLY = os.environ.get("ONLY", "")  # a pattern for "path:line ", to try some of the mutations again
_MOST_CPU_SECONDS = 60  # a mutant that takes longer is in an endless loop


class Mutation(NamedTuple):
    path: Path
    line: int
    operator: str
    occurrence: int


def mutations(folder, count=100):
    luck = random.Random(_SEED)
    _try([luck.choice(place) for place in luck.sample(_places(), count)])


def protective_mutations(folder):
    """One at every place on a line that names a key which protects the chip."""
    luck = random.Random(_SEED)
    _try([luck.choice(place) for place in _places() if _PROTECTIVE.search(_source_line(place[0]))])


def _places():
    """Each place in the source, with the mutations that can be made there."""
    operators = {name: plugins.get_operator(name) for name in sorted(plugins.operator_names())}
    operators = {name: kind() for name, kind in operators.items() if not _LEFT_OUT.search(name)}
    places = defaultdict(list)
    for path in sorted((PROJECT / "protocols").rglob("*.py")):
        nodes = list(ast_nodes(get_ast(path.read_text("utf-8"))))
        for name, operator in operators.items():
            starts = [start for node in nodes for start, _ in operator.mutation_positions(node)]
            for occurrence, start in enumerate(starts):
                places[path, start].append(Mutation(path, start[0], name, occurrence))
    return list(places.values())


def _source_line(mutation):
    return mutation.path.read_text("utf-8").splitlines()[mutation.line - 1].strip()


def _try(chosen):
    _preload()
    chosen = [each for each in chosen if re.search(_ONLY, f"{each.path}:{each.line} ")]
    for tests in {tuple(_tests_for(each)) for each in chosen}:
        assert _tests_pass(tests), f"{tests} fail with no mutation"
    caught = 0
    for mutation in chosen:
        source = mutation.path.read_text("utf-8")
        mutated = mutate_code(source, plugins.get_operator(mutation.operator)(), mutation.occurrence)
        if _tests_pass(_tests_for(mutation), mutation.path, mutated):
            line = mutated.splitlines()[mutation.line - 1].strip()
            print(f"NOT caught: {mutation.path.relative_to(PROJECT)}:{mutation.line}: {line}", flush=True)
        else:
            caught += 1
    print(f"{caught} of {len(chosen)} caught")


def _preload():
    """Once, with the larger libraries, so that no mutant has to."""
    for library in ("hypothesis", "matplotlib.figure", "pint", "pyvisa", "rich.live", "scipy.special"):
        import_module(library)
    for preset in ("lab", "analog", "filament", "1t1r"):
        SimBench(Chip(chip_settings(preset=preset))).pulse(0, 0, -2.0, 0.01)


def _tests_for(mutation):
    place = mutation.path.relative_to(PROJECT).as_posix()
    return next(tests for part, tests in _TESTS.items() if part in place)


def _tests_pass(tests, path=None, mutated=""):
    """In a child, which imports the mutated source in place of the file's. The file itself is never changed."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    try:
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, 1)
        os.dup2(nowhere, 2)
        warnings.simplefilter("ignore")
        logging.getLogger("hil").setLevel(logging.NOTSET)  # some tests look for a warning
        signal.setitimer(signal.ITIMER_VIRTUAL, _MOST_CPU_SECONDS)
        get_code = SourceFileLoader.get_code
        SourceFileLoader.get_code = lambda loader, name: (
            compile(mutated, path, "exec") if Path(loader.path) == path else get_code(loader, name)
        )
        flags = ["-x", "-n0", "--tb=no", "-p", "no:cacheprovider"]
        os._exit(int(pytest.main([*flags, *(str(PROJECT / "tests" / each) for each in tests)])))
    finally:
        os._exit(1)
