"""The console's forms: those of the single operations, and one for each protocol, made from its keys."""

import inspect
import math
import re
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from drivers.bench import BenchInfo
from drivers.bench.keys import RATIO, Unit, declared
from hil.display.plain_text import PREFIXED_UNITS, engineering, percent
from hil.settings.campaign_file import StageOptions, bench_keys_of
from protocols.engine.limits import write_compliance
from protocols.toolkit.protocol import Protocol

_SET_AMPS = 1e-4  # a first compliance for a filament, which nothing else would limit
_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5)  # volts
_MOST_STEPS_TO_A_PEAK = 40
_DIGITS = 6


class Field(NamedTuple):
    key: str
    label: str
    help: str = ""
    value: str = ""  # as the form first shows it
    if_empty: str = ""  # what then applies
    choices: tuple[str, ...] = ()
    is_flag: bool = False  # its value is "true" or "false"


_VARY = Field("vary", "vary", "Do it for each value of a key. Like write_seconds = [1 ms, 10 ms, 100 ms]")
Forms = dict[str, list[Field]]


def operation_forms(info: BenchInfo) -> Forms:
    """RESET has the chip's write voltage, which raises the resistance, and SET the opposite one."""
    set_amps = _SET_AMPS if info.filamentary and not info.gates else None
    forms = {"read": list(_read_fields(info))}
    for name, volts, amps in (("set", -info.write_volts, set_amps), ("reset", info.write_volts, None)):
        forms[f"{name}-pulse"] = list(_pulse_fields(info, volts, amps))
        forms[f"{name}-sweep"] = list(_sweep_fields(info, volts, amps))
    return forms


def _read_fields(info: BenchInfo) -> Iterator[Field]:
    yield Field("volts", "Voltage", "Keep it too low to write", _typed(info.read_volts, "V"))
    if info.gates:
        yield _gate_field(info.gates.read_volts)
    yield Field("after_writes", "Read after each write", value="true", is_flag=True)


def _pulse_fields(info: BenchInfo, volts: float, amps: float | None) -> Iterator[Field]:
    yield Field("volts", "Amplitude", "With its sign", _typed(volts, "V"))
    yield Field("seconds", "Width", value=_typed(info.write_seconds, "s"))
    yield from _limiting_fields(info, volts, amps)
    yield Field("count", "Pulses", "How many are sent, one after the other", "1")


def _sweep_fields(info: BenchInfo, volts: float, amps: float | None) -> Iterator[Field]:
    step_volts = next((each for each in _STEPS if abs(volts) <= each * _MOST_STEPS_TO_A_PEAK), _STEPS[-1])
    levels = 2 * math.ceil(abs(volts) / step_volts)
    longest_step = float(f"{info.allowed_seconds(math.inf) / (2 * levels):.1g}")
    seconds = max(min(info.write_seconds, longest_step), info.shortest_step_seconds)
    yield Field("volts", "Peak", "From 0 V out to this, and back", _typed(volts, "V"))
    yield Field("step_volts", "Step", "The largest step", _typed(step_volts, "V"))
    yield Field("seconds", "Step time", "At each level", _typed(seconds, "s"))
    yield from _limiting_fields(info, volts, amps)
    if not info.stop_refusal:
        yield Field("stop_at_compliance", "Stop there", "End the sweep at its compliance", "false", is_flag=True)


def _limiting_fields(info: BenchInfo, volts: float, amps: float | None) -> Iterator[Field]:
    most_amps = write_compliance(info, None, [volts]) or info.compliance_amps or info.limits.max_amps or math.inf
    value = _typed(min(amps, most_amps), "A") if amps else ""
    if_empty = _typed(most_amps, "A") if math.isfinite(most_amps) else "none"
    yield Field("compliance_amps", "Compliance", "The current limit of this write", value, if_empty)
    if info.gates:
        yield _gate_field(info.gates.write_volts(volts))


def _gate_field(chips_own: float) -> Field:
    return Field("gate_volts", "Gate", "The selected gate's level", if_empty=_typed(chips_own, "V"))


def stage_form(protocol: Protocol, info: BenchInfo) -> list[Field]:
    """Its pair is the one that is chosen on the map. A key that cannot apply to this chip is left out."""
    from_bench = {key: getattr(info, key) for key in bench_keys_of(protocol)}
    keys = _own_keys_first(protocol) | StageOptions.model_fields
    left_out = {"pair", "keep_going"}
    if info.inputs == info.outputs == 1:
        left_out |= {"pairs", "max_failed", "max_disturbance", "watch_neighbours"}
    if not info.gates:
        left_out |= {key for key in keys if "gate" in key.split("_")}
    fields = [_field(key, field, from_bench.get(key)) for key, field in keys.items() if key not in left_out]
    return fields if "vary" in keys else [*fields, _VARY]


def _own_keys_first(protocol: Protocol) -> dict[str, FieldInfo]:
    """Those that it shares with other protocols matter less."""
    fields = protocol.settings.model_fields
    declared_keys = (key for each in protocol.settings.__mro__ for key in inspect.get_annotations(each))
    return {key: fields[key] for key in declared_keys if key in fields}


def _field(key: str, field: FieldInfo, from_bench: float | None) -> Field:
    unit = declared(field, Unit)
    help = _plain_text(field.description or "")
    if unit and unit.example:
        help = f"{help}. Like {unit.example}"
    default = from_bench
    if default is None and not field.is_required():
        default = field.get_default(call_default_factory=True)
    if isinstance(default, bool):
        return Field(key, key, help, if_empty=_typed(default, ""), choices=("true", "false"))
    if_empty = "needed" if default is None and field.is_required() else _typed(default, _symbol(unit))
    choices = tuple(map(str, get_args(field.annotation))) if get_origin(field.annotation) is Literal else ()
    return Field(key, key, help, if_empty=if_empty, choices=choices)


def _symbol(unit: Unit | None) -> str:
    if unit == RATIO:
        return "%"
    return unit.symbol.replace("ohm", "Ω") if unit else ""


def _typed(value: Any, unit: str) -> str:
    """As a user would type it."""
    if isinstance(value, list | tuple):
        return ", ".join(_typed(each, unit) for each in value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float) and unit == "%":
        return percent(value)
    if isinstance(value, int | float) and unit in PREFIXED_UNITS:
        return engineering(value, unit, _DIGITS)
    return str(value) if isinstance(value, int | float | str) else ""


def _plain_text(markdown: str) -> str:
    return re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", markdown).replace("`", "")
