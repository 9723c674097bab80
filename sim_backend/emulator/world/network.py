"""The conductances that a set of closed relays puts around the chip."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sim_backend.emulator.world.spec import CURRENT_LINES, HELD_LINES
from sim_backend.models import Floats

# Stands in for no resistance at all. The solver never subtracts, so this costs no accuracy.
LEAST_OHMS = 1e-18
_CACHED_NETWORKS = 256


class Contact(NamedTuple):
    terminal: int
    line: str
    ohms: float


class Network(NamedTuple):
    wiring: Floats
    high: int
    low: int
    ammeter: int
    sense_high: int  # the force terminal, if the lead is open
    sense_low: int
    senses_both: bool  # neither sense lead is open
    forced: frozenset[int]  # the chip terminals that are on a line which carries current
    reaches_chip: bool
    metered: frozenset[int]  # the terminals on the ammeter
    senses_load: bool  # no sense lead is on any terminal but the one that its force lead is on
    input_lines: tuple[int, ...]  # that a current is sent through, to the output line
    output_line: int | None  # None unless there is just one
    swapped: bool  # the source is on that, and not on the inputs
    held: dict[str, int]  # the node of each held source's line that has a relay closed
    sources_joined: bool
    gate_contacts: frozenset[tuple[int, str]]  # the chip's gate line, and the rack's line


class Networks:
    """The network of each set of closed relays. Only those of the first card count until all `joins` are closed."""

    def __init__(
        self, relays: Mapping[str, Contact], joins: frozenset[str], lead_ohms: Sequence[float], outputs: int
    ) -> None:
        self._relays = relays
        self._joins = joins
        self._first_card = min(relays, default="")[:1]
        self._lead_ohms = lead_ohms
        self._inputs = len(lead_ohms) - outputs
        self._added_ohms: dict[str, float] = {}
        self._known: dict[tuple[frozenset[str], float], Network] = {}

    def add_ohms(self, ohms: Mapping[str, float]) -> None:
        self._added_ohms.update(ohms)
        self._known.clear()

    def of(self, contacts: frozenset[str], shunt_ohms: float) -> Network:
        key = (contacts, shunt_ohms)
        if key not in self._known:
            if len(self._known) >= _CACHED_NETWORKS:
                self._known.clear()
            closed = [
                self._relays[name]._replace(ohms=self._relays[name].ohms + self._added_ohms.get(name, 0.0))
                for name in sorted(contacts)
                if name in self._relays and (self._joins <= contacts or name.startswith(self._first_card))
            ]
            self._known[key] = build_network(closed, self._lead_ohms, self._inputs, shunt_ohms)
        return self._known[key]


def build_network(contacts: Iterable[Contact], lead_ohms: Sequence[float], inputs: int, shunt_ohms: float) -> Network:
    """Nodes are the chip's terminals, the lines, then a pad at the far end of each lead in use. Gates are none."""
    terminals = len(lead_ohms)
    conducting = [each for each in contacts if each.ohms < math.inf]
    closed = [each for each in conducting if each.terminal < terminals]
    on_gates = [(each.terminal - terminals, each.line) for each in conducting if each.terminal >= terminals]
    node = {line: terminals + index for index, line in enumerate(CURRENT_LINES)}
    with_leads = sorted({each.terminal for each in closed if lead_ohms[each.terminal]})
    pads = {terminal: terminals + len(node) + index for index, terminal in enumerate(with_leads)}
    wiring = np.zeros((terminals + len(node) + len(pads),) * 2)

    def join(one: int, other: int, ohms: float) -> None:
        wiring[one, other] = wiring[other, one] = wiring[one, other] + 1 / max(ohms, LEAST_OHMS)

    join(node["ammeter"], node["ground"], shunt_ohms)
    for terminal, pad in pads.items():
        join(terminal, pad, lead_ohms[terminal])
    on: dict[str, set[int]] = {line: set() for line in node}
    for terminal, line, ohms in closed:
        join(pads.get(terminal, terminal), node[line], ohms)
        on[line].add(terminal)

    metered = on["ammeter"] if shunt_ohms < math.inf else set()
    held = [line for line in HELD_LINES if on[line]]
    on_held = set().union(*(on[line] for line in held))
    returns = on["ground"] | metered | on_held
    forced = on["source"] | returns
    has_way_back = bool((on["source"] and returns) or (on_held and on["ground"] | metered) or len(held) > 1)

    # A bias connects every terminal. The pair's are then those on the source, and on the ammeter or the second source.
    named = on["source"] | metered | on[HELD_LINES[0]]
    under_bias = _path_of(named, inputs)[1] is not None and named.isdisjoint(on["ground"]) and len(forced) == terminals
    path = named if under_bias else forced
    input_lines, output_line = _path_of(path, inputs)
    senses_load = len(input_lines) == 1 and on["sense_high"] <= on["source"] and on["sense_low"] <= path - on["source"]
    on_a_source = [terminal for line in ("source", *held) for terminal in on[line]]
    return Network(
        wiring,
        high=node["source"],
        low=node["ground"],
        ammeter=node["ammeter"],
        sense_high=node["sense_high" if on["sense_high"] else "source"],
        sense_low=node["sense_low" if on["sense_low"] else "ground"],
        senses_both=bool(on["sense_high"] and on["sense_low"]),
        forced=frozenset(forced),
        reaches_chip=len(forced) > 1 and has_way_back,
        metered=frozenset(metered),
        senses_load=senses_load and on["sense_low"] <= returns,
        input_lines=input_lines,
        output_line=output_line,
        swapped=bool(on["source"]) and min(on["source"]) >= inputs,
        held={line: node[line] for line in held},
        sources_joined=len(on_a_source) > len(set(on_a_source)),
        gate_contacts=frozenset(on_gates),
    )


def _path_of(terminals: set[int], inputs: int) -> tuple[tuple[int, ...], int | None]:
    """The input lines and the output line. Unless these are some inputs and just one output, there is none."""
    its_inputs = tuple(sorted(each for each in terminals if each < inputs))
    its_outputs = [each - inputs for each in terminals if each >= inputs]
    if its_inputs and len(its_outputs) == 1:
        return its_inputs, its_outputs[0]
    return (), None
