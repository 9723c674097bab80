"""What all commands share: results to standard output, everything else to standard error, and exit statuses."""

import contextlib
import dataclasses
import json
import logging
import os
import shlex
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from drivers.bench import BenchFault, HilError, InputError
from drivers.links.trace import tracing
from hil.files.text import refuse_to_replace_another_kind
from hil.settings.toml_file import parse_value
from hil.views.terminal import console, say, show

DONE, NO, BAD_INPUT, BENCH_FAULT, INTERRUPTED = 0, 1, 2, 3, 130
_PLAIN_PROGRESS_SECONDS = 5.0
_TRACE_HEADING = "# hil trace: time, instrument, and > sent, < received or - a remark"


class Answer(NamedTuple):
    value: Any  # for --json
    shown: Sequence[Any]  # lines and tables, for people
    status: int = DONE
    afterwards: Callable[[], None] = lambda: None  # once the answer is out


def run_status(status: str, has_succeeded: bool) -> int:
    """The exit status for a run that has ended so."""
    early_endings = {"interrupted": INTERRUPTED, "fault": BENCH_FAULT, "error": BAD_INPUT}
    return early_endings.get(status, DONE if has_succeeded else NO)


def reporting_errors(command: Callable[[Namespace], Answer], options: Namespace) -> int:
    handler = _Warnings(logging.WARNING)
    logging.getLogger("hil").addHandler(handler)
    try:
        # A user's protocol may print, and standard output is for the result alone.
        with contextlib.redirect_stdout(sys.stderr if options.json else sys.stdout), _traced(options):
            answer = command(options)
    except (HilError, OSError, MemoryError) as error:
        say(f"hil: {str(error) or 'not enough memory. Try a smaller chip'}")
        return BENCH_FAULT if isinstance(error, BenchFault) else BAD_INPUT
    finally:
        logging.getLogger("hil").removeHandler(handler)
    try:
        if options.json:
            print(json.dumps(answer.value, default=_plain, indent=2))
        else:
            show(answer.shown)
        sys.stdout.flush()
    except BrokenPipeError:
        pass  # its reader has all that it wants
    except OSError as error:
        say(f"hil: the result cannot be written to standard output ({error.strerror})")
        return answer.status or BAD_INPUT
    answer.afterwards()
    return answer.status


@contextlib.contextmanager
def _traced(options: Namespace) -> Iterator[None]:
    if not getattr(options, "trace", None):
        yield
        return
    path = Path(options.trace)
    if any(path.resolve() == Path(each).resolve() for each in (options.log, options.bench) if each):
        raise InputError(f"--trace {path}: is also the log or the bench file. Choose another name")
    refuse_to_replace_another_kind(path, _TRACE_HEADING)
    path.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        file = path.open("a", encoding="utf-8", errors="backslashreplace", newline="\n")
        stack.callback(_close_quietly, file)
        print(_TRACE_HEADING, file=file, flush=True)
        stack.enter_context(tracing(file))
        yield


def _close_quietly(file: TextIO) -> None:
    with contextlib.suppress(OSError):
        file.close()


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"warning: {record.getMessage()}")


def _plain(value: Any) -> Any:
    return dataclasses.asdict(value) if dataclasses.is_dataclass(value) and not isinstance(value, type) else str(value)


def assignments(typed: Iterable[str], flag: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for each in typed:
        key, equals, value = each.partition("=")
        if not equals or not key.strip() or not value.strip():
            raise InputError(f"{flag} {each}: write it as KEY=VALUE, with no space around the =")
        if pairs.setdefault(key.strip(), value) != value:
            raise InputError(f"{flag} names {key.strip()} twice. Remove one")
    return pairs


def overrides(options: Namespace) -> dict[str, Any]:
    return {key: parse_value(value) for key, value in assignments(options.set, "--set").items()}


def command_line(*words: object) -> str:
    """Quoted so that it can be pasted into this system's shell."""
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["hil", *map(str, words)])


@contextlib.contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the number done. Off a terminal it prints a line now and then."""
    if sys.stderr.isatty():
        columns = TextColumn(label), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
        with Progress(*columns, console=console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    due = time.monotonic() + _PLAIN_PROGRESS_SECONDS

    def plain(done: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _PLAIN_PROGRESS_SECONDS
            say(f"{label}: {done} of {total}")

    yield plain
