"""The bench file: a chip, its limits and, for a real one, the rack."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from drivers.bench import BenchInfo, InputError, Limits
from drivers.instruments import registry
from drivers.rack.channels import SOURCE_TABLES
from drivers.rack.layout import Rack
from drivers.rack.settings import RackSettings
from drivers.rack.wiring import Wiring
from drivers.roles import Reads
from hil.files.grid import make_grid, read_grid, text_rows
from hil.settings.device_table import ENDS, device_table_text, parse_devices
from hil.settings.problems import Problems
from hil.settings.suggestions import suggestion
from hil.settings.toml_file import MOST_PROBLEMS, Document, fold
from hil.settings.validation import as_table, choose, choose_model, validate
from sim_backend.emulator.world.settings import EmulatorSettings
from sim_backend.models import MODELS
from sim_backend.models.bench_info import chip_info
from sim_backend.models.chip_settings import MAX_JUNCTIONS, MAX_NONLINEAR_DEVICES, Bias, ChipSettings
from sim_backend.models.devices import Devices, make_devices
from sim_backend.models.presets import PRESETS, usual_preset, with_preset
from sim_backend.models.shapes import Graph, Shape

_RACK_TABLES = (*SOURCE_TABLES.values(), "pulser", "matrix", "ammeter", "reads", "wiring", "emulator")
_REQUIRED_LIMITS = ("max_volts", "max_amps", "max_pulse_seconds", "max_pulses")
_CHIP_KEYS = tuple({key: None for model in MODELS.values() for key in model.settings.model_fields})
BENCH_KEYS = ("kind", "chip", "bias", "limits", *_RACK_TABLES)
CHIP_AND_LIMIT_KEYS = (
    *(f"chip.{key}" for key in _CHIP_KEYS),
    *(f"bias.{key}" for key in Bias.model_fields),
    *(f"limits.{key}" for key in Limits.model_fields),
)


@dataclass(frozen=True)
class BenchFile:
    name: str
    kind: str
    chip: ChipSettings
    limits: Limits
    devices: Devices | None = None
    # With kind = "sim", a rack lends the simulated bench its resistance, noise and compliance.
    rack_settings: RackSettings | None = None
    emulator: EmulatorSettings | None = None
    bias: Bias = field(default_factory=Bias)

    @property
    def crossbars(self) -> Shape | None:
        """None for any other network."""
        if self.devices:
            return None if isinstance(self.devices.shape, Graph) else self.devices.shape
        chip = self.chip
        return Shape(chip.inputs, chip.bulk, chip.outputs) if chip.layout == "crossbars" else None

    def rack(self) -> Rack:
        if self.rack_settings is None:
            raise InputError(f'{self.name}: has no instruments. This needs a bench file with kind = "instruments"')
        stacked = self.crossbars is not None and self.crossbars.in_series > 1
        # What grounded pairs conduct is the map that they hold.
        pairs_alike = stacked and self.chip.devices_alike and not self.bias.read_scheme.holds_others
        try:
            return Rack(self.rack_settings, self._chip_info(), pairs_alike)
        except InputError as error:
            raise InputError("\n".join(f"{self.name}: {line}" for line in str(error).split("\n"))) from None

    def info(self) -> BenchInfo:
        """What is known of the bench without connecting to it."""
        return self.rack().info() if self.rack_settings else self._chip_info()

    def _chip_info(self) -> BenchInfo:
        return chip_info(self.chip, self.devices, self.bias, self.limits)

    def resolved(self) -> dict[str, Any]:
        """Every setting, defaults included, as the log keeps it."""
        tables: dict[str, Any] = {"chip": self.chip, "bias": self.bias, "limits": self.limits}
        if self.rack_settings:
            tables |= {**self.rack_settings.tables, "emulator": self.emulator}
        dumped = {key: table.model_dump(mode="json") for key, table in tables.items() if table is not None}
        return {"kind": self.kind, **dumped}

    def device_table(self) -> str | None:
        return device_table_text(self.devices) if self.devices else None


def is_bench_key(dotted: str) -> bool:
    return fold(dotted.partition(".")[0]) in BENCH_KEYS


def resolve_bench(document: Document, device_table: str | None = None) -> BenchFile:
    """`device_table` is the text of one that a log kept; it stands in for the file that `chip.devices` names."""
    name = document.name
    table = as_table(document.table, BENCH_KEYS, name)
    if "kind" not in table and {"protocol", "stage"} & set(map(fold, table)):
        raise InputError(f"{name}: looks like a campaign file, given where the bench file belongs")
    problems = Problems(name)
    for key in [key for key in table if key not in BENCH_KEYS][:MOST_PROBLEMS]:
        problems.add(f"{key}: is not a known key. {suggestion(key, (*BENCH_KEYS, *CHIP_AND_LIMIT_KEYS))}")
    kind = problems.attempt(choose, table.get("kind"), ("sim", "instruments"), f"{name}: kind")
    chip, devices = _chip(table.get("chip", {}), document, device_table, kind, problems)
    bias = problems.attempt(validate, Bias, table.get("bias", {}), name, "bias.")
    limits = problems.validate(Limits, table.get("limits", {}), "limits.")
    rack_settings = emulator = None
    if kind == "instruments" or table.keys() & set(_RACK_TABLES):
        emulator = problems.validate(EmulatorSettings, table.get("emulator", {}), "emulator.")
        problems.attempt(_check_required_limits, table.get("limits", {}))
        rack_settings = _rack(table, document, chip, emulator, problems)
    bench = None
    if kind and chip and limits and bias:
        bench = BenchFile(name, kind, chip, limits, devices, rack_settings, emulator, bias)
        problems.attempt(_check_as_a_whole, bench)
    if problems and chip and "wiring" in table:  # the rack may not have got as far as that
        _check_wiring_alone(table, document, chip, problems)
    problems.raise_any()
    assert bench is not None
    return bench


def _check_as_a_whole(bench: BenchFile) -> None:
    _check_size(bench)
    _check_gates(bench)
    has_its_limits = all(getattr(bench.limits, key) is not None for key in _REQUIRED_LIMITS)
    if bench.rack_settings and has_its_limits:
        _check_burden(bench, bench.rack())


def _check_wiring_alone(table: Mapping[str, Any], document: Document, chip: ChipSettings, problems: Problems) -> None:
    wiring = problems.validate(Wiring, table["wiring"], "wiring.")
    matrix = problems.attempt(_instrument, "matrix", table["matrix"], document, problems) if "matrix" in table else None
    spell = registry.driver_class("matrix", matrix.model)(matrix).channel_name if matrix else str.strip
    needs = {"ammeter": "by [ammeter]"} if "ammeter" in table else {}
    if wiring:
        problems.attempt(wiring.checked, chip.lines, needs, spell)


def _check_required_limits(value: object) -> None:
    table = as_table(value, Limits.model_fields, "limits")
    if missing := [key for key in _REQUIRED_LIMITS if table.get(key) is None]:
        raise InputError(f"limits: a bench of instruments needs {', '.join(missing)}. Add them to [limits]")


def _check_burden(bench: BenchFile, rack: Rack) -> None:
    if bench.bias.read_scheme.holds_others and rack.meter.burden_ohms and (shape := bench.crossbars):
        devices, model = make_devices(bench.chip, bench.devices), MODELS[bench.chip.model]
        siemens = 1 / model.resistances(devices.values, devices.values[model.state])
        if problem := rack.burden_problem(float(siemens.mean()) * (shape.bulk or shape.inputs)):
            raise InputError(f"{bench.name}: bias.read: {problem}")


def _check_gates(bench: BenchFile) -> None:
    if bench.chip.lines.gates and not bench.bias.write_scheme.pair_alone:
        raise InputError(f"{bench.name}: bias.write: the transistors of a 1T1R array select its cells. Remove it")


def _check_size(bench: BenchFile) -> None:
    crossbars, where = bench.crossbars, f"{bench.name}: chip"
    if crossbars is None and bench.chip.line_ohms:
        raise InputError(f"{where}.line_ohms: is for one plain crossbar. Remove it")
    if crossbars is None and bench.devices and bench.devices.shape.size > MAX_JUNCTIONS:
        raise InputError(f"{where}.devices: a network has at most {MAX_JUNCTIONS:,} devices. Use a smaller one")
    simple = MODELS[bench.chip.model].ohmic and bench.bias.floating
    if crossbars and not simple and crossbars.size > MAX_NONLINEAR_DEVICES:
        raise InputError(
            f"{where}: has {crossbars.size:,} devices. A nonlinear chip, or one under a bias, has at most "
            f"{MAX_NONLINEAR_DEVICES:,}: lower bulk"
        )


def _chip(
    value: object, document: Document, device_table: str | None, kind: str | None, problems: Problems
) -> tuple[ChipSettings | None, Devices | None]:
    """With a faulty table there is no chip, unless its shape is beyond doubt."""
    name = document.name
    table = problems.attempt(as_table, value, _CHIP_KEYS, f"{name}: chip")
    if table is None:
        return None, None
    earlier_problems = len(problems)
    if "model" in table:
        table["model"] = problems.attempt(choose, table["model"], MODELS, f"{name}: chip.model")
    # On a real chip the preset supplies the write voltage, so it is never assumed.
    preset = table.get("preset", None if kind == "instruments" else usual_preset(table.get("model")))
    table["preset"] = problems.attempt(choose, preset, PRESETS, f"{name}: chip.preset")
    if len(problems) > earlier_problems:  # these two decide which other keys there are
        return None, None
    if table.get("devices"):
        return problems.attempt(_chip_with_devices, table, document, device_table) or (None, None)
    chip = problems.validate(*with_preset(table), "chip.")
    has_typed_shape = chip and (chip.inputs, chip.outputs) == (table.get("inputs"), table.get("outputs"))
    has_typed_gates = chip and ("gates" not in table or chip.gates == fold(str(table["gates"])).replace("_", "-"))
    is_beyond_doubt = len(problems) == earlier_problems or (has_typed_shape and has_typed_gates)
    return chip if is_beyond_doubt else None, None


def _chip_with_devices(
    table: dict[str, Any], document: Document, device_table: str | None
) -> tuple[ChipSettings, Devices]:
    name = document.name
    # Some values can be checked only once the table has given the shape.
    draft = validate(*with_preset(table | {"series_ohms": 0, "line_ohms": 0}), name, "chip.")
    if device_table is None:
        grid = read_grid(document.path(str(draft.devices)), heading=ENDS)
    else:
        grid = make_grid(Path(name), text_rows(device_table, Path(name), ENDS))
    devices = parse_devices(grid, draft.model, {key: getattr(draft, key) for key in Shape._fields if key in table})
    shape = {key: getattr(devices.shape, key) for key in Shape._fields}
    return validate(*with_preset(table | shape), name, "chip."), devices


def _rack(
    table: Mapping[str, Any],
    document: Document,
    chip: ChipSettings | None,
    emulator: EmulatorSettings | None,
    problems: Problems,
) -> RackSettings | None:
    may_be_one_device = chip is None or chip.inputs == chip.outputs == 1
    one_device = may_be_one_device and not table.keys() & {"matrix", "wiring", "ammeter"}
    needed = ("source", "reads") if one_device else ("source", "matrix", "reads", "wiring")
    for key in needed:
        if key not in table:
            unless = ""
            if key in ("matrix", "wiring"):
                unless = ", unless a source is wired straight to one input and one output"
            problems.add(f"{key}: is missing. A rack needs a [{key}] table{unless}; `hil init` writes an example")

    def instrument(key: str) -> Any:
        return problems.attempt(_instrument, key, table[key], document, problems) if key in table else None

    sources = {key: instrument(key) for key in SOURCE_TABLES.values() if key in table}
    pulser = instrument("pulser")
    matrix = instrument("matrix")
    ammeter = instrument("ammeter")
    reads = problems.validate(Reads, table["reads"], "reads.") if "reads" in table else None
    wiring = problems.validate(Wiring, table["wiring"], "wiring.") if "wiring" in table else None
    made = {**sources, "pulser": pulser, "matrix": matrix, "ammeter": ammeter, "reads": reads, "wiring": wiring}
    if reads is None or any(made.get(key) is None for key in (*needed, *table.keys() & made.keys())):
        return None
    clock_port = emulator.clock_port if emulator else None
    resistor_ohms = _least_series_ohms(chip) if chip and pulser else 0.0
    return RackSettings(sources, matrix, ammeter, reads, wiring, clock_port, pulser, resistor_ohms)


def _least_series_ohms(chip: ChipSettings) -> float:
    leads = chip.terminal_ohms()
    input_lines = chip.lines.input_lines
    return min(leads[:input_lines]) + min(leads[input_lines:])


def _instrument(key: str, value: object, document: Document, problems: Problems) -> Any:
    name = document.name
    role = "source" if key in SOURCE_TABLES.values() else key
    table = as_table(value, ("model", "station"), f"{name}: {key}")
    model = table.get("model")
    if not (isinstance(model, str) and registry.is_built_in(role, model)):
        table["model"] = choose_model(model, registry.models(role), f"{name}: {key}.model")
    if isinstance(table.get("station"), str):
        table["station"] = str(document.path(table["station"]))
    return problems.validate(registry.driver_class(role, table["model"]).Settings, table, f"{key}.")
