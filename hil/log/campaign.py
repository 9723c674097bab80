"""A run's bench and stages, rebuilt from its log. Nothing in a log is ever executed."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from drivers.bench import InputError, Settings
from hil.files.text import PathLike
from hil.log.reader import LogReader
from hil.settings.bench_file import BenchFile, resolve_bench
from hil.settings.toml_file import Document
from hil.settings.user_protocol import USER_VERSION, UserFile, from_file, from_function, split_reference
from hil.settings.validation import validate
from hil.settings.vary_table import make_vary
from protocols.engine.stages import Stage
from protocols.engine.verification import VERIFIER_VERSION, VerifySettings
from protocols.registry import BY_VERSION
from protocols.toolkit.protocol import Protocol

OwnProtocol = PathLike | Callable[..., Any]
OwnProtocols = OwnProtocol | Sequence[OwnProtocol] | None


def logged_bench(log: LogReader) -> BenchFile:
    return resolve_bench(Document(str(log.path), Path.cwd(), log.header.bench), log.header.devices)


def logged_stages(log: LogReader, own: OwnProtocols) -> list[Stage]:
    return [logged_stage(log, index, own) for index in range(len(log.header.stages or ()))]


def logged_stage(log: LogReader, index: int, own: OwnProtocols = None) -> Stage:
    given = [] if own is None else list(own) if isinstance(own, list | tuple) else [own]
    name = str(log.path)
    try:
        record = (log.header.stages or [])[index]
        protocol = _protocol(record, given, name)
        if record["verifier"] > VERIFIER_VERSION:
            raise InputError(f"{name}: was verified by a newer hil. Upgrade hil")

        def validated(of_varied_keys: Mapping[str, Any]) -> Settings:
            return validate(protocol.settings, {**record["settings"], **of_varied_keys}, name, f"stage.{index}.")

        vary = make_vary(record["vary"], validated) if "vary" in record else None
        verify = validate(VerifySettings, record["verify"], name, f"stage.{index}.verify.")
        return Stage(protocol, validated({}), record["seed"], verify, record["keep_going"], vary)
    except (LookupError, TypeError) as error:
        raise InputError(f"{name}: its campaign is damaged ({error!r}). Copy the log again from the original") from None


def _protocol(record: Mapping[str, Any], own: Sequence[Any], log_name: str) -> Protocol:
    name, version = str(record["protocol"]), record["version"]
    if version != USER_VERSION:
        if (name, version) not in BY_VERSION:
            raise InputError(f"{log_name}: needs version {version} of {name!r}, which this hil lacks. Upgrade hil")
        return BY_VERSION[name, version]
    file, _, function = name.rpartition(":")
    named = [
        each for each in own if getattr(each, "__name__", None) == function or Path(str(each)).name in (file, name)
    ]
    if not named and len(own) != 1:
        raise InputError(
            f"{log_name}: was made with a protocol of your own, {name}, and a log never makes hil run code. "
            "Name its file with --protocol FILE, or pass protocol= in Python"
        )
    chosen = (named or own)[0]
    if callable(chosen):
        return from_function(chosen)
    path, other_function = split_reference(str(chosen)) or (str(chosen), "")
    return from_file(UserFile.read(Path(path), other_function or function))
