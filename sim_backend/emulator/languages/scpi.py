"""An instrument that takes SCPI: its command table, error queue and common commands."""

import inspect
import math
from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from sim_backend.emulator.languages.scpi_syntax import Header, Kind, Number, Unit, matches, parse_line, whole
from sim_backend.emulator.parts.instrument import Instrument, Refused, Stalled, Surroundings
from sim_backend.emulator.world.settings import Role
from sim_backend.emulator.world.spec import InstrumentSpec

_OPERATION_COMPLETE, _POWER_ON = 1, 128
_EVENT_BITS = {1: 32, 2: 16, 4: 4}  # by the hundreds of a negative code
_DEVICE_ERROR = 8
_SENTINELS = (9.9e37, 9.91e37)


class _Command(NamedTuple):
    action: Callable[..., str | None]
    least: int
    most: int | None


def arity(action: Callable[..., Any]) -> tuple[int, int | None]:
    """The least and the most parameters that an action takes."""
    parameters = inspect.signature(action).parameters.values()
    named = [each for each in parameters if each.kind == each.POSITIONAL_OR_KEYWORD]
    open_ended = any(each.kind == each.VAR_POSITIONAL for each in parameters)
    return sum(each.default is each.empty for each in named), None if open_ended else len(named)


class ScpiInstrument(Instrument):
    error_depth = 10
    no_error = '0,"No error"'
    overflow = 9.9e37
    reply_end = "\n"

    def __init__(self, role: Role, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        super().__init__(role, spec, surroundings)
        self.errors: deque[tuple[int, str]] = deque()
        self.kept: dict[str, Any] = {}
        self.kept_defaults: dict[str, Any] = {}
        self._event_status = self._event_enable = self._service_enable = 0
        self._completion_wanted = False
        self._commands: dict[tuple[str, bool], Callable[..., str | None]] = {}
        self._found: dict[tuple[Header, bool], _Command] = {}
        if "other-overflow" in self.variants:
            self.overflow = _SENTINELS[1 - _SENTINELS.index(self.overflow)]

        self.command("*IDN?", self.identity)
        self.command("*RST", self.reset)
        self.command("*CLS", self.clear_status)
        self.command("*WAI", self.wait_complete)
        self.command("*TRG", self.trigger)
        self.command("*OPC", lambda: setattr(self, "_completion_wanted", True))
        self.command("*OPC?", self._operation_complete)
        self.command("*TST?", lambda: "0")
        self.command("*ESR?", self.read_event_status)
        self.command("*STB?", self._status_byte)
        mask = 0b10000101 if "event-enable-masked" in self.variants else 255
        self.setting("*ESE", whole(0, 255), lambda: self._event_enable & mask, partial(setattr, self, "_event_enable"))
        self.field("*SRE", whole(0, 255), self, "_service_enable")

    @abstractmethod
    def identity(self) -> str:
        """The answer to `*IDN?`."""

    def reset(self) -> None:
        self.abort()
        self.kept.update(self.kept_defaults)

    def power_on(self) -> None:
        self.reset()
        self.clear_status()
        self._event_status, self._event_enable, self._service_enable = _POWER_ON, 0, 0
        self.panel_locked = False

    def trigger(self) -> None:
        self.wake()

    def apply(self) -> None:
        """Pass changed settings on to the circuit. Called after every command that is not a query."""

    def respond(self, message: str) -> str:
        answers = []
        try:
            for unit in parse_line(message):
                answer = self.execute(unit)
                if answer is not None:
                    answers.append(answer)
        except Refused as refusal:
            self.queue_error(refusal.code, refusal.text)
        except Stalled:
            return ""
        return ";".join(answers) + self.reply_end if answers else ""

    def execute(self, unit: Unit) -> str | None:
        action, least, most = self._found.get(unit[:2]) or self._find(unit)
        if len(unit.arguments) < least:
            raise Refused(-109, "Missing parameter")
        if most is not None and len(unit.arguments) > most:
            raise Refused(-108, "Parameter not allowed")
        answer = action(*unit.arguments)
        if not unit.query:
            self.apply()
        return answer

    def command(self, pattern: str, action: Callable[..., str | None]) -> None:
        """Add a command, or a query if the pattern ends in `?`. The action gets each parameter's text."""
        self._commands[pattern.rstrip("?"), pattern.endswith("?")] = action

    def setting(
        self,
        pattern: str,
        kind: Kind,
        get: Callable[[], Any],
        put: Callable[[Any], None],
        zero_is_safe: bool = False,
    ) -> None:
        """Add a command and its query. No injected fault refuses a zero that makes the rack safe."""

        def change(text: str) -> None:
            value = kind.parse(text)
            if value or not zero_is_safe:
                self.refuse_if_due()
            put(value)

        def ask(bound: str | None = None) -> str:
            if bound is not None and not (isinstance(kind, Number) and bound.isalpha()):
                raise Refused(-108, "Parameter not allowed")
            return kind.show(get() if bound is None else kind.parse(bound), self.number)

        self.command(pattern, change)
        self.command(pattern + "?", ask)

    def field(self, pattern: str, kind: Kind, owner: object, name: str) -> None:
        self.setting(pattern, kind, lambda: getattr(owner, name), lambda value: setattr(owner, name, value))

    def keep(
        self,
        pattern: str,
        kind: Kind,
        default: Any,
        key: str | None = None,
        put: Callable[[Any], None] | None = None,
    ) -> None:
        """Add a setting that lives in `kept`, and goes back to its default on a reset."""
        name = key or pattern
        self.kept_defaults[name] = default
        self.setting(pattern, kind, lambda: self.kept[name], put or partial(self.kept.__setitem__, name))

    def refuse_if_due(self) -> None:
        if self.faults.take("refused-setting"):
            raise Refused(-221, "Settings conflict")

    def number(self, value: float) -> str:
        """A number for a reply. Infinity stands for overflow, and NaN for no value."""
        if math.isfinite(value):
            return f"{value:+.16E}" if self.settings.ideal else f"{value:+.6E}"
        return f"{_SENTINELS[1] if math.isnan(value) else self.overflow:+.6E}"

    def queue_error(self, code: int, text: str) -> None:
        self._event_status |= _EVENT_BITS.get(-code // 100, _DEVICE_ERROR)
        if len(self.errors) < self.error_depth:
            self.errors.append((code, text))
        else:
            self.errors[-1] = (-350, "Queue overflow")

    def next_error(self) -> str:
        return self.show_error(*self.errors.popleft()) if self.errors else self.no_error

    def show_error(self, code: int, text: str) -> str:
        return f'{code:+d},"{text}"'

    def clear_status(self) -> None:
        self.errors.clear()
        self._event_status, self._completion_wanted = 0, False

    def _find(self, unit: Unit) -> _Command:
        if not unit.header:
            raise Refused(-102, "Syntax error")
        for (pattern, query), action in self._commands.items():
            if query == unit.query and matches(pattern, unit.header):
                self._found[unit[:2]] = _Command(action, *arity(action))
                return self._found[unit[:2]]
        raise Refused(-113, "Undefined header")

    def _operation_complete(self) -> str:
        self.wait_complete()
        return "1"

    def _events(self) -> int:
        if self._completion_wanted and not self.running:
            self._event_status |= _OPERATION_COMPLETE
            self._completion_wanted = False
        return self._event_status

    def read_event_status(self) -> str:
        events, self._event_status = self._events(), 0
        return str(events)

    def _status_byte(self) -> str:
        summary = 4 * bool(self.errors) | 32 * bool(self._events() & self._event_enable)
        return str(summary | 64 * bool(summary & self._service_enable))
