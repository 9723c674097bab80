"""Fitting a device model to a log or to measurement files, and saying how far the result can be trusted."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from drivers.bench import InputError
from hil.display.plain_text import engineering
from hil.files.text import PathLike, is_database, write_text
from hil.fitting.bench_table import bench_tables, bench_text, check_target
from hil.fitting.candidate import Candidate
from hil.fitting.choice import MODELS, best_candidate
from hil.fitting.devices import joined_table
from hil.fitting.findings import behaviour_of
from hil.fitting.plot import plot_fit
from hil.fitting.points_table import free_table_path, write_points
from hil.fitting.reading.logs import record_of_log
from hil.fitting.reading.measurement_file import records_of_files
from hil.fitting.reading.options import FileOptions
from hil.fitting.record import Record
from hil.fitting.switching import switching_volts
from hil.log.reader import LogReader
from hil.settings.validation import choose

_LEAST_POINTS = 8
_MOST_DEVICES = 12


@dataclass(frozen=True)
class FitResult:
    """If no model describes the data, `findings` says why and there is no `chip` or `bench`."""

    points: int
    described: bool
    model: str
    residual: float  # rms, of the logarithm of the current; for a network, of its changes
    unexplained: float  # the part of the data's own variation that is left
    chip: Mapping[str, Any] | None
    undetermined: Sequence[str]
    findings: Sequence[str]
    notes: Sequence[str]
    origin: str  # the log's, or "file"
    bench: str | None
    plot: str | None
    error: float = 0.0  # rms(model − data) / rms(data), of the current
    held_out_error: float | None = None  # the same on every other cycle, of a fit that did not see those
    set_volts: float | None = None  # where the model is seen to switch in the data's sweeps
    reset_volts: float | None = None
    table: str | None = None  # the file of measured and modelled currents
    devices: Mapping[str, Mapping[str, Any] | None] = field(default_factory=dict)  # each one's table, if several


def fit(
    file: PathLike | Sequence[PathLike],
    *,
    model: str | None = None,
    out: PathLike | None = None,
    columns: Mapping[str, object] | None = None,
    units: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    seconds: float | None = None,
    read_volts: float | None = None,
    pulse_volts: float | Sequence[float] = (),
    shunt_ohms: float | None = None,
    device: str | None = None,
) -> FitResult:
    """Fit a device model to a log, or to a lab's own I-V or pulse files, given in the order of their measurement.

    With `out`, a bench file is written there, with a plot and a table of the points beside it. The options after
    that settle what a measurement file leaves open.
    """
    target = Path(out) if out else None
    if target:
        check_target(target)
    model = model and choose(model, MODELS, "model")
    amplitudes = tuple(pulse_volts) if isinstance(pulse_volts, Sequence) else (pulse_volts,)
    options = FileOptions(
        columns or {}, units or {}, sheet, decimal, seconds, read_volts, amplitudes, shunt_ohms, device
    )
    records = _read([Path(each) for each in ([file] if isinstance(file, str | os.PathLike) else file)], options)
    notes = list(records[0].notes)
    with threadpool_limits(1):  # the matrices are small, and threads only wait for each other
        candidates = _fit_each(records, model, notes)
    best, tables, switching = candidates[0], None, list[float | None]((None, None))
    if described := [each for each in candidates if not each.refusals]:
        best, table, said = joined_table(described)
        tables, more = bench_tables(best.record, table)
        switching = list(switching_volts(best))
        cautions = [*_cautions(best.record), *more]
        notes += [*best.notes, *said, *cautions]
    seen = [each for each in behaviour_of(best.record)[bool(described) :] if each]
    paths: list[str | None] = [None, None, None]
    if target:
        if not tables and target.exists():
            notes.append(f"{target} is from an earlier fit, and says nothing of this data")
        points, amps = free_table_path(target), {each.record.device: each.amps for each in candidates}
        plot_fit(best, target.with_suffix(".png"))
        write_points(points, [(each, amps.get(each.device)) for each in records])
        paths = [str(target) if tables else None, str(target.with_suffix(".png")), str(points)]
    if target and tables:
        remarks = [f"The data is {best.record.origin}"] * (best.record.origin in ("simulated", "emulated"))
        remarks += [f"Not determined by the data: {', '.join(best.undetermined)}"] * bool(best.undetermined)
        write_text(target, bench_text(tables, Path(best.record.name).name, remarks + cautions))
    return FitResult(
        points=sum(int(each.seen.sum()) for each in records),
        described=bool(described),
        model=best.model,
        residual=best.residual,
        unexplained=best.unexplained,
        chip=tables and tables["chip"],
        undetermined=best.undetermined,
        findings=[] if described else best.refusals + seen,
        notes=seen + notes if described else notes,
        origin=best.record.origin,
        bench=paths[0],
        plot=paths[1],
        error=best.error,
        held_out_error=best.held_out_error,
        set_volts=switching[0],
        reset_volts=switching[1],
        table=paths[2],
        devices={each.record.device: None if each.refusals else each.table for each in candidates if len(records) > 1},
    )


def _read(paths: Sequence[Path], options: FileOptions) -> list[Record]:
    if not paths:
        raise InputError("give a log or a measurement file to fit")
    if not (logs := [path for path in paths if is_database(path)]):
        return records_of_files(paths, options)
    if len(paths) > 1:
        raise InputError(f"{logs[0]}: is a log, which is fitted by itself. Leave the other files out")
    if options != FileOptions():
        raise InputError(f"{logs[0]}: is a log, which states its own columns, units and times. Leave those options out")
    with LogReader(logs[0]) as log:
        return [record_of_log(log)]


def _fit_each(records: Sequence[Record], model: str | None, notes: list[str]) -> list[Candidate]:
    """The first device that a model describes decides the model for the rest."""
    counts = [int((each.volts * each.amps > 0).sum()) for each in records]
    usable = [each for each, count in zip(records, counts, strict=True) if count >= _LEAST_POINTS]
    if not usable:
        raise InputError(
            f"{records[0].name}: has {max(counts)} usable readings of a device, and a fit needs {_LEAST_POINTS}. "
            "Measure more"
        )
    if len(records) > 1:
        notes.append(f"the {len(records)} devices are kept apart; --device picks one")
    if len(usable) < len(records):
        notes.append(
            f"{len(records) - len(usable)} devices have fewer than {_LEAST_POINTS} readings, and are not fitted"
        )
    if len(usable) > _MOST_DEVICES:
        notes.append(f"only the first {_MOST_DEVICES} devices are fitted")
    candidates = []
    for record in usable[:_MOST_DEVICES]:
        candidates.append(found := best_candidate(record, behaviour_of(record), model))
        model = model if found.refusals else found.model
        if found.refusals and len(usable) > 1:
            notes.append(f"device {record.device}: {found.refusals[0]}")
    return candidates


def _cautions(record: Record) -> list[str]:
    held = record.seconds[record.seconds > 0]
    if not record.timed:
        return ["the data has no times, so the model's rates, and what it says of any pulse's width, mean nothing"]
    if record.pulsed or held.max() > 10 * held.min():
        return []
    return [
        f"a sweep at {engineering(float(held.mean()), 's', 2)} a point does not show what much shorter pulses do. "
        "They usually need more voltage than this model says: measure with pulses before you rely on it"
    ]
