"""The emulated rack that stands in for a bench file's instruments."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomlkit

from drivers.bench import InputError
from drivers.links.visa import resource_name
from hil.benches.simulation import build_chip
from hil.files.text import refuse_to_replace_another_kind, write_text
from hil.settings.bench_file import BenchFile, resolve_bench
from hil.settings.toml_file import Document, without_nones
from sim_backend.chips.chip import Chip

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
    from sim_backend.emulator.rack import EmulatedRack, InstrumentSpec, RackSpec
    from sim_backend.emulator.world.clock import ClockServer

    rack = bench.rack()
    assert bench.emulator is not None
    specs = {
        role: InstrumentSpec(
            each.settings.model,
            each.settings.model == "numato"
            or resource_name(getattr(each.settings, "address", "")).upper().startswith("ASRL"),
            getattr(each.settings, "channel", "a"),
            getattr(each.settings, "baud", 9600),
            getattr(each.settings, "terminals", "front"),
        )
        for role, each in rack.instruments.items()
    }
    relays = {name: (terminal, line) for name, terminal, line in rack.wiring.relays(bench.chip.inputs)}
    if not rack.has_matrix:
        sensing = {"SENSE HI": (0, "sense_high"), "SENSE LO": (1, "sense_low")} if rack.reads.four_wire else {}
        relays = {"HI": (0, "source"), "LO": (1, "ground"), **sensing}
    layout = getattr(rack.matrix.settings, "layout", "8x64")
    spec = RackSpec(
        specs["source"],
        specs.get("matrix"),
        specs.get("ammeter"),
        relays,
        layout,
        frozenset(rack.wiring.joins),
        specs.get("second_source"),
        specs.get("third_source"),
    )
    chip = chip or build_chip(bench)
    if truth:
        refuse_to_replace_another_kind(truth, "event,input,output,")
    try:
        served = EmulatedRack(chip, spec, bench.emulator, truth)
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
            for key in table.keys() & {"matrix", "reads"}:
                table[key]["settle_seconds"] = 0.0
        pointed = resolve_bench(Document(bench.name, Path.cwd(), table), bench.device_table())
        yield Emulation(served, chip, table, pointed)
