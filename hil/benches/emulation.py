"""The emulated rack that stands in for a bench file's instruments."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomlkit

from drivers.bench import InputError
from drivers.links.visa import resource_name
from drivers.rack.layout import Rack
from hil.benches.simulation import build_chip
from hil.files.text import refuse_to_replace_another_kind, write_text
from hil.settings.bench_file import BenchFile, resolve_bench
from hil.settings.toml_file import Document, without_nones
from sim_backend.chips.chip import Chip
from sim_backend.emulator.world.spec import NO_GATES, SOURCE_ROLES, GateSpec, InstrumentSpec, RackSpec

if TYPE_CHECKING:
    from sim_backend.emulator.rack import EmulatedRack

BENCH_HEADING = "# Points at an emulated rack, and works for as long as that `hil emulate` runs.\n"


@dataclass(frozen=True)
class Emulation:
    rack: "EmulatedRack"
    chip: Chip
    table: dict[str, Any]  # the bench file, with the emulated instruments' addresses
    bench: BenchFile

    def write_bench(self, path: Path) -> None:
        table = dict(self.table)
        if devices := self.bench.device_table():
            beside = path.with_name(f"{path.stem}-devices.csv")
            write_text(beside, devices)
            table["chip"] = {**table["chip"], "devices": beside.name}
        write_text(path, BENCH_HEADING + tomlkit.dumps(table))


@contextmanager
def emulated(bench: BenchFile, truth: Path | None = None, chip: Chip | None = None) -> Iterator[Emulation]:
    from sim_backend.emulator.rack import EmulatedRack
    from sim_backend.emulator.world.clock import ClockServer

    rack = bench.rack()
    assert bench.emulator is not None
    chip = chip or build_chip(bench)
    if truth:
        refuse_to_replace_another_kind(truth, "event,input,output,")
    try:
        served = EmulatedRack(chip, _spec_of(rack), bench.emulator, truth)
    except InputError as error:
        raise InputError(f"{bench.name}: cannot be emulated: {error}") from None
    with served, ExitStack() as stack:
        table = without_nones(bench.resolved()) | {"kind": "instruments"}
        for role, address in served.addresses.items():
            kept = {key: value for key, value in table[role].items() if key not in ("serial_number", "visa_library")}
            table[role] = {**kept, "address": address}
            if "dead_socket_port" in kept:
                table[role]["dead_socket_port"] = served.dead_socket_ports[role]
        table = without_nones(table)
        table["emulator"].pop("clock_port", None)
        if not bench.emulator.delays:
            table["emulator"]["clock_port"] = stack.enter_context(closing(ClockServer(served.skip))).port
            for key in table.keys() & {"matrix", "pulser", "reads"}:
                table[key]["settle_seconds"] = 0.0
        pointed = resolve_bench(Document(bench.name, Path.cwd(), table), bench.device_table())
        yield Emulation(served, chip, table, pointed)


def _spec_of(rack: Rack) -> RackSpec:
    specs = _instrument_specs(rack)
    return RackSpec(
        matrix=specs.get("matrix"),
        ammeter=specs.get("ammeter"),
        relays=_relays(rack),
        layout=getattr(rack.matrix.settings, "layout", "8x64"),
        joins=frozenset(rack.wiring.joins),
        lines={(each.table, _channel_of(each.source.settings)): each.name for each in rack.channels.all},
        gates=_gate_spec(rack),
        **{role: specs[role] for role in SOURCE_ROLES.values() if role in specs},
    )


def _instrument_specs(rack: Rack) -> dict[str, InstrumentSpec]:
    """A pulser or an ammeter of the source's model, with no address, is one of its cards."""
    tables = {role: each.settings for role, each in rack.instruments.items()}
    card_channels = {}
    for role in ("pulser", "ammeter"):
        if role in tables and tables[role].model == tables["source"].model and not hasattr(tables[role], "address"):
            card_channels[f"{role}_channel"] = tables.pop(role).channel
    if "pulser" in tables:
        raise InputError(f"no pulser {tables['pulser'].model!r} is emulated")
    specs = {role: _instrument_spec(settings) for role, settings in tables.items()}
    return specs | {"source": replace(specs["source"], **card_channels)}


def _channel_of(settings: Any) -> str:
    return str(getattr(settings, "channel", "a"))


def _instrument_spec(settings: Any) -> InstrumentSpec:
    address = resource_name(getattr(settings, "address", "")).upper()
    return InstrumentSpec(
        settings.model,
        serial=settings.model == "numato" or address.startswith("ASRL"),
        channel=_channel_of(settings),
        baud=getattr(settings, "baud", 9600),
        terminals=getattr(settings, "terminals", "front"),
        gpib=not address.endswith("::SOCKET"),
    )


def _relays(rack: Rack) -> dict[str, tuple[int, str]]:
    """With no matrix, these are the leads to the one device."""
    if rack.has_matrix:
        return {name: (terminal, line) for name, terminal, line in rack.wiring.relays(rack.lines)}
    leads = {"HI": (0, "source"), "LO": (1, "ground")}
    if rack.reads.four_wire:
        leads |= {"SENSE HI": (0, "sense_high"), "SENSE LO": (1, "sense_low")}
    if rack.chip.gates:
        leads["GATE"] = (2, "gate")
    return leads


def _gate_spec(rack: Rack) -> GateSpec:
    chip = rack.chip
    if chip.gates is None:
        return NO_GATES
    max_volts = chip.limits.max_gate_volts or math.inf
    return GateSpec(chip.lines.gate_lines, chip.gates.layout, chip.gates.off_volts, max_volts)
