"""What every emulated instrument has, whatever its language."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from sim_backend.emulator.world.circuit import Circuit
from sim_backend.emulator.world.faults import FaultQueue
from sim_backend.emulator.world.settings import EmulatorSettings, Role
from sim_backend.emulator.world.spec import SOURCE_ROLES, InstrumentSpec, RackSpec
from sim_backend.emulator.world.timeline import Sequence, Steps, Timeline
from sim_backend.models.streams import stream


class Refused(Exception):
    """The instrument will not do this, and queues an error."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(code, text)
        self.code = code
        self.text = text


class Stalled(Exception):
    """The message gets no further and no reply: it would wait for ever, or a client has broken in."""


@dataclass(frozen=True)
class Surroundings:
    rack: RackSpec
    settings: EmulatorSettings
    circuit: Circuit
    timeline: Timeline


class Instrument(ABC):
    """A subclass builds its parts in `__init__`; the rack then calls `power_on`."""

    message_ends = b"\n"  # any one of these bytes
    clear_byte: bytes | None = None  # drops pending input and output
    break_in: str | None = None  # a message that ends the one being carried out
    answers_empty_lines = False
    queues_messages = True  # and does not lose those that come with an earlier one
    has_baud_rate = True
    dirty_messages: tuple[str, ...] = ()

    def __init__(self, role: Role, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        self.role = role
        self.spec = spec
        self.rack = surroundings.rack
        self.settings = surroundings.settings
        self.circuit = surroundings.circuit
        self.timeline = surroundings.timeline
        self.variants = frozenset(self.settings.variants)
        self.faults = FaultQueue()
        self.panel_locked = False
        self.serial_number = f"EMULATED{stream(self.settings.seed, f'{role} serial').randint(10**6):06d}"
        self.broken_in: Callable[[], bool] = lambda: False  # its server listens while it is busy
        self._sequences: dict[object, Sequence] = {}  # by channel, for an instrument that has several

    @abstractmethod
    def respond(self, message: str) -> str:
        """Carry out one message, and give all that goes back on the wire, endings included."""

    @abstractmethod
    def power_on(self) -> None:
        """Take the state that follows switching on."""

    def leave_dirty(self) -> None:
        for message in self.dirty_messages:
            self.respond(message)

    def spend(self, seconds: float) -> None:
        if seconds > 0 and not self.timeline.spend(seconds, self.role == "source", self.broken_in):
            raise Stalled

    @property
    def is_source(self) -> bool:
        return self.role in SOURCE_ROLES.values()

    @property
    def running(self) -> bool:
        return any(each.running for each in self._sequences.values())

    def runs(self, channel: object) -> bool:
        return channel in self._sequences and self._sequences[channel].running

    def start(self, steps: Steps, channel: object = None) -> None:
        """Run a trigger model while further commands are taken."""
        if self.runs(channel):
            raise Refused(-213, "Init ignored")
        holds_for_another = self.is_source and self.role != "source"
        self._sequences[channel] = self.timeline.start(steps, in_real_time=holds_for_another)

    def wake(self, channel: object = None) -> None:
        for sequence in self._chosen(channel):
            self.timeline.wake(sequence)

    def abort(self, channel: object = None) -> None:
        for sequence in self._chosen(channel):
            self.timeline.cancel(sequence)

    def wait_complete(self) -> None:
        while self.running:
            lefts = [each.left for each in self._sequences.values() if each.advancing]
            if not lefts or not self.timeline.spend(min(lefts), self.role == "source", self.broken_in):
                raise Stalled

    def _chosen(self, channel: object) -> list[Sequence]:
        return [each for name, each in self._sequences.items() if channel in (None, name)]
