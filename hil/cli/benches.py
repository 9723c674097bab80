"""The commands that set a bench up: init, check, emulate and netlist."""

import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hil
from drivers.bench import BenchFault, InputError
from hil.benches.interrupts import Interrupts
from hil.cli.output import BENCH_FAULT, DONE, NO, Answer, command_line, overrides
from hil.display.plain_text import engineering, percent
from hil.log.results import ORIGINS
from hil.views.terminal import say, styled, table, verdict

if TYPE_CHECKING:
    from hil.benches.checking import CheckResult

# Each has its campaign and its bench file.
_EXAMPLES = {
    "form it, and measure its loops": ("form.toml", "device.toml"),
    "program a passive crossbar": ("program.toml", "crossbar.toml"),
    "teach the paper's stacked chip": ("learn.toml", "lab.toml"),
}


def init(options: Namespace) -> Answer:
    from hil.benches.starting import OWN_BENCH

    folder = Path(options.folder)
    named = {key: getattr(options, key) for key in ("source", "matrix", "ammeter", "size", "preset")}
    files = hil.init(folder, **named)
    shown = [f"Wrote {file}" for file in files]
    if options.source:
        shown += _first_steps_with(folder / OWN_BENCH)
    else:
        shown += _examples_to_try(folder)
    return Answer({"files": files}, shown)


def _first_steps_with(bench: Path) -> list[str]:
    return [
        "To try it with no instrument:",
        f"  {command_line('console', '--bench', bench, '--emulate')}",
        f"For your rack, set the addresses, wiring and limits in {bench}. Then:",
        f"  {command_line('check', '--bench', bench)}",
    ]


def _examples_to_try(folder: Path) -> Iterator[str]:
    yield "To try one device by hand:"
    yield f"  {command_line('console', '--bench', folder / 'device.toml', '--emulate')}"
    for what, (campaign, bench) in _EXAMPLES.items():
        yield f"To {what}:"
        yield f"  {command_line('run', folder / campaign, '--bench', folder / bench, '--emulate', '--web')}"


def check(options: Namespace) -> Answer:
    try:
        result = hil.check(options.bench, log=options.log, overrides=overrides(options), emulate=options.emulate)
    except BenchFault as fault:
        say(f"hil: {fault}")
        return Answer({"ok": False, "problems": [str(fault)]}, [], BENCH_FAULT)
    return Answer(result, list(_findings(result)), DONE if result.ok else NO)


def _findings(result: "CheckResult") -> Iterator[Any]:
    yield from (f"{role}: {identity}" for role, identity in result.instruments.items())
    yield f"Chip assumed: {result.chip}"
    if result.noise_floor_amps is not None:
        yield f"The instruments accepted every setting. Noise floor: {engineering(result.noise_floor_amps, 'A', 2)}"
    if result.read_noise is not None:
        yield f"Read noise: {percent(result.read_noise)}"
    yield _resistances(result.ohms)
    yield verdict("OK" if result.ok else "NOT OK", result.ok)
    yield from (f"  problem: {each}" for each in result.problems)
    yield from (f"  advice: {each}" for each in result.advice)
    yield styled(f"  {ORIGINS[result.origin]}", "" if result.origin == "measured" else "yellow")
    if result.log:
        yield f"  log: {result.log}"


def _resistances(ohms: Sequence[Sequence[float | None]]) -> Any:
    if len(ohms) == len(ohms[0]) == 1:
        return f"Resistance: {engineering(ohms[0][0], 'Ω') if ohms[0][0] else 'none could be measured'}"
    rows = ([f"in {i}", *(each and engineering(each, "Ω", 5) for each in row)] for i, row in enumerate(ohms))
    return table(["", *(f"out {o}" for o in range(len(ohms[0])))], rows)


def emulate(options: Namespace) -> Answer:
    from hil.benches.emulation import BENCH_HEADING, emulated
    from hil.files.text import refuse_to_replace_another_kind
    from hil.settings.plan import load_bench

    bench, target = load_bench(options.bench, overrides(options)), Path(options.write_bench)
    truth = Path(options.truth) if options.truth else None
    paths = [path.resolve() for path in (Path(options.bench), target, truth) if path]
    if len(set(paths)) < len(paths):
        raise InputError("BENCH, --write-bench and --truth must be three different files")
    refuse_to_replace_another_kind(target, BENCH_HEADING.strip())
    with Interrupts() as interrupts, emulated(bench, truth) as emulation:
        try:
            emulation.write_bench(target)
            for role, address in emulation.rack.addresses.items():
                say(f"emulated {role}: {address}")
            say(f"Ready. Use --bench {target}, and Ctrl-C to stop.")
            while True:
                time.sleep(0.2)
        except KeyboardInterrupt:
            interrupts.closing = True
        served = {"messages": emulation.rack.messages, "relay_moves": emulation.rack.relay_moves}
    return Answer(served, [f"Served {sum(emulation.rack.messages.values()):,} messages."])


def netlist(options: Namespace) -> Answer:
    from hil.benches.simulation import save_netlist
    from hil.settings.plan import load_bench

    bench, out = load_bench(options.bench, overrides(options)), Path(options.out)
    save_netlist(bench, out, (options.pair[0], options.pair[1]), options.volts, options.seconds)
    return Answer({"out": str(out)}, [f"Wrote {out}", f"Try: ngspice -b {out}"])
