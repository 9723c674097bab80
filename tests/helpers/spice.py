"""ngspice's opinion of a chip's netlist."""

import re
import shutil
import subprocess

import pytest

from sim_backend.chips.netlist import netlist

needed = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


def run(text, commands, folder):
    path = folder / "chip.cir"
    control = [".control", "set numdgt=15", *commands, "quit", ".endc", ".end", ""]
    path.write_text(text.removesuffix(".end\n") + "\n".join(control))
    printed = subprocess.run(["ngspice", "-b", str(path)], capture_output=True, text=True, timeout=120).stdout
    return [float(value) for value in re.findall(r"^found = (\S+)", printed, re.MULTILINE)]


def values(text, expressions, folder):
    printing = [line for each in expressions for line in (f"let found = {each}", "print found")]
    return run(text, ["run", *printing], folder)


def read(bench, input, output, volts, folder):
    meter = f"i(vout{output})" if bench.info.read_bias == "ground" else "i(vmeter1)"
    (amps,) = values(netlist(bench.chip, bench.reads.of(input, output, volts)), [meter], folder)
    return amps


def pattern(bench, inputs, output, volts, folder):
    (amps,) = values(netlist(bench.chip, bench.reads.of_pattern(inputs, output, volts)), [f"i(vout{output})"], folder)
    return amps


def states_after(bench, input, output, volts, seconds, folder):
    """Call it before the bench gets the same pulse."""
    return states_after_hold(bench.chip, bench.writes.of(input, output, volts), seconds, folder)


def states_after_hold(chip, hookup, seconds, folder):
    last = [f"v(xchip.s{k})[length(time) - 1]" for k in range(chip.shape.size)]
    ended, *states = values(netlist(chip, hookup, seconds), ["time[length(time) - 1]", *last], folder)
    assert ended == pytest.approx(seconds), "ngspice gave up"
    return states
