"""Bench files, as dicts, for the 4200A and the B1500A."""

import tomllib
from contextlib import contextmanager

import hil
from hil.benches.emulation import emulated
from hil.examples import EXAMPLES
from hil.settings.plan import load_bench
from tests.helpers import racks

GPIB = "GPIB0::17::INSTR"
SOURCES = {
    "4200a": {"model": "keithley-4200a", "address": racks.socket(1)},
    "4200a on GPIB": {"model": "keithley-4200a", "address": GPIB},
    "b1500a": {"model": "keysight-b1500a", "address": GPIB},
}
FORMED = {"unformed": 0.0, "x_start": 0.05, "read_noise": 0.0}


def with_tables(bench, **tables):
    """Each table's keys are added to the bench's own. A table or a key that is None is taken out."""
    merged = bench | {name: None if table is None else bench.get(name, {}) | table for name, table in tables.items()}
    return {
        name: {key: value for key, value in table.items() if value is not None} if isinstance(table, dict) else table
        for name, table in merged.items()
        if table is not None
    }


def fast(name="4200a", **tables):
    """The example, with a device that is formed and on."""
    example = tomllib.loads((EXAMPLES / "fast.toml").read_text("utf-8"))
    pulser = None if name == "b1500a" else {"channel": 1}
    return with_tables(with_tables(example, source=SOURCES[name], pulser=pulser, chip=FORMED), **tables)


def one_t_one_r(name, inputs=2, outputs=2, **tables):
    """The example of a 1T1R array, smaller, with a spare SMU on its gates."""
    bench = with_tables(racks.gated("b2902a", inputs, outputs), source=SOURCES[name])
    if name != "b1500a":  # 3.5 V across the preset's transistor alone
        bench = with_tables(
            bench, pulser={"model": "keithley-4200a", "transistor_amps": 0.012}, limits={"max_amps": 0.012}
        )
    return with_tables(bench, **tables)


@contextmanager
def served(bench):
    with emulated(load_bench(bench)) as emulation:
        yield emulation


@contextmanager
def opened(bench, **really):
    """Gives the emulated rack, and a bench that is open on it. `really` has tables in which the rack differs."""
    with served(with_tables(bench, **really)) as emulation:
        stated = {name: bench.get(name, {}) for name in really if name != "emulator"}
        with hil.open_bench(emulation.table | stated) as open_bench:
            yield emulation.rack, open_bench
