import json
import subprocess
import sys

import hil

HEAVY = {"scipy", "pandas", "numba", "pyvisa", "matplotlib", "qcodes"}
STATUSES = {
    "init other": 0,
    "list": 0,
    "run learn.toml --bench sim.toml --set chip.bulk=-1": 2,
    "run learn.toml --bench lab.toml --set margn=1": 2,
    "check --bench lab.toml --set reads.nplc=99": 2,
    "dry-run learn.toml --bench lab.toml --set margn=1": 2,
    "sweep learn.toml --bench sim.toml --set margn=1": 2,
    "pulse --bench device.toml --volts 99 --seconds 0.01": 2,
}
# One process runs them all, as a library stays loaded once any of them has loaded it.
SCRIPT = f"""
import json, sys, hil.cli
print(json.dumps({{
    command: [hil.cli.main(command.split()), sorted({HEAVY!r}.intersection(sys.modules))] for command in sys.argv[1:]
}}))
"""


def test_a_quick_command_or_a_wrong_setting_loads_no_heavy_library(examples):
    hil.run({"protocol": "resistance-map"}, "sim.toml")
    ran = subprocess.run([sys.executable, "-c", SCRIPT, *STATUSES], capture_output=True, text=True, check=True)
    assert json.loads(ran.stdout.splitlines()[-1]) == {command: [status, []] for command, status in STATUSES.items()}
