"""The command line. A command's code is imported only when that command runs."""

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
        print("hil: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
