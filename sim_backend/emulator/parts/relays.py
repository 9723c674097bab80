"""A matrix's relays: what the firmware has commanded, and what the contacts really do."""

from collections.abc import Iterable, Sequence

from drivers.bench import InputError
from sim_backend.emulator.parts.instrument import Instrument
from sim_backend.emulator.world.figures import CARDS
from sim_backend.emulator.world.settings import Fault


class RelayBank:
    def __init__(self, owner: Instrument, channels: Sequence[str], example: str) -> None:
        self.channels = list(channels)
        self.places = {name: index for index, name in enumerate(channels)}
        self.commanded: frozenset[str] = frozenset()
        self.moves = 0
        self.seconds = CARDS[owner.spec.model].seconds
        self._owner = owner
        self._stuck: dict[str, Fault] = {}
        for name in (*owner.rack.relays, *owner.rack.joins):
            if name not in self.places:
                raise InputError(f"a {owner.spec.model} has no channel {name!r}: name them like {example!r}")

    @property
    def reported(self) -> frozenset[str]:
        """What read-back shows."""
        return self._despite(self.commanded, [name for name, fault in self._stuck.items() if fault.visible])

    def span(self, first: str, last: str) -> list[str] | None:
        """The channels from one to another of the same slot, if there are such."""
        if first not in self.places or last not in self.places or first[0] != last[0]:
            return None
        return self.channels[self.places[first] : self.places[last] + 1] or None

    def command(self, closed: Iterable[str]) -> bool:
        """Note which relays are to be closed, and say whether any has to move."""
        wanted = frozenset(closed)
        moving = wanted ^ self.commanded
        for name in sorted(moving.intersection(self._owner.rack.relays)):
            self._stick_if_due(name, "open" if name in wanted else "welded")
        self.commanded = wanted
        self.moves += len(moving)
        return bool(moving)

    def move_contacts(self, closed: frozenset[str], commanded: bool = True) -> None:
        self._owner.circuit.set_contacts(self._despite(closed, self._stuck), commanded)

    def switch(self, closed: Iterable[str]) -> None:
        """Command the relays and wait for them."""
        if self.command(closed):
            self._owner.spend(self.seconds)
            self.move_contacts(self.commanded)

    def lose_power(self) -> None:
        self.commanded = frozenset()
        self.move_contacts(self.commanded, commanded=False)

    def stick_named(self) -> None:
        """A fault that names its relay strikes at once, whether or not the relay moves."""
        while fault := self._owner.faults.take("stuck-relay", lambda fault: fault.channel is not None):
            self._stuck[str(fault.channel)] = fault
            self.move_contacts(self._owner.circuit.contacts, commanded=False)

    def leave_dirty(self) -> None:
        """Close a path through the chip, a second return, and a relay that is wired to nothing."""
        wired, inputs = self._owner.rack.relays, self._owner.circuit.chip.shape.inputs
        feeds = [name for name, (terminal, line) in wired.items() if line == "source" and terminal < inputs]
        returns = [
            name for name, (terminal, line) in wired.items() if line in ("ground", "ammeter") and terminal >= inputs
        ]
        spare = [name for name in self.channels if name not in wired]
        self.commanded = frozenset(feeds[-1:] + returns[:1] + returns[-1:] + spare[:1])
        self.move_contacts(self.commanded, commanded=False)

    def _stick_if_due(self, name: str, state: str) -> None:
        if fault := self._owner.faults.take("stuck-relay", lambda fault: fault.stuck == state):
            self._stuck[name] = fault

    def _despite(self, closed: frozenset[str], stuck: Iterable[str]) -> frozenset[str]:
        for name in stuck:
            closed = closed | {name} if self._stuck[name].stuck == "welded" else closed - {name}
        return closed


class HasRelays:
    """Marks the instruments that are matrices."""

    relays: RelayBank


def slots_in_use(owner: Instrument, count: int) -> list[str]:
    """The slots that the wiring names, each of which holds a card."""
    named = {name[:1] for name in owner.rack.relays}
    return [slot for slot in map(str, range(1, count + 1)) if slot in named]
