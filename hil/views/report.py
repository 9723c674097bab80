"""One HTML file that needs nothing else: no script, no font and no picture from elsewhere."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from drivers.bench import InputError
from hil.display.plain_text import engineering, percent, printable
from hil.files.text import PathLike, replacing
from hil.log.earlier_files import refuse_to_lose
from hil.log.folders import logs_in
from hil.log.reader import LogReader
from hil.log.results import ORIGINS
from hil.views.comparison import Run, comparison_charts, populations, runs_of, stamp_of
from hil.views.gallery import Gallery
from hil.views.one_log import MOST_ROWS, contents_of
from protocols.toolkit.wording import counted

_MOST_LOGS = 2000

Logs = PathLike | Sequence[PathLike]


class Written(NamedTuple):
    report: Path
    figures: list[Path]
    yields: list[str]


def report(log: Logs, out: PathLike | None = None, *, figures: PathLike | None = None, overwrite: bool = False) -> Path:
    """Write the report of a log, or of several, or of a folder of them, and give its path.

    Without `out` it goes beside the first log, or into the folder. `figures` is a folder for each of its plots, as
    SVG, PDF and CSV. Without `overwrite`, only what an earlier report of the same runs wrote is replaced.
    """
    return write_report(log, out, figures, overwrite).report


def write_report(log: Logs, out: PathLike | None, figures: PathLike | None, overwrite: bool) -> Written:
    given = [Path(each) for each in ([log] if isinstance(log, str | os.PathLike) else log)]
    logs, left_out = _logs_of(given)
    path = Path(out) if out else _usual_path(given[0], logs)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: end the report's name with .html")
    gallery = Gallery(None if figures is None else Path(figures), path.stem.removesuffix("-comparison"))
    if len(logs) > 1:
        runs = runs_of(logs)
        run_ids = [run.header.run_id for run in runs]
        template, contents = "comparison.html.j2", _comparison(runs, gallery)
    else:
        with LogReader(logs[0]) as reader:
            run_ids = [reader.header.run_id]
            template, contents = "report.html.j2", contents_of(reader, gallery)
    with replacing(path) as scratch:
        scratch.write_text(render(template, {**contents, "left_out": left_out}), encoding="utf-8", newline="\n")
        if not overwrite:
            refuse_to_lose(path, scratch)
            gallery.refuse_to_lose(run_ids)
    yields = [
        f"{each['yield_sentence']}. {each['stamp']}" for each in contents.get("across", ()) if each["yield_sentence"]
    ]
    return Written(path, gallery.write(run_ids), yields)


def _logs_of(given: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """The logs, and why any file of a folder was left out. A log that was named itself must open."""
    found = [(path, each.is_dir()) for each in given for path in _files_of(each)]
    if not 1 <= len(found) <= _MOST_LOGS:
        raise InputError(f"a report takes from 1 to {_MOST_LOGS:,} logs, and these are {len(found):,}")
    logs, left_out = [], []
    for path, is_from_folder in found:
        try:
            LogReader(path).close()
            logs.append(path)
        except InputError as error:
            if not is_from_folder:
                raise
            left_out.append(str(error))
            logging.getLogger("hil").warning("left out: %s", error)
    if not logs:
        raise InputError(f"{given[0]}: holds no log that can be read")
    return logs, left_out


def _files_of(given: Path) -> Iterator[Path]:
    if given.is_dir():
        found = list(logs_in(given))
        if not found:
            raise InputError(f"{given}: there is no log in this folder. `hil run` puts them in hil-logs unless told")
        yield from found
    elif not given.exists() and given.parent.is_dir():  # the shells of Windows leave *.sqlite to the program
        yield from sorted(each for each in given.parent.iterdir() if fnmatch(each.name, given.name)) or [given]
    else:
        yield given


def _usual_path(first_given: Path, logs: Sequence[Path]) -> Path:
    if len(logs) == 1:
        return logs[0].with_suffix(".html")
    if first_given.is_dir():
        return first_given / f"{first_given.resolve().name}-comparison.html"
    return logs[0].parent / f"{logs[0].stem}-comparison.html"


def render(template: str, contents: Mapping[str, Any]) -> str:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("hil.views", "."),
        autoescape=True,
        finalize=lambda value: value if hasattr(value, "__html__") else printable("" if value is None else value),
        trim_blocks=True,
    )
    pages.filters.update(percent=percent, engineering=engineering)
    return pages.get_template(template).render(contents, most_rows=MOST_ROWS)


def _comparison(runs: Sequence[Run], gallery: Gallery) -> dict[str, Any]:
    chips = {run.header.chip for run in runs}
    of_chip = f" of {runs[0].header.chip}" if len(chips) == 1 and runs[0].header.chip else ""
    stamps = {run.header.origin: ORIGINS.get(run.header.origin, run.header.origin) for run in runs}
    return {
        "title": f"{counted(len(runs), 'run')}{of_chip}",
        "origins": stamps,
        "runs": runs,
        "altered": [run.name for run in runs if run.pulses is None],
        "across": [
            population.section(gallery, stamps[origin], origin if len(stamps) > 1 else "")
            for origin, population in populations(runs)
        ],
        "parts": [
            (title, note, gallery.pictures(charts, stamp_of(runs))) for title, note, charts in comparison_charts(runs)
        ],
    }
