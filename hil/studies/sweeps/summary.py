"""Counting what the chips of one point of a sweep came to. Columns are only ever added at the end."""

import statistics
from collections.abc import Iterable, Sequence
from typing import Any

from hil.studies.trial import Trial
from protocols.toolkit.proportions import wilson_interval


def summarise(trials: Sequence[Trial]) -> dict[str, Any]:
    """A campaign with nothing to learn has no verdicts, which is not the same as failing on every chip."""
    learning = any(trial.learned is not None for trial in trials)
    typical = [trial for trial in trials if trial.learned or not learning]
    verdicts = _verdicts(trials)
    return {
        "chips": len(trials),
        **(verdicts if learning else dict.fromkeys(verdicts)),
        "total_pulses": sum(trial.pulses for trial in trials),
        **_medians(typical, "pulses", "reads", "steps", "wear"),
        "origin": "simulated",
        **_medians(typical, "bias_seconds", "write_joules", "bench_seconds"),
        **_truth(trials),
    }


def _verdicts(trials: Sequence[Trial]) -> dict[str, Any]:
    learned = [trial for trial in trials if trial.learned]
    verified = [trial for trial in trials if trial.verified]
    return {
        "learned": len(learned),
        "verified": len(verified),
        "correct": sum(bool(trial.correct) for trial in trials),
        "learned_but_wrong": sum(trial.correct is False for trial in learned),
        "verified_but_wrong": sum(not trial.correct for trial in verified),
        **_interval("learned", len(learned), len(trials)),
        **_interval("verified", len(verified), len(trials)),
    }


def _truth(trials: Sequence[Trial]) -> dict[str, Any]:
    """Of the `examined` chips alone: an earlier release did not look inside those that it saved."""
    examined = [trial for trial in trials if trial.succeeded is not None]
    totals = {}
    for key in ("succeeded", "failed_stages", "false_successes", "destroyed", "disturbed"):
        counts = _known(getattr(trial, key) for trial in examined)
        totals[key] = sum(counts) if counts else None
    yields = _known(trial.device_yield for trial in examined)
    return {
        "examined": len(examined),
        **totals,
        **_interval("succeeded", sum(bool(trial.succeeded) for trial in examined), len(examined)),
        "device_yield": statistics.fmean(yields) if yields else None,
    }


def _interval(name: str, count: int, chips: int) -> dict[str, float | None]:
    low, high = wilson_interval(count, chips) if chips else (None, None)
    return {f"{name}_low": low, f"{name}_high": high}


def _medians(trials: Sequence[Trial], *keys: str) -> dict[str, float | None]:
    medians = {}
    for key in keys:
        values = _known(getattr(trial, key) for trial in trials)
        medians[f"median_{key}"] = statistics.median(values) if values else None
    return medians


def _known(values: Iterable[float | None]) -> list[float]:
    """A chip that an earlier release saved lacks some."""
    return [value for value in values if value is not None]
