"""The conductances that a set of closed relays puts around the chip."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sim_backend.emulator.world.spec import LINES
from sim_backend.models import Floats

# Stands in for no resistance at all. The solver never subtracts, so this costs no accuracy.
LEAST_OHMS = 1e-18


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
    through_ammeter: bool
    senses_load: bool  # no sense lead is on any terminal but the one that its force lead is on
    input: int | None
    output: int | None
    second: int | None  # the second source's node, if a relay of its line is closed
    sources_joined: bool


def build_network(contacts: Iterable[Contact], lead_ohms: Sequence[float], inputs: int, shunt_ohms: float) -> Network:
    """Nodes are the chip's terminals, the lines, then a pad at the far end of each lead in use."""
    closed = [each for each in contacts if each.ohms < math.inf]
    terminals = len(lead_ohms)
    node = {line: terminals + index for index, line in enumerate(LINES)}
    with_leads = sorted({each.terminal for each in closed if lead_ohms[each.terminal]})
    pads = {terminal: terminals + len(LINES) + index for index, terminal in enumerate(with_leads)}
    wiring = np.zeros((terminals + len(LINES) + len(pads),) * 2)

    def join(one: int, other: int, ohms: float) -> None:
        wiring[one, other] = wiring[other, one] = wiring[one, other] + 1 / max(ohms, LEAST_OHMS)

    join(node["ammeter"], node["ground"], shunt_ohms)
    for terminal, pad in pads.items():
        join(terminal, pad, lead_ohms[terminal])
    on: dict[str, set[int]] = {line: set() for line in LINES}
    for terminal, line, ohms in closed:
        join(pads.get(terminal, terminal), node[line], ohms)
        on[line].add(terminal)

    metered = on["ammeter"] if shunt_ohms < math.inf else set()
    returns = on["ground"] | metered | on["second"]
    forced = on["source"] | returns
    forced_inputs = [each for each in forced if each < inputs]
    forced_outputs = [each - inputs for each in forced if each >= inputs]
    named = on["source"] | metered | on["second"]
    if len(named) == 2 and named.isdisjoint(on["ground"]) and len(forced) == terminals:  # a pair under a bias
        forced_inputs = [each for each in named if each < inputs]
        forced_outputs = [each - inputs for each in named if each >= inputs]
    one_pair = len(forced_inputs) == len(forced_outputs) == 1
    return Network(
        wiring,
        node["source"],
        node["ground"],
        node["ammeter"],
        node["sense_high" if on["sense_high"] else "source"],
        node["sense_low" if on["sense_low"] else "ground"],
        bool(on["sense_high"] and on["sense_low"]),
        frozenset(forced),
        bool(len(forced) > 1 and ((on["source"] and returns) or (on["second"] and on["ground"] | metered))),
        bool(metered),
        one_pair and on["sense_high"] <= on["source"] and on["sense_low"] <= returns & {inputs + forced_outputs[0]},
        forced_inputs[0] if one_pair else None,
        forced_outputs[0] if one_pair else None,
        node["second"] if on["second"] else None,
        not on["source"].isdisjoint(on["second"]),
    )
