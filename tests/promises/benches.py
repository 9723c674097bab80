"""Strategies for racks, combinations of their settings, and wiring tables that do not match them."""

from hypothesis import strategies as st

from sim_backend.emulator.world.settings import VARIANTS
from tests.helpers import racks

LINES = ("source", "ground", "ammeter", "sense_high", "sense_low", "ground_inputs", "second", "third")
_INPUT_LINES = ("source", "sense_high", "ground_inputs")
_CHANNELS = {
    "keithley-707b": lambda row, column: f"1{'ABCDEFGH'[row]}{column + 1:02}",
    "keithley-3706a": lambda row, column: f"1{row + 1}{column + 1:02}",
    "keysight-34980a": lambda row, column: f"1{row + 1}{column + 1:02}",
    "keysight-b2200a": lambda row, column: f"0{row + 1:02}{column + 1:02}",
    "numato": lambda row, column: str(3 * row + column % 3),
}
_TWO_CHANNELS = ("keithley-2600b", "keithley-2636b", "keysight-b2900")
ANALYSERS = ("keithley-4200a", "keysight-b1500a")
SOURCE_MODELS = (
    "keithley-2450",
    "keithley-2400",
    "keithley-2600b",
    "keysight-b2900",
    "keithley-2401",
    "keithley-2636b",
    *ANALYSERS,
)
# With these an instrument cannot be used, or cannot keep to its widths.
_UNUSABLE = ("language", "numato-decimal", "kxci-old-clarius", "kxci-slow-steps", "kxci-no-remote-modules")
_VARIANTS = [name for name in VARIANTS if not name.startswith(_UNUSABLE)]
_GATE_LEVELS = {"gate_read_volts": 3.0, "gate_set_volts": 2.0, "gate_reset_volts": 3.2}
_GPIB = "GPIB0::17::INSTR"


def one_in(count):
    return st.sampled_from([False] * (count - 1) + [True])


@st.composite
def benches(draw, models):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    source = pick(*models)
    matrix, ammeter = pick(*_CHANNELS), pick(None, "keithley-dmm6500", "keithley-6485")
    gated = matrix != "keithley-3706a" and draw(one_in(3))
    four_wire = draw(one_in(3)) and source not in ANALYSERS and not gated
    bulk = 0 if gated else pick(20, 20, 0)
    lines = ["source", *(["ammeter"] if ammeter else []), *(["sense_high", "sense_low"] if four_wire else [])]
    lines += ["ground"] if not ammeter or source in ANALYSERS or not draw(one_in(4)) else []
    grounded = ammeter == "keithley-6485" and draw(st.booleans())
    write = "float" if gated else pick("float", "third", "half", "float")
    if matrix == "keithley-3706a":  # its card has six rows
        grounded, write = False, "float"
    held_lines = {"float": [], "half": ["second"], "third": ["second", "third"]}[write]
    lines += [each for each in ("ground", "ground_inputs") if (grounded or held_lines or gated) and each not in lines]
    lines += held_lines
    serial = source.startswith("keithley-240") and draw(one_in(4))
    bench = {
        "kind": "instruments",
        "chip": {"preset": "lab", "bulk": bulk, "seed": pick(1, 2, 3), "compliance_amps": pick(None, None, 1e-3)},
        "bias": {"read": "ground" if grounded else "float", "write": write},
        "limits": {
            "max_volts": pick(3.0, 2.5),
            "max_read_volts": pick(2.5, None, 0.3),
            "max_amps": pick(0.01, 0.02, 0.1 if "ground" in lines else 0.005),
            "max_pulse_seconds": 1.0,
            "max_pulses": pick(100, 2),
        },
        "source": {
            "model": source,
            "address": "COM1" if serial else racks.socket(1),
            "compliance_amps": pick(None, None, 2e-3),
        },
        "matrix": {"model": matrix, "address": "COM2" if matrix == "numato" else racks.socket(2)},
        "reads": {
            "range_amps": pick(1e-3, 0.01),
            "lowest_range_amps": pick(None, None, 1e-6),
            "nplc": pick(1.0, 0.1),
            "average": pick(1, 1, 3),
            "both_polarities": draw(st.booleans()),
            "four_wire": four_wire,
            "measure_volts": draw(one_in(3)),
            "watch_paths": not draw(one_in(4)),
            "retries": pick(2, 0),
        },
        "wiring": {
            line: [_CHANNELS[matrix](LINES.index(line), each + 3 * (line not in _INPUT_LINES)) for each in range(3)]
            for line in lines
        },
        "emulator": {
            "ideal": draw(one_in(3)),
            "dirty": draw(one_in(5)),
            "line_hz": pick(50, 60),
            "variants": draw(st.lists(st.sampled_from(_VARIANTS), max_size=1)),
        },
    }
    if source in ANALYSERS:
        bench["source"]["address"] = pick(racks.socket(1), _GPIB) if "4200" in source else _GPIB
        bench["emulator"]["variants"] = [each for each in bench["emulator"]["variants"] if each != "interlock-open"]
    if source == "keithley-4200a" and not held_lines:
        bench["pulser"] = {"model": source, "accept_unlimited_current": True}
    if gated:
        held_lines = _add_gates(bench, pick)
    spare_channels = 3 if source in ANALYSERS else int(source in _TWO_CHANNELS)
    for port, line in enumerate(held_lines, 4):
        if source in ANALYSERS or (spare_channels and not draw(one_in(4))):
            spare_channels -= 1
        else:
            model = pick("keithley-2450", "keithley-2636b", "keysight-b2900")
            bench[f"{line}_source"] = {"model": model, "address": racks.socket(port), "lead_seconds": 0.5}
            spare_channels += model in _TWO_CHANNELS
    if draw(one_in(8)) and not gated:
        kept = ("kind", "limits", "source", "pulser", "reads", "emulator")
        one_device = {key: table for key, table in bench.items() if key in kept}
        return one_device | {"chip": bench["chip"] | {"inputs": 1, "bulk": 0, "outputs": 1}}
    return bench | ({"ammeter": {"model": ammeter, "address": racks.socket(3)}} if ammeter else {})


def _add_gates(bench, pick):
    """Puts the chip's devices behind transistors, and gives the lines that need a channel."""
    polarity = pick("positive", "positive", "both")
    off_volts = -3.0 if polarity == "both" else 0.0
    layout = pick("word-lines", "inputs", "outputs")
    bench["chip"] |= {"gates": layout, "line_polarity": polarity, "gate_off_volts": off_volts, **_GATE_LEVELS}
    bench["limits"]["max_gate_volts"] = 3.3

    model = bench["matrix"]["model"]
    places = {"gate": (6, 9), "gate_off": (7, 9)}  # each line's row and first column
    if polarity == "positive":
        places["source_outputs"] = (9, 0) if model == "numato" else (0, 3)  # a Numato has three relays to a row
    elif bench["bias"]["read"] == "float":
        del bench["wiring"]["ground_inputs"]  # which nothing would use
    for line, (row, first) in places.items():
        bench["wiring"][line] = [_CHANNELS[model](row, first + each) for each in range(3)]
    return ["gate", "gate_off"] if off_volts else ["gate"]


@st.composite
def miswirings(draw, bench):
    """Only those that a current can show: a side with one line has nothing to disagree with."""
    wiring = {line: list(relays) for line, relays in bench["wiring"].items()}
    sides = [
        [line for line in side if line in wiring]
        for side in (
            _INPUT_LINES,
            ("ground", "ammeter", "sense_low", "second", "third", "source_outputs"),
            ("gate", "gate_off"),
        )
    ]
    shared = [line for side in sides if len(side) > 1 for line in side]
    kind = draw(st.sampled_from(["unwired", *(["exchanged", "rotated", "crossed", "lines"] if shared else [])]))
    first, second, _ = draw(st.permutations(range(3)))
    if kind == "unwired":
        model = bench["matrix"]["model"]
        spare = _CHANNELS[model](len(LINES), first) if model == "numato" else _CHANNELS[model](0, 6 + first)
        # A source that does not run away loses only the leads' resistance, which is within the noise.
        hidden = ("sense_high", "sense_low") if "open-sense-falls-back" in bench["emulator"]["variants"] else ()
        wiring[draw(st.sampled_from(sorted(wiring.keys() - hidden)))][first] = spare
        return wiring
    line = draw(st.sampled_from(shared))
    relays, other = wiring[line], draw(st.sampled_from([each for each in sorted(wiring) if each != line]))
    if kind == "exchanged":
        relays[first], relays[second] = relays[second], relays[first]
    elif kind == "rotated":
        relays.append(relays.pop(0))
    elif kind == "crossed":
        relays[first], wiring[other][second] = wiring[other][second], relays[first]
    else:
        wiring[line], wiring[other] = wiring[other], relays
    return wiring
