"""`hil fit`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import tomlkit

from hil.cli.output import DONE, NO, Answer, assignments
from hil.display.plain_text import percent
from hil.fitting.fit import fit as fit_files
from hil.fitting.plot import model_name
from hil.log.results import ORIGINS
from hil.views.terminal import styled, verdict


def fit(options: Namespace) -> Answer:
    result = fit_files(
        options.file,
        model=options.model,
        out=options.out or f"{Path(options.file[0]).stem}-fit.toml",
        columns=assignments(options.columns.split(",") if options.columns else (), "--columns"),
        units=assignments(options.units.split(",") if options.units else (), "--units"),
        sheet=options.sheet,
        decimal=options.decimal,
        seconds=options.seconds,
        read_volts=options.read_volts,
        pulse_volts=options.pulse_volts,
        shunt_ohms=options.shunt_ohms,
        device=options.device,
    )
    name = model_name(result.model)
    subject = name[0].upper() + name[1:]
    refusal = f"{subject} does not describe this data" if options.model else "No model describes this data"
    errors = f"error of {name} {percent(result.error)}"
    if result.held_out_error is not None:
        errors += f", and {percent(result.held_out_error)} on cycles that a second fit left out"
    ways = (("SET", result.set_volts), ("RESET", result.reset_volts))
    switching = ", ".join(f"{way} at {volts:.3g} V" for way, volts in ways if volts)
    shown: list[Any] = [
        *([tomlkit.dumps({"chip": result.chip})] if result.chip else []),
        verdict(f"{subject} describes this data" if result.described else refusal, result.described),
        f"  {result.points:,} points; {errors}",
        *([f"  in these sweeps the model shows {switching}"] if switching else []),
        *(f"  {finding}" for finding in result.findings),
        *([f"  not determined by the data: {', '.join(result.undetermined)}"] if result.undetermined else []),
        *(f"  note: {note}" for note in result.notes),
        *([styled(f"  {ORIGINS[result.origin]}", "yellow")] if result.origin in ("simulated", "emulated") else []),
        f"  wrote {', '.join(filter(None, (result.bench, result.plot, result.table)))}",
    ]
    return Answer(result, shown, DONE if result.described else NO)
