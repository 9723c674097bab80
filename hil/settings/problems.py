"""Gathering all that is wrong with a file, so that its user can mend it in one go."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from drivers.bench import InputError
from hil.settings.toml_file import MOST_PROBLEMS, fold
from hil.settings.validation import Model, TableError, validate

Result = TypeVar("Result")


class Problems:
    """Of one file. Checks go on after one has failed, and `raise_any` ends them."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._lines: list[str] = []

    def __len__(self) -> int:
        return len(self._lines)

    def add(self, message: str) -> None:
        for line in message.split("\n"):
            with_file = line if line.startswith(f"{self._file}: ") else f"{self._file}: {line}"
            if with_file not in self._lines and len(self._lines) < MOST_PROBLEMS:
                self._lines.append(with_file)

    def attempt(self, check: Callable[..., Result], *arguments: Any) -> Result | None:
        """None if it fails."""
        try:
            return check(*arguments)
        except InputError as error:
            self.add(str(error))
            return None

    def validate(self, model: type[Model], table: Any, prefix: str) -> Model | None:
        """A faulty table gives what its other keys make, if they are enough, so that later checks have that."""
        try:
            return validate(model, table, self._file, prefix)
        except InputError as error:
            self.add(str(error))
            if not isinstance(error, TableError):
                return None
            return _of_sound_keys(model, table, error)

    def raise_any(self) -> None:
        if self._lines:
            raise InputError("\n".join(self._lines))


def _of_sound_keys(model: type[Model], table: Mapping[str, Any], error: TableError) -> Model | None:
    faulty = set(map(fold, error.faulty_keys))
    try:
        return validate(model, {key: value for key, value in table.items() if fold(key) not in faulty}, "")
    except InputError:
        return None
