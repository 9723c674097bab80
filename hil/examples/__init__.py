"""The commented example files."""

from pathlib import Path

from drivers.bench import InputError
from hil.files.text import PathLike, write_text

EXAMPLES = Path(__file__).parent


def init(folder: PathLike) -> list[Path]:
    """Write the example campaigns and benches into a folder. No file is ever replaced."""
    sources = {Path(folder) / source.name: source.read_text("utf-8") for source in sorted(EXAMPLES.glob("*.toml"))}
    changed = [path for path, text in sources.items() if path.exists() and not _holds(path, text)]
    if changed:
        raise InputError(f"{changed[0]}: exists, and is not overwritten. Choose another folder")
    for path, text in sources.items():
        write_text(path, text)
    return list(sources)


def _holds(path: Path, text: str) -> bool:
    return path.is_file() and path.read_bytes() == text.encode()
