"""What `hil check` says of the chip that a bench file describes, and of its bias."""

from collections.abc import Iterator, Mapping

from drivers.bench import BenchInfo, Pair
from hil.display.plain_text import engineering
from hil.settings.bench_file import BenchFile

_GROUND_THEM = 'bias.read = "ground" reads one device at a time'
_GATE_LAYOUTS = {
    "inputs": "whose gate lines run beside the inputs",
    "outputs": "whose gate lines run beside the outputs",
    "word-lines": "whose word lines are the inputs",
}
_LINE_POLARITIES = {
    "positive": "RESET swaps the lines, so that none goes negative",
    "negative": "SET swaps the lines, so that none goes positive",
    "both": "The inputs take either sign",
}


def chip_in_words(file: BenchFile) -> str:
    chip, shape = file.chip, file.crossbars
    if gates := chip.lines.gates:
        return (
            f"a 1T1R array of {chip.inputs}x{chip.outputs} `{chip.preset}` cells, with {gates.transistor.upper()} "
            f"transistors {_GATE_LAYOUTS[gates.layout]}. Gates are read at {gates.read_volts:g} V and held off at "
            f"{gates.off_volts:g} V. {_LINE_POLARITIES[gates.line_polarity]}"
        )
    if shape is None:
        what = f"a network with {chip.inputs} inputs and {chip.outputs} outputs"
    elif shape.size == 1:
        return f"one `{chip.preset}` device"
    elif shape.bulk:
        what = f"{shape}, two stacked crossbars joined by {shape.bulk} hidden nodes (chip.bulk)"
    else:
        what = f"one plain {chip.inputs}x{chip.outputs} crossbar"
    bias = f'bias.read = "{file.bias.read}" and bias.write = "{file.bias.write}"'
    sneaking = "" if file.bias.read_scheme.holds_others else ". Each reading includes the sneak paths of its pair"
    return f"{what}, of `{chip.preset}` devices, with {bias}{sneaking}"


def sneak_path_warnings(file: BenchFile) -> Iterator[str]:
    """No current can tell a plain crossbar with floating lines from a stacked chip, so the file has to."""
    chip, shape = file.chip, file.crossbars
    if shape is None or chip.lines.gates or min(chip.inputs, chip.outputs) == 1:
        return
    floating = not file.bias.read_scheme.holds_others
    if shape.bulk and "bulk" not in chip.model_fields_set:
        sneaking = f". Sneak paths would then falsify every reading: {_GROUND_THEM}" if floating else ""
        yield (
            f"[chip] has no bulk, so it is taken for a stacked {shape} chip, and written with {chip.write_volts:g} V. "
            f"If it is one plain crossbar, set bulk = 0{sneaking}"
        )
    elif floating and not shape.bulk:
        yield f"sneak paths through the other devices make every resistance here too low: {_GROUND_THEM}"


def gate_stress(info: BenchInfo) -> Iterator[str]:
    """`max_gate_volts` is against LO. A gate's oxide gets more where a line goes the other way."""
    gates, most_gate_volts, most_volts = info.gates, info.limits.max_gate_volts, info.limits.max_volts
    if not (gates and most_gate_volts and most_volts):
        return
    line_volts = {"positive": [most_volts], "negative": [-most_volts], "both": [most_volts, -most_volts]}
    levels = {
        "gate_set_volts": gates.set_volts,
        "gate_reset_volts": gates.reset_volts,
        "gate_off_volts": gates.off_volts,
    }
    for key, gate_volts in levels.items():
        opposed = [each for each in line_volts[gates.line_polarity] if each * gate_volts < 0]
        if opposed and (across := abs(gate_volts - opposed[0])) > most_gate_volts:
            yield (
                f"with chip.{key} = {gate_volts:g} and {opposed[0]:g} V on a line, a transistor has {across:g} V from "
                "gate to drain. limits.max_gate_volts is against LO, and does not prevent that"
            )
            return


def starved_levels(info: BenchInfo, ohms: Mapping[Pair, float]) -> Iterator[str]:
    """A channel that holds the other lines carries the current of all their devices, and sags at its compliance."""
    scheme = info.write_scheme
    if not (info.plain_crossbar and info.read_scheme.holds_others and info.compliance_amps):
        return
    for level in scheme.levels(info.inputs, info.outputs, pair=(0, 0)).held:
        if level.feeds_pair:
            continue
        siemens = sum(1 / each for (input, output), each in ohms.items() if input != 0 and output != 0)
        amps = siemens * scheme.share_elsewhere * abs(info.write_volts)
        if amps > info.compliance_amps:
            yield (
                f"in a write of {info.write_volts:g} V the other devices would draw {engineering(amps, 'A', 3)} "
                f"together, past the compliance of {engineering(info.compliance_amps, 'A', 3)}. Their level would "
                "sag, and the pair's neighbours be disturbed. Raise the compliance, or use a smaller part of the array"
            )
