import os
import select
import socket
import time
from contextlib import ExitStack

import pytest

from sim_backend.chips.chip import Chip
from sim_backend.emulator.rack import EmulatedRack, InstrumentSpec, RackSpec
from sim_backend.emulator.world.settings import EmulatorSettings
from sim_backend.models.presets import chip_settings

LINES = ("source", "ground", "ammeter", "sense_high", "sense_low")
CHANNEL_NAMES = {
    "keithley-707b": lambda row, column: f"1{'ABCDE'[row]}{column + 1:02d}",
    "keithley-708b": lambda row, column: f"1{'ABCDE'[row]}{column + 1:02d}",
    "keithley-3706a": lambda row, column: f"1{row + 1}{column + 1:02d}",
    "keysight-34980a": lambda row, column: f"1{row + 1}{column + 1:02d}",
    "numato": lambda row, column: str(6 * row + column),
}


class Client:
    """Raw bytes to one instrument, on its socket or its pty."""

    def __init__(self, address):
        self._socket = self._fd = None
        self._heard = b""
        if address.startswith(("TCPIP", "socket:")):
            port = address.removesuffix("::SOCKET").rpartition(":")[2]
            self._socket = socket.create_connection(("127.0.0.1", int(port)))
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:
            self._fd = os.open(address.removeprefix("ASRL").removesuffix("::INSTR"), os.O_RDWR | os.O_NOCTTY)

    def send(self, data):
        self._socket.sendall(data) if self._socket else os.write(self._fd, data)

    def read(self, end=b"\n", timeout=20.0):
        while end not in self._heard:
            if not select.select([self._socket or self._fd], [], [], timeout)[0]:
                raise TimeoutError(self._heard)
            data = self._socket.recv(65536) if self._socket else os.read(self._fd, 65536)
            if not data:
                raise ConnectionError
            self._heard += data
        reply, _, self._heard = self._heard.partition(end)
        return reply + end

    def write(self, line):
        self.send(line.encode() + b"\n")

    def ask(self, line):
        self.write(line)
        return self.read().decode("latin-1").removesuffix("\n")

    def do(self, *lines):
        """Send lines, and wait until they have been carried out."""
        for line in lines:
            self.write(line)
        assert self.ask("*OPC?") == "1"

    def numbers(self, line):
        return [float(field) for field in self.ask(line).replace("\t", ",").replace(";", ",").split(",")]

    def close(self):
        if self._socket:
            self._socket.close()
        elif self._fd is not None:
            os.close(self._fd)
            self._fd = None


class Lab:
    """A rack in which every line can reach every terminal of a 3x3 `lab` chip."""

    def __init__(self, stack, source, matrix, ammeter, chip, truth, settings):
        def specify(model):
            return InstrumentSpec(model) if isinstance(model, str) else model

        self._stack = stack
        self._clients = {}
        self.chip = Chip(chip_settings(**{"preset": "lab", **chip}))
        self.twin = Chip(self.chip.settings)
        self._matrix_model = specify(matrix).model
        relays = {self.channel(line, end): (end, line) for line in LINES for end in range(6)}
        spec = RackSpec(specify(source), specify(matrix), specify(ammeter), relays)
        self.rack = stack.enter_context(EmulatedRack(self.chip, spec, EmulatorSettings(**settings), truth))

    def __getattr__(self, role):
        if role not in ("source", "matrix", "ammeter"):
            raise AttributeError(role)
        return self._clients.get(role) or self.connect(role)

    def connect(self, role):
        self._clients[role] = Client(self.rack.addresses[role])
        self._stack.callback(self._clients[role].close)
        return self._clients[role]

    def channel(self, line, terminal):
        return CHANNEL_NAMES[self._matrix_model](LINES.index(line), terminal)

    def route(self, **terminals):
        """Close only these lines' relays, on a TSP matrix."""
        names = ",".join(self.channel(line, terminal) for line, terminal in terminals.items())
        self.matrix.do(f"channel.exclusiveclose('{names}')")

    def ohms(self, input=0, output=0):
        return self.twin.pair_ohms()[input][output]

    @property
    def drives(self):
        return [event for event in self.rack.events if event.event == "drive"]

    @property
    def hazards(self):
        return [event.event for event in self.rack.events if event.event != "drive"]

    @staticmethod
    def until(condition):
        deadline = time.monotonic() + 20
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.005)


@pytest.fixture
def make_lab():
    labs = []
    with ExitStack() as stack:

        def make(source="keithley-2400", matrix="keithley-707b", ammeter=None, chip=None, truth=None, **settings):
            labs.append(Lab(stack, source, matrix, ammeter, chip or {}, truth, {"ideal": True, **settings}))
            return labs[-1]

        yield make
    assert not any("emulator-error" in lab.hazards for lab in labs)
