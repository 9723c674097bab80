"""What all SCPI instruments share, and all TSP instruments: identity, errors, held settings, and getting in step."""

import contextlib
import math
import re
import secrets
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

from drivers.bench import BenchFault
from drivers.command_sets.held import NUMBER, Table, Value, agrees, spelled
from drivers.links.visa import VisaLink
from drivers.roles import Instrument

_IDENTITY = r"^\s*[A-Za-z]{2}[^,;\"]*,[^,;\"]*\d[^,;\"]*,[^,]*,.*"
_EMPTY_QUEUE = re.compile(r'(?:^|;)\s*\+?0\s*,\s*"[^"]*"\s*$')
_LONGEST_EMPTY_QUEUE = 40
_INVALID_ABOVE = 1e37
_EXCHANGE_SECONDS = 1e-3
_BITS_A_CHARACTER = 10
_MOST_READ_BACKS = 200
_LONGEST_SERIAL_MESSAGE = 230  # with the query for errors and the line's end, that is under 256 characters
# Every value of the three bits that a 2450's manual lists for its event enable register.
_MARKER_DIGITS = (0, 1, 4, 5, 128, 129, 132, 133)


def _shortened(commands: str) -> str:
    return f"`{commands[:100]}{'...' if len(commands) > 100 else ''}`"


def _in_batches(parts: Iterable[str], most_characters: float) -> list[list[str]]:
    """The parts in order, as many at a time as fit in so many characters with a separator after each."""
    batches: list[list[str]] = []
    room = 0.0
    for part in parts:
        if len(part) + 1 > room:
            batches.append([])
            room = most_characters
        batches[-1].append(part)
        room -= len(part) + 1
    return batches


class _ReadBack(NamedTuple):
    queries: list[str]
    good_answers: list[str]


class VisaInstrument(Instrument):
    identity_pattern: ClassVar[str]
    identity = ""
    _has_tried = False
    _unanswered = False  # the last try to connect got no identity

    @cached_property
    def link(self) -> VisaLink:
        return VisaLink(
            f"{self.settings.model} at {self.settings.address}", self.settings, self.settings.timeout_seconds
        )

    @cached_property
    def held(self) -> dict[str, Value]:
        """What the instrument must be set to now."""
        return {}

    @cached_property
    def _read_backs(self) -> dict[tuple[tuple[str, Value], ...], _ReadBack]:
        """A run goes round a few states, so each is worded, and its answers are parsed, only once."""
        return {}

    def connect(self) -> str:
        if self.link.is_open:
            # On the same link, the marker also proves that no earlier command is still waiting its turn.
            with contextlib.suppress(BenchFault):
                return self._take_over()
        if self._has_tried:
            self.link.free_socket("KEITHLEY" in self.identity.upper())
        self._has_tried = True
        self.link.open()
        return self._take_over()

    def close(self) -> None:
        if self.identity:
            with contextlib.suppress(BenchFault):
                self._lock_panel(False)
        self.link.close()

    def exclusive_name(self) -> str:
        return self.link.exclusive_name

    def exchange_seconds(self, exchanges: int = 1, characters: int = 60) -> float:
        serial = characters * _BITS_A_CHARACTER / self.settings.baud if self.link.is_serial else 0.0
        return float(exchanges * _EXCHANGE_SECONDS + serial)

    @abstractmethod
    def exchange(self, commands: str = "", *queries: str, extra_seconds: float = 0.0) -> list[str]:
        """Send commands, then get the answers to queries, and raise if the instrument reports an error."""

    def hold(self, settings: Table) -> None:
        """Set those that are not held yet, in order."""
        changed = {name: value for name, value in settings.items() if self.held.get(name) != value}
        if not changed:
            return
        if self.held:
            self.confirmed()  # or setting it would hide that someone had changed it
        wanted = {name: value for name, value in changed.items() if value is not None}
        self.exchange(self._commands(wanted))
        self.held.update(wanted)
        for name in changed.keys() - wanted.keys():
            del self.held[name]

    def confirmed(
        self,
        commands: str = "",
        *queries: str,
        only: Iterable[str] | None = None,
        last: Sequence[str] = (),
        extra_seconds: float = 0.0,
    ) -> list[str]:
        """An `exchange` that also reads the held settings back, after the queries, and raises if one has changed.

        `last` has queries to follow that.
        """
        wanted = tuple((name, self.held[name]) for name in only) if only else tuple(self.held.items())
        if (read_back := self._read_backs.get(wanted)) is None:
            if len(self._read_backs) > _MOST_READ_BACKS:
                self._read_backs.clear()
            read_back = self._read_backs[wanted] = _ReadBack([self._query(name) for name, _ in wanted], [])
        answers = self.exchange(commands, *queries, *read_back.queries, *last, extra_seconds=extra_seconds)
        end = len(answers) - sum(map(self._answer_count, last))
        if (found := answers[end - len(wanted) : end]) != read_back.good_answers:
            pairs = zip(wanted, found, strict=True)
            if changed := {name: answer.strip() for (name, value), answer in pairs if not agrees(value, answer)}:
                raise self._change_fault(changed)
            read_back.good_answers[:] = found
        return answers[: end - len(wanted)] + answers[end:]

    def number(self, field: str) -> float:
        """NaN for the instruments' stand-ins for overflow and for no value."""
        if not NUMBER.fullmatch(field):
            raise self.fault(f"sent {field[:60]!r} where a number belongs")
        value = float(field)
        return value if abs(value) < _INVALID_ABOVE else math.nan

    def fault(self, problem: str) -> BenchFault:
        return BenchFault(f"{self.link.name}: {problem}")

    def _change_fault(self, changed: Mapping[str, str]) -> BenchFault:
        listed = [f"{name} is {answer[:40]}, not {spelled(self.held[name])}" for name, answer in changed.items()]
        more = f", and {len(listed) - 3} more" if len(listed) > 3 else ""
        return self.fault(f"{'; '.join(listed[:3])}{more}. Someone else has changed it, or it has restarted")

    def _take_over(self) -> str:
        if self.identity or self._unanswered:
            self._break_in()
        if self.identity:
            self._stop()
        self._unanswered = True
        identity = self.link.ask_until("*IDN?", _IDENTITY).strip()
        self._unanswered = False
        if not self._is_expected(identity):
            raise self.fault(f"answers as {identity!r}. Correct its model or its address in the bench file")
        self.check_serial_number(identity)
        self.identity = identity
        self._check_language()
        self._lock_panel(True)  # ahead of the marker, which clears the error of an instrument that has no lock
        self._synchronise()
        self.held.clear()
        self._reset()
        return identity

    def _answer_count(self, query: str) -> int:
        return 1

    def _is_expected(self, identity: str) -> bool:
        return bool(re.search(self.identity_pattern, identity, re.IGNORECASE))

    def _break_in(self) -> None:
        """End whatever keeps the instrument from taking commands, such as waiting for a pulse."""
        self.link.clear_device()

    def _stop(self) -> None:
        """Sent blind after a fault, so that a source goes off even if no reply can be had."""

    def _check_language(self) -> None:
        """For instruments that have several command languages."""

    def _lock_panel(self, locked: bool) -> None:
        self.link.lock_out_local(locked)

    @abstractmethod
    def _commands(self, settings: Mapping[str, Value], then: str = "") -> str: ...

    @abstractmethod
    def _query(self, name: str) -> str: ...

    @abstractmethod
    def _synchronise(self) -> None:
        """Read until the reply to a marker that no earlier command can have."""

    @abstractmethod
    def _reset(self) -> None:
        """Make the instrument safe, then set everything that a reading depends on."""


class ScpiInstrument(VisaInstrument):
    _marker = secrets.randbelow(8**3)

    @property
    def longest_message(self) -> float:
        return math.inf

    def exchange(self, commands: str = "", *queries: str, extra_seconds: float = 0.0) -> list[str]:
        """The queries have a line of their own, as an instrument drops what follows a refused command."""
        if commands:
            self.link.send(commands)
        line = ";".join((*queries, ":SYST:ERR?"))
        reply = self.link.ask(line, extra_seconds)
        no_error = _EMPTY_QUEUE.search(reply, max(0, len(reply) - _LONGEST_EMPTY_QUEUE))
        if not no_error:
            raise self.fault(f"answered {reply[-120:]!r} after {_shortened(commands or line)}")
        answers = reply[: no_error.start()].split(";") if no_error.start() else []
        if len(answers) != line.count("?") - 1:
            raise self.fault(f"answered {reply[:120]!r} to {_shortened(line)}")
        return answers

    def require_scpi(self, tsp_off: str = "", other_off: str = "") -> None:
        language = self.link.ask_until("*LANG?", r"^\s*(TSP|SCPI\w*)\s*$").strip()
        if language != "SCPI":
            if off := tsp_off if language == "TSP" else other_off:
                self.link.send(off)
            raise self.fault(
                f"its command set is {language}. Choose SCPI under Menu > System > Settings, and restart it"
            )

    def _commands(self, settings: Mapping[str, Value], then: str = "") -> str:
        return ";".join(filter(None, (*(f"{name} {spelled(value)}" for name, value in settings.items()), then)))

    def _query(self, name: str) -> str:
        return name + "?"

    def _answer_count(self, query: str) -> int:
        return query.count("?")

    def _synchronise(self) -> None:
        # SCPI cannot echo, but it can store a number and give it back. Nothing else uses this register.
        self._marker = (self._marker + 1) % 8**3
        digits = [_MARKER_DIGITS[int(digit)] for digit in f"{self._marker:03o}"]
        stored = "".join(f"*ESE {digit};*ESE?;" for digit in digits)
        answers = "".join(rf"\s*\+?0*{digit};" for digit in digits)
        self.link.ask_until(f"*CLS;{stored}*OPC?", rf"^{answers}\s*\+?1\s*$")


class SerialKeithley(ScpiInstrument):
    """The 2400 series, 6485 and 6487, which have only RS-232 and GPIB. A socket leads to a serial server."""

    @property
    def longest_message(self) -> float:
        """RS-232 has no flow control here, so a message must fit the input buffer. Its size is not confirmed."""
        return _LONGEST_SERIAL_MESSAGE if self.link.is_stream else math.inf

    def exchange(self, commands: str = "", *queries: str, extra_seconds: float = 0.0) -> list[str]:
        """Each message is answered before the next is sent. The parts of one query are never separated."""
        send = super().exchange
        if len(";".join((commands, *queries))) <= self.longest_message:
            return send(commands, *queries, extra_seconds=extra_seconds)
        for batch in _in_batches(commands.split(";") if commands else (), self.longest_message):
            send(";".join(batch))
        answers = []
        for batch in _in_batches(queries, self.longest_message):
            answers += send("", *batch, extra_seconds=extra_seconds)
            extra_seconds = 0.0  # what takes long is asked first
        return answers

    def _break_in(self) -> None:
        super()._break_in()
        if self.link.is_stream:
            self.link.send("\x03")


class TspInstrument(VisaInstrument):
    def exchange(self, commands: str = "", *queries: str, extra_seconds: float = 0.0) -> list[str]:
        """The printing is a chunk of its own, so that it happens even if the commands fail."""
        if commands:
            self.link.send(commands)
        reply = self.link.ask(f"print({', '.join((*queries, 'errorqueue.count'))})", extra_seconds)
        *answers, errors = reply.split("\t")
        if len(answers) != len(queries):
            raise self.fault(f"answered {reply[:120]!r} to {_shortened(', '.join(queries) or 'errorqueue.count')}")
        if self.number(errors) != 0:
            error = self.link.ask("print(errorqueue.next())").replace("\t", " ")
            raise self.fault(f"reports {error[:120]!r} after {_shortened(commands or ', '.join(queries))}")
        return answers

    def _break_in(self) -> None:
        super()._break_in()
        self.link.send("abort")

    def _lock_panel(self, locked: bool) -> None:
        self.link.send(f"display.locallockout={int(locked)}")

    def _commands(self, settings: Mapping[str, Value], then: str = "") -> str:
        return " ".join(filter(None, (*(f"{name}={spelled(value)}" for name, value in settings.items()), then)))

    def _query(self, name: str) -> str:
        return name

    def _synchronise(self) -> None:
        # Test Script Builder leaves prompts on, and no reset ends them.
        marker = f"hil-{secrets.token_hex(4)}"
        self.link.ask_until(f'localnode.prompts=0 localnode.showerrors=0 errorqueue.clear() print("{marker}")', marker)
