"""Sets hil up in .venv, and runs a command there: python bootstrap.py hil run

It needs only Python, on any system. It installs again only when pyproject.toml has changed, or when the
command needs more than is there.
"""

import hashlib
import os
import signal
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).resolve().parent
VENV = PROJECT / ".venv"
PROGRAMS = VENV / ("Scripts" if os.name == "nt" else "bin")
EXTRAS = {
    "hil": "",
    "python": "",
    "jupyter": "[notebooks]",
    "pytest": "[test]",
    "ruff": "[dev]",
    "mypy": "[dev]",
    "lint-imports": "[dev]",
}


def install(extra: str) -> None:
    digest = hashlib.sha256((PROJECT / "pyproject.toml").read_bytes() + bytes(PROJECT)).hexdigest()[:16]
    stamp = VENV / "hil-installed"
    done = stamp.read_text().split() if stamp.exists() else []
    if digest + extra in done:
        return
    print(f"Installing hil{extra} into {VENV}. The first time takes a few minutes.", file=sys.stderr)
    if not (PROGRAMS / "pip").exists() and not (PROGRAMS / "pip.exe").exists():
        subprocess.run([sys.executable, "-m", "venv", str(VENV)], check=True)
    pip = [str(PROGRAMS / "python"), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "--editable", f".{extra}"], cwd=PROJECT, stdout=sys.stderr, check=True)
    included = ("", extra, "[test]" if extra == "[dev]" else "")
    stamp.write_text("\n".join({*done, *(digest + each for each in included)}))


def main(command: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this file is what an older Python meets first
        sys.exit(f"hil needs Python 3.11 or newer, and this is {sys.version.split()[0]}")
    if not command or command[0] not in EXTRAS:
        sys.exit(f"usage: python bootstrap.py COMMAND [ARGUMENT ...], with one of: {', '.join(EXTRAS)}")
    try:
        install(EXTRAS[command[0]])
    except subprocess.CalledProcessError:
        sys.exit(f"The installation failed, as shown above. Mend that, or delete {VENV}, and try again")
    os.environ["PATH"] = f"{PROGRAMS}{os.pathsep}{os.environ.get('PATH', '')}"
    arguments = [str(PROGRAMS / command[0]), *command[1:]]
    # Ctrl-C and termination are the command's to handle: it has a rack to make safe.
    if os.name != "nt":
        os.execv(arguments[0], arguments)
    signal.signal(signal.SIGINT, lambda *_: None)
    return subprocess.call(arguments)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
