"""How pairs' resistances change while they are left alone. All of them wait together, and are read in rounds."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import Field

from drivers.bench import BenchInfo, Number, Pair, PositiveSeconds
from protocols.characterise.common.chip import Chip
from protocols.characterise.common.device import BeforeAndAfter
from protocols.characterise.common.many_pairs import PairStage, Results, pair_protocol
from protocols.characterise.common.resistance import ERROR_OF_A_MEDIAN, ratio
from protocols.characterise.common.settings import PairSettings, rounded
from protocols.toolkit.protocol import Demand, Stop

_MOST_KEPT = 200  # of a pair's readings. The log has them all
_LEAST_FOR_A_SLOPE = 3
_LEVEL_GAP = 1.15  # the least ratio between the nearest resistances of two levels
_MOST_LEVELS = 8
_LEAST_FOR_A_SPREAD = 3  # devices
_ONE_SIGMA = 16, 84  # percentiles
_ERROR_OF_A_SPREAD = 0.96  # times σ / √n, for normal values


class RetentionSettings(PairSettings):
    seconds: PositiveSeconds = Field(description="The whole time of waiting, for all pairs together")
    points: int = Field(20, ge=1, le=10_000_000, description="Readings of each pair in that time")
    spacing: Literal["log", "even"] = Field("log", description="`log` or `even`")
    decades: Number = Field(3.0, gt=0, le=12, description="Of time that `log` spans")

    def times(self) -> Iterator[float]:
        for point in range(1, self.points + 1):
            share = point / self.points
            if self.spacing == "log":
                share = 10 ** (self.decades * (share - 1))
            yield self.seconds * share


class Retention(BeforeAndAfter[RetentionSettings]):
    def __init__(self, chip: Chip, pair: Pair, settings: RetentionSettings) -> None:
        super().__init__(chip, pair, settings)
        self._seconds: list[float] = []
        self._ohms: list[float | None] = []

    def measure(self) -> None:
        """One reading."""
        self.read()

    def keep(self, seconds: float) -> None:
        self._seconds.append(seconds)
        self._ohms.append(self.after.ohms)

    def results(self) -> dict[str, Any]:
        results = {**super().results(), **self._change(), **self._drift_exponent()}
        if self._seconds:
            results["each_read"] = {"seconds": self._seconds, "ohms": self._ohms}
        return results

    def _change(self) -> dict[str, Any]:
        before = self.before
        after = self.after
        growth = ratio(after, before)
        if growth is None or after is before:
            return {"change": None}
        noise = growth * math.hypot(before.noise / before.siemens, after.noise / after.siemens)
        if not after.differs_from(before):
            self.notes.append("The change is within the noise of the reads.")
        return {"change": growth - 1, "change_noise": noise}

    def _drift_exponent(self) -> dict[str, Any]:
        """The slope of ln R against ln t."""
        known = [(seconds, ohms) for seconds, ohms in zip(self._seconds, self._ohms, strict=True) if ohms]
        if len(known) < _LEAST_FOR_A_SLOPE:
            return {"drift_exponent": None}
        times, ohms = np.log(known).T
        times, ohms = times - times.mean(), ohms - ohms.mean()
        slope = float(times @ ohms / (times @ times))
        misfit = ohms - slope * times
        error = math.sqrt(misfit @ misfit / (len(known) - 2) / (times @ times))
        return {"drift_exponent": slope, "drift_exponent_error": error / abs(slope) if slope else None}


class _InRounds(PairStage):
    def _measure_each(self) -> None:
        settings, chip = self._settings, self._chip
        assert isinstance(settings, RetentionSettings)
        everyone = [Retention(chip, pair, settings) for pair in chip.pairs]
        self._begun += everyone
        # Times run from the start of one round to that of another, which is about the same for every pair.
        chip.bench.wait(0.0)
        began = chip.bench.wait_began()
        readable = self._read_round(everyone)
        keep_every = math.ceil(settings.points / _MOST_KEPT)
        waited = 0.0
        for point, due in enumerate(settings.times(), 1):
            if not readable:
                return
            wait = rounded(due - waited)
            chip.bench.wait(wait)
            waited = due
            # Reads, pauses and resumes take time too, which only the log's clock knows.
            wait_began = chip.bench.wait_began()
            seconds = due if wait_began is None or began is None else wait_began + wait - began
            readable = self._read_round(readable)
            for each in readable:
                if (settings.points - point) % keep_every == 0:
                    each.keep(rounded(seconds))
                each.end_step()
        self._finished += readable

    def _read_round(self, measurements: list[Retention]) -> list[Retention]:
        """Gives those that can still be read."""
        readable = []
        for each in measurements:
            try:
                each.measure()
                readable.append(each)
            except Stop as stop:
                self._verdict.judge(each.pair, str(stop))
        return readable


def _across_pairs(results: Results, pairs: int) -> dict[str, Any]:
    """How far the conductances have moved since their first reading: for each level against time, and in the end."""
    measured = [each for each in results.values() if each["ohms_before"] and "each_read" in each]
    rows = [row for level in _levels(measured) for row in _against_time(level)]
    of_all = list(_against_time(measured))
    last = of_all[-1] if of_all else {}
    return {**{name: last.get(name) for name in ("spread_siemens", "spread_siemens_error")}, "each_level": rows}


def _levels(measured: list[Any]) -> list[list[Any]]:
    """Devices that began at about one resistance. If there are too many such groups, all are taken as one."""
    levels: list[list[Any]] = []
    for each in sorted(measured, key=lambda each: each["ohms_before"]):
        if not levels or each["ohms_before"] > _LEVEL_GAP * levels[-1][-1]["ohms_before"]:
            levels.append([])
        levels[-1].append(each)
    return levels if len(levels) <= _MOST_LEVELS else [measured]


def _against_time(devices: list[Any]) -> Iterator[dict[str, Any]]:
    changes = defaultdict(list)
    for each in devices:
        for seconds, ohms in zip(each["each_read"]["seconds"], each["each_read"]["ohms"], strict=True):
            if ohms:
                changes[seconds].append(1 / ohms - 1 / each["ohms_before"])
    for seconds, siemens in sorted(changes.items()):
        level_ohms = float(f"{np.median([each['ohms_before'] for each in devices]):.3g}")
        shift = float(np.median(siemens))
        row = {"level_ohms": level_ohms, "seconds": seconds, "devices": len(siemens), "shift_siemens": shift}
        if len(siemens) >= _LEAST_FOR_A_SPREAD:
            low, high = np.percentile(siemens, _ONE_SIGMA, method="median_unbiased")
            spread = float(high - low) / 2
            shift_error = ERROR_OF_A_MEDIAN * spread / math.sqrt(len(siemens))
            row["shift_siemens_low"] = shift - shift_error
            row["shift_siemens_high"] = shift + shift_error
            row["spread_siemens"] = spread
            row["spread_siemens_error"] = _ERROR_OF_A_SPREAD / math.sqrt(len(siemens))
        yield row


def _demands(settings: RetentionSettings, info: BenchInfo) -> Iterator[Demand]:
    yield Demand("seconds", wait_seconds=settings.seconds)


RETENTION = pair_protocol(
    "retention", 2, RetentionSettings, Retention, _demands, summary=_across_pairs, stage=_InRounds
)
