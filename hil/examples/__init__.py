"""The commented example files."""

from collections.abc import Mapping
from pathlib import Path

from drivers.bench import InputError
from hil.files.text import write_text

EXAMPLES = Path(__file__).parent


def example_texts() -> dict[str, str]:
    """By the names of their files."""
    return {source.name: source.read_text("utf-8") for source in sorted(EXAMPLES.glob("*.toml"))}


def write_new(texts: Mapping[Path, str]) -> list[Path]:
    """All of them, or none if one would replace a file that holds something else."""
    changed = [path for path, text in texts.items() if path.exists() and not _holds(path, text)]
    if changed:
        raise InputError(f"{changed[0]}: exists, and is not overwritten. Choose another folder")
    for path, text in texts.items():
        write_text(path, text)
    return list(texts)


def _holds(path: Path, text: str) -> bool:
    return path.is_file() and path.read_bytes() == text.encode()
