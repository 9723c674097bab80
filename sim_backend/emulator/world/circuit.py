"""The rack's circuit as time passes: each stretch of voltage on the chip, and each hazard, goes into the truth."""

from collections.abc import Iterable, Mapping, Sequence

from drivers.bench import InputError
from sim_backend.chips.chip import Chip
from sim_backend.chips.loads import Loads
from sim_backend.emulator.world.backlog import Backlog, Entry, Repeated
from sim_backend.emulator.world.gate_lines import GateLines
from sim_backend.emulator.world.loop import Loop
from sim_backend.emulator.world.network import Contact, Network, Networks
from sim_backend.emulator.world.places import Place, place_of
from sim_backend.emulator.world.settings import Fault
from sim_backend.emulator.world.spec import GATE_LINES, NO_GATES, SOURCE_ROLES, GateSpec
from sim_backend.emulator.world.supply import Flow, Shunt, Supply
from sim_backend.emulator.world.truth import Event, Truth
from sim_backend.emulator.world.waveforms import Piece, Stretch, pieces_of

_OVERDRIVE = 1.1  # times the source's level
_GATE_TOLERANCE = 1.02  # times its limit, for the source's own errors
_NO_SECONDS = 1e-9
_SUMMED_DIGITS = 11  # one fewer than a level is sent with, so that thirds add up to the whole


class Circuit:
    """Time is only added up as it passes. The chip gets it in one piece when something depends on it."""

    def __init__(
        self, chip: Chip, relays: Mapping[str, Contact], truth: Truth, joins: frozenset[str], gates: GateSpec = NO_GATES
    ) -> None:
        self.chip = chip
        self.relays = relays
        self.supplies = dict.fromkeys(SOURCE_ROLES, Supply())  # by line
        self.contacts: frozenset[str] = frozenset()
        self._truth = truth
        self._gate_spec = gates
        self._loads = Loads(chip)
        self._networks = Networks(relays, joins, chip.settings.terminal_ohms(), chip.shape.outputs)
        self._loop = Loop(chip, self._networks.of(self.contacts, Shunt().ohms), self.supplies)
        self._gates = GateLines(gates.lines, gates.off_volts)
        self._owed_seconds = self._stretch_seconds = 0.0
        self._played_seconds = 0.0  # that the chip has had ahead of the rack's clock
        self._backlog = Backlog()
        self._reported: set[str] = set()
        self._update_gates()

    @property
    def supply(self) -> Supply:
        """The first source's."""
        return self.supplies["source"]

    @property
    def any_level(self) -> float:
        """That of the first source that is not at 0."""
        return next((each.level for each in self.supplies.values() if each.level), 0.0)

    @property
    def driving(self) -> bool:
        return self._loop.driving

    @property
    def live(self) -> bool:
        return self.any_level != 0

    def elapse(self, seconds: float) -> None:
        already_had = min(seconds, self._played_seconds)
        self._played_seconds -= already_had
        self._owed_seconds += seconds - already_had

    def flow(self, line: str = "source") -> Flow:
        """As the source on one line sees it."""
        self.settle()
        if line in GATE_LINES:
            return self._gates.flow(line) if self.supplies[line].on else Flow()
        return self._seen_from(line, self._loop.flow())

    def siemens_at_ammeter(self, flow: Flow) -> float:
        """What the ammeter's input sees of the chip. Under a bias that is not what the source sees."""
        network = self._loop.network
        if len(network.forced) <= 2 or self._gates:
            return 1 / flow.ohms
        return sum(self._loads.siemens(terminal) for terminal in network.metered)

    def settle(self) -> None:
        """Bring the chip up to the present."""
        self._work_off(self._backlog.take_all())
        self._account_for_time()

    def pass_unmeasured_point(self) -> None:
        """Told by a trigger model. After many in a row the chip may lag, until something depends on it."""
        self._backlog.note_unmeasured_point()
        self._work_off(self._backlog.take_if_long())

    def play(self, line: str, stretches: Sequence[Stretch], repeats: int = 1) -> list[Flow]:
        """Give the chip a waveform at once, and return the flow at the end of each flat top of the last repeat.

        The caller then lets the waveform's time pass, with its supply at 0 V. Other supplies stay as they are.
        """
        self.settle()
        self._end_stretch()
        idle, pieces = self.supplies[line], pieces_of(stretches)
        waveform = (line, tuple(stretches), self.contacts, tuple(self.supplies.values()))
        flows: list[Flow] = []
        try:
            for _ in self.chip.repeats(waveform, repeats):
                flows = [self._play_stretch(line, each) for each in pieces]
            for stretch, flow in zip(stretches, flows, strict=True):
                self.supplies[line] = stretch.supply
                self._record(self._rows(flow, stretch.seconds, repeats, stretch.edge_seconds))
        finally:
            self.supplies[line] = idle
        self._played_seconds += repeats * sum(each.seconds for each in stretches)
        return [self._seen_from(line, flow) for flow in flows]

    def set_supply(self, supply: Supply, line: str = "source") -> None:
        before = self.supplies[line]
        if supply == before:
            return
        if supply.on != before.on or line in GATE_LINES:
            self.settle()
        self._account_for_time()
        if supply.on and supply.ranges != before.ranges and not before.isolated:
            self._range_changed(line)
        if supply.level != before.level:
            if line in GATE_LINES and self.driving and self._stretch_seconds > _NO_SECONDS:
                self.hazard("gate-out-of-order", volts=supply.level or before.level)
            self._end_stretch()
        self.supplies[line] = supply
        if line in GATE_LINES:
            self._update_gates()

    def set_shunt(self, shunt: Shunt) -> None:
        loop = self._loop
        if shunt == loop.shunt:
            return
        self.settle()
        if shunt.range != loop.shunt.range and loop.network.metered and self.supply.on:
            self._range_changed("source")
        loop.shunt = shunt
        self._rewire(self.contacts)

    def set_contacts(self, contacts: frozenset[str], commanded: bool = True) -> None:
        self.settle()
        before, moved = self._loop.network, contacts ^ self.contacts
        place_before = self._place()
        self._rewire(contacts)
        if commanded and self.live and not moved.isdisjoint(self.relays):
            self.hazard("hot-switch", place=place_before if before.reaches_chip else None)
        if self._loop.network.sources_joined and not before.sources_joined:
            self.hazard("sources-joined")

    def set_added_ohms(self, ohms: Mapping[str, float]) -> None:
        """Put a card's protection resistance in series with its channels."""
        self.settle()
        self._networks.add_ohms(ohms)
        self._rewire(self.contacts)

    def leak(self) -> None:
        """Until this stretch ends, a leak across the source takes all the current that it will give."""
        self.settle()
        self._loop.leaking = True

    def damage_gate(self, fault: Fault) -> None:
        if fault.gate >= len(self._gates):
            raise InputError(f"the {fault.kind} fault names gate line {fault.gate}, which the chip lacks")
        self.settle()
        if fault.kind == "dead-gate":
            self._gates.break_line(fault.gate)
        elif fault.kind == "leaky-gate":
            self._gates.add_leak(fault.gate, fault.ohms)
        else:
            self._gates.swap_with_next(fault.gate)
        self._update_gates()

    def warm_up(self) -> None:
        """Code is compiled at its first use, which would otherwise stall some client's first reading or pulse."""
        self._loop.warm_up()

    def check_left_on(self) -> None:
        if self.live:
            self._hazard_once("source-left-on", self.flow().amps)

    def end_stretch(self) -> None:
        self.settle()
        self._end_stretch()

    def hazard(
        self, name: str, amps: float | None = None, place: Place | None = None, volts: float | None = None
    ) -> None:
        place = place or self._place()
        self._truth.record(Event(name, place.input, place.output, volts or self.any_level, None, amps))

    def _place(self) -> Place:
        return place_of(self._loop.network, self._gates, self._gate_spec)

    def _seen_from(self, line: str, flow: Flow) -> Flow:
        if line == "source":
            return flow
        supply = self.supplies[line]
        amps = flow.held_amps.get(line, 0.0) if supply.on else 0.0
        return Flow(amps, supply.volts - amps * supply.series_ohms, supply.is_limited_at(amps))

    def _account_for_time(self) -> None:
        seconds, self._owed_seconds = self._owed_seconds, 0.0
        if seconds == 0:
            return
        same_pulse = self._stretch_seconds > 0
        if any(each.level for each in self._loop.connected):
            self._stretch_seconds += seconds
        if self._backlog.is_open:
            self._backlog.add(Entry(tuple(self.supplies.values()), seconds, same_pulse))
        else:
            self._pass(seconds, same_pulse)

    def _end_stretch(self) -> None:
        loop, seconds = self._loop, self._stretch_seconds
        # Two channels that move at one instant do so in turn here, with no time between.
        alone = not (loop.network.held or self._gates)
        if self.driving and self._backlog.is_open:
            self._backlog.add(Entry(tuple(self.supplies.values()), seconds, ends_stretch=True))
        elif self.driving and (alone or seconds > _NO_SECONDS):
            self._record(self._rows(loop.flow(), seconds))
        self._stretch_seconds = 0.0
        loop.leaking = False
        self._reported.clear()

    def _work_off(self, backlog: Iterable[Repeated]) -> None:
        """A repeat that the chip skips still has its rows in the truth, which are those of the next that is played."""
        for entries, repeats in backlog:
            present = dict(self.supplies)
            try:
                for stands_for in self.chip.repeats((entries, self.contacts), repeats):
                    self._record(stands_for * [row for entry in entries for row in self._catch_up_on(entry)])
            finally:
                self.supplies.update(present)

    def _catch_up_on(self, entry: Entry) -> list[Event]:
        self.supplies.update(zip(SOURCE_ROLES, entry.supplies, strict=True))
        if entry.ends_stretch:
            return self._rows(self._loop.flow(), entry.seconds)
        self._pass(entry.seconds, entry.same_pulse)
        return []

    def _record(self, rows: Iterable[Event]) -> None:
        for row in rows:
            self._truth.record(row)

    def _pass(self, seconds: float, same_pulse: bool) -> None:
        if any(each.level for each in self._loop.connected):
            self._look_for_hazards(self._loop.drive(seconds, same_pulse), seconds)
        self.chip.age(seconds)

    def _play_stretch(self, line: str, pieces: list[Piece]) -> Flow:
        for supply, seconds in pieces:
            before = self.supplies[line].level
            same_pulse = before * supply.level > 0 and abs(before) > self.chip.threshold_volts
            self.supplies[line] = supply
            self._pass(seconds, same_pulse)
        return self._loop.flow()

    def _look_for_hazards(self, flow: Flow, seconds: float) -> None:
        supply, gates = self.supply, self._gates
        if flow.chip_volts > _OVERDRIVE * abs(supply.volts):
            self._hazard_once("sense-overdrive", flow.amps, flow.chip_volts if supply.volts >= 0 else -flow.chip_volts)
        if abs(flow.ammeter_amps) > self._loop.shunt.damage_amps:
            self._hazard_once("ammeter-overload", abs(flow.ammeter_amps))
        if gates and self.driving and seconds > _NO_SECONDS:
            if gates.channels_joined:  # which, each within its small compliance, harms nothing until then
                self._hazard_once("sources-joined", flow.amps)
            if gates.any_floating:
                self._hazard_once("floating-gate", flow.amps)
            if not gates.others_are_off:
                self._hazard_once("gate-out-of-order", flow.amps)

    def _rows(self, flow: Flow, seconds: float, repeats: int = 1, edge_seconds: float = 0.0) -> list[Event]:
        """Of a stretch: one for the voltage across the pair, and one with no pair for a level on other lines."""
        if not self.driving:
            return []
        rows = []
        supply, network, place = self.supply, self._loop.network, self._place()
        on_the_pair, on_other_lines = list(network.held)[:1], list(network.held)[1:]
        output_level = sum(self.supplies[line].level for line in on_the_pair)
        row = Event("drive", None, None, None, seconds, None, repeats=repeats)
        if supply.level or output_level:
            volts = supply.level - output_level
            if supply.forces_amps:
                volts = flow.volts
            elif output_level:
                volts = float(f"{volts:.{_SUMMED_DIGITS}g}")
            sign = -1 if network.swapped and place.output is not None else 1
            row_of_pair = row._replace(volts=sign * volts, amps=sign * flow.amps, **place._asdict())
            rows.append(row_of_pair._replace(edge_seconds=edge_seconds, source_ohms=supply.series_ohms))
        for line in on_other_lines:
            if level := self.supplies[line].level:
                rows.append(row._replace(volts=level, amps=flow.held_amps[line]))
        return rows

    def _hazard_once(self, name: str, amps: float | None, volts: float | None = None) -> None:
        if name not in self._reported:
            self._reported.add(name)
            self.hazard(name, amps, volts=volts)

    def _range_changed(self, line: str) -> None:
        network = self._loop.network
        reaches_gates = any(on == line for _, on in network.gate_contacts)
        if reaches_gates or (network.reaches_chip and line not in GATE_LINES):
            self.hazard("range-change-under-load")

    def _rewire(self, contacts: frozenset[str]) -> None:
        old, new = self._loop.network, self._networks.of(contacts, self._loop.shunt.ohms)
        if _paths(new) != _paths(old):
            self.end_stretch()
        self.contacts = contacts
        self._loop.network = new
        if new.gate_contacts != old.gate_contacts:
            self._update_gates()

    def _update_gates(self) -> None:
        gates = self._gates
        gates.update(self._loop.network.gate_contacts, self.supplies)
        self._loop.gate_volts = gates.volts
        if abs(gates.strongest_volts) > _GATE_TOLERANCE * self._gate_spec.max_volts:
            self._hazard_once("gate-overvoltage", None, gates.strongest_volts)


def _paths(network: Network) -> tuple[object, ...]:
    return network.forced, network.reaches_chip, network.gate_contacts
