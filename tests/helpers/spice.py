"""A chip as an ngspice netlist, for an outside opinion on the solver."""

import re
import subprocess


def netlist(chip, input, output, volts, seconds=None):
    """With `seconds`, each BMS device keeps its resistance as the voltage of a 1 F capacitor."""
    inputs, bulk, _ = chip.shape
    leads, values = chip.settings.terminal_ohms(), chip.devices().values
    lines = [
        "chip",
        f"vsource drive 0 {volts!r}",
        f"rin drive i{input} {max(leads[input], 1e-9)!r}",
        f"rout o{output} 0 {max(leads[inputs + output], 1e-9)!r}",
    ]
    for k, (layer, start, end) in enumerate(chip.shape.places()):
        a, b = (f"i{start}", f"b{end}" if bulk else f"o{end}") if layer == 1 else (f"b{start}", f"o{end}")
        device = {name: float(column[k]) for name, column in values.items()}
        if seconds is None:
            lines.append(f"r{k} {a} {b} {device['r']!r}")
            continue
        across, threshold = f"({device['polarity']}*v({a},{b}))", device["v_threshold"]
        rate = f"{device['beta']!r}*(max(min({across},{threshold!r}),{-threshold!r})-{across})"
        lines += [
            f"bdevice{k} {a} {b} i=v({a},{b})/max(v(s{k}),{device['r_min']!r})",
            f"brate{k} 0 s{k} i={rate}",
            f"c{k} s{k} 0 1 ic={device['r']!r}",
        ]
    return lines


def run(lines, commands, folder):
    path = folder / "chip.cir"
    control = [".control", "set numdgt=15", *commands, "quit", ".endc", ".end", ""]
    path.write_text("\n".join([*lines, ".options reltol=1e-7", *control]))
    printed = subprocess.run(["ngspice", "-b", str(path)], capture_output=True, text=True, timeout=120).stdout
    return [float(value) for value in re.findall(r"^found = (\S+)", printed, re.MULTILINE)]


def current(chip, input, output, volts, folder):
    (amps,) = run(netlist(chip, input, output, volts), ["op", "let found = -i(vsource)", "print found"], folder)
    return amps


def resistances_after(chip, input, output, volts, seconds, folder):
    commands = [f"tran {seconds / 400!r} {seconds!r} uic"]
    for k in range(chip.shape.size):
        commands += [f"let found = v(s{k})[length(time) - 1]", "print found"]
    return run(netlist(chip, input, output, volts, seconds), commands, folder)
