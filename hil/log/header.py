"""What a log says about its run before the first operation."""

import platform
import sqlite3
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from typing import Any

from pydantic import TypeAdapter

from drivers.bench import BenchInfo, BurstFacts, Gates, InputError, Limits, PulserFacts
from hil.display.plain_text import encodable
from hil.settings.bench_file import BenchFile
from hil.settings.user_protocol import UserProtocol
from protocols.engine.stages import Stage
from protocols.engine.verification import VERIFIER_VERSION
from sim_backend.circuit.solver import SOLVER_VERSION

_PACKAGES = ("hil", "numpy", "numba", "scipy", "pydantic", "pyvisa", "pyvisa-py", "pyserial", "qcodes")
_PARTS_OF_INFO: dict[str, type] = {"gates": Gates, "bursts": BurstFacts, "pulser": PulserFacts}


@dataclass(frozen=True)
class Labels:
    chip: str = ""
    operator: str = ""
    notes: str = ""

    def __post_init__(self) -> None:
        for key, text in vars(self).items():
            if not isinstance(text, str):
                raise InputError(f"{key}: {text!r} is not text. Put it in quotes")
            if text != encodable(text):
                raise InputError(f"{key}: {text!a} has bytes that are not UTF-8. Set the terminal or script to UTF-8")


@dataclass(frozen=True)
class Header:
    """Each field is a row of the `run` table, as JSON."""

    run_id: str
    started: str  # UTC
    origin: str  # simulated, emulated or measured
    chip: str
    operator: str
    notes: str
    bench: dict[str, Any]  # the bench file as resolved
    devices: str | None  # the device table, if the bench file names one
    bench_info: dict[str, Any]
    stages: list[dict[str, Any]] | None  # the campaign as resolved; None if a script drove the bench
    own_emulator: bool  # the rack was emulated inside the run's process
    software: dict[str, str] = field(default_factory=dict)

    def info(self) -> BenchInfo:
        values = {**self.bench_info, "limits": Limits(**self.bench_info["limits"])}
        for name, kind in _PARTS_OF_INFO.items():
            if values.get(name) is not None:
                values[name] = _adapter(kind).validate_python(values[name])
        return BenchInfo(**values)


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _info_record(info: BenchInfo) -> dict[str, Any]:
    parts = {name: asdict(part) for name in _PARTS_OF_INFO if (part := getattr(info, name)) is not None}
    return {**vars(info), **parts, "limits": info.limits.model_dump(), "instruments": dict(info.instruments)}


def utc_now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


@cache
def software_versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "platform": platform.platform(), "sqlite": sqlite3.sqlite_version}
    versions["solver"] = str(SOLVER_VERSION)
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return versions


def new_header(
    bench: BenchFile, info: BenchInfo, stages: Sequence[Stage] | None, labels: Labels, own_emulator: bool
) -> Header:
    labels = replace(labels, chip=labels.chip or bench.chip.name)
    return Header(
        uuid.uuid4().hex,
        utc_now(),
        info.origin,
        labels.chip,
        labels.operator,
        labels.notes,
        bench.resolved(),
        bench.device_table(),
        _info_record(info),
        None if stages is None else [stage_record(stage) for stage in stages],
        own_emulator,
        software_versions(),
    )


def stage_record(stage: Stage) -> dict[str, Any]:
    record: Mapping[str, Any] = {
        "protocol": stage.protocol.name,
        "version": stage.protocol.version,
        "seed": stage.seed,
        "keep_going": stage.keep_going,
        "verifier": VERIFIER_VERSION,
        "verify": stage.verify.model_dump(mode="json"),
        "settings": stage.settings.model_dump(mode="json"),
    }
    if stage.vary:
        record = {**record, "vary": dict(stage.vary.values)}
    if isinstance(stage.protocol, UserProtocol):
        return {**record, **stage.protocol.for_the_log(stage.settings)}
    return dict(record)
