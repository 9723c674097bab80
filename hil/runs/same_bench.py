"""Before a resume: are these the same settings, and the same instruments?"""

from collections.abc import Iterator, Mapping
from typing import Any

from drivers.bench import InputError
from hil.settings.bench_file import BenchFile

# How an instrument is reached makes no difference to the chip.
_FREE_KEYS = (
    "address",
    "baud",
    "dead_socket_port",
    "visa_library",
    "timeout_seconds",
    "station",
    "retries",
    "watch_paths",
    "serial_number",
)


def require_same_bench(logged: BenchFile, given: BenchFile) -> None:
    differences = list(_differences(logged.resolved(), given.resolved(), ""))
    if logged.device_table() != given.device_table():
        differences.append("chip.devices has other values")
    if differences:
        raise InputError(
            f"{given.name}: is not the bench of this run: {'; '.join(differences[:5])}. "
            "Only the instruments' addresses may change. Restore the rest, or start a new run"
        )


def _differences(logged: Mapping[str, Any], given: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key in sorted({*logged, *given} - {"emulator", "devices", *_FREE_KEYS}):
        then, now = logged.get(key), given.get(key)
        if isinstance(then, dict) and isinstance(now, dict):
            yield from _differences(then, now, f"{prefix}{key}.")
        elif then != now:
            yield f"{prefix}{key} was {then!r:.40} and is {now!r:.40}"


def require_same_instruments(logged: Mapping[str, str], found: Mapping[str, str], log_name: str) -> None:
    for role, identity in logged.items():
        # The fourth field is the firmware, which may have been updated.
        if identity.split(",")[:3] != found.get(role, "").split(",")[:3]:
            raise InputError(
                f"{log_name}: was made with the {role} {identity!r}, but this one is {found.get(role)!r}. "
                "Connect the same instrument, or start a new run"
            )
