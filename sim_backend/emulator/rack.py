"""The emulated rack: instruments on their links, around one simulated chip."""

import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from drivers.bench import InputError
from sim_backend.chips.chip import Chip
from sim_backend.emulator.instruments.keithley_2400 import Keithley2400
from sim_backend.emulator.instruments.keithley_2450 import Keithley2450
from sim_backend.emulator.instruments.keithley_2600b import Keithley2600B
from sim_backend.emulator.instruments.keithley_4200a import Keithley4200A
from sim_backend.emulator.instruments.keithley_6485 import Keithley6485, Keithley6487
from sim_backend.emulator.instruments.keithley_dmm6500 import KeithleyDmm6500
from sim_backend.emulator.instruments.keithley_matrix import KeithleyMatrix
from sim_backend.emulator.instruments.keysight_34980a import Keysight34980A
from sim_backend.emulator.instruments.keysight_b1500a import KeysightB1500A
from sim_backend.emulator.instruments.keysight_b2200 import KeysightB2200
from sim_backend.emulator.instruments.keysight_b2900 import KeysightB2900
from sim_backend.emulator.instruments.numato import Numato
from sim_backend.emulator.links.port import Port
from sim_backend.emulator.links.servers import make_server
from sim_backend.emulator.parts.instrument import Instrument, Surroundings
from sim_backend.emulator.parts.relays import HasRelays
from sim_backend.emulator.world.circuit import Circuit
from sim_backend.emulator.world.figures import CARDS, SERIES_2400, SERIES_2600B, SERIES_B2900
from sim_backend.emulator.world.network import Contact
from sim_backend.emulator.world.settings import EmulatorSettings, Fault, Role
from sim_backend.emulator.world.spec import LINES, InstrumentSpec, RackSpec
from sim_backend.emulator.world.timeline import Timeline
from sim_backend.emulator.world.truth import HAZARDS, Event, Truth
from sim_backend.models.streams import stream

__all__ = ["HAZARDS", "MODELS", "EmulatedRack", "Event", "InstrumentSpec", "RackSpec"]

_SOURCES: dict[str, type[Instrument]] = {
    **dict.fromkeys(SERIES_2400, Keithley2400),
    "keithley-2450": Keithley2450,
    **dict.fromkeys(SERIES_2600B, Keithley2600B),
    **dict.fromkeys(SERIES_B2900, KeysightB2900),
    "keithley-4200a": Keithley4200A,
    "keysight-b1500a": KeysightB1500A,
}
MODELS: dict[Role, dict[str, type[Instrument]]] = {
    "matrix": {
        "keithley-707b": KeithleyMatrix,
        "keithley-708b": KeithleyMatrix,
        "keithley-3706a": KeithleyMatrix,
        "keysight-34980a": Keysight34980A,
        **dict.fromkeys(("keysight-b2200a", "keysight-b2201a"), KeysightB2200),
        "numato": Numato,
    },
    "ammeter": {
        "keithley-6485": Keithley6485,
        "keithley-6487": Keithley6487,
        "keithley-dmm6500": KeithleyDmm6500,
    },
    "source": _SOURCES,
    "second_source": _SOURCES,
    "third_source": _SOURCES,
    "gate_source": _SOURCES,
    "gate_off_source": _SOURCES,
}
_Mainframe = Keithley4200A | KeysightB1500A
_TICK_SECONDS = 0.05


class EmulatedRack:
    """Serves from its creation until `close`. `events` stays empty if there is a truth file."""

    def __init__(self, chip: Chip, spec: RackSpec, settings: EmulatorSettings, truth: Path | None = None) -> None:
        chosen: dict[Role, InstrumentSpec] = {role: getattr(spec, role) for role in MODELS if getattr(spec, role)}
        _check(chip, spec, chosen)
        self.addresses: dict[str, str] = {}
        self.dead_socket_ports: dict[str, int | None] = {}
        self._stopping = threading.Event()
        with ExitStack() as stack:
            record = Truth(truth)
            stack.callback(record.close)
            self.events = record.events
            self._circuit = Circuit(chip, _contacts(spec, settings), record, spec.joins, spec.gates)
            self._timeline = Timeline(settings.delays, self._circuit.elapse)
            surroundings = Surroundings(spec, settings, self._circuit, self._timeline)
            self._ports = {
                role: Port(MODELS[role][each.model](role, each, surroundings)) for role, each in chosen.items()
            }
            matrix = self._ports["matrix"].instrument if spec.matrix else None
            source = self._ports["source"].instrument
            assert isinstance(source, Keithley2400 | Keithley2450 | Keithley2600B | KeysightB2900 | _Mainframe)
            self._relays, self._source = matrix.relays if isinstance(matrix, HasRelays) else None, source
            if not spec.matrix:
                self._circuit.set_contacts(frozenset(spec.relays), commanded=False)
            for fault in settings.faults:
                self.inject(fault)
            self._switch_on(settings.dirty)
            stack.callback(self._record_the_end)
            self._serve(stack)
            self._shutdown = stack.pop_all()

    @property
    def messages(self) -> dict[str, int]:
        return {role: port.instrument.faults.messages for role, port in self._ports.items()}

    @property
    def relay_moves(self) -> int:
        return self._relays.moves if self._relays else 0

    @property
    def busy_seconds(self) -> float:
        """Wall time spent handling messages, summed over the instruments."""
        return sum(port.busy_seconds for port in self._ports.values())

    @property
    def output_on(self) -> bool:
        with self._timeline.lock:
            self._catch_up()
            return any(each.on for each in self._circuit.supplies.values())

    @property
    def output_volts(self) -> float:
        with self._timeline.lock:
            self._catch_up()
            return self._circuit.any_level

    @property
    def idle_volts(self) -> float:
        """What the source would put out if someone switched it on."""
        with self._timeline.lock:
            return round(self._source.unit.level, 12)

    @property
    def closed(self) -> frozenset[str]:
        """The contacts that are really closed."""
        with self._timeline.lock:
            self._catch_up()
            return self._circuit.contacts

    @property
    def locked_panels(self) -> set[str]:
        return {role for role, port in self._ports.items() if port.instrument.panel_locked}

    @property
    def pending_faults(self) -> list[Fault]:
        """The faults that have not fired yet."""
        with self._timeline.lock:
            return [fault for port in self._ports.values() for fault in port.instrument.faults.pending]

    def inject(self, fault: Fault) -> None:
        """Add a fault, whose `at` counts from now."""
        if fault.is_of_a_gate:
            with self._timeline.lock:
                self._circuit.damage_gate(fault)
            return
        if fault.target not in self._ports:
            raise InputError(f"the {fault.kind} fault is for the {fault.target}, and this rack has none")
        if fault.channel is not None and fault.channel not in (self._relays.places if self._relays else ()):
            raise InputError(f"the {fault.kind} fault names channel {fault.channel!r}, which the matrix lacks")
        with self._timeline.lock:
            self._ports[fault.target].instrument.faults.add(fault)

    def touch(self, role: Role, command: str) -> str:
        """Give an instrument a command as its front panel or another program would, and get its reply."""
        return self._ports[role].touch(command)

    def press_output_off(self) -> None:
        """The one key that no lockout disables. It also ends a running trigger model."""
        with self._timeline.lock:
            self._timeline.catch_up()
            self._source.abort()
            self._source.unit.switch(False)

    def skip(self, seconds: float) -> None:
        """Move the rack's clock on. The chip ages by that time, and is driven by whatever is on."""
        with self._timeline.lock:
            self._timeline.skip(seconds)
            self._circuit.settle()

    def close(self) -> None:
        """Stop serving. A pulse under way still ends by itself. Closing twice is harmless."""
        self._stopping.set()
        with self._timeline.lock:
            self._timeline.hurry()
        self._shutdown.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _switch_on(self, dirty: bool) -> None:
        self._circuit.warm_up()
        with self._timeline.lock:
            for port in self._ports.values():
                port.instrument.power_on()
            if dirty:
                with self._timeline.without_delays():
                    for port in self._ports.values():
                        port.instrument.leave_dirty()
                if self._relays:
                    self._relays.leave_dirty()

    def _serve(self, stack: ExitStack) -> None:
        for role, port in self._ports.items():
            server = make_server(port)
            stack.callback(server.stop)
            by_pyserial = isinstance(port.instrument, Numato)
            self.addresses[role] = server.pyserial_address if by_pyserial else server.visa_address
            self.dead_socket_ports[role] = server.dead_socket_port
            server.start()
        ticker = threading.Thread(target=self._keep_time, name="emulated rack", daemon=True)
        ticker.start()
        stack.callback(ticker.join)
        stack.callback(self._stopping.set)

    def _keep_time(self) -> None:
        """With no message coming, pulses must still end, and an output left on must still write."""
        while not self._stopping.wait(_TICK_SECONDS):
            with self._timeline.lock:
                self._catch_up()

    def _catch_up(self) -> None:
        if not self._stopping.is_set():
            self._timeline.catch_up()
            if self._timeline.idle:
                self._circuit.settle()

    def _record_the_end(self) -> None:
        with self._timeline.lock:
            self._timeline.catch_up()
            self._timeline.finish_all()
            self._circuit.check_left_on()
            self._circuit.end_stretch()


def _check(chip: Chip, spec: RackSpec, chosen: dict[Role, InstrumentSpec]) -> None:
    for role, each in chosen.items():
        if each.model not in MODELS[role]:
            raise InputError(f"no {role} {each.model!r} is emulated: choose from {', '.join(MODELS[role])}")
    if spec.source.model in SERIES_2600B and spec.source.channel not in ("a", "b"):
        raise InputError(f"a 2600B has no channel {spec.source.channel!r}: choose a or b")
    terminals = len(chip.settings.terminal_ohms()) + spec.gates.lines
    for name, (terminal, line) in spec.relays.items():
        if line not in LINES:
            raise InputError(f"relay {name} goes to {line!r}: choose from {', '.join(LINES)}")
        if not 0 <= terminal < terminals:
            raise InputError(f"relay {name} goes to terminal {terminal}, but the chip has 0 to {terminals - 1}")


def _contacts(spec: RackSpec, settings: EmulatorSettings) -> dict[str, Contact]:
    """Each relay has its own resistance, from a half of the card's figure to all of it."""
    most = 0.0 if settings.ideal or not spec.matrix else CARDS[spec.matrix.model].ohms
    parts = stream(settings.seed, "contacts").uniform(0.5, 1.0, len(spec.relays)).tolist()
    return {
        name: Contact(*spec.relays[name], most * part) for name, part in zip(sorted(spec.relays), parts, strict=True)
    }
