"""The values last sent from each of the console's forms, kept on this computer for each bench file."""

import contextlib
import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path

import platformdirs
from pydantic import TypeAdapter

from drivers.bench import InputError
from hil.files.text import write_text

Values = dict[str, dict[str, str]]  # by form and key


class KeptValues:
    """They are a convenience, so a computer that cannot keep them still has its console."""

    def __init__(self, bench_file: Path) -> None:
        name = hashlib.sha256(os.fsencode(bench_file.resolve())).hexdigest()[:16]
        self._path = platformdirs.user_state_path("hil", appauthor=False) / "console" / f"{name}.json"
        self.values: Values = {}
        with contextlib.suppress(OSError, ValueError):
            self.values = TypeAdapter(Values).validate_json(self._path.read_bytes())

    def keep(self, sent: Mapping[str, dict[str, str]]) -> None:
        values = {**self.values, **sent}
        if values != self.values:
            self.values = values
            with contextlib.suppress(OSError, InputError):
                write_text(self._path, json.dumps(values))
