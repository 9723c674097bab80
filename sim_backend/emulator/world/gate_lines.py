"""The gate lines of a 1T1R chip. They carry no current but a leak's, so they are a circuit of their own."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from sim_backend.emulator.world.spec import GATE_LINES
from sim_backend.emulator.world.supply import OFF_LIMIT_AMPS, Flow, Supply

_SHORT_SIEMENS = 1.0  # to LO, through two relays
_OFF_LEVEL_SLACK_VOLTS = 0.1

Node = int | str  # one of the chip's gate lines, or a line of the rack


class Held(NamedTuple):
    """What holds a group of joined lines."""

    level: float  # as programmed, unless the channel is in compliance
    volts: float


class GateLines:
    """A line that floats keeps the voltage that it last had. Call `update` after any change."""

    def __init__(self, count: int, off_volts: float) -> None:
        self._off = Held(off_volts, off_volts)
        self._held = [Held(0.0, 0.0)] * count  # at each line's pad
        self._pad_of = list(range(count))  # that each row of transistors is really on
        self._dead: set[int] = set()
        self._leak_siemens: dict[int, float] = {}
        self._flows: dict[str, Flow] = {}
        self._floating = set(range(count))
        self._selected: set[int] = set()
        self.channels_joined = False

    def __len__(self) -> int:
        return len(self._held)

    @property
    def volts(self) -> tuple[float, ...]:
        """What each row of transistors gets."""
        return tuple(self._at_transistors(row).volts for row in range(len(self)))

    @property
    def selected(self) -> list[int]:
        """The rows whose pad is on the gate channel."""
        return [row for row, pad in enumerate(self._pad_of) if pad in self._selected]

    @property
    def any_floating(self) -> bool:
        return bool(self._floating)

    @property
    def others_are_off(self) -> bool:
        """Whether every pad that is held, and not selected, is at the off level."""
        others = set(range(len(self))) - self._selected - self._floating
        return all(abs(self._held[pad].level - self._off.level) <= _OFF_LEVEL_SLACK_VOLTS for pad in others)

    @property
    def strongest_volts(self) -> float:
        return max((each.volts for each in self._held), key=abs, default=0.0)

    def level(self, row: int) -> float:
        return self._at_transistors(row).level

    def flow(self, line: str) -> Flow:
        """As the channel on that line sees it."""
        return self._flows[line]

    def break_line(self, row: int) -> None:
        """Its transistors are cut off from their pad, and stay off."""
        self._dead.add(row)

    def add_leak(self, pad: int, ohms: float) -> None:
        self._leak_siemens[pad] = 1 / ohms

    def swap_with_next(self, row: int) -> None:
        other = (row + 1) % len(self)
        self._pad_of[row], self._pad_of[other] = self._pad_of[other], self._pad_of[row]

    def update(self, contacts: Iterable[tuple[int, str]], supplies: Mapping[str, Supply]) -> None:
        """`contacts` has the pad and the rack's line of each closed relay."""
        groups = _joined([*range(len(self)), "ground", *GATE_LINES], contacts)
        self._floating = set()
        self._flows = dict.fromkeys(GATE_LINES, Flow())
        self.channels_joined = any(group >= set(GATE_LINES) for group in groups)
        for group in groups:
            pads = {node for node in group if isinstance(node, int)}
            if "gate" in group:
                self._selected = pads
            siemens = sum(self._leak_siemens.get(pad, 0.0) for pad in pads) + _SHORT_SIEMENS * ("ground" in group)
            channels = {line: _holding(supplies[line]) for line in GATE_LINES if line in group}
            channels = {line: each for line, each in channels.items() if each.limit_amps}
            if not channels and "ground" not in group:
                self._floating |= pads
            if channels or siemens:
                self._hold(pads, channels, siemens)

    def _hold(self, pads: set[int], channels: Mapping[str, Supply], siemens: float) -> None:
        volts = _balance(list(channels.values()), siemens)
        holders = [each for each in channels.values() if each.volts == volts]
        for pad in pads:
            self._held[pad] = Held(holders[0].level if holders else volts, volts)
        left_amps = siemens * volts - _limited_amps(channels.values(), volts)
        for line, supply in channels.items():
            if supply.volts == volts:
                self._flows[line] = Flow(left_amps / len(holders), volts)
            else:
                self._flows[line] = Flow(_limited_amps([supply], volts), volts, limited=True)

    def _at_transistors(self, row: int) -> Held:
        return self._off if row in self._dead else self._held[self._pad_of[row]]


def _holding(supply: Supply) -> Supply:
    """A channel that is off holds 0 V weakly, or not at all once its output relay is open."""
    return supply if supply.on else Supply(limit_amps=0.0 if supply.isolated else OFF_LIMIT_AMPS)


def _joined(nodes: Iterable[Node], contacts: Iterable[tuple[int, str]]) -> list[set[Node]]:
    group_of: dict[Node, set[Node]] = {node: {node} for node in nodes}
    for pad, line in contacts:
        small, large = sorted((group_of[pad], group_of[line]), key=len)
        large |= small
        group_of.update(dict.fromkeys(small, large))
    return list({id(group): group for group in group_of.values()}.values())


def _limited_amps(channels: Iterable[Supply], volts: float) -> float:
    """What the channels give that cannot have their own voltage."""
    return sum(math.copysign(each.limit_amps, each.volts - volts) for each in channels if each.volts != volts)


def _balance(channels: list[Supply], siemens: float) -> float:
    """The voltage at which the channels give what the leak takes: one's own, or else all are in compliance."""
    for holder in sorted(channels, key=lambda each: each.volts):
        needed_amps = siemens * holder.volts - _limited_amps(channels, holder.volts)
        room_amps = sum(each.limit_amps for each in channels if each.volts == holder.volts)
        if abs(needed_amps) <= room_amps:
            return holder.volts
        if needed_amps > 0:  # so the voltage is below this one, and above the one before
            return (_limited_amps(channels, holder.volts) + room_amps) / siemens
    return -sum(each.limit_amps for each in channels) / siemens
