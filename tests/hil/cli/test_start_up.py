import subprocess
import sys

import pytest

import hil

HEAVY = {"scipy", "pandas", "numba", "pyvisa", "matplotlib", "qcodes"}


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("init other", 0),
        ("list", 0),
        ("run learn.toml --bench sim.toml --set chip.bulk=-1", 2),
        ("run learn.toml --bench lab.toml --set margn=1", 2),
        ("check --bench lab.toml --set reads.nplc=99", 2),
        ("dry-run learn.toml --bench lab.toml --set margn=1", 2),
        ("sweep learn.toml --bench sim.toml --set margn=1", 2),
    ],
)
def test_a_quick_command_or_a_wrong_setting_loads_no_heavy_library(examples, command, status):
    hil.run({"protocol": "resistance-map"}, "sim.toml")
    script = "import sys, hil.cli; print(hil.cli.main(sys.argv[1:]), *sys.modules)"
    ran = subprocess.run([sys.executable, "-c", script, *command.split()], capture_output=True, text=True, check=True)
    returned, *modules = ran.stdout.splitlines()[-1].split()
    assert (int(returned), HEAVY.intersection(modules)) == (status, set())
