"""Every command and flag."""

import argparse
import os
import re
from collections.abc import Callable
from typing import Any

FIGURES = ("toy", "devices", "success", "success-bcm", "maps", "recovery", "resistances", "variants")
STUDIES = ("transition", "diodes", "nanowires")  # beyond the paper
_EXIT_STATUS = "Exit status: 0 done, 1 the answer is no, 2 bad input, 3 bench fault, 130 interrupted."
_WHERE_TO_BEGIN = """\
Measure and program memristors on a lab bench or a simulated one, within your limits, and log every pulse.

One device on a source:
  hil init --source 2450                 write bench.toml for your source
  hil console --bench bench.toml         read, pulse and sweep it by hand
  hil run form.toml --bench bench.toml   form it, and measure I-V loops
  hil report hil-logs --figures paper    get the plots, and their numbers
An array on a switch matrix:
  hil init --source 2602B --matrix 707B --ammeter 6485 --size 8x8
  hil run program.toml --bench bench.toml
With --emulate, console and run need no instrument."""
# Python takes any other word that begins with a minus for a flag, and so -1.5V too.
_NEGATIVE_QUANTITY = re.compile(r"-\.?\d")
_AddCommand = Callable[..., Any]  # gives the `add_argument` of the new command


def _file(typed: str) -> str:
    """Python would drop the slash, and make a file of that name."""
    if typed.endswith(("/", os.sep)):
        raise argparse.ArgumentTypeError(f"{typed} is a folder. Add the name of a file")
    return typed


def _quantity(unit: str) -> Callable[[str], float]:
    """Takes a plain number in SI units, or one with its unit."""

    def number(typed: str) -> float:
        from drivers.bench import keys  # not above, as pydantic would slow `hil --help`
        from hil.settings.units import in_si

        try:
            return float(in_si(typed, getattr(keys, unit)))
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"{typed}: {error}") from None

    return number


_VOLTS = _quantity("VOLTS")
_SECONDS = _quantity("SECONDS")
_AMPS = _quantity("AMPS")
_OHMS = _quantity("OHMS")
_SHARED: dict[str, dict[str, Any]] = {
    "--bench": {"metavar": "FILE", "required": True, "help": "the bench file"},
    "--set": {"metavar": "KEY=VALUE", "action": "append", "default": [], "help": "override a setting; may be repeated"},
    "--json": {"action": "store_true", "help": "put one JSON value on standard output, and nothing else"},
    "--emulate": {"action": "store_true", "help": "use an emulated rack in place of the bench file's instruments"},
    "--trace": {"metavar": "FILE", "type": _file, "help": "add every message to and from the instruments to this file"},
    "--protocol": {"metavar": "FILE", "action": "append", "help": "the file of your own protocol that made the log"},
    "--jobs": {"metavar": "N", "type": int, "help": "worker processes (default: one for each core)"},
    "--scheduler": {"metavar": "ADDRESS", "help": "run on this Dask scheduler's workers"},
    "--web": {"action": "store_true", "help": "serve the live page on this computer, and print its address"},
    "--overwrite": {"action": "store_true", "help": "replace a file of that name, whatever it holds"},
    "--port": {"metavar": "N", "type": int, "default": 0, "help": "the page's port (default: any free one)"},
    "--log": {"metavar": "FILE", "help": "the new log, or its folder (default on instruments: one in hil-logs)"},
    "--chip": {"metavar": "NAME", "default": "", "help": "the chip's name (default: chip.name in the bench file)"},
    "--operator": {"metavar": "NAME", "default": "", "help": "who ran it"},
    "--notes": {"metavar": "TEXT", "default": "", "help": "anything else worth keeping"},
    "--pair": {"metavar": ("INPUT", "OUTPUT"), "nargs": 2, "type": int, "help": "the device, if the chip has several"},
    "--gate-volts": {"metavar": "V", "type": _VOLTS, "help": "the selected gate's level (default: the chip's own)"},
    "campaign": {"metavar": "CAMPAIGN", "help": "the campaign file"},
    "log": {"metavar": "LOG", "help": "a run's log"},
}


_WEB = ("--web", "--port")
_ON_A_BENCH = ("--bench", "--set", "--emulate", "--trace")
_LABELS = ("--chip", "--operator", "--notes")
_ONE_OPERATION = ("--pair", "--gate-volts", "--log", *_LABELS)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"hil {version('hil')}")
        parser.exit()


class _Once(argparse.Action):
    """In place of argparse's own, with which a later value of a flag replaces an earlier one without a word."""

    def __call__(self, parser: argparse.ArgumentParser, options: argparse.Namespace, value: Any, *_: Any) -> None:
        given = vars(options).setdefault("given", {})
        if given.setdefault(self.dest, value) != value:
            raise argparse.ArgumentError(self, f"is given twice, as {given[self.dest]} and as {value}. Remove one")
        setattr(options, self.dest, value)


def build_parser() -> argparse.ArgumentParser:
    # An abbreviated flag would stop working as soon as a later release added one that began alike.
    parser = argparse.ArgumentParser(
        "hil",
        description=_WHERE_TO_BEGIN,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog=_EXIT_STATUS,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, handler: str, summary: str, *shared: str) -> Any:
        added = commands.add_parser(name, help=summary, description=summary, epilog=_EXIT_STATUS, allow_abbrev=False)
        added.register("action", None, _Once)
        added._negative_number_matcher = _NEGATIVE_QUANTITY
        added.set_defaults(handler=handler)
        for key in (*shared, "--json"):
            added.add_argument(key, **_SHARED[key])
        return added.add_argument

    _add_first_steps(command)
    _add_runs(command)
    _add_results(command)
    _add_simulations(command)
    return parser


def _add_first_steps(command: _AddCommand) -> None:
    add = command("init", "benches:init", "write commented examples, or a bench file for your own rack")
    add("folder", metavar="DIR", nargs="?", default=".", help="where to put them")
    add("--source", metavar="MODEL", help="write bench.toml for this source, such as 2450 or B2902A")
    add("--matrix", metavar="MODEL", help="and this switch matrix, such as 707B")
    add("--ammeter", metavar="MODEL", help="and this ammeter, such as 6485")
    add("--size", metavar="INPUTSxOUTPUTS", help="of the array, such as 16x8 (default: one device)")
    add("--preset", metavar="NAME", help="the kind of device (default: filament for one, analog for an array)")

    command("check", "benches:check", "test instruments, wiring and chip at read voltage", *_ON_A_BENCH, "--log")

    summary = "read, pulse, sweep and run stages by hand, in a browser"
    add = command("console", "by_hand:console", summary, *_ON_A_BENCH, "--port", *_LABELS)
    add("--log", metavar="FILE", help="the new log, or its folder (default: one in hil-logs)")
    add("--protocol", metavar="FILE", action="append", help="also offer this protocol of your own; may be repeated")

    add = command("read", "by_hand:read", "read one device once", *_ON_A_BENCH, *_ONE_OPERATION)
    add("--volts", metavar="V", type=_VOLTS, help="the voltage (default: chip.read_volts)")

    summary = "send one pulse, with a read before and after it"
    add = command("pulse", "by_hand:pulse", summary, *_ON_A_BENCH, *_ONE_OPERATION)
    add("--volts", metavar="V", type=_VOLTS, required=True, help="its amplitude, with its sign")
    add("--seconds", metavar="S", type=_SECONDS, required=True, help="its width")
    add("--compliance-amps", metavar="A", type=_AMPS, help="its current limit (default: the bench's)")


def _add_runs(command: _AddCommand) -> None:
    add = command("run", "runs:run", "run a campaign and log it", "--set", "--emulate", "--trace", *_WEB, *_LABELS)
    add("campaign", metavar="CAMPAIGN", nargs="?", help="the campaign file (default: a built-in example)")
    add("--bench", metavar="FILE", help="the bench file (default: a built-in example, with no instrument)")
    add("--log", metavar="FILE", help="the new log, or its folder (default: one in hil-logs)")
    add("--save-devices", metavar="FILE", type=_file, help="afterwards, write the simulated chip to a device table")
    add("--sweep-chip", metavar="N", type=int, help="run chip N of a sweep again, simulated, with a full log")

    add = command(
        "dry-run", "studies:dry_run", "forecast a run, touching no instrument", "campaign", "--bench", "--set"
    )
    add("--chips", metavar="N", type=int, help="simulated chips to try (default: 50, or fewer for a certain no-go)")

    add = command("watch", "watching:watch", "follow a run from another terminal, or in a browser", "log", *_WEB)
    command("pause", "watching:pause", "hold a run with the bench safe, until `hil resume`", "log")
    command("stop", "watching:stop", "end a run as Ctrl-C would", "log")

    add = command(
        "resume",
        "runs:resume",
        "continue a paused or an interrupted run",
        "log",
        "--protocol",
        "--set",
        "--trace",
        *_WEB,
    )
    add("--bench", metavar="FILE", help="the bench file, if an address has changed")
    add("--accept-change", action="store_true", help="go on even if fresh reads do not show the logged chip")


def _add_results(command: _AddCommand) -> None:
    add = command("report", "logs:report", "write a report and figures, of one log or across many", "--overwrite")
    add("log", metavar="LOG", nargs="+", help="a run's log, or a folder of them")
    add("--figures", metavar="DIR", help="also write each plot there, as SVG and PDF with its numbers as CSV")
    add("--out", metavar="FILE", type=_file, help="the report (default: beside the log)")

    add = command(
        "export", "logs:export", "write a log's rows, or all its tables, in another format", "log", "--overwrite"
    )
    add("out", metavar="OUT", type=_file, help="a .csv, a .parquet, a .db for QCoDeS, or an .xlsx with every table")
    add("--drives", action="store_true", help="a row for every stretch of voltage: each conversion, pulse and test")

    add = command("list", "logs:list_runs", "list the runs in a folder, and each chip's pulses")
    add("folder", metavar="DIR", nargs="?", default=".", help="searched with its subfolders")

    add = command(
        "replay", "logs:replay", "run the protocol again on the logged readings", "log", "--protocol", "--set"
    )
    add("--against", metavar="BENCH", help="also apply the logged pulses to this bench's simulated chip")

    add = command("fit", "fits:fit", "fit a chip model to a log or to measurement files")
    add("file", metavar="FILE", nargs="+", help="a log, or I-V or pulse files in the order of their measurement")
    models = ("bms", "bcm", "nonlinear")
    add("--model", type=str.lower, choices=models, help="the device model (default: the simplest that fits)")
    add(
        "--out",
        metavar="FILE",
        type=_file,
        help="the bench file to write, with a plot and a table beside it (default: NAME-fit.toml here)",
    )
    add("--columns", metavar="ROLE=COLUMN,...", help="which column is what, like volts=1,amps=2,time=3")
    add("--units", metavar="ROLE=UNIT,...", help="units that the header does not give, like amps=uA")
    add("--sheet", metavar="NAME", help="the workbook's sheet")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, where the file leaves it open")
    add("--seconds", metavar="S", type=_SECONDS, help="how long each row's voltage was held, if the file has no time")
    add("--read-volts", metavar="V", type=_VOLTS, help="the voltage at which a pulse file's currents were read")
    add(
        "--pulse-volts",
        metavar="V",
        type=_VOLTS,
        action="append",
        default=[],
        help="the pulses' amplitude, if the file has none; repeat it for each file",
    )
    add("--shunt-ohms", metavar="R", type=_OHMS, help="the series resistor across which a second voltage was measured")
    add("--device", metavar="NAME", help="fit this one of a file's devices alone")


def _add_simulations(command: _AddCommand) -> None:
    add = command("emulate", "benches:emulate", "serve an emulated rack until stopped", "--set")
    add("bench", metavar="BENCH", help="a bench file of instruments")
    add(
        "--write-bench",
        metavar="FILE",
        type=_file,
        required=True,
        help="once ready, write a bench file that points at the rack",
    )
    add("--truth", metavar="FILE", type=_file, help="a CSV of what really reached the chip, and of hazards")

    add = command(
        "sweep",
        "studies:sweep",
        "run a campaign on many simulated chips",
        "campaign",
        "--bench",
        "--set",
        "--jobs",
        "--scheduler",
    )
    add("--chips", metavar="N", type=int, default=100, help="chips at each point (default: 100)")
    add("--vary", metavar="KEY=A,B", action="append", default=[], help="a setting and its values; may be repeated")
    add("--out", metavar="DIR", help="where work, tables and plot go (default: a folder in hil-sweeps)")

    add = command("netlist", "benches:netlist", "write a simulated chip as a SPICE netlist", "--bench", "--set")
    add("out", metavar="OUT", type=_file, help="the netlist")
    add("--pair", metavar=("INPUT", "OUTPUT"), nargs=2, type=int, default=(0, 0), help="the pair that it drives")
    add(
        "--volts",
        metavar="V",
        type=_VOLTS,
        help="the voltage (default: chip.read_volts, or chip.write_volts for a pulse)",
    )
    add("--seconds", metavar="S", type=_SECONDS, help="make it a pulse of this width, and not a read")

    add = command("reproduce", "studies:reproduce", "redo the paper's figures", "--jobs", "--scheduler")
    names = f"all, or one of: {', '.join(FIGURES)}. Beyond the paper: {', '.join(STUDIES)}"
    add("name", metavar="NAME", type=str.lower, choices=("all", *FIGURES, *STUDIES), help=names)
    add("--quick", action="store_true", help="use far fewer chips")
    add("--out", metavar="DIR", default="hil-paper", help="where figures and data go (default: hil-paper)")
