"""A bench in the user's own hands."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from drivers.bench import Bench, InputError
from hil.benches.emulation import emulated
from hil.benches.session import Session, log_path
from hil.files.text import PathLike
from hil.log.header import Labels
from hil.settings.device_table import save_device_table
from hil.settings.plan import Overrides, load_bench
from hil.settings.toml_file import Given
from protocols.engine.guard import Guard


class OpenBench(Guard):
    """`log` is the path of its log, if it keeps one."""

    def __init__(self, inner: Bench, session: Session, log: Path | None) -> None:
        super().__init__(inner)
        self.log = log
        self._session = session
        self._closed = False

    def save_devices(self, path: PathLike) -> None:
        """Write a simulated chip, as it is now, to a device table that `chip.devices` can load."""
        if self._session.chip is None:
            raise InputError("only a simulated chip can be saved: a real one does not show its devices")
        save_device_table(self._session.chip.devices(), Path(path))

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
    """Open a bench, from a file or a dict, to read and pulse by hand. It obeys the file's limits.

    Instruments are always logged, to a new file in hil-logs unless `log` is given. A simulated bench is
    logged only if it is. Use it in a `with` block, so that every way out leaves the rack safe.
    """
    file = load_bench(bench, overrides)
    if emulate:
        file.rack()
    path = log_path(log) if log or file.kind != "sim" or emulate else None
    session = Session()
    try:
        inner = session.open(file, path, Labels(chip, operator, notes), emulate) if path else session.connect(file)
    except BaseException as error:
        raise session.close(error)[1] or error from error.__cause__
    return OpenBench(inner, session, path)


@contextmanager
def emulate(bench: Given, *, truth: PathLike | None = None, overrides: Overrides = None) -> Iterator[Path]:
    """Serve a bench file's rack on this computer. Gives a bench file that points at it, valid inside the block.

    The simulated chip keeps its state from one run to the next, as a real one would.
    """
    file = load_bench(bench, overrides)
    with emulated(file, Path(truth) if truth else None) as emulation, TemporaryDirectory() as folder:
        path = Path(folder) / "emulated.toml"
        emulation.write_bench(path)
        yield path
