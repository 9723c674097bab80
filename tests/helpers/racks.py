"""Bench files, as dicts, for racks that together use every driver."""

import copy
import time
import tomllib
from contextlib import contextmanager

import hil
from drivers.rack.wiring import Wiring
from hil.benches.emulation import emulated
from hil.examples import EXAMPLES
from hil.settings.plan import load_bench

LIMITS = {"max_volts": 3.0, "max_amps": 0.01, "max_pulse_seconds": 2.0, "max_pulses": 100_000}


def socket(port):
    return f"TCPIP::127.0.0.1::{port}::SOCKET"


def lettered(row, columns):
    return [f"1{row}{column:02}" for column in columns]


INPUTS, OUTPUTS = (1, 2, 3), (4, 5, 6)

RACKS = {
    "2450+707b+dmm6500": {
        "source": {"model": "keithley-2450", "address": socket(1)},
        "matrix": {"model": "keithley-707b", "address": socket(2)},
        "ammeter": {"model": "keithley-dmm6500", "address": socket(3)},
        "reads": {"range_amps": 0.01},
        "wiring": {
            "source": lettered("A", INPUTS),
            "ammeter": lettered("B", OUTPUTS),
            "ground": lettered("C", OUTPUTS),
        },
    },
    "2400+numato+6485": {
        "source": {"model": "keithley-2400", "address": "ASRL1::INSTR"},
        "matrix": {"model": "numato", "address": "COM2"},
        "ammeter": {"model": "keithley-6485", "address": socket(3)},
        "reads": {"range_amps": 2e-4},
        "wiring": {"source": [0, 1, 2], "ammeter": [3, 4, 5], "ground": [10, 11, 12]},
    },
    "2600b+3706a": {
        "source": {"model": "keithley-2600b", "address": socket(1), "channel": "b"},
        "matrix": {"model": "keithley-3706a", "address": socket(2)},
        "reads": {"range_amps": 1e-3, "four_wire": True},
        "wiring": {
            "source": lettered(1, INPUTS),
            "ground": lettered(2, OUTPUTS),
            "sense_high": lettered(3, INPUTS),
            "sense_low": lettered(4, OUTPUTS),
        },
    },
    "2400+34980a": {
        "source": {"model": "keithley-2400", "address": socket(1)},
        "matrix": {"model": "keysight-34980a", "address": socket(2)},
        "reads": {"range_amps": 1e-3},
        "wiring": {"source": lettered(1, INPUTS), "ground": lettered(2, OUTPUTS)},
    },
    "2450+708b+6487": {
        "source": {"model": "keithley-2450", "address": socket(1)},
        "matrix": {"model": "keithley-708b", "address": socket(2)},
        "ammeter": {"model": "keithley-6487", "address": socket(3)},
        "reads": {"range_amps": 2e-3},
        "wiring": {"source": lettered("A", INPUTS), "ammeter": lettered("B", OUTPUTS)},
    },
    "b2900+b2200": {
        "source": {"model": "keysight-b2902a", "address": socket(1), "channel": "b"},
        "matrix": {"model": "keysight-b2200a", "address": socket(2)},
        "reads": {"range_amps": 1e-3},
        "wiring": {"source": ["101", "102", "103"], "ground": ["204", "205", "206"]},
    },
    "4200a+707b": {
        "source": {"model": "keithley-4200a", "address": socket(1)},
        "pulser": {"model": "keithley-4200a", "accept_unlimited_current": True},
        "matrix": {"model": "keithley-707b", "address": socket(2)},
        "reads": {"range_amps": 1e-3},
        "wiring": {"source": lettered("A", INPUTS), "ground": lettered("B", OUTPUTS)},
    },
    "b1500a+b2200": {
        "source": {"model": "keysight-b1500a", "address": "GPIB0::17::INSTR", "channel": 2},
        "matrix": {"model": "keysight-b2200a", "address": socket(2)},
        "reads": {"range_amps": 1e-3},
        "wiring": {"source": ["101", "102", "103"], "ground": ["204", "205", "206"]},
    },
}
ANALYSERS = ("4200a+707b", "b1500a+b2200")
ALL_SOCKETS = "2450+707b+dmm6500"
EACH_SOURCE = (ALL_SOCKETS, "2400+34980a", "2600b+3706a")


def rack(name=ALL_SOCKETS, **tables):
    """Each further table's keys are added to the rack's own."""
    bench = copy.deepcopy({"kind": "instruments", "chip": {"preset": "lab"}, "limits": LIMITS, **RACKS[name]})
    for key, table in tables.items():
        bench[key] = {**bench.get(key, {}), **table}
    return bench


CROSSBARS = {
    "2612b": {},
    "b2902a": {
        "source": {"model": "keysight-b2902a"},
        "matrix": {"model": "keysight-b2200a"},
        "ammeter": {"model": "keithley-dmm6500"},
        "reads": {"range_amps": 0.01, "both_polarities": True, "four_wire": True},
        "wiring": {
            **{line: f"{row}01..{row}03" for row, line in ((1, "source"), (3, "ground_inputs"), (5, "sense_high"))},
            **{
                line: f"{row}11..{row}13"
                for row, line in ((2, "ammeter"), (3, "ground"), (4, "second"), (6, "sense_low"))
            },
        },
    },
    "2400+2450": {
        "source": {"model": "keithley-2400"},
        "second_source": {"model": "keithley-2450", "address": socket(4), "lead_seconds": 5.0},
        "limits": {"max_pulse_seconds": 6.0},
    },
}


def _leading(model, port):
    return {"model": model, "address": socket(port), "lead_seconds": 5.0}


# Each way to have three channels.
THIRDS = {
    name: tables | {"bias": {"write": "third"}, "limits": {"max_pulse_seconds": 6.0}}
    for name, tables in {
        "2612b, third 2450": {"third_source": _leading("keithley-2450", 5)},
        "2612b, second 2450": {"second_source": _leading("keithley-2450", 4)},
        "2400, second 2636b": {"source": {"model": "keithley-2400"}, "second_source": _leading("keithley-2636b", 4)},
        "2450, second b2902a": {"source": {"model": "keithley-2450"}, "second_source": _leading("keysight-b2902a", 4)},
        "three sources": {
            "source": {"model": "keithley-2450"},
            "second_source": _leading("keysight-b2901a", 4),
            "third_source": _leading("keithley-2611b", 5),
        },
    }.items()
}


def crossbar(name, side=3):
    """The example of a passive array, smaller, and on one of several racks."""
    bench = tomllib.loads((EXAMPLES / "crossbar.toml").read_text("utf-8"))
    bench["chip"] |= {"inputs": side, "outputs": side}
    if name in THIRDS:
        bench["wiring"]["third"] = "2E01..2E08"
    bench |= {key: bench.get(key, {}) | table for key, table in (CROSSBARS | THIRDS)[name].items()}
    return bench | {"wiring": {line: relays[:-1] + str(side) for line, relays in bench["wiring"].items()}}


_ON_A_707B = {
    "matrix": {"model": "keithley-707b"},
    "wiring": {
        "source": "1A01..1A08",
        "ground_inputs": "1B01..1B08",
        "source_outputs": "2A01..2A08",
        "ground": "2B01..2B08",
        "gate": "3C01..3C08",
        "gate_off": "3B01..3B08",
    },
}
_PMOS = {"transistor": "pmos", "gate_read_volts": -2.5, "gate_set_volts": -1.7, "gate_reset_volts": -2.5}
# Between them: each layout, transistor and polarity, and each way to have the gates' channels.
GATED = {
    "b2902a": {},
    "2400+2450": {
        **_ON_A_707B,
        "chip": {"gates": "inputs"},
        "source": {"model": "keithley-2400"},
        "gate_source": {"model": "keithley-2450", "address": socket(4)},
        "limits": {"max_pulse_seconds": 6.0},
    },
    "2612b, pmos": {
        **_ON_A_707B,
        "chip": {"gates": "outputs", "line_polarity": "negative", "set_line": "source", **_PMOS},
        "source": {"model": "keithley-2612b"},
    },
    "2450+2636b, bipolar": {
        "matrix": _ON_A_707B["matrix"],
        "wiring": _ON_A_707B["wiring"] | {"gate_off": "3D01..3D08", "ammeter": "2E01..2E08"},
        "chip": {"gates": "inputs", "line_polarity": "both", "gate_off_volts": -3.0, "gate_reset_volts": 0.0},
        "bias": {"read": "ground"},
        "source": {"model": "keithley-2450"},
        "gate_source": {"model": "keithley-2636b", "address": socket(4)},
        "ammeter": {"model": "keithley-6485", "address": socket(3)},
    },
}


def gated(name="b2902a", inputs=2, outputs=3):
    """The example of a 1T1R array, smaller, and on one of several racks."""
    bench = tomllib.loads((EXAMPLES / "1t1r.toml").read_text("utf-8"))
    bench["chip"] |= {"inputs": inputs, "outputs": outputs}
    bench |= {key: bench.get(key, {}) | table for key, table in GATED[name].items()}
    layout = bench["chip"]["gates"]
    input_lines = outputs if layout == "word-lines" else inputs
    gate_lines = outputs if layout == "outputs" else inputs
    counts = {"source": input_lines, "ground_inputs": input_lines, "gate": gate_lines, "gate_off": gate_lines}
    whole = Wiring.model_validate(bench["wiring"])
    return bench | {"wiring": {line: list(whole.line(line)[: counts.get(line, outputs)]) for line in bench["wiring"]}}


@contextmanager
def served(name=ALL_SOCKETS, truth=None, **tables):
    """Gives an emulation: its `table` is a bench that points at it, and its `rack` knows the truth."""
    with emulated(load_bench(rack(name, **tables)), truth) as emulation:
        yield emulation


@contextmanager
def opened(name=ALL_SOCKETS, **tables):
    """Gives the emulated rack, and a bench that is open on it."""
    with served(name, **tables) as emulation, hil.open_bench(emulation.table) as bench:
        yield emulation.rack, bench


def until(condition, process=None):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return found


def hazards(events):
    return [event for event in events if event.event != "drive"]


def writes(events, read_volts=0.1):
    return [event for event in events if event.event == "drive" and abs(event.volts) > 1.5 * read_volts]
