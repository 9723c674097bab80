"""Finding a driver by the `model` in a bench file. Drivers are imported only when asked for."""

from importlib.metadata import EntryPoint, entry_points
from typing import Any

from drivers.bench import InputError
from drivers.roles import Ammeter, Matrix, Pulser, Source

ROLES = {"source": Source, "pulser": Pulser, "matrix": Matrix, "ammeter": Ammeter}

_BUILT_IN: dict[str, dict[str, str]] = {
    "source": {
        **{f"keithley-{number}": "keithley_2400:Keithley2400" for number in (2400, 2401, 2410)},
        "keithley-2450": "keithley_2450:Keithley2450",
        **{
            f"keithley-{number}b": "keithley_2600b:Keithley2600B"
            for number in (2600, 2601, 2602, 2604, 2611, 2612, 2614, 2634, 2635, 2636)
        },
        "keithley-4200a": "keithley_4200a:Keithley4200A",
        **{f"keysight-b29{name}": "keysight_b2900:KeysightB2900" for name in ("00", "01a", "02a", "11a", "12a")},
        "keysight-b1500a": "keysight_b1500a:KeysightB1500A",
        "qcodes": "qcodes_adapters:QcodesSource",
    },
    "pulser": {"keithley-4200a": "keithley_4225:Keithley4225"},
    "matrix": {
        "keithley-707b": "keithley_matrices:Keithley707B",
        "keithley-708b": "keithley_matrices:Keithley707B",
        "keithley-3706a": "keithley_matrices:Keithley3706A",
        "keysight-34980a": "keysight_34980a:Keysight34980A",
        **dict.fromkeys(("keysight-b2200a", "keysight-b2201a"), "keysight_b2200:KeysightB2200"),
        "numato": "numato:Numato",
        "qcodes": "qcodes_adapters:QcodesMatrix",
    },
    "ammeter": {
        "keithley-6485": "keithley_6485:Keithley6485",
        "keithley-6487": "keithley_6485:Keithley6485",
        "keithley-dmm6500": "keithley_dmm6500:KeithleyDmm6500",
        **dict.fromkeys(("keithley-4200a", "keysight-b1500a"), "mainframe_ammeter:MainframeAmmeter"),
        "qcodes": "qcodes_adapters:QcodesAmmeter",
    },
}


def _group(role: str) -> str:
    return f"hil.{role}"


def models(role: str) -> list[str]:
    return [*_BUILT_IN[role], *sorted(entry_points(group=_group(role)).names)]


def is_built_in(role: str, model: str) -> bool:
    return model in _BUILT_IN[role]


def driver_class(role: str, model: str) -> Any:
    """Raises `KeyError` if there is no such model."""
    if is_built_in(role, model):
        return EntryPoint(model, f"drivers.instruments.{_BUILT_IN[role][model]}", _group(role)).load()
    entry = entry_points(group=_group(role))[model]
    try:
        driver = entry.load()
    except Exception as error:
        raise InputError(f"the driver {model!r} ({entry.value}) cannot be loaded: {error}") from error
    if not (isinstance(driver, type) and issubclass(driver, ROLES[role])):
        raise InputError(f"the driver {model!r} ({entry.value}) is not a hil.{ROLES[role].__name__}")
    return driver
