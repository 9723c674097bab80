"""`hil fit`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import tomlkit

from hil.cli.output import DONE, NO, Answer, assignments
from hil.display.plain_text import percent
from hil.fitting.fit import fit as fit_file
from hil.log.results import ORIGINS
from hil.views.terminal import styled, verdict


def fit(options: Namespace) -> Answer:
    result = fit_file(
        options.file,
        model=options.model,
        out=options.out or f"{Path(options.file).stem}-fit.toml",
        columns=assignments(options.columns.split(",") if options.columns else (), "--columns"),
        units=assignments(options.units.split(",") if options.units else (), "--units"),
        sheet=options.sheet,
        decimal=options.decimal,
        seconds=options.seconds,
        read_volts=options.read_volts,
    )
    name = result.model.upper()
    refusal = f"{name} does not describe this data" if options.model else "Neither model describes this data"
    shown: list[Any] = [
        *([tomlkit.dumps({"chip": result.chip})] if result.chip else []),
        verdict(f"{name} describes this data" if result.described else refusal, result.described),
        f"  {result.points:,} points; residual of {name} {percent(result.residual)} rms",
        *(f"  {finding}" for finding in result.findings),
        *([f"  not determined by the data: {', '.join(result.undetermined)}"] if result.undetermined else []),
        *(f"  note: {note}" for note in result.notes),
        *([styled(f"  {ORIGINS[result.origin]}", "yellow")] if result.origin in ("simulated", "emulated") else []),
        f"  wrote {' and '.join(filter(None, (result.bench, result.plot)))}",
    ]
    return Answer(result, shown, DONE if result.described else NO)
