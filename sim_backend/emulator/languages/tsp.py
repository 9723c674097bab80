"""An instrument that takes TSP: Lua with a tree of attributes and functions."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

from sim_backend.emulator.languages.lua_sandbox import LuaSandbox
from sim_backend.emulator.languages.scpi import ScpiInstrument, arity
from sim_backend.emulator.parts.instrument import Refused, Stalled, Surroundings
from sim_backend.emulator.world.settings import Role
from sim_backend.emulator.world.spec import InstrumentSpec

_SCRIPT_START = re.compile(r"(loadscript|loadandrunscript)(?:\s+(\w+))?")
_RECOVERABLE = 20
Check = Callable[[Any], Any]


class ScriptError(Exception):
    """A run-time error, which stops the script. A `Refused` does not."""


def between(low: float, high: float, whole: bool = False) -> Check:
    def check(value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError):
            number = math.nan
        if math.isnan(number):
            raise ScriptError("a number is expected")
        if number > high:
            raise Refused(1101, "Parameter too big")
        if number < low:
            raise Refused(1102, "Parameter too small")
        return int(number) if whole else number

    return check


def one_of(count: int) -> Check:
    return between(0, count - 1, whole=True)


def boolean(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ScriptError("true or false is expected")
    return value


def table_of(check: Check) -> Check:
    def check_each(table: Any) -> list[Any]:
        if not hasattr(table, "values"):
            raise ScriptError("a table of numbers is expected")
        return [check(value) for value in table.values()]

    return check_each


_WORD = between(0, 2**32 - 1, whole=True)
_BIT_PLACE = between(1, 32, whole=True)


class TspInstrument(ScpiInstrument):
    """The common commands, each alone on its line, come from the SCPI base."""

    error_depth = 100
    overflow = 9.91e37
    break_in = "abort"
    model_name: str
    firmware: str

    def __init__(self, role: Role, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        super().__init__(role, spec, surroundings)
        self.printed: list[str] = []
        self._members: dict[str, tuple[str, Any]] = {}
        self._functions: dict[str, Callable[..., Any]] = {}
        self._arities: dict[str, tuple[int, int | None]] = {}
        self._getters: dict[str, Callable[[], Any]] = {}
        self._setters: dict[str, Callable[[Any], None]] = {}
        self._indexers: dict[str, Callable[[int], Any]] = {}
        self._script: tuple[bool, str | None, list[str]] | None = None
        self._stalled = False
        self._failure: Exception | None = None
        self._lua = LuaSandbox(lambda path: self._members.get(path, (None, None)), self._invoke)

        self.function("print", self._print)
        self.function("printnumber", lambda *values: self.printed.append(", ".join(map(self.show, values))))
        self.function("reset", self.reset)
        self.function("localnode.reset", self.reset)
        self.function("waitcomplete", self.wait_complete)
        self.function("opc", lambda: self.respond("*OPC") or None)
        self.function("delay", lambda seconds: self.spend(between(0, 1e5)(seconds)))
        self.function("errorqueue.next", self._next_entry)
        self.function("errorqueue.clear", lambda: self.errors.clear())
        self.attribute("errorqueue.count", lambda: len(self.errors))
        self.function("status.reset", self.clear_status)
        self.attribute("status.standard.event", lambda: int(self.read_event_status()))
        self.function("bit.bitand", lambda one, other: _WORD(one) & _WORD(other))
        self.function("bit.bitor", lambda one, other: _WORD(one) | _WORD(other))
        self.function("bit.test", lambda word, place: bool(_WORD(word) >> _BIT_PLACE(place) - 1 & 1))
        self.function("timer.reset", lambda: self.kept.update(timer=self.timeline.now))
        self.function("timer.measure.t", lambda: self.timeline.now - self.kept.get("timer", 0.0))
        for path in ("display.clear", "display.settext", "display.sendkey", "beeper.beep", "collectgarbage"):
            self.function(path, lambda *_: None)
        self.constants("localnode", model=self.model_name, serialno=self.serial_number, revision=self.firmware)
        self.constants("format", ASCII=1, SREAL=2, REAL32=2, REAL=3, REAL64=3, DREAL=3)
        self.constants("format", NORMAL=0, BIGENDIAN=0, NETWORK=0, SWAPPED=1, LITTLEENDIAN=1)
        self.stored("format.asciiprecision", between(1, 16, whole=True), 6)
        self.stored("format.data", between(1, 3, whole=True), 1)
        self.stored("format.byteorder", one_of(2), 1)
        self.stored("localnode.linefreq", between(50, 60, whole=True), self.settings.line_hz)
        self.stored("beeper.enable", one_of(2), 1)
        self.stored("display.screen", one_of(4), 2)
        self.constants("display", UNLOCK=0, LOCK=1)
        self.member_field("display.locallockout", one_of(2), self, "panel_locked")
        # These two belong to the link, so a reset leaves them alone.
        self._prompts = self._show_errors = 0
        self.member_field("localnode.prompts", one_of(2), self, "_prompts")
        self.member_field("localnode.showerrors", one_of(2), self, "_show_errors")

    def power_on(self) -> None:
        super().power_on()
        self._lua.restart()
        self._script = None
        self._prompts = self._show_errors = 0

    def leave_dirty(self) -> None:
        super().leave_dirty()
        self._prompts = self._show_errors = 1  # as Test Script Builder leaves them

    def respond(self, message: str) -> str:
        line = message.strip()
        if self._script is None and line.startswith("*") and ";" not in line:
            return super().respond(line)
        self.printed, self._stalled = [], False
        self._take_line(line)
        if self._failure is not None:
            failure, self._failure = self._failure, None
            raise failure
        while self._show_errors and self.errors:
            self.printed.append("{}, {}".format(*self.errors.popleft()))
        if self._prompts and not self._stalled:
            self.printed.append(">>>>" if self._script else "TSP?" if self.errors else "TSP>")
        return "".join(text + "\n" for text in self.printed)

    def function(self, path: str, action: Callable[..., Any]) -> None:
        self._declare(path, "function")
        self._functions[path] = action

    def constants(self, root: str, **values: Any) -> None:
        for name, value in values.items():
            self._declare(f"{root}.{name}", "constant", value)

    def attribute(
        self,
        path: str,
        get: Callable[[], Any],
        check: Check | None = None,
        put: Callable[[Any], None] | None = None,
        zero_is_safe: bool = False,
    ) -> None:
        """Add an attribute, read-only without `put`. No injected fault refuses a safe zero."""
        self._declare(path, "attribute")
        self._getters[path] = get
        if check is None or put is None:
            return

        def change(value: Any) -> None:
            checked = check(value)
            if checked or not zero_is_safe:
                self.refuse_if_due()
            put(checked)
            self.apply()

        self._setters[path] = change

    def member_field(self, path: str, check: Check, owner: object, name: str) -> None:
        def get() -> Any:
            value = getattr(owner, name)
            return int(value) if isinstance(value, bool) and check is not boolean else value

        self.attribute(path, get, check, lambda value: setattr(owner, name, value))

    def stored(self, path: str, check: Check, default: Any) -> None:
        """Add an attribute that lives in `kept`, and goes back to its default on a reset."""
        self.kept_defaults[path] = default
        self.attribute(path, lambda: self.kept[path], check, lambda value: self.kept.update({path: value}))

    def indexed(self, path: str, item: Callable[[int], Any]) -> None:
        self._declare(path, "node")
        self._indexers[path] = item

    def table(self, values: Iterable[float]) -> Any:
        """For a script."""
        return self._lua.table(values)

    def show(self, value: Any) -> str:
        if value is None or isinstance(value, bool):
            return {None: "nil", True: "true", False: "false"}[value]
        if isinstance(value, int | float):
            digits = 17 if self.settings.ideal else self.kept["format.asciiprecision"]
            return f"{value:.{digits - 1}e}"
        return value if isinstance(value, str) else "table"

    def _declare(self, path: str, kind: str, value: Any = None) -> None:
        self._members[path] = (kind, value)
        while "." in path:
            path = path.rpartition(".")[0]
            self._members.setdefault(path, ("node", None))

    def _take_line(self, line: str) -> None:
        if self._script is None:
            if start := _SCRIPT_START.fullmatch(line):
                self._script = (start[1] == "loadandrunscript", start[2], [])
            else:
                self._run(line)
        elif line != "endscript":
            self._script[2].append(line)
        else:
            (run_now, name, lines), self._script = self._script, None
            if (name is None or self._run("\n".join(lines), name)) and run_now:
                self._run("\n".join(lines))

    def _run(self, source: str, store_as: str | None = None) -> bool:
        if source == self.break_in:
            return True  # it ends a script, but no trigger model
        outcome, problem = self._lua.run(source, store_as)
        problem = " ".join(problem.split())
        if outcome == "syntax":
            self.queue_error(-285, f"TSP Syntax error at {problem}")
        elif outcome == "runtime" and not self._stalled:
            self.queue_error(-286, f"TSP Runtime error at {problem}")
        return outcome == "ok"

    def _invoke(self, action: str, path: str, *values: Any) -> tuple[Any, ...]:
        # No exception may cross into Lua, where a script could catch and hold it.
        try:
            result = self._act(action, path, values)
        except Refused as refusal:
            self.queue_error(refusal.code, refusal.text)
            result = None
        except ScriptError as error:
            return "error", f"{path}: {error}"
        except Stalled:
            self._stalled = True
            return "halt", "the script was stopped"
        except Exception as error:
            self._failure = error
            return "halt", "internal error"
        return ("ok", *result) if isinstance(result, tuple) else ("ok", result)

    def _act(self, action: str, path: str, values: tuple[Any, ...]) -> Any:
        if action == "get":
            return self._getters[path]()
        if action == "index":
            return self._indexers[path](values[0]) if path in self._indexers else None
        if action == "set":
            if path not in self._setters:
                raise ScriptError("this cannot be set")
            return self._setters[path](values[0])
        least, most = self._arities.get(path) or self._arity(path)
        if len(values) < least:
            raise ScriptError("a parameter is missing")
        return self._functions[path](*values[:most])

    def _arity(self, path: str) -> tuple[int, int | None]:
        self._arities[path] = arity(self._functions[path])
        return self._arities[path]

    def _print(self, *values: Any) -> None:
        self.printed.append("\t".join(map(self.show, values)))

    def _next_entry(self) -> tuple[int, str, int, int]:
        if self.errors:
            return (*self.errors.popleft(), _RECOVERABLE, 1)
        return 0, "No error" if "other-empty-queue-text" in self.variants else "Queue Is Empty", 0, 1
