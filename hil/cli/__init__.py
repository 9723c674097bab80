"""The command line. A command's code is imported only when that command runs."""

import contextlib
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from hil.cli.parser import build_parser


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Windows pipe may not have Ω
    parser = build_parser()
    options = parser.parse_args(arguments)
    if options.command is None:
        parser.print_help()
        return 2
    try:
        from hil.cli.output import reporting_errors

        module, _, function = options.handler.partition(":")
        return reporting_errors(getattr(import_module(f"hil.cli.{module}"), function), options)
    except KeyboardInterrupt:
        with contextlib.suppress(OSError):
            print("hil: interrupted", file=sys.stderr)
        return 130
    finally:
        _drop_unwritable_output()


def _drop_unwritable_output() -> None:
    """Python would try again as it ends, and put a status of its own in place of the command's."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
