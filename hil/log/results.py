"""What a run comes to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from hil.log.notebook import ShownStage, run_html
from protocols.engine.stages import StageResult

Status = Literal["finished", "limit", "interrupted", "fault", "error"]
RESUMABLE = ("interrupted", "fault", "error", "crashed")

ORIGINS = {
    "simulated": "SIMULATED chip: nothing was measured",
    "emulated": "EMULATED rack and simulated chip: nothing was measured",
    "measured": "measured on instruments",
}


@dataclass(frozen=True)
class RunResult:
    """`learned` and `verified` hold for every learning stage; they are None if the campaign has none."""

    status: Status
    message: str  # why the run ended early, or gave up
    origin: str
    learned: bool | None
    verified: bool | None
    margin: float | None  # at the last verification
    margin_error: float | None
    steps: int
    reads: int
    pulses: int
    unknown_pulses: int
    stages: Sequence[StageResult]
    log: str
    bias_seconds: float = 0.0  # the widths of all pulses and sweeps
    write_joules: float = 0.0  # by the currents at their ends, where those were measured
    bench_seconds: float = 0.0  # since it began, pauses included. A simulated bench counts its voltages and waits

    def __post_init__(self) -> None:
        object.__setattr__(self, "stages", [ShownStage.of(each, Path(self.log)) for each in self.stages])

    def _repr_html_(self) -> str:
        return run_html(Path(self.log))

    @property
    def succeeded(self) -> bool:
        return self.status == "finished" and self.verified is not False and not self.message


def verdicts(results: Sequence[StageResult], learning_stages: int) -> dict[str, Any]:
    """A learning stage that never ended counts as not learned."""
    judged = [result for result in results if result.learned is not None]
    tested = [result for result in results if result.verified is not None]
    complete = len(tested) == learning_stages
    return {
        "learned": complete and all(result.learned for result in judged) if judged or learning_stages else None,
        "verified": complete and all(result.verified for result in tested) if learning_stages else None,
        "margin": tested[-1].margin if tested else None,
        "margin_error": tested[-1].margin_error if tested else None,
    }


def first_complaint(results: Sequence[StageResult]) -> str:
    for result in results:
        if result.stopped or result.doubt or result.learned is False:
            where = f"stage {result.stage}: " if len(results) > 1 else ""
            return where + (result.stopped or result.doubt or "the protocol says that it did not learn")
    return ""


def network_note(bench: Mapping[str, Any]) -> str:
    """What a resistance between two terminals means on a bench, as its log has it."""
    chip, grounded = bench["chip"], bench.get("bias", {}).get("read") == "ground"
    gated = chip.get("gates", "none") != "none"
    if chip["bulk"] == 0 and (grounded or gated or chip["inputs"] == chip["outputs"] == 1):
        return ""
    return "Each value is that of the whole network between two terminals, not of one device."
