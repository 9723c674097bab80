"""Deciding, by reads alone, whether a chip really holds a map.

Each wrong output is compared with its input's right one by Welch's t test. The map is verified only
if every comparison passes, so the number of comparisons needs no correction. The number of looks
does: the allowed chance of a false verdict is split evenly among them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pydantic import Field

from drivers.bench import Bench, Pair, Settings
from protocols.toolkit.protocol import Stop
from protocols.toolkit.reading import all_pairs, clean_scan

# Logged with each stage. It rises whenever the same readings would lead to other reads or verdicts.
VERIFIER_VERSION = 1

_FIRST_REPEATS = 4
# Currents this close are equal but for rounding.
_TIE = 1e-12


class VerifySettings(Settings):
    confidence: float = Field(
        0.999, ge=0.5, le=1 - 1e-9, description="How sure it must be that every right output leads"
    )
    max_repeats: int = Field(
        256, ge=_FIRST_REPEATS, le=1_000_000, description="Reads of a pair whose lead stays in doubt"
    )


@dataclass(frozen=True)
class Verdict:
    verified: bool
    confidence: float
    margin: float | None = None
    margin_error: float | None = None  # one standard error
    noise: float | None = None  # of one reading, relative to it
    doubt: str = ""  # why it is not verified, and what to try


class _Estimate(NamedTuple):
    mean: float
    variance: float  # of the mean
    repeats: int


class _Lead(NamedTuple):
    right: Pair
    wrong: Pair | None
    amps: float
    error: float
    slack: float  # the half width of the confidence interval
    scale: float  # the right output's current


def verify(bench: Bench, map: Sequence[int], read_volts: float, settings: VerifySettings) -> Verdict:
    looks = 1 + math.ceil(math.log2(settings.max_repeats / _FIRST_REPEATS))
    risk = (1 - settings.confidence) / looks
    samples: dict[Pair, list[float]] = {pair: [] for pair in all_pairs(bench.info)}
    contested, resolution, repeats = list(samples), 0.0, 0
    for _ in range(looks):
        more = min(repeats or _FIRST_REPEATS, settings.max_repeats - repeats)
        try:
            for _ in range(more):
                scan = clean_scan(bench, contested, read_volts)
                resolution = max(resolution, scan.resolution)
                for pair, amps in zip(contested, scan.amps, strict=True):
                    samples[pair].append(amps if read_volts > 0 else -amps)
        except Stop as stop:
            return Verdict(False, settings.confidence, doubt=str(stop))
        repeats += more
        estimates = {pair: _estimate(values) for pair, values in samples.items()}
        leads = _leads(estimates, map, bench.info.outputs, risk)
        floors = [max(resolution, _TIE * abs(lead.scale)) for lead in leads]
        unsure = [lead for lead, floor in zip(leads, floors, strict=True) if lead.amps - lead.slack <= floor]
        if not unsure or any(lead.amps + lead.slack <= f for lead, f in zip(leads, floors, strict=True)):
            break
        contested = sorted({pair for lead in unsure for pair in (lead.right, lead.wrong) if pair})
    least = min(leads, key=_margin)
    return Verdict(
        not unsure,
        settings.confidence,
        _margin(least),
        least.error / least.scale if least.scale > 0 else None,
        _relative_noise(list(estimates.values())),
        _doubt(min(unsure, key=_margin), resolution, repeats) if unsure else "",
    )


def _estimate(values: list[float]) -> _Estimate:
    count = len(values)
    mean = math.fsum(values) / count
    return _Estimate(mean, math.fsum([(each - mean) ** 2 for each in values]) / (count - 1) / count, count)


def _leads(estimates: dict[Pair, _Estimate], map: Sequence[int], outputs: int, risk: float) -> list[_Lead]:
    from scipy.special import stdtrit  # slow to import, and reading a campaign file does not need it

    leads = []
    for input, output in enumerate(map):
        right = estimates[input, output]
        # A lone output has only to show that it conducts.
        rivals: list[Pair | None] = [(input, other) for other in range(outputs) if other != output]
        for rival in rivals or [None]:
            wrong = estimates[rival] if rival else _Estimate(0.0, 0.0, right.repeats)
            variance, slack = right.variance + wrong.variance, 0.0
            if variance > 0:
                spread = sum((each.variance / variance) ** 2 / (each.repeats - 1) for each in (right, wrong))
                slack = -float(stdtrit(1 / spread, risk)) * math.sqrt(variance)
            leads.append(_Lead((input, output), rival, right.mean - wrong.mean, math.sqrt(variance), slack, right.mean))
    return leads


def _margin(lead: _Lead) -> float:
    return lead.amps / lead.scale if lead.scale > 0 else -1.0


def _relative_noise(estimates: list[_Estimate]) -> float | None:
    signal = math.fsum(each.mean**2 for each in estimates)
    return math.sqrt(math.fsum(each.variance * each.repeats for each in estimates) / signal) if signal else None


def _doubt(lead: _Lead, resolution: float, repeats: int) -> str:
    input, right = lead.right
    if lead.wrong is None or lead.scale <= 0:
        return f"no current flows from input {input} to output {right}. Look for an open path with `hil check`"
    contest = f"for input {input}, output {right}"
    retrain = 'Train with protocol = "push-pull" and a margin well above the noise'
    if lead.amps + lead.slack < -max(resolution, _TIE * lead.scale):
        return f"{contest} carries less current than output {lead.wrong[1]}. {retrain}"
    if abs(lead.amps) <= resolution and resolution:
        return (
            f"{contest} and output {lead.wrong[1]} differ by no more than the meter's resolution of "
            f"{resolution:.3g} A. Use a smaller range, or train to a larger margin"
        )
    if lead.slack <= _TIE * lead.scale:
        return f"{contest} ties with output {lead.wrong[1]}. {retrain}"
    return (
        f"{contest} and output {lead.wrong[1]} cannot be told apart after {repeats} reads of each. "
        f"{retrain}, or raise verify.max_repeats"
    )
