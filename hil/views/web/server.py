"""The page's server. It listens on loopback alone, and every address begins with a secret token."""

import contextlib
import hmac
import json
import os
import re
import secrets
import socketserver
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import jinja2

from drivers.bench import InputError
from hil.display.plain_text import printable
from hil.views.web.charts import Json
from hil.views.web.console_state import ConsoleState
from hil.views.web.state import PageState

_HERE = Path(__file__).parent
_TYPES = {".js": "text/javascript", ".css": "text/css"}
_LONGEST_COMMAND = 100_000
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data: blob:",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


AskConsole = Callable[[Json], Json]


def _files(is_console: bool) -> dict[str, Path]:
    plotly = find_spec("plotly")
    assert plotly and plotly.origin
    own = ["page.js", "page.css", *(["console.js", "console.css"] if is_console else [])]
    files = {name: _HERE / name for name in own}
    return files | {"plotly.js": Path(plotly.origin).parent / "package_data" / "plotly.min.js"}


def _page(token: str, is_console: bool) -> str:
    pages = jinja2.Environment(loader=jinja2.FileSystemLoader(_HERE), autoescape=True, trim_blocks=True)
    return pages.get_template("console.html" if is_console else "page.html").render(token=token)


class PageServer(socketserver.ThreadingTCPServer):
    """Not an HTTPServer, which looks up its own name and shares its port with others on Windows.

    Without `ask_console` it has no way to a bench, and so its page cannot write.
    """

    daemon_threads = True
    request_queue_size = 32
    # The connections of a page that has just closed hold its port for a minute. Not on Windows, where this option
    # would let a second server take a port that is in use.
    allow_reuse_address = os.name != "nt"

    def __init__(self, log: Path, port: int = 0, ask_console: AskConsole | None = None) -> None:
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except (OSError, OverflowError) as error:
            raise InputError(f"--port {port}: cannot be used ({error}). Choose another, or leave it out") from None
        self.token = secrets.token_urlsafe(24)
        self.ask_console = ask_console
        self.state = ConsoleState(log) if ask_console else PageState(log)
        self.page = _page(self.token, is_console=bool(ask_console))
        self.files = _files(is_console=bool(ask_console))
        self.hosts = [f"{name}:{self.server_address[1]}" for name in ("127.0.0.1", "localhost")]
        self.address = f"http://{self.hosts[0]}/{self.token}/"


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 30

    def do_GET(self) -> None:
        self._answer(self._look)

    def do_POST(self) -> None:
        self._answer(self._control)

    def log_message(self, format: str, *arguments: Any) -> None:
        """Nothing is printed, as each line would hold the token."""

    def _answer(self, work: Callable[[str, dict[str, str]], None]) -> None:
        address, hosts = urlsplit(self.path), self.headers.get_all("Host") or []
        token, _, name = address.path.removeprefix("/").partition("/")
        own_origins = [f"http://{host}" for host in self.server.hosts]
        with contextlib.suppress(ConnectionError, TimeoutError):
            if len(hosts) != 1 or hosts[0] not in self.server.hosts:
                self._send(HTTPStatus.FORBIDDEN, "This page is served only under its own address.")
            elif any(origin not in own_origins for origin in self.headers.get_all("Origin") or ()):
                self._send(HTTPStatus.FORBIDDEN, "Requests from other pages are refused.")
            elif not hmac.compare_digest(token.encode(), self.server.token.encode()):
                self._send(HTTPStatus.FORBIDDEN, "Open the whole address that hil printed.")
            else:
                try:
                    work(name, dict(parse_qsl(address.query)))
                except InputError as error:
                    self._send(HTTPStatus.CONFLICT, printable(error))
                except (TypeError, ValueError, LookupError):
                    self._send(HTTPStatus.CONFLICT, "The log has rows that cannot be shown. `hil replay` checks it.")

    def _look(self, name: str, query: dict[str, str]) -> None:
        state, ask_console = self.server.state, self.server.ask_console
        if not name:
            return self._send(HTTPStatus.OK, self.server.page, "text/html")
        if file := self.server.files.get(name):
            return self._send(HTTPStatus.OK, file.read_bytes(), _TYPES[file.suffix])
        found = re.fullmatch(r"([0-9]{1,3}),([0-9]{1,3})", query.get("pair", ""))
        pair = (int(found[1]), int(found[2])) if found else None
        stage = int(query["stage"]) if re.fullmatch("[0-9]{1,6}", query.get("stage", "")) else None
        parts: dict[str, Callable[[], Any]] = {
            "summary": lambda: state.summary(stage),
            "map": lambda: state.map(pair),
            "stage": lambda: state.stage(pair, stage),
            "history": lambda: state.history(pair),
        }
        if ask_console and isinstance(state, ConsoleState):
            if name == "campaign":
                return self._send(HTTPStatus.OK, state.campaign(), "application/toml")
            parts["sweeps"] = lambda: state.sweeps(pair)
            parts["forms"] = lambda: ask_console({"ask": "forms"})
            parts["commands"] = lambda: ask_console({"ask": "commands"})
        if name not in parts:
            return self._send(HTTPStatus.NOT_FOUND, "There is no such part of the page.")
        return self._send_json(parts[name]())

    def _control(self, name: str, query: dict[str, str]) -> None:
        requests, ask_console = self.server.state.requests, self.server.ask_console
        answer: Json = {}
        if name == "continue":
            requests.go_on()
        elif name in ("pause", "stop"):
            requests.ask("pause" if name == "pause" else "stop")
        elif ask_console and name == "abort":
            answer = ask_console({"ask": "abort"})
        elif ask_console and name == "command":
            answer = ask_console({"ask": "command", "command": self._command()})
        else:
            return self._send(HTTPStatus.NOT_FOUND, "This page has no such control.")
        if "refusal" in answer:
            raise InputError(answer["refusal"])
        return self._send_json(answer)

    def _command(self) -> Any:
        length = self.headers.get("Content-Length", "")
        # No other site's form can send this type, and a script there may not without asking.
        if self.headers.get_content_type() != "application/json" or not re.fullmatch("[0-9]{1,9}", length):
            raise InputError("A command is JSON, with its length. Nothing was sent.")
        if int(length) > _LONGEST_COMMAND:
            raise InputError(f"A command has at most {_LONGEST_COMMAND:,} bytes. Nothing was sent.")
        try:
            return json.loads(self.rfile.read(int(length)))
        except (ValueError, RecursionError):
            raise InputError("The command did not arrive whole. Nothing was sent.") from None

    def _send_json(self, value: Any) -> None:
        self._send(HTTPStatus.OK, json.dumps(value, separators=(",", ":")), "application/json")

    def _send(self, status: HTTPStatus, body: str | bytes, kind: str = "text/plain") -> None:
        data = body.encode() if isinstance(body, str) else body
        self.send_response(status)
        for name, value in {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": len(data), **_HEADERS}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(data)
