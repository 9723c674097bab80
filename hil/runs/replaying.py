"""Running a log's protocols again on its readings."""

import json
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from drivers.bench import InputError
from hil.benches.simulation import apply_log, quiet_bench
from hil.files.text import PathLike
from hil.log.campaign import OwnProtocols, logged_stages
from hil.log.integrity import Audit
from hil.log.reader import LogReader
from hil.runs.hand_replay import HandReplay
from hil.runs.replayer import Diverged, EndOfLog, Replayer
from hil.settings.plan import Overrides, load_bench
from hil.settings.toml_file import Given
from protocols.engine.guard import Guard
from protocols.engine.stages import StageResult, run_stages

_VERDICT_KEYS = ("learned", "verified", "steps", "reads", "pulses")


@dataclass(frozen=True)
class Comparison:
    """Logged currents against a simulated chip's. Differences are (simulated - logged) / logged."""

    reads: int
    rms: float | None
    worst: float | None
    worst_seq: int | None
    last: Sequence[dict[str, Any]]  # each pair's last read: input, output, logged_amps, simulated_amps
    unknown_pulses: int  # taken to have fired


@dataclass(frozen=True)
class ReplayResult:
    identical: bool
    origin: str
    status: str  # how the logged run ended, or "running", or "crashed"
    operations: int
    differs_at: int | None = None  # the first operation at which the protocol decides otherwise
    difference: str = ""
    altered_at: int | None = None  # the first operation that is altered or missing
    problems: Sequence[str] = ()
    decisions: bool = True  # False if a script drove the bench, so that only the rows can be checked
    against: Comparison | None = None


def replay(
    log: PathLike, *, protocol: OwnProtocols = None, against: Given | None = None, overrides: Overrides = None
) -> ReplayResult:
    """Check a log's rows, and that its protocols make the same requests when given its readings.

    `protocol` is the file or function of a protocol of your own, or a list of them. With `against`, the
    logged pulses are also applied to that bench's simulated chip, and the currents are compared.
    """
    if overrides and against is None:
        raise InputError("overrides on a replay apply to the bench file that it is held against: name it too")
    with LogReader(log) as reader:
        header, status, audit = reader.header, reader.status(), Audit(reader)
        rows, differs_at, difference = audit.operations(), None, ""
        if header.stages is not None:
            try:
                difference = _decide_again(reader, rows, protocol, status)
            except Diverged as diverged:
                differs_at, difference = diverged.seq, str(diverged)
            except (InputError, TypeError, LookupError, ValueError) as error:
                if not audit.problems:
                    raise
                difference = f"the protocol cannot be run on what is left: {error}"
        deque(rows, maxlen=0)
        return ReplayResult(
            not (difference or audit.problems),
            header.origin,
            status,
            reader.last["operations"],
            differs_at,
            difference,
            audit.first_seq,
            audit.problems,
            header.stages is not None,
            None if against is None or audit.problems else _compare(reader, against, overrides),
        )


def _decide_again(log: LogReader, rows: Any, own: OwnProtocols, status: str) -> str:
    if log.is_by_hand:
        by_hand = HandReplay(log, own)
        return by_hand.difference(rows) or _other_verdict(by_hand.logged, by_hand.replayed)
    stages, bench = logged_stages(log, own), Replayer(log.header.info(), rows)
    try:
        run_stages(Guard(bench), stages, bench)
        bench.expect_end()
    except EndOfLog:
        if status == "finished":
            return "the log ends, but the protocol asks for more"
    except InputError as error:  # a limit or an error in a user's protocol, which may be how the run ended too
        bench.expect_end(f"stops: {error}")
        if status == "finished":
            return f"the logged run finished, but the protocol stops: {error}"
    return _other_verdict([event.detail for event in log.events("stage")], bench.results)


def _other_verdict(logged: list[dict[str, Any]], replayed: list[StageResult]) -> str:
    for then, now in zip(logged, map(asdict, replayed), strict=False):
        for key in _VERDICT_KEYS:
            if then.get(key) != now[key]:
                return (
                    f"stage {now['stage']} logged {key} = {json.dumps(then.get(key))}, "
                    f"but replays to {json.dumps(now[key])}"
                )
    return ""


def _compare(log: LogReader, against: Given, overrides: Overrides) -> Comparison:
    file, info = load_bench(against, overrides), log.header.info()
    if (file.chip.inputs, file.chip.outputs) != (info.inputs, info.outputs):
        raise InputError(
            f"{file.name}: chip: has {file.chip.inputs} inputs and {file.chip.outputs} outputs, but the log's "
            f"has {info.inputs} and {info.outputs}. Make them the same"
        )
    count, squares, worst, worst_seq, last = 0, 0.0, 0.0, None, {}
    for logged, simulated in apply_log(log, quiet_bench(file)):
        if logged.status == "ok" and simulated.ok and logged.amps:
            difference = simulated.amps / logged.amps - 1
            count, squares = count + 1, squares + difference**2
            if worst_seq is None or abs(difference) > abs(worst):
                worst, worst_seq = difference, logged.seq
            last[logged.input, logged.output] = logged.amps, simulated.amps
    keys = ("input", "output", "logged_amps", "simulated_amps")
    return Comparison(
        count,
        math.sqrt(squares / count) if count else None,
        worst if count else None,
        worst_seq,
        [dict(zip(keys, (*pair, *amps), strict=True)) for pair, amps in sorted(last.items())],
        log.counts()["unknown"],
    )
