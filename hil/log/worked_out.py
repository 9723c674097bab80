"""The columns that an export adds to the log's own: the resistance, the conductance and the cycle."""

from hil.log.described import DescribedStage, described_stages
from hil.log.format import WRITES, Operation
from hil.log.reader import LogReader

_SHARED_CURRENT = ("half", "third")  # writes whose current also flows through the other devices on the line


class WorkedOut:
    """Give it a log's operations in order."""

    def __init__(self, log: LogReader) -> None:
        info = log.header.bench_info
        self._blur_amps = float(info.get("blur_amps", 0))
        is_alone = info["inputs"] == info["outputs"] == 1
        self._ops_with_ohms = ("read", *(WRITES if is_alone or info.get("write_bias") not in _SHARED_CURRENT else ()))
        stages = described_stages(log.header, log.events())
        self._cycling_stages = {stage.index for stage in stages if _steps_are_cycles(stage)}
        # By stage and pair.
        self._first_steps: dict[tuple[int, int, int], int] = {}
        self._cycles: dict[tuple[int, int, int], int] = {}

    def of(self, operation: Operation) -> tuple[float | None, float | None, int | None]:
        ohms = self._ohms(operation)
        cycle = self._cycle(operation) if operation.stage in self._cycling_stages else None
        return ohms, 1 / ohms if ohms else None, cycle

    def _ohms(self, operation: Operation) -> float | None:
        """V / I, where both are known. For a read it is `LogReader.ohms`."""
        volts, amps = operation.volts, operation.amps
        if operation.op not in self._ops_with_ohms or operation.status != "ok" or not amps:
            return None
        if volts * amps <= 0 or abs(amps) <= 2 * max(self._blur_amps, operation.resolution or 0):
            return None
        at_the_chip = operation.measured_volts or volts - amps * (operation.source_ohms or 0)
        return float(at_the_chip / amps)

    def _cycle(self, operation: Operation) -> int | None:
        """A read belongs to the cycle of the last write before it."""
        key = operation.stage, operation.input, operation.output
        if operation.op in WRITES:
            self._cycles[key] = operation.step - self._first_steps.setdefault(key, operation.step) + 1
        return self._cycles.get(key)


def _steps_are_cycles(stage: DescribedStage) -> bool:
    quantities = stage.description.quantities
    return any(name.endswith(".step") and quantity.label == "cycle" for name, quantity in quantities.items())
