"""The console: it takes commands from its page, each at most once, and carries them out one at a time.

The page's server is another process, and only passes messages on. All that decides whether a command reaches the
chip is here, in the process that has the bench.
"""

import queue
import threading
from collections import deque
from dataclasses import asdict, dataclass
from typing import Any

from pydantic import ValidationError

from drivers.bench import BenchFault, InputError
from drivers.rack.safe_rack import RackNotSafe
from hil.benches.console_bench import ConsoleBench
from hil.benches.holding import LOOK_SECONDS, Aborted
from hil.display.plain_text import capitalised, printable
from hil.log.requests import Requests
from hil.log.writer import LogFault
from hil.views.web.commands import Command, Commands, Report
from hil.views.web.forms import Forms
from hil.views.web.kept_values import KeptValues
from hil.views.web.page import Json, Page

_MOST_ENTRIES = 100
_QUICK_SECONDS = 0.25  # a command that ends within this time has its result in the answer to it
_LAST_STAGE = "last stage"  # among the kept values, as if it were a form
_PAGE_LOST = "the page's server has ended, so the console has closed. The bench is safe"


@dataclass
class _Entry:
    """A command that has been taken."""

    turn: int
    form: str
    what: str
    outcome: str = ""
    mood: str = "working"


class Console:
    def __init__(self, bench: ConsoleBench, commands: Commands, kept: KeptValues) -> None:
        self._bench = bench
        self._commands = commands
        self._kept = kept
        self._requests = Requests(bench.log)
        self._taken: queue.SimpleQueue[tuple[Command, _Entry]] = queue.SimpleQueue()
        self._page_is_lost = False
        # The rest is shared with the thread that answers the page.
        self._changed = threading.Condition()
        self._turn = 0
        self._is_busy = False
        self._is_open = True
        self._entries: deque[_Entry] = deque(maxlen=_MOST_ENTRIES)

    def serve(self, page: Page) -> BaseException | None:
        """Until it is stopped. Gives what has ended it, or None if its user has done so between two commands."""
        try:
            threading.Thread(target=self._answer_page, args=(page,), daemon=True).start()
            while not self._page_is_lost:
                self._next_command()
            raise BenchFault(_PAGE_LOST)
        except BaseException as ender:
            self._bench.interrupts.closing = True
            with self._changed:
                self._is_open = False
                is_plain_end = isinstance(ender, KeyboardInterrupt) and not self._is_busy
                if self._is_busy:
                    self._finish(self._entries[-1], Report("Cut short, as the console has ended", "bad"))
            return None if is_plain_end else ender

    def _next_command(self) -> None:
        try:
            command, entry = self._taken.get(timeout=LOOK_SECONDS)
        except queue.Empty:
            self._bench.obey()
            return
        report = self._report_of(command, entry)
        self._bench.safe()  # before it shows as done, so that an idle console's rack is always safe
        with self._changed:
            self._finish(entry, report)

    def _report_of(self, command: Command, entry: _Entry) -> Report:
        """Only what leaves the rack or the log in doubt ends the console."""
        self._keep_values(command)
        operations_before = self._bench.operations
        try:
            job = self._commands.job(command)
            entry.what = job.what
            return job.carry_out()
        except Aborted:
            return Report("Aborted", "flawed")
        except (LogFault, RackNotSafe):
            raise
        except BenchFault as fault:
            return Report(f"Fault: {fault}", "bad")
        except InputError as refusal:
            self._bench.note_refusal(entry.what, str(refusal))
            if self._bench.operations > operations_before:
                return Report(f"Stopped part of the way: {refusal}", "bad")
            return Report(f"Refused, and nothing was sent: {refusal}", "bad")

    def _keep_values(self, command: Command) -> None:
        sent = {command.form: command.values}
        if command.read:
            sent["read"] = command.read
        if command.form in self._commands.stage_forms:
            sent[_LAST_STAGE] = {"name": command.form}
        self._kept.keep(sent)

    def _finish(self, entry: _Entry, report: Report) -> None:
        entry.outcome = capitalised(report.text)
        entry.mood = report.mood
        self._is_busy = False
        self._bench.interrupts.aborting = False
        self._changed.notify_all()

    def _answer_page(self, page: Page) -> None:
        try:
            page.answer_messages(self.answer)
        finally:
            self._page_is_lost = True
            self._abort()

    def answer(self, message: Json) -> Json:
        if message["ask"] == "forms":
            return self._forms()
        if message["ask"] == "abort":
            self._abort()
        if message["ask"] == "command" and (refusal := self._take(message["command"])):
            return {"refusal": refusal}
        with self._changed:
            entries = [{key: _as_text(value) for key, value in asdict(each).items()} for each in self._entries]
            return {"turn": self._turn, "busy": self._is_busy, "open": self._is_open, "entries": entries}

    def _take(self, sent: Any) -> str:
        """Gives why it is not taken. Each turn is had once, so a command that comes again is never sent again."""
        try:
            command = Command.model_validate(sent)
        except ValidationError:
            return "That is no command of this page. Nothing was sent."
        fields = (self._commands.operation_forms | self._commands.stage_forms).get(command.form)
        if fields is None or not command.values.keys() <= {field.key for field in fields}:
            return "This console has no such form. Nothing was sent."
        with self._changed:
            if refusal := self._why_not_now(command):
                return refusal
            entry = _Entry(self._turn, command.form, capitalised(command.form.replace("-", " ")))
            self._turn += 1
            self._is_busy = True
            self._entries.append(entry)
            self._taken.put((command, entry))
            self._changed.wait_for(lambda: not self._is_busy, _QUICK_SECONDS)
        return ""

    def _why_not_now(self, command: Command) -> str:
        request = self._requests.standing()
        if not self._is_open or request == "stop":
            return "The console has ended. Nothing was sent."
        if command.turn != self._turn:
            return "Another command came first, perhaps this same one. Look at the list: nothing more was sent."
        if self._is_busy:
            return "The last command is still under way. Nothing more was sent."
        if request == "pause":
            return "The console is paused. Nothing was sent."
        return ""

    def _abort(self) -> None:
        with self._changed:
            self._bench.interrupts.aborting = self._is_busy

    def _forms(self) -> Json:
        def with_kept_values(forms: Forms) -> Json:
            return {
                name: [field._asdict() | {"value": kept.get(name, {}).get(field.key, field.value)} for field in fields]
                for name, fields in forms.items()
            }

        kept = self._kept.values
        info = self._bench.info
        return {
            "inputs": info.inputs,
            "outputs": info.outputs,
            "operations": with_kept_values(self._commands.operation_forms),
            "stages": with_kept_values(self._commands.stage_forms),
            "last_stage": kept.get(_LAST_STAGE, {}).get("name"),
        }


def _as_text(value: Any) -> Any:
    return printable(value) if isinstance(value, str) else value
