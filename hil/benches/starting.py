"""`hil init`: the examples, and a bench file for the instruments and the array that a user names."""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

from drivers.bench import InputError, Pair
from drivers.instruments import registry
from hil.benches.usual_wiring import MATRIX_MODELS, wiring_table
from hil.examples import EXAMPLES, example_texts, write_new
from hil.files.text import PathLike
from hil.settings.bench_file import resolve_bench
from hil.settings.problems import Problems
from hil.settings.toml_file import Document
from hil.settings.validation import choose, choose_model

OWN_BENCH = "bench.toml"
# For each kind of device, the example whose chip, limits and reads suit it.
_EXAMPLE_OF = {"filament": "device.toml", "analog": "crossbar.toml", "1t1r": "1t1r.toml", "lab": "lab.toml"}
_MOST_LINES = 256
_HIGHER_RANGES = (1e-3, 1e-2)  # on which an ammeter has less resistance
_KXCI_PORT = 1225
_FIRST_PORT = 5025
_HEADING = """\
# Written by `hil init`. Units are SI. Try it with no instrument:  hil console --bench bench.toml --emulate
# Before it goes near a chip, set the addresses, the wiring and the limits that the chip can take. Then run `hil check`.
kind = "instruments"
"""
_BIASES = {
    ("read", "ground"): "the other lines are grounded, so that a read sees one device",
    ("read", "float"): "so a read also sees the sneak paths. With an [ammeter] the other lines can be grounded",
    ("write", "half"): "+V/2 on the input, -V/2 on the output, and the other lines grounded",
    ("write", "float"): "so a write also reaches other devices. Half-select writes need a second channel",
}


@dataclass(frozen=True)
class _Wish:
    source: str
    matrix: str | None
    ammeter: str | None
    size: Pair
    preset: str


class _Choices(NamedTuple):
    """What is left open, and depends on what the instruments can do."""

    half_select: bool
    gate_source: bool  # a further source, for want of a second channel
    range_amps: float | None  # None for the example's


def init(
    folder: PathLike,
    *,
    source: str | None = None,
    matrix: str | None = None,
    ammeter: str | None = None,
    size: str | Pair | None = None,
    preset: str | None = None,
) -> list[Path]:
    """Write the example campaigns and benches into a folder. No file is ever replaced.

    With `source`, it also writes bench.toml for those models and that array, such as `size="16x8"`.
    """
    examples = {Path(folder) / name: text for name, text in example_texts().items()}
    if all(each is None for each in (source, matrix, ammeter, size, preset)):
        return write_new(examples)
    own_bench = _bench_text(_wish(source, matrix, ammeter, size, preset))
    lacking = {path: text for path, text in examples.items() if not path.exists()}  # others may have been edited
    return write_new(lacking | {Path(folder) / OWN_BENCH: own_bench})


def _wish(source: Any, matrix: Any, ammeter: Any, size: Any, preset: Any) -> _Wish:
    problems = Problems("init")
    shape = problems.attempt(_size, size)
    is_array = shape != (1, 1)
    source = problems.attempt(choose_model, source, _models("source"), "source")
    if matrix is not None or (shape and is_array):
        matrix = problems.attempt(choose_model, matrix, MATRIX_MODELS, "matrix")
    if ammeter is not None:
        ammeter = problems.attempt(choose_model, ammeter, _models("ammeter"), "ammeter")
    if size is None and (matrix or ammeter):
        problems.add("size: is missing. A matrix or an ammeter is for an array: give its size, like 16x8")
    elif not is_array and ammeter and not matrix:
        problems.add("ammeter: one device with no matrix is read by its source. Leave the ammeter out")
    preset = problems.attempt(choose, preset or ("analog" if is_array else "filament"), _EXAMPLE_OF, "preset")
    problems.raise_any()
    assert shape is not None
    return _Wish(source, matrix, ammeter, shape, preset)


def _models(role: str) -> list[str]:
    """The others need keys that only their user knows."""
    return [model for model in registry.models(role) if registry.is_built_in(role, model) and model != "qcodes"]


def _size(given: Any) -> Pair:
    if given is None:
        return 1, 1
    text = "x".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
    found = re.fullmatch(r"\s*(\d{1,9})\s*[xX×*]\s*(\d{1,9})\s*", text)
    if not found or not all(1 <= int(count) <= _MOST_LINES for count in found.groups()):
        raise InputError(f"size: {given!r:.40} is refused. Give the inputs and the outputs, up to {_MOST_LINES}: 16x8")
    return int(found[1]), int(found[2])


def _bench_text(wish: _Wish) -> str:
    """The best that these instruments can do. If that is nothing, the error is that of the humblest try."""
    for choices in _from_best_to_humblest(wish):
        try:
            text = "\n".join([_HEADING, *_tables(wish, choices)])
            resolve_bench(Document(OWN_BENCH, Path.cwd(), tomllib.loads(text)))
        except InputError as error:
            refusal = error
        else:
            return text
    raise refusal


def _from_best_to_humblest(wish: _Wish) -> Iterator[_Choices]:
    has_gates = wish.preset == "1t1r"
    for half_select in (True, False) if _is_passive_crossbar(wish) else (False,):
        for gate_source in (False, True) if has_gates else (False,):
            for range_amps in (None, *_HIGHER_RANGES):
                yield _Choices(half_select, gate_source, range_amps)


def _is_passive_crossbar(wish: _Wish) -> bool:
    return wish.size != (1, 1) and wish.preset in ("filament", "analog")


def _tables(wish: _Wish, choices: _Choices) -> Iterator[str]:
    example: Any = tomlkit.parse((EXAMPLES / _EXAMPLE_OF[wish.preset]).read_text("utf-8"))
    inputs, outputs = wish.size
    changes: dict[str, Any] = {"inputs": inputs, "outputs": outputs}
    if wish.preset == "1t1r" and not wish.matrix:  # which alone could swap the cell's two lines
        changes["line_polarity"] = "both"
    yield _copied("chip", example["chip"], changes)

    grounded_reads = _is_passive_crossbar(wish) and wish.ammeter is not None
    if _is_passive_crossbar(wish):
        bias = {"read": "ground" if grounded_reads else "float", "write": "half" if choices.half_select else "float"}
        yield "".join(["[bias]\n", *(f'{key} = "{how}"   # {_BIASES[key, how]}\n' for key, how in bias.items())])
    yield _copied("limits", example["limits"], {})

    gate_source = wish.source if choices.gate_source else None
    models = {"source": wish.source, "gate_source": gate_source, "matrix": wish.matrix, "ammeter": wish.ammeter}
    for place, (table, model) in enumerate(models.items()):
        if model:
            remark = "   # as the source has only one channel" if table == "gate_source" else ""
            yield f'[{table}]{remark}\nmodel = "{model}"\n{_way_to(table, model, place)}\n'
    yield _copied("reads", example["reads"], {"range_amps": choices.range_amps} if choices.range_amps else {})

    if wish.matrix:
        keys = _keys_of_wiring(wish, has_bias=grounded_reads or choices.half_select, half_select=choices.half_select)
        counts = {"inputs": inputs, "outputs": outputs}
        if wish.preset == "1t1r":  # each input is a word line, and each output a bit line with its source line
            counts = {"inputs": outputs, "outputs": outputs, "gates": inputs}
        yield wiring_table(wish.matrix, keys, counts)


def _copied(name: str, table: Any, changes: dict[str, Any]) -> str:
    """With its comments."""
    lines = table.as_string().strip().split("\n")
    kept = [line for line in lines if line.partition("=")[0].strip() not in changes]
    changed = [f"{key} = {tomlkit.item(value).as_string()}" for key, value in changes.items()]
    return "\n".join([f"[{name}]   {table.trivia.comment}".strip(), *kept, *changed, ""])


def _way_to(table: str, model: str, place: int) -> str:
    """The key that says where an instrument is, with a stand-in for the user to replace."""
    if table == "ammeter" and model in _models("source"):
        return "channel = 4   # which SMU of the source's own mainframe"
    if model == "numato":
        return 'address = "COM3"   # or like "/dev/ttyACM0"'
    if model == "keysight-b1500a":
        return 'address = "GPIB0::17::INSTR"   # it is only on GPIB, which usually needs visa_library = "@ivi" too'
    port = _KXCI_PORT if model == "keithley-4200a" else _FIRST_PORT + place
    socket = f"TCPIP::127.0.0.1::{port}::SOCKET"
    return f'address = "{socket}"   # give its own, or one like "GPIB0::24::INSTR"'


def _keys_of_wiring(wish: _Wish, has_bias: bool, half_select: bool) -> list[str]:
    keys = ["source", "ground"]
    if wish.ammeter:
        keys.append("ammeter")
    if has_bias:
        keys.append("ground_inputs")
    if half_select:
        keys.append("second")
    if wish.preset == "1t1r":
        keys += ["ground_inputs", "source_outputs", "gate", "gate_off"]
    return keys
