"""What a stage on devices comes to: which failed, which were harmed, and whether that is too many."""

from collections.abc import Callable, Mapping
from typing import Any

from drivers.bench import BenchInfo, LimitError, Pair
from protocols.characterise.common.chip import Chip, Destroying
from protocols.toolkit.protocol import RUN_ENDERS, Outcome, why_cut_short
from protocols.toolkit.wording import counted


class Verdict:
    """`success` completes "3 of 4 devices ..."."""

    def __init__(self, chip: Chip, success: str, max_failed: int) -> None:
        self._chip = chip
        self._success = success
        self._max_failed = max_failed
        self.succeeded: set[Pair] = set()
        self.failed: dict[Pair, str] = {}
        self.alarm = ""  # why the stage stopped before all its pairs had been tried
        self.ender: BaseException | None = None  # what has ended the whole run

    def carry_out(self, work: Callable[[], None], judge: Callable[[], None]) -> None:
        """Between a look at the chip before and one after. Only a fault or an interrupt leaves the second out."""
        try:
            self._chip.look_before()
            work()
        except Destroying as destroying:
            self.alarm = str(destroying)
        except RUN_ENDERS as ender:
            self.ender = ender
            if not isinstance(ender, LimitError):
                return
        try:
            self._chip.look_after()
            judge()
        except RUN_ENDERS as ender:
            self.ender = ender

    def judge(self, pair: Pair, complaint: str) -> None:
        if complaint:
            self.failed[pair] = complaint
        else:
            self.succeeded.add(pair)

    def stopped(self, alone: bool = False) -> str:
        """Empty if the stage has succeeded. A pair that was named `alone` is not spoken of as one of many."""
        chip = self._chip
        if self.ender is not None:
            return why_cut_short(self.ender)
        spoilt = self.failed.keys() | chip.disturbed.keys()
        if self.succeeded and len(spoilt) <= self._max_failed and not (self.alarm or chip.destroyed):
            return ""

        facts = []
        if not alone:
            noun = "device" if chip.info.plain_crossbar else "pair"
            facts.append(f"{len(self.succeeded):,} of {counted(len(chip.pairs), noun)} {self._success}")
        if chip.destroyed and not (alone and self.alarm):
            facts.append(f"{counted(len(chip.destroyed), 'device')} destroyed")
        if chip.disturbed:
            facts.append(f"{counted(len(chip.disturbed), 'device')} disturbed")
        return "; ".join(filter(None, [", ".join(facts), self._first_cause(alone)]))

    def outcome(self, results: Mapping[str, Any], alone: bool = False) -> Outcome:
        stopped = self.stopped(alone)
        chip = self._chip
        harmed = bool(stopped) and bool(self.alarm or chip.destroyed or chip.disturbed)
        return Outcome(None, stopped, results, self.ender, harmed)

    def results(self) -> dict[str, Any]:
        chip = self._chip
        return {
            "failed": [{"pair": list(pair), "why": why} for pair, why in sorted(self.failed.items())],
            "destroyed": [list(pair) for pair in chip.destroyed],
            "disturbed": [
                {"pair": list(pair), "ohms_before": before.ohms, "ohms_after": after.ohms}
                for pair, (before, after) in sorted(chip.disturbed.items())
            ],
        }

    def _first_cause(self, alone: bool) -> str:
        chip = self._chip
        if self.alarm:
            return self.alarm
        if chip.destroyed:
            return f"device {chip.destroyed[0]} is now shorted"
        if self.failed:
            pair, why = next(iter(self.failed.items()))
            return why if alone else f"at {pair}, {why}"
        pair, (before, after) = next(iter(chip.disturbed.items()))
        return f"device {pair} has moved from {before} to {after}"


def as_map(info: BenchInfo, values: Mapping[Pair, Any]) -> list[list[Any]]:
    """A row for each input, with None where there is no value."""
    return [[values.get((input, output)) for output in range(info.outputs)] for input in range(info.inputs)]


def as_maps(info: BenchInfo, results: Mapping[Pair, Mapping[str, Any]]) -> dict[str, Any]:
    """Each result of any pair, as a map of the array."""
    names = dict.fromkeys(name for of_pair in results.values() for name in of_pair)
    return {name: as_map(info, {pair: of_pair.get(name) for pair, of_pair in results.items()}) for name in names}
