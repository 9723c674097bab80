"""How views show a stage with `vary`: each of its protocol's results against the varied key."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from protocols.engine.varying import EACH_VALUE
from protocols.toolkit.description import Description, Plot, Quantity
from protocols.toolkit.wording import capitalised

_KEYS_IN_WORDS = {
    "write_seconds": Quantity("pulse width", "s"),
    "write_volts": Quantity("pulse amplitude", "V"),
    "set_volts": Quantity("SET amplitude", "V"),
    "reset_volts": Quantity("RESET amplitude", "V"),
    "compliance_amps": Quantity("compliance", "A"),
    "set_compliance_amps": Quantity("SET compliance", "A"),
    "reset_compliance_amps": Quantity("RESET compliance", "A"),
    "gate_read_volts": Quantity("gate voltage of the read", "V"),
    "gate_set_volts": Quantity("gate voltage of SET", "V"),
    "gate_reset_volts": Quantity("gate voltage of RESET", "V"),
}
_NOT_RESULTS = ("input", "output", "succeeded")


def varied(
    of_one_value: Description,
    vary: Mapping[str, Sequence[Any]],
    results: Mapping[str, Any],
    guess: Callable[[str], Quantity],
) -> Description:
    """`guess` names a key or a result that nobody has described."""
    keys = {key: _KEYS_IN_WORDS.get(key) or guess(key) for key in vary}
    quantities = {**of_one_value.quantities, **keys}
    x, *others = keys
    plots = [
        Plot(
            f"{capitalised((quantities.get(name) or guess(name)).label)} against {keys[x].label}",
            x,
            name,
            table=EACH_VALUE,
            style="median",
            x_scale="auto",
            group=others[0] if others else "",
        )
        for name in _results_to_draw(of_one_value, results.get(EACH_VALUE) or (), vary)
    ]
    # Its own plots would lose their meaning with the values mixed. Those of the results' tables can tell them apart.
    for plot in of_one_value.plots or ():
        can_tell_apart = plot.table in results and not others and plot.style != "map"
        if can_tell_apart and not plot.group:
            plots.append(replace(plot, group=x, marks=(), fit=tuple(filter(_is_own_column, plot.fit_columns))))
        elif can_tell_apart and plot.group == "cycle":
            plots.append(replace(plot, group=x, style="median", spread="band", marks=(), fit=()))
        elif plot.table == "sweeps":
            plots.append(replace(plot, marks=()))

    pairs = of_one_value.pairs
    is_one_pair = pairs not in (None, "all") and len(pairs or ()) == 1
    count = 1
    for values in vary.values():
        count *= len(values)
    steps = of_one_value.steps * count if is_one_pair and of_one_value.steps else None
    return Description(quantities, (), tuple(plots), pairs=pairs if is_one_pair else None, steps=steps)


def _results_to_draw(described: Description, rows: Sequence[Mapping[str, Any]], vary: Mapping[str, Any]) -> list[str]:
    """Those that are numbers, the headline's first. Of a described protocol, only those that it has named."""
    numbers: dict[str, set[float]] = defaultdict(set)
    for row in rows:
        for name, value in row.items():
            if type(value) in (int, float):
                numbers[name].add(value)
    # A count that never changes, as of the cycles, would be a flat line.
    numbers = {name: found for name, found in numbers.items() if len(found) > 1 or type(min(found)) is float}
    in_order = dict.fromkeys([*described.headline, *described.quantities]) if described.quantities else numbers
    return [name for name in in_order if name in numbers and name not in vary and name not in _NOT_RESULTS]


def _is_own_column(column: str) -> bool:
    return bool(column) and "." not in column
