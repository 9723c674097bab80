"""A report's pictures, and the same as files for a paper: an SVG, a PDF and a CSV of each."""

import base64
import hashlib
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from drivers.bench import InputError
from hil.display.chart_numbers import chart_csv
from hil.display.charts import AnyChart
from hil.display.figures import figure_of, image_of
from hil.files.text import replacing
from hil.log.earlier_files import would_be_lost

_MOST_LETTERS = 70  # of a title in a file's name
_SPELT_OUT = str.maketrans({"σ": "sigma", "τ": "tau", "Δ": "delta ", "Ω": "ohm", "µ": "u", "μ": "u"})
# An SVG ends with the runs that it shows, and a digest of itself and of each file that came with it.
_SEAL = re.compile(rb"<!-- hil runs ([0-9a-f ]*); files ([0-9a-f ]*) -->\n\Z")


class Picture(NamedTuple):
    title: str
    note: str
    address: str


class Gallery:
    """Without a folder it only makes pictures. The files' names begin with `stem`."""

    def __init__(self, folder: Path | None, stem: str) -> None:
        if folder and folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: is a file. Name a folder for the figures")
        self._folder = folder
        self._stem = stem
        self._files: dict[str, dict[str, bytes]] = {}  # by name, and then by suffix

    def pictures(self, charts: Iterable[AnyChart], stamp: str, part: str = "") -> list[Picture]:
        """`part` tells their files from those of other parts of the report."""
        pictures = []
        for chart in charts:
            figure = figure_of(chart, stamp)
            encoded = base64.b64encode(image_of(figure, "png")).decode()
            pictures.append(Picture(chart.title, chart.note, f"data:image/png;base64,{encoded}"))
            if self._folder:
                images = {kind: image_of(figure, kind) for kind in ("svg", "pdf")}
                self._files[self._new_name(f"{part} {chart.title}")] = {**images, "csv": chart_csv(chart, stamp)}
        return pictures

    def add_table(self, title: str, csv: bytes) -> None:
        if self._folder:
            self._files[self._new_name(title)] = {"csv": csv}

    def refuse_to_lose(self, run_ids: Collection[str]) -> None:
        """A file may be replaced only if it is as an earlier report of these runs wrote it."""
        if not self._folder:
            return
        seals = [_seal_of(path, run_ids) for path in self._paths() if path.suffix == ".svg"]
        as_written = set().union(*seals)
        for path, content in self._paths().items():
            if path.is_file() and _digest(path.read_bytes()) not in {*as_written, _digest(content), _digest(b"")}:
                raise would_be_lost(path)

    def write(self, run_ids: Collection[str]) -> list[Path]:
        tables = [files["csv"] for files in self._files.values() if "svg" not in files]
        for files in self._files.values():
            if "svg" in files:
                digests = " ".join(map(_digest, [*files.values(), *tables]))
                files["svg"] += f"<!-- hil runs {' '.join(map(_short, run_ids))}; files {digests} -->\n".encode()
        paths = self._paths()
        for path, content in paths.items():
            with replacing(path) as scratch:
                scratch.write_bytes(content)
        return list(paths)

    def _paths(self) -> Mapping[Path, bytes]:
        folder = self._folder or Path()
        return {
            folder / f"{name}.{suffix}": content
            for name, files in self._files.items()
            for suffix, content in files.items()
        }

    def _new_name(self, title: str) -> str:
        plain = unicodedata.normalize("NFKD", title.translate(_SPELT_OUT)).lower()
        words = "-".join(re.findall("[a-z0-9]+", plain))[:_MOST_LETTERS].strip("-")
        name = first_choice = f"{self._stem}-{words or 'plot'}"
        number = 1
        while name in self._files:
            number += 1
            name = f"{first_choice}-{number}"
        return name


def _seal_of(svg: Path, run_ids: Collection[str]) -> set[str]:
    """The digests that it vouches for, if it shows no other run."""
    seal = _SEAL.search(svg.read_bytes()) if svg.is_file() else None
    if seal is None or not set(seal[1].decode().split()) <= set(map(_short, run_ids)):
        return set()
    return set(seal[2].decode().split())


def _short(run_id: str) -> str:
    return _digest(run_id.encode(errors="replace"))


def _digest(content: bytes) -> str:
    return hashlib.sha256(_SEAL.sub(b"", content)).hexdigest()[:12]
