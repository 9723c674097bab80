"""The live page in a process of its own, so that it can neither slow nor harm a run in this one."""

import contextlib
import html
import json
import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Self

from drivers.bench import InputError
from hil.files.text import PathLike

Json = dict[str, Any]
Role = Literal["watch", "console"]

_SERVE = "import sys; from hil.views.web.page import serve_for_parent; serve_for_parent(*sys.argv[1:])"


class Page:
    """It is served until it is closed, or this program ends. A notebook shows it in the cell."""

    def __init__(self, log: Path, port: int = 0, role: Role = "watch") -> None:
        # A Ctrl-C at the terminal is the run's, and the page should live to show its end.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE, str(log.absolute()), str(port), role],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._process.stdout
        self.address = self._process.stdout.readline().decode(errors="replace").strip()
        if not self.address.startswith("http://"):
            self.close()
            raise InputError(self.address or "the page could not be started")

    def answer_messages(self, answer: Callable[[Json], Json]) -> None:
        """Answer each message of a console's server, until that process has ended."""
        messages, answers = self._process.stdout, self._process.stdin
        assert messages and answers
        with contextlib.suppress(OSError, ValueError):
            for line in messages:
                answers.write(json.dumps(answer(json.loads(line))).encode() + b"\n")
                answers.flush()

    def close(self) -> None:
        with contextlib.suppress(BrokenPipeError), self._process:
            self._process.kill()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Page({self.address!r})"

    def _repr_html_(self) -> str:
        return f'<iframe src="{html.escape(self.address)}" width="100%" height="720" style="border: 0"></iframe>'


def watch(log: PathLike, *, port: int = 0) -> Page:
    """Serve the live page of a log on this computer, at the result's `address`. The run may begin later."""
    page = Page(Path(log), port)
    _open_pages.append(page)  # or a page that is only shown would end with its last reference
    return page


_open_pages: list[Page] = []


class _Parent:
    """The process that has the bench, as its page's server reaches it. Only that process can act on the chip."""

    def __init__(self) -> None:
        self._answers: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._turn = threading.Lock()

    def ask(self, message: Json) -> Json:
        with self._turn:
            print(json.dumps(message), flush=True)
            answer: Json = json.loads(self._answers.get())
        return answer

    def listen(self) -> None:
        """Until the parent ends, however it does."""
        for line in sys.stdin.buffer:
            self._answers.put(line)


def serve_for_parent(log: str, port: str, role: Role) -> None:
    from hil.views.web.server import PageServer

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice") and role == "watch":
        os.nice(5)
    parent = _Parent()
    try:
        server = PageServer(Path(log), int(port), parent.ask if role == "console" else None)
    except InputError as error:
        print(ascii(str(error))[1:-1], flush=True)
        return
    print(server.address, flush=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    parent.listen()
