"""The plainest way to wire an array to each matrix: a row for each instrument's lead, a column for each chip line."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from drivers.bench import InputError


class _Matrix(NamedTuple):
    cards: str  # which it is taken to hold
    slots: int
    columns: int  # of one card
    relay: Callable[[int, int, int], str]  # from its slot, row and column, each counted from 1
    join: Callable[[int, int], str] | None = None  # the backplane relay of a slot's row, if it has one


class _Line(NamedTuple):
    side: str
    lead: str


_707B = _Matrix("8x12 cards", 6, 12, lambda slot, row, column: f"{slot}{'ABCDEFGH'[row - 1]}{column:02}")
_B2200 = _Matrix("12 outputs on each of 4 cards", 1, 48, lambda _, row, column: f"{row}{column:02}")
_MATRICES = {
    "keithley-707b": _707B,
    "keithley-708b": _707B._replace(cards="an 8x12 card", slots=1),
    "keithley-3706a": _Matrix(
        "3730 cards", 6, 16, lambda slot, row, column: f"{slot}{row}{column:02}", lambda slot, row: f"{slot}91{row}"
    ),
    "keysight-34980a": _Matrix("34934A modules as 8x64", 8, 64, lambda slot, row, column: f"{slot}{row}{column:02}"),
    "keysight-b2200a": _B2200,
    "keysight-b2201a": _B2200,
}
_RELAY_BOARD = "numato"
_RELAYS_ON_A_BOARD = 32
# By the keys of [wiring].
_LINES = {
    "source": _Line("inputs", "the source's HI"),
    "ground_inputs": _Line("inputs", "LO"),
    "ground": _Line("outputs", "LO"),
    "ammeter": _Line("outputs", "the ammeter"),
    "second": _Line("outputs", "the second channel's HI"),
    "source_outputs": _Line("outputs", "the source's HI"),
    "gate": _Line("gates", "the gate channel's HI"),
    "gate_off": _Line("gates", "LO"),
}
MATRIX_MODELS = (*_MATRICES, _RELAY_BOARD)


def wiring_table(model: str, keys: Sequence[str], counts: Mapping[str, int]) -> str:
    """The text of [wiring] with those keys. `counts` has the chip's inputs, outputs and gates."""
    if model == _RELAY_BOARD:
        return _on_a_relay_board(keys, counts)
    matrix = _MATRICES[model]
    needed = sum(counts.values())
    if needed > matrix.slots * matrix.columns:
        raise _too_large(f"{needed} columns, and a {model} with {matrix.cards} has {matrix.slots * matrix.columns}")
    places = iter([divmod(index, matrix.columns) for index in range(needed)])
    columns = {side: [next(places) for _ in range(count)] for side, count in counts.items()}
    leads = list(dict.fromkeys(_LINES[key].lead for key in keys))

    lines = [f"[wiring]              # for {matrix.cards}. Change it to what you have wired"]
    for key in keys:
        side, lead = _LINES[key]
        row = leads.index(lead) + 1
        ranges = []
        for slot, of_one_card in groupby(columns[side], key=lambda place: place[0]):
            relays = [matrix.relay(slot + 1, row, column + 1) for _, column in of_one_card]
            ranges.append(f'"{relays[0]}..{relays[-1]}"')
        lines.append(f"{key} = [{', '.join(ranges)}]   # the {side} to {lead}")

    slots = range(1, (needed - 1) // matrix.columns + 2)
    if len(slots) > 1 and matrix.join:
        joins = [f'"{matrix.join(slot, 1)}..{matrix.join(slot, len(leads))}"' for slot in slots]
        lines.append(f"joins = [{', '.join(joins)}]   # the backplane relays that join the cards' rows")
    elif len(slots) > 1:
        lines.append("# Each row has to be joined from card to card, by the backplane or by a cable.")
    return "\n".join([*lines, ""])


def _on_a_relay_board(keys: Sequence[str], counts: Mapping[str, int]) -> str:
    lines = ["[wiring]              # change it to what you have wired"]
    used = 0
    for key in keys:
        side, lead = _LINES[key]
        lines.append(f'{key} = "{used}..{used + counts[side] - 1}"   # the {side} to {lead}')
        used += counts[side]
    if used > _RELAYS_ON_A_BOARD:
        raise _too_large(f"{used} relays, and a {_RELAY_BOARD} board has at most {_RELAYS_ON_A_BOARD}")
    return "\n".join([*lines, ""])


def _too_large(need: str) -> InputError:
    return InputError(f"size: that array needs {need}. Choose a smaller part of it, or another matrix")
