"""Groups of SCPI commands that several instruments share."""

from collections.abc import Callable
from functools import partial

from sim_backend.emulator.languages.scpi import ScpiInstrument
from sim_backend.emulator.languages.scpi_syntax import BOOLEAN, Choice, Number, whole
from sim_backend.emulator.parts.instrument import Refused
from sim_backend.emulator.parts.meter import Meter
from sim_backend.emulator.parts.source_unit import SourceUnit

SOURCE_NODES = {"VOLT": ":SOURce1:VOLTage", "CURR": ":SOURce1:CURRent"}
OFF_MODES = Choice("NORMal", "ZERO", "HIMPedance", "GUARd")
MOST_LIST_POINTS = 2500
TERMINALS = Choice("FRONt", "REAR")


def add_range(
    instrument: ScpiInstrument,
    root: str,
    meter: Meter,
    shown_times: float = 1.0,
    fix: Callable[[float], None] | None = None,
) -> None:
    """`shown_times` is for instruments that name a range by its full scale."""
    kind = Number(-meter.scale.most, meter.scale.most, meter.range.nominal)
    instrument.setting(f"{root}:RANGe[:UPPer]", kind, lambda: meter.range.nominal * shown_times, fix or meter.fix_range)
    instrument.field(f"{root}:RANGe:AUTO", BOOLEAN, meter, "autorange")


def add_filter(instrument: ScpiInstrument, root: str, meter: Meter) -> None:
    instrument.field(f"{root}:AVERage[:STATe]", BOOLEAN, meter, "averaging")
    instrument.field(f"{root}:AVERage:COUNt", whole(1, 100), meter, "average_count")
    instrument.field(f"{root}:AVERage:TCONtrol", Choice("REPeat", "MOVing"), meter, "average_type")


def add_source(
    instrument: ScpiInstrument,
    unit: SourceUnit,
    shown_times: float = 1.0,
    settle: Callable[[], None] | None = None,
) -> None:
    """Function, level, range, output and terminals. `settle` follows a change of what is put out."""

    def set_level(function: str, level: float) -> None:
        unit.set_level(function, level)
        unit.apply()
        if settle:
            settle()

    def switch(on: bool) -> None:
        if on:
            instrument.spend(unit.relay_seconds)
        elif not instrument.running:
            unit.swept_level = None
        was_on = unit.output
        unit.switch(on)
        if settle and not was_on:
            settle()

    def choose_terminals(terminals: str) -> None:
        if terminals != instrument.kept["terminals"]:
            unit.switch(False)
            instrument.kept["terminals"] = terminals

    def add_quantity(function: str, root: str) -> None:
        quantity = unit.quantities[function]
        span = Number(-quantity.scale.most, quantity.scale.most)
        instrument.setting(
            f"{root}[:LEVel][:IMMediate][:AMPLitude]",
            span,
            lambda: quantity.level,
            partial(set_level, function),
            zero_is_safe=True,
        )
        instrument.setting(f"{root}:RANGe", span, lambda: quantity.range.nominal * shown_times, quantity.fix_range)
        instrument.field(f"{root}:RANGe:AUTO", BOOLEAN, quantity, "autorange")

    for function, root in SOURCE_NODES.items():
        add_quantity(function, root)
    functions = Choice("VOLTage", "CURRent")
    instrument.setting(":SOURce1:FUNCtion[:MODE]", functions, lambda: unit.function, unit.set_function)
    instrument.setting(":OUTPut1[:STATe]", BOOLEAN, lambda: unit.output, switch, zero_is_safe=True)
    instrument.keep(":ROUTe:TERMinals", TERMINALS, "FRON", "terminals", choose_terminals)


def add_list(instrument: ScpiInstrument, root: str, span: Number, levels: list[float], most_at_once: int) -> None:
    """The commands that fill `levels` for a list sweep."""

    def store(appending: bool, first: str, *others: str) -> None:
        kept = levels if appending else []
        if len(others) >= most_at_once or len(kept) + len(others) >= MOST_LIST_POINTS:
            raise Refused(-223, "Too much data")
        given = [span.parse(text) for text in (first, *others)]
        instrument.refuse_if_due()
        levels[:] = kept + given

    instrument.command(root, partial(store, False))
    instrument.command(f"{root}:APPend", partial(store, True))
    instrument.command(f"{root}?", lambda: ",".join(map(instrument.number, levels)))
    instrument.command(f"{root}:POINts?", lambda: str(len(levels)))


def on_wired_terminals(instrument: ScpiInstrument) -> bool:
    return bool(instrument.kept["terminals"] == TERMINALS.parse(instrument.spec.terminals))


def evenly_spaced(start: float, stop: float, points: int) -> list[float]:
    return [start + (stop - start) * index / max(points - 1, 1) for index in range(points)]
