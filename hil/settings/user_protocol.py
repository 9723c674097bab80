"""A protocol that a user wrote as a plain function."""

import hashlib
import inspect
import json
import logging
import sys
import traceback
import types
import typing
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ConfigDict

from drivers.bench import Bench, HilError, InputError, Settings
from hil.files.text import decode, read_bytes
from protocols.toolkit.choices import Choices
from protocols.toolkit.description import Describe, Description, as_data
from protocols.toolkit.protocol import Outcome, Protocol, Stop

USER_VERSION = 0
_MOST_MEGABYTES = 4
_DESCRIPTION = "hil_description"  # the attribute of a function that has one

Function = TypeVar("Function", bound=Callable[..., Any])


class ProtocolError(InputError):
    """A user's protocol raised an exception, or gave back something that cannot be logged."""


class OpenSettings(Settings):
    """For a function that declares no settings class: it gets every key of its stage, unchecked."""

    model_config = ConfigDict(extra="allow")
    read_volts: float
    write_volts: float
    write_seconds: float


@dataclass(frozen=True)
class UserFile:
    """The source travels with the name, so that a sweep's workers need not see the file."""

    path: str
    function: str
    source: str

    @classmethod
    def read(cls, path: Path, function: str) -> "UserFile":
        return cls(str(path), function, decode(read_bytes(path, _MOST_MEGABYTES), path).text)

    def __str__(self) -> str:
        return f"{Path(self.path).name}:{self.function}"


@dataclass(frozen=True)
class UserProtocol(Protocol):
    source: str | None = None

    def for_the_log(self, settings: Settings) -> dict[str, Any]:
        """Its code, for people to read, and its description, for views. Neither is ever run from there."""
        record: dict[str, Any] = {"source": self.source} if self.source else {}
        if self.describe:
            record["description"] = as_data(self.describe(settings))
        return record


def described(description: Description | Describe) -> Callable[[Function], Function]:
    """Says how a protocol of your own is shown. Give a `Description`, or a function that makes one of the settings."""

    def attach(function: Function) -> Function:
        vars(function)[_DESCRIPTION] = description
        return function

    return attach


def split_reference(typed: str) -> tuple[str, str] | None:
    """The file and function of "rule.py:function" or "rule.py"; None for the name of a built-in protocol."""
    file, _, function = typed.strip().rpartition(":")
    if file.lower().endswith(".py"):
        return file, function
    return (typed.strip(), "") if typed.strip().lower().endswith(".py") else None


@cache
def from_file(file: UserFile) -> UserProtocol:
    module = _execute(file.path, file.source)
    own = [
        name
        for name, value in vars(module).items()
        if inspect.isfunction(value) and value.__module__ == module.__name__ and not name.startswith("_")
    ]
    name = file.function or (own[0] if len(own) == 1 else "")
    function = getattr(module, name, None)
    if not callable(function):
        raise InputError(
            f"{file.path}: name the protocol as {Path(file.path).name}:FUNCTION. Its functions: "
            f"{', '.join(own) or 'none'}"
        )
    return _wrap(function, f"{Path(file.path).name}:{name}", file.source)


def from_function(function: Callable[..., Any]) -> UserProtocol:
    try:
        source = inspect.getsource(function)
    except (OSError, TypeError):
        source = None
    return _wrap(function, f"python:{getattr(function, '__name__', 'protocol')}", source)


@cache
def _execute(path: str, source: str) -> types.ModuleType:
    module = types.ModuleType(f"hil_user_{hashlib.sha256(source.encode()).hexdigest()[:12]}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    if (folder := str(Path(path).absolute().parent)) not in sys.path:
        sys.path.append(folder)  # for modules beside it
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        raise ProtocolError(_where_and_what(error, path)) from error
    return module


def _wrap(function: Callable[..., Any], name: str, source: str | None) -> UserProtocol:
    if inspect.isgeneratorfunction(function) or inspect.iscoroutinefunction(function):
        raise InputError(f"{name}: a protocol is a plain function, with no yield or async")
    signature = inspect.signature(function)
    try:
        second = list(signature.bind(None, None, None).arguments)[1:2]
    except TypeError:
        raise InputError(f"{name}: a protocol takes three arguments: (bench, settings, choices)") from None
    file = getattr(getattr(function, "__code__", None), "co_filename", name)
    given = getattr(function, _DESCRIPTION, None)

    def run(bench: Bench, settings: Any, choices: Choices) -> Outcome:
        with _errors_of(file):
            outcome = _outcome(function(bench, settings, choices))
        if given and not outcome.stopped:
            _warn_of_missing(name, describe(settings), outcome.results)
        return outcome

    def describe(settings: Any) -> Description:
        with _errors_of(file):
            description = given(settings) if callable(given) else given
        if not isinstance(description, Description):
            raise ProtocolError(f"{name}: hil.described takes a hil.Description, or a function that returns one")
        if description.derive:
            raise ProtocolError(f"{name}: a log keeps no code, so it cannot keep `derive`. Return those results")
        return description

    settings_class = _settings_class(function, second, name)
    return UserProtocol(name, USER_VERSION, settings_class, run, describe=describe if given else None, source=source)


@contextmanager
def _errors_of(file: str) -> Iterator[None]:
    try:
        yield
    except (HilError, Stop):
        raise
    except (Exception, SystemExit) as error:
        raise ProtocolError(_where_and_what(error, file)) from error


def _warn_of_missing(name: str, description: Description, results: Mapping[str, Any]) -> None:
    """Views leave out whatever is not there, so a slip of the pen would otherwise pass unseen."""
    wanted = list(description.headline)
    for plot in description.plots or ():
        wanted += plot.marks
        if plot.table == "results":
            wanted += [plot.x, *plot.y_columns, plot.group]
    if missing := [each for each in dict.fromkeys(wanted) if each and each not in results and each != "margin"]:
        names = ", ".join(missing)
        logging.getLogger("hil").warning("%s: has not returned %s, which its description names", name, names)


def _settings_class(function: Callable[..., Any], second: list[str], name: str) -> type[Settings]:
    declared = getattr(function, "__annotations__", {}).get(second[0]) if second else None
    if isinstance(declared, str):
        try:
            declared = typing.get_type_hints(function)[second[0]]
        except NameError as error:
            raise InputError(f"{name}: its annotations cannot be read ({error})") from None
    if declared in (None, Any, Settings):
        return OpenSettings
    if isinstance(declared, type) and issubclass(declared, Settings):
        return declared
    raise InputError(f"{name}: annotate its settings with a subclass of hil.Settings, or not at all")


def _outcome(returned: object) -> Outcome:
    if isinstance(returned, Outcome):
        learned = None if returned.learned is None else bool(returned.learned)
        stopped = str(returned.stopped or "")
        return Outcome(
            learned, stopped, _as_json(dict(returned.results)), harmed=bool(stopped)
        )  # for all that is known
    plain = _as_json(returned)
    if isinstance(plain, Mapping):
        learned = plain.get("learned")
        results = {key: value for key, value in plain.items() if key != "learned"}
        return Outcome(None if learned is None else bool(learned), results=results)
    if plain is None or isinstance(plain, bool):
        return Outcome(plain)
    return Outcome(results={"value": plain})


def _as_json(value: object) -> Any:
    return json.loads(json.dumps(value, default=_plain), parse_constant=lambda _: None)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def _where_and_what(error: BaseException, file: str) -> str:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None
    return f"{file}{f', line {line}' if line else ''}: {type(error).__name__}: {error}"
