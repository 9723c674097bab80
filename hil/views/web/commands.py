"""What each form of the console does to the bench."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import Field, StrictInt, StrictStr

from drivers.bench import InputError, Pulse, Scan, Settings, Sweep
from hil.benches.console_bench import ConsoleBench
from hil.display.plain_text import capitalised, pair_name
from hil.log.described import DescribedStage
from hil.log.findings import key_findings
from hil.log.header import stage_record
from hil.log.headline import complaint
from hil.settings.stage_tables import find_protocol
from hil.settings.typed_keys import typed_table
from hil.settings.user_protocol import UserFile, split_reference
from hil.settings.validation import validate
from hil.views.operations import request_text, resistance_text, scan_text, write_text
from hil.views.web.forms import Forms, operation_forms, stage_form
from protocols.registry import AS_LISTED, NEWEST
from protocols.toolkit.listed import ListedOperation
from protocols.toolkit.protocol import Protocol

Mood = Literal["good", "flawed", "bad"]
_MOST_PULSES = 10_000


class Command(Settings):
    """As the page sends it. `turn` is the number of commands that the page has seen taken."""

    turn: StrictInt
    form: StrictStr
    pair: tuple[StrictInt, StrictInt] | Literal["all"]
    values: dict[StrictStr, StrictStr]
    read: dict[StrictStr, StrictStr] = Field(default_factory=dict)  # the read's form, for reads after writes


class Report(NamedTuple):
    text: str
    mood: Mood = "good"


@dataclass(frozen=True)
class Job:
    """A command that is understood, and not known to pass any limit."""

    what: str
    carry_out: Callable[[], Report]


class _Pulses(Settings):
    count: int = Field(1, ge=1, le=_MOST_PULSES)


class Commands:
    """`own_protocols` name the user's files, as in a campaign. The page itself can name no file of code."""

    def __init__(self, bench: ConsoleBench, own_protocols: Mapping[str, Protocol]) -> None:
        self._bench = bench
        self._info = info = bench.info
        self._protocols = {**own_protocols, **_built_in_protocols(is_simulated=info.origin == "simulated")}
        self.operation_forms = operation_forms(info)
        self.stage_forms: Forms = {name: stage_form(each, info) for name, each in self._protocols.items()}

    def job(self, command: Command) -> Job:
        if command.form in self._protocols:
            return self._stage(command)
        if command.form == "read":
            return self._read(command)
        return self._write(command)

    def _read(self, command: Command) -> Job:
        read = self._operation("read", command.pair, command.values)
        self._check([read])

        def carry_out() -> Report:
            scan = read.on(self._bench)
            assert isinstance(scan, Scan)
            return Report(capitalised(scan_text(scan, self._info)), "good" if scan.ok else "flawed")

        return Job(self._of_pair(request_text(read, self._info), command), carry_out)

    def _write(self, command: Command) -> Job:
        typed = dict(command.values)
        typed_count = typed_table(_Pulses, {"count": typed.pop("count", "")})
        count = validate(_Pulses, typed_count, "").count
        op = command.form.rpartition("-")[2]  # its form is named like "set-pulse"
        write = self._operation(op, command.pair, typed)
        reads_after = command.read.get("after_writes") == "true"
        reads = [self._operation("read", command.pair, command.read)] if reads_after else []
        self._check([*reads, *[write] * count])

        def carry_out() -> Report:
            for number in range(1, count + 1):
                report = self._write_and_read(write, reads)
                if report.mood == "bad" and count > 1:
                    return Report(f"Stopped at pulse {number:,}. {report.text}", "bad")
            return report

        return Job(self._of_pair(request_text(write, self._info, count), command), carry_out)

    def _write_and_read(self, write: ListedOperation, reads: Sequence[ListedOperation]) -> Report:
        written = write.on(self._bench)
        assert isinstance(written, Pulse | Sweep)
        self._bench.end_step()
        text = write_text(written)
        mood: Mood = "bad" if written.unknown else "good"
        for read in reads:
            scan = read.on(self._bench)
            assert isinstance(scan, Scan)
            text = f"{text}. Now {resistance_text(scan[0], self._info)}"
            mood = mood if scan.ok else "bad"
        return Report(text, mood)

    def _operation(self, op: str, pair: Any, typed: Mapping[str, str]) -> ListedOperation:
        keys = {key: text for key, text in typed.items() if key != "after_writes"}
        table = typed_table(ListedOperation, keys)
        if isinstance(table.get("volts"), list):
            raise InputError("volts: give one voltage, with a decimal point")
        return validate(ListedOperation, table | {"op": op, "pair": pair}, "")

    def _check(self, operations: Sequence[ListedOperation]) -> None:
        """All together, so that none of a command is sent if a part of it would be refused."""
        self._bench.check_demands(each.demand("", self._info) for each in operations)

    def _stage(self, command: Command) -> Job:
        protocol = self._protocols[command.form]
        table = {"protocol": command.form, **typed_table(protocol.settings, command.values)}
        is_of_chosen_pair = "pair" in protocol.settings.model_fields and "pairs" not in table
        if is_of_chosen_pair:
            table["pair"] = command.pair
        stage = self._bench.checked_stage(table)

        def carry_out() -> Report:
            result = self._bench.run(table)
            shape = self._info.inputs, self._info.outputs
            described = DescribedStage(result.stage, stage_record(stage), shape, vars(result), has_ended=True)
            found = ", ".join(map(str, key_findings(described)))
            if why := complaint(described):
                return Report(f"Failed: {why}", "bad")
            return Report(f"Done: {found}" if found else "Done", "flawed" if described.failed else "good")

        keys = "".join(f", {key} = {text.strip()}" for key, text in command.values.items() if text.strip())
        what = f"{protocol.name}{keys}"
        return Job(self._of_pair(what, command) if is_of_chosen_pair else what, carry_out)

    def _of_pair(self, what: str, command: Command) -> str:
        if command.pair == "all" or self._info.inputs == self._info.outputs == 1:
            return what
        return f"{what}: {pair_name(command.pair)}"


def own_protocols(references: Sequence[str]) -> dict[str, Protocol]:
    """By their references, such as "rule.py:punish"."""
    protocols = {}
    for reference in references:
        if not (parts := split_reference(reference)):
            raise InputError(f"--protocol {reference}: name a Python file, as rule.py or rule.py:FUNCTION")
        protocols[reference] = find_protocol(UserFile.read(Path(parts[0]), parts[1]), reference)
    return protocols


def _built_in_protocols(is_simulated: bool) -> dict[str, Protocol]:
    """Those that have a form, in the order of the list."""
    usable = [each for each in NEWEST.values() if each.function or is_simulated]
    return {each.name: each for each in sorted(usable, key=_rank) if each.name != AS_LISTED.name}


def _rank(protocol: Protocol) -> int:
    """What is done to one device comes before what teaches or upsets a whole chip."""
    if protocol.function is None:
        return 2
    return 1 if "map" in protocol.settings.model_fields else 0
