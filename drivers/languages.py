"""What all SCPI instruments share, and all TSP instruments: identity, errors and getting back in step."""

import contextlib
import math
import re
import secrets
from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

from drivers.bench import BenchFault
from drivers.links import VisaLink
from drivers.roles import Instrument

_NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*")
_IDENTITY = r"[A-Za-z][^,;\"]*,[^,;\"]*\d[^,;\"]*,[^,]*,.*"
_EMPTY_QUEUE = re.compile(r'(?:^|;)\s*\+?0\s*,\s*"[^"]*"\s*$')
_INVALID_ABOVE = 1e37
_EXCHANGE_SECONDS = 1e-3
_BITS_A_CHARACTER = 10


def text(value: float) -> str:
    """A number for a command, with every digit that matters: six decimals would turn 100 nA into 0."""
    return f"{value:.12g}"


def _shortened(commands: str) -> str:
    return f"`{commands[:100]}{'...' if len(commands) > 100 else ''}`"


class VisaInstrument(Instrument):
    identity_pattern: ClassVar[str]
    identity = ""

    @cached_property
    def link(self) -> VisaLink:
        return VisaLink(
            f"{self.settings.model} at {self.settings.address}", self.settings, self.settings.timeout_seconds
        )

    def connect(self) -> str:
        if self.link.is_open:
            # On the same link, the marker also proves that no earlier command is still waiting its turn.
            with contextlib.suppress(BenchFault):
                return self._take_over()
        self.link.open()
        return self._take_over()

    def close(self) -> None:
        self.link.close()

    def exclusive_name(self) -> str:
        address = re.sub(r"^(TCPIP|GPIB|USB)0?::", r"\1::", self.settings.address.strip().upper())
        return re.sub(r"^(COM|ASRL)(COM)?", "ASRL", address).replace("LOCALHOST", "127.0.0.1").removesuffix("::INSTR")

    def exchange_seconds(self, exchanges: int = 1, characters: int = 60) -> float:
        serial = characters * _BITS_A_CHARACTER / self.settings.baud if self.link.is_serial else 0.0
        return float(exchanges * _EXCHANGE_SECONDS + serial)

    def number(self, field: str) -> float:
        """NaN for the instruments' stand-ins for overflow and for no value."""
        if not _NUMBER.fullmatch(field):
            raise self.fault(f"sent {field[:60]!r} where a number belongs")
        value = float(field)
        return value if abs(value) < _INVALID_ABOVE else math.nan

    def expect(self, what: str, field: str, wanted: float) -> None:
        if not math.isclose(self.number(field), wanted, rel_tol=1e-3, abs_tol=1e-15):
            raise self.fault(f"reports {what} {field.strip()} instead of {wanted:g}")

    def fault(self, problem: str) -> BenchFault:
        return BenchFault(f"{self.link.name}: {problem}")

    def _take_over(self) -> str:
        if self.identity:
            self._stop()
        identity = self.link.ask_until("*IDN?", _IDENTITY).strip()
        if not re.search(self.identity_pattern, identity, re.IGNORECASE):
            raise self.fault(f"answers as {identity!r}. Correct its model or its address in the bench file")
        self.check_serial_number(identity)
        self.identity = identity
        self._check_language()
        self._synchronise()
        self._reset()
        return identity

    def _stop(self) -> None:
        """Sent blind after a fault, so that a source goes off even if no reply can be had."""

    def _check_language(self) -> None:
        """For instruments that have several command languages."""

    @abstractmethod
    def _synchronise(self) -> None:
        """Read until the reply to a marker that no earlier command can have."""

    @abstractmethod
    def _reset(self) -> None:
        """Make the instrument safe, then set everything that a reading depends on."""


class ScpiInstrument(VisaInstrument):
    _marker = secrets.randbelow(255)

    def exchange(self, commands: str = "", *queries: str, extra_seconds: float = 0.0) -> list[str]:
        """Send commands, then get the answers to queries, and raise if the instrument reports an error.

        The queries have a line of their own, as an instrument drops what follows a refused command.
        """
        if commands:
            self.link.send(commands)
        reply = self.link.ask(";".join((*queries, ":SYST:ERR?")), extra_seconds)
        no_error = _EMPTY_QUEUE.search(reply)
        if not no_error:
            raise self.fault(f"answered {reply[-120:]!r} after {_shortened(commands or ';'.join(queries))}")
        answers = reply[: no_error.start()].split(";") if no_error.start() else []
        if len(answers) != sum("?" in query for query in queries):
            raise self.fault(f"answered {reply[:120]!r} to {';'.join(queries)}")
        return answers

    def require_scpi(self, tsp_off: str = "", other_off: str = "") -> None:
        language = self.link.ask_until("*LANG?", r"^\s*(TSP|SCPI\w*)\s*$").strip()
        if language != "SCPI":
            if off := tsp_off if language == "TSP" else other_off:
                self.link.send(off)
            raise self.fault(
                f"its command set is {language}. Choose SCPI under Menu > System > Settings, and restart it"
            )

    def _synchronise(self) -> None:
        # SCPI cannot echo, but it can store a number and give it back. Nothing else uses this register.
        self._marker = self._marker % 255 + 1
        self.link.ask_until(f"*CLS;*ESE {self._marker};*ESE?;*OPC?", rf"^\+?0*{self._marker};\s*\+?1\s*$")


class TspInstrument(VisaInstrument):
    def exchange(self, statements: str = "", *values: str, extra_seconds: float = 0.0) -> list[str]:
        """Run statements, then get the values of expressions, and raise if the instrument reports an error.

        The printing is a chunk of its own, so that it happens even if the statements fail.
        """
        if statements:
            self.link.send(statements)
        reply = self.link.ask(f"print({', '.join((*values, 'errorqueue.count'))})", extra_seconds)
        *answers, errors = reply.split("\t")
        if len(answers) != len(values):
            raise self.fault(f"answered {reply[:120]!r} when asked for {', '.join(values) or 'its errors'}")
        if self.number(errors) != 0:
            error = self.link.ask("print(errorqueue.next())").replace("\t", " ")
            raise self.fault(f"reports {error[:120]!r} after {_shortened(statements or ', '.join(values))}")
        return answers

    def _synchronise(self) -> None:
        marker = f"hil-{secrets.token_hex(4)}"
        self.link.ask_until(f'errorqueue.clear() print("{marker}")', marker)
