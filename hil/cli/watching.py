"""The commands that follow a run from another process, or hold it: watch, pause and stop."""

import contextlib
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from drivers.bench import InputError
from hil.cli.logs import resume_command, run_summary, summary_and_headline
from hil.cli.output import BENCH_FAULT, NO, Answer, command_line, run_status
from hil.log.progress import Progress
from hil.log.reader import LogReader
from hil.log.requests import Request, Requests
from hil.log.results import RESUMABLE
from hil.views.terminal import headline_lines, say, verdict
from hil.views.terminal_view import follow

_LOG_APPEARS_SECONDS = 5.0
_PATIENCE_SECONDS = 60.0


def watch(options: Namespace) -> Answer:
    path, deadline = Path(options.log), time.monotonic() + _LOG_APPEARS_SECONDS
    if options.port and not options.web:
        raise InputError("--port is that of the page: give --web too")
    while not path.exists() and time.monotonic() < deadline:  # its run may still be connecting
        time.sleep(0.1)
    if options.web:
        return _serve(path, options.port)
    follow(Progress(path), threading.Event(), own_run=False)
    answer = _ending(path)
    return answer._replace(status=_status_of_run(answer.value))


def _status_of_run(run: Mapping[str, Any]) -> int:
    """As `hil run` has given it. A run that was killed has given none."""
    if run["status"] == "crashed":
        return BENCH_FAULT
    has_succeeded = run["status"] == "finished" and run["verified"] is not False and not run["message"]
    return run_status(run["status"], has_succeeded)


def _serve(path: Path, port: int) -> Answer:
    from hil.views.web.server import PageServer

    LogReader(path).close()
    server = PageServer(path, port)

    def serve() -> None:
        say("Open this address in a browser on this computer. Ctrl-C ends the page, and not the run.")
        with server, contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()

    return Answer({"address": server.address}, [server.address], afterwards=serve)


def _ending(path: Path) -> Answer:
    run, said = summary_and_headline(path)
    with LogReader(path) as log:
        can_be_resumed = run["status"] in RESUMABLE and not log.is_by_hand
    shown: list[Any] = [*headline_lines(said)]
    if can_be_resumed:
        shown.append(f"  To continue: {resume_command(path)}")
    return Answer(run, shown)


def _awaited(path: Path, reached: Callable[[LogReader], bool]) -> bool:
    """Until that holds, or the run has ended."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with LogReader(path) as log:
            if log.status() != "running" or reached(log):
                return True
        time.sleep(0.05)
    return False


def _ask(path: Path, request: Request) -> Answer:
    requests = Requests(path)
    requests.ask(request)
    if not _awaited(path, lambda log: request == "pause" and log.paused()):
        said = f"Asked, but the run has NOT answered yet. It will {request} before its next operation"
        return Answer(run_summary(path), [verdict(said, False)], NO)
    if (run := run_summary(path))["status"] != "running":
        return _ending(path)
    return Answer(run, [verdict("Paused. The bench is safe", True), f"  To continue: {command_line('resume', path)}"])


def pause(options: Namespace) -> Answer:
    return _ask(Path(options.log), "pause")


def stop(options: Namespace) -> Answer:
    return _ask(Path(options.log), "stop")


def go_on(options: Namespace) -> Answer | None:
    """What `hil resume` does for a run that is paused. None for any other."""
    path = Path(options.log)
    requests = Requests(path)
    with LogReader(path) as log:
        if log.status() != "running" or not (log.paused() or requests.standing() == "pause"):
            return None
    if options.bench or options.set or options.trace:
        raise InputError(f"{path}: is only paused, so it keeps its bench. To change that, `hil stop` it first")
    requests.go_on()
    _awaited(path, lambda log: not log.paused())
    return Answer(run_summary(path), [verdict("The run continues in its own process", True)])
