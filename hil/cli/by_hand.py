"""The commands that work a chip by hand: console, read and pulse."""

import contextlib
import math
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

from drivers.bench import BenchInfo, HilError, InputError, Pair, Reading
from hil.benches.by_hand import OpenBench, open_bench
from hil.benches.session import log_path
from hil.cli.output import BENCH_FAULT, DONE, NO, Answer, command_line, overrides, run_status
from hil.display.plain_text import capitalised
from hil.log.format import pulse_status, reading_status
from hil.log.header import Labels
from hil.log.results import ORIGINS, RunResult
from hil.log.writer import refuse_existing
from hil.settings.plan import load_bench
from hil.settings.validation import validate
from hil.views.operations import clear_ohms, reading_text, request_text, write_text
from hil.views.terminal import say, styled
from protocols.engine.stages import check_demands
from protocols.toolkit.listed import ListedOperation

_LAST_LOOK_SECONDS = 1.0  # in which the page sees that the console has ended


def console(options: Namespace) -> Answer:
    from hil.benches.console_bench import ConsoleBench
    from hil.views.web.commands import Commands, own_protocols
    from hil.views.web.console import Console
    from hil.views.web.kept_values import KeptValues
    from hil.views.web.page import Page

    file = load_bench(options.bench, overrides(options))
    protocols = own_protocols(options.protocol or ())
    labels = Labels(options.chip, options.operator, options.notes)
    log = log_path(options.log)
    refuse_existing(log)
    with Page(log, options.port, "console") as page:
        with ConsoleBench(file, log, labels, options.emulate) as bench:
            commands = Commands(bench, protocols)
            desk = Console(bench, commands, KeptValues(Path(options.bench)))
            bench.safe()
            print(page.address, flush=True)
            say("Open this address in a browser on this computer. Whoever has it can write to the chip. Ctrl-C ends.")
            result, error = bench.end(desk.serve(page))
        with contextlib.suppress(KeyboardInterrupt):
            time.sleep(_LAST_LOOK_SECONDS)
    assert result is not None
    if error and not isinstance(error, HilError | KeyboardInterrupt):
        raise error
    if isinstance(error, HilError):
        say(f"hil: {result.message}")
    return Answer(result, _ending(result), run_status(result.status, has_succeeded=True))


def _ending(result: RunResult) -> list[Any]:
    unknown = f" ({result.unknown_pulses} of unknown fate)" if result.unknown_pulses else ""
    shown = [f"The console has ended: {result.reads:,} reads, {result.pulses:,} pulses{unknown}"]
    shown += _origin_and_log(result.origin, result.log)
    if result.reads or result.pulses:
        shown.append(f"  To save it as a campaign: {command_line('export', result.log, 'by-hand.toml')}")
    return shown


def read(options: Namespace) -> Answer:
    info = load_bench(options.bench, overrides(options)).info()
    pair = _pair(options, info)
    _checked({"op": "read", "pair": pair, "volts": options.volts, "gate_volts": options.gate_volts}, info)
    with _opened(options) as bench:
        reading = bench.read(*pair, options.volts, options.gate_volts)
    shown = [capitalised(reading_text(reading, bench.info)), *_origin_and_log(bench.info.origin, bench.log)]
    return Answer(_reading_fields(reading, bench.info) | _bench_fields(bench), shown, DONE if reading.ok else NO)


def pulse(options: Namespace) -> Answer:
    """The read before it also lets the guard refuse a pulse that would draw too much."""
    info = load_bench(options.bench, overrides(options)).info()
    pair = _pair(options, info)
    keys = {key: getattr(options, key) for key in ("volts", "seconds", "compliance_amps", "gate_volts")}
    operation = _checked({"op": "pulse", "pair": pair, **keys}, info)
    with _opened(options) as bench:
        before = bench.read(*pair, info.gentle_volts)
        fired = bench.pulse(*pair, **keys)
        after = bench.read(*pair, info.gentle_volts)
    shown = [
        f"{request_text(operation, info)}. {write_text(fired)}",
        f"  before: {reading_text(before, bench.info)}",
        f"  after:  {reading_text(after, bench.info)}",
        *_origin_and_log(bench.info.origin, bench.log),
    ]
    readings = {"before": _reading_fields(before, bench.info), "after": _reading_fields(after, bench.info)}
    value = {**fired._asdict(), "status": pulse_status(fired), **readings, **_bench_fields(bench)}
    return Answer(value, shown, BENCH_FAULT if fired.unknown else DONE)


def _pair(options: Namespace, info: BenchInfo) -> Pair:
    if options.pair:
        return options.pair[0], options.pair[1]
    if info.inputs == info.outputs == 1:
        return 0, 0
    raise InputError(f"the chip has {info.inputs} inputs and {info.outputs} outputs. Choose with --pair INPUT OUTPUT")


def _checked(table: dict[str, Any], info: BenchInfo) -> ListedOperation:
    """Before anything is connected."""
    operation = validate(ListedOperation, table, "")
    check_demands([operation.demand("", info)], info, 0, 0.0)
    return operation


def _opened(options: Namespace) -> OpenBench:
    labels = {key: getattr(options, key) for key in ("chip", "operator", "notes")}
    return open_bench(options.bench, log=options.log, overrides=overrides(options), emulate=options.emulate, **labels)


def _reading_fields(reading: Reading, info: BenchInfo) -> dict[str, Any]:
    return {
        "input": reading.input,
        "output": reading.output,
        "volts": reading.volts,
        "amps": None if math.isnan(reading.amps) else reading.amps,
        "ohms": clear_ohms(reading, info),
        "status": reading_status(reading),
    }


def _bench_fields(bench: OpenBench) -> dict[str, Any]:
    return {"origin": bench.info.origin, "log": bench.log and str(bench.log)}


def _origin_and_log(origin: str, log: object) -> list[Any]:
    stamp = styled(f"  {ORIGINS[origin]}", "" if origin == "measured" else "yellow")
    return [stamp, f"  log: {log}"] if log else [stamp]
