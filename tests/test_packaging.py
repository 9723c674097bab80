import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hil

PROJECT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]
POSIX_ONLY = {"fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"}


def run_installed(source):
    subprocess.run([*PIP, "install", *OFFLINE, "--target", "installed", source], check=True)
    code = "import sys, hil.cli; assert 'installed' in hil.__file__; sys.exit(hil.cli.main(sys.argv[1:]))"
    environment = os.environ | {"PYTHONPATH": str(Path("installed").absolute())}
    return lambda *words: subprocess.run([sys.executable, "-c", code, *words], env=environment).returncode


def lend_compiled_kernels():
    """What the checkout has compiled so far. Numba uses a kernel only if the installed source is the same."""
    for kernel in PROJECT.glob("sim_backend/*/__pycache__/*.nb[ic]"):
        shutil.copy(kernel, "installed" / kernel.relative_to(PROJECT))


def test_a_built_wheel_runs_outside_the_checkout(cli):
    subprocess.run([*PIP, "wheel", *OFFLINE, str(PROJECT)], check=True)
    command = run_installed(str(next(Path().glob("hil-*.whl"))))
    cli("run")
    lend_compiled_kernels()
    assert command("run", "--log", "log.sqlite") == command("report", "log.sqlite") == 0
    assert command("report", "log.sqlite", "log.sqlite") == 0
    assert {each.name for each in Path("installed/hil/views/web").glob("page.*")} == {
        f"page.{kind}" for kind in ("py", "html", "css", "js")
    }


@pytest.mark.skipif(not (PROJECT / ".git").exists(), reason="this is not a git checkout")
def test_a_git_url_installs():
    assert run_installed(f"git+{PROJECT.as_uri()}")("init") == 0
    assert Path("lab.toml").exists()


def test_no_module_needs_posix_to_be_imported():
    sources = [
        path for package in ("hil", "drivers", "protocols", "sim_backend") for path in (PROJECT / package).rglob("*.py")
    ]
    assert len(sources) > 100
    for path in sources:
        for node in ast.parse(path.read_text("utf-8")).body:
            names = (
                [each.name for each in node.names] if isinstance(node, ast.Import) else [getattr(node, "module", "")]
            )
            assert not POSIX_ONLY & set(names), path


def test_every_public_name_exists():
    assert all(getattr(hil, name) for name in hil.__all__)
