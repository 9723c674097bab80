"""A bench in the user's own hands."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

from drivers.bench import (
    Bench,
    BenchFault,
    Burst,
    InputError,
    Pair,
    PassingBench,
    Pattern,
    Pulse,
    Reading,
    Scan,
    Segment,
    Sweep,
)
from drivers.bench.keys import AMPS, SECONDS, VOLTS, Unit
from hil.benches.emulation import emulated
from hil.benches.hand_journal import HandJournal
from hil.benches.hand_plan import as_saved, checked_stage
from hil.benches.session import Session, log_path
from hil.files.text import PathLike
from hil.log.header import Labels
from hil.log.notebook import ShownStage, ShownSweep
from hil.settings.bench_file import BenchFile
from hil.settings.device_table import save_device_table
from hil.settings.plan import Overrides, load_bench
from hil.settings.toml_file import Given
from hil.settings.units import in_si
from protocols.engine.guard import Guard
from protocols.engine.stages import StageResult
from protocols.toolkit.reading import all_pairs

Quantity = float | str  # a number in SI units, or one with its unit, as "10 ms"

_COUNTS = ("reads", "pulses", "steps", "spent", "bias_seconds", "write_joules")  # that its guard keeps
_scratch_folders: list[TemporaryDirectory[str]] = []  # kept until the program ends, as results are shown from them


class _HandGuard(Guard):
    def put_on(self, inner: Bench) -> None:
        self._inner = inner


class OpenBench(PassingBench):
    """`log` is the path of its log, if it keeps one. Voltages, currents and times may have units, as "10 ms"."""

    def __init__(self, inner: Bench, session: Session, file: BenchFile, log: Path | None) -> None:
        self._guard = _HandGuard(inner)
        super().__init__(self._guard)
        self.log = log
        self._session = session
        self._file = file
        self._journal = HandJournal(session.book, self._guard) if session.book else None
        self._last_map: Sequence[int] | None = None
        self._closed = False

    def read(
        self, input: int, output: int, volts: Quantity | None = None, gate_volts: Quantity | None = None
    ) -> Reading:
        """By default at `chip.read_volts`."""
        return self.scan(((input, output),), volts, gate_volts)[0]

    def scan(
        self, pairs: Sequence[Pair] | Literal["all"], volts: Quantity | None = None, gate_volts: Quantity | None = None
    ) -> Scan:
        if isinstance(pairs, str) and pairs == "all":
            pairs = all_pairs(self.info)
        return self._guard.scan(pairs, self._read_volts(volts), _si("gate_volts", gate_volts, VOLTS))

    def read_pattern(
        self, inputs: Sequence[int], volts: Quantity | None = None, gate_volts: Quantity | None = None
    ) -> Pattern:
        return self._guard.read_pattern(inputs, self._read_volts(volts), _si("gate_volts", gate_volts, VOLTS))

    def pulse(
        self,
        input: int,
        output: int,
        volts: Quantity,
        seconds: Quantity,
        compliance_amps: Quantity | None = None,
        gate_volts: Quantity | None = None,
    ) -> Pulse:
        level = _level_in_si(volts, seconds, compliance_amps, gate_volts)
        return self._guard.pulse(input, output, **level)

    def sweep(
        self,
        input: int,
        output: int,
        volts: Sequence[Quantity],
        seconds: Quantity,
        compliance_amps: Quantity | None = None,
        stop_at_compliance: bool = False,
        gate_volts: Quantity | None = None,
    ) -> Sweep:
        levels = _level_in_si(volts, seconds, compliance_amps, gate_volts)
        if isinstance(volts, list | tuple):
            levels["volts"] = [_si("volts", each, VOLTS) for each in volts]
        with self._journal.stopping_sweep() if self._journal and stop_at_compliance else contextlib.nullcontext():
            sweep = self._guard.sweep(input, output, stop_at_compliance=stop_at_compliance, **levels)
        return ShownSweep(sweep.points, self.info.origin)

    def burst(self, input: int, output: int, segments: Sequence[Segment], repeats: int = 1) -> Burst:
        if isinstance(segments, list | tuple):
            segments = [_segment_in_si(each) for each in segments]
        return self._guard.burst(input, output, segments, repeats)

    def wait(self, seconds: Quantity) -> None:
        self._guard.wait(_si("seconds", seconds, SECONDS))

    def run(self, protocol: str | Callable[..., Any] | Mapping[str, Any], /, **keys: Any) -> StageResult:
        """Run one stage, with the keys that it would have in a campaign file, and leave the bench safe.

        A stage that gives up returns its result. A limit, a fault and Ctrl-C are raised, and the bench stays open.
        """
        if self._closed:
            raise BenchFault("the bench has been closed. Open it again")
        table = {**protocol, **keys} if isinstance(protocol, Mapping) else {"protocol": protocol, **keys}
        stage = checked_stage(table, self._file, self._guard, self._last_map)
        self._last_map = stage.map or self._last_map
        journal = self._journal or self._scratch_journal()
        self._session.before_ending = journal.end_single_operations
        try:
            result = journal.run(stage, as_saved(table, stage))
        finally:
            self.safe()
        return ShownStage.of(result, self._book_path)

    def save_devices(self, path: PathLike) -> None:
        """Write a simulated chip, as it is now, to a device table that `chip.devices` can load."""
        if self._session.chip is None:
            raise InputError("only a simulated chip can be saved: a real one does not show its devices")
        save_device_table(self._session.chip.devices(), Path(path))

    def __getattr__(self, name: str) -> Any:
        if name in _COUNTS:
            return getattr(self._guard, name)
        raise AttributeError(f"an open bench has no {name!r}")

    def close(self) -> None:
        self._close(None)

    def __exit__(self, *exception: object) -> None:
        self._close(exception[1] if isinstance(exception[1], BaseException) else None)

    def _close(self, cause: BaseException | None) -> None:
        if not self._closed:
            _, error = self._session.close(cause)
            self._closed = True
            if error and error is not cause:
                raise error

    def _read_volts(self, volts: Quantity | None) -> Any:
        return self.info.read_volts if volts is None else _si("volts", volts, VOLTS)

    @property
    def _book_path(self) -> Path:
        assert self._session.book is not None
        return self._session.book.writer.path

    def _scratch_journal(self) -> HandJournal:
        """A stage's plots are made of a log's rows, so a simulated bench that has none gets one from here on."""
        _scratch_folders.append(TemporaryDirectory(prefix="hil-", ignore_cleanup_errors=True))
        path = Path(_scratch_folders[-1].name) / "unlogged.sqlite"
        self._guard.put_on(self._session.start_log(self._file, path, Labels()))
        assert self._session.book is not None
        self._journal = HandJournal(self._session.book, self._guard)
        return self._journal


def _si(name: str, value: Any, unit: Unit) -> Any:
    """What is no quantity is left for the guard to refuse."""
    if not isinstance(value, str):
        return value
    try:
        return in_si(value, unit)
    except ValueError as error:
        raise InputError(f"{name}: {value!r:.60} is refused: {error}") from None


def _level_in_si(volts: Any, seconds: Any, compliance_amps: Any, gate_volts: Any) -> dict[str, Any]:
    return {
        "volts": _si("volts", volts, VOLTS),
        "seconds": _si("seconds", seconds, SECONDS),
        "compliance_amps": _si("compliance_amps", compliance_amps, AMPS),
        "gate_volts": _si("gate_volts", gate_volts, VOLTS),
    }


def _segment_in_si(segment: Segment) -> Segment:
    if not isinstance(segment, Segment):
        return segment
    level = _level_in_si(segment.volts, segment.seconds, segment.compliance_amps, segment.gate_volts)
    return segment._replace(**level)


def open_bench(
    bench: Given,
    *,
    log: PathLike | None = None,
    overrides: Overrides = None,
    emulate: bool = False,
    chip: str = "",
    operator: str = "",
    notes: str = "",
) -> OpenBench:
    """Open a bench, from a file or a dict, to read, pulse and run stages by hand. It obeys the file's limits.

    Instruments are always logged, to a new file in hil-logs unless `log` is given. A simulated bench is
    logged only if it is. Use it in a `with` block, so that every way out leaves the rack safe.
    """
    file = load_bench(bench, overrides)
    path = log_path(log) if log or file.kind != "sim" or emulate else None
    labels = Labels(chip, operator, notes)
    session = Session()
    return OpenBench(connected(session, file, path, labels, emulate), session, file, path)


def connected(session: Session, file: BenchFile, log: Path | None, labels: Labels, emulate: bool) -> Bench:
    """If that fails, the session is closed."""
    try:
        if emulate:
            file.rack()
        return session.open(file, log, labels, emulate) if log else session.connect(file)
    except BaseException as error:
        raise session.close(error)[1] or error from error.__cause__


@contextlib.contextmanager
def emulate(bench: Given, *, truth: PathLike | None = None, overrides: Overrides = None) -> Iterator[Path]:
    """Serve a bench file's rack on this computer. Gives a bench file that points at it, valid inside the block.

    The simulated chip keeps its state from one run to the next, as a real one would.
    """
    file = load_bench(bench, overrides)
    with emulated(file, Path(truth) if truth else None) as emulation, TemporaryDirectory() as folder:
        path = Path(folder) / "emulated.toml"
        emulation.write_bench(path)
        yield path
