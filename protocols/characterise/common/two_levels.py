"""What a current that is sampled evenly says of its noise: its spectrum, and the two levels of a telegraph signal."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from protocols.characterise.common.decay import Floats
from protocols.characterise.common.resistance import SURE

_ROUNDS = 60
_LEAST_SEPARATION = 3.0  # of the two levels, in the σ of each
_LEAST_STAYS = 5  # at each level
_FASTEST = 1.2  # the most that the two rates together may be, per sample
_BEST_LAG = 0.3  # of the correlation time
_ERROR_OF_A_STAY = 1.2  # relative, as found from correlations
_MORE_LEVELS = 0.3  # the correlation of what two levels leave unexplained, from which there is more than white noise
_SEGMENTS = 8
_BANDS_PER_DECADE = 10


class Telegraph(NamedTuple):
    step_amps: float
    step_error: float  # relative, as the next is
    high_seconds: float  # the mean stay at the larger current
    low_seconds: float
    seconds_error: float
    white_amps: float  # the σ about each level
    is_all: bool  # what is left is white noise

    @property
    def corner_hz(self) -> float:
        return (1 / self.high_seconds + 1 / self.low_seconds) / (2 * math.pi)

    def spectrum(self, hertz: Floats, sample_seconds: float) -> Floats:
        """A Lorentzian, as sampling folds it, on the white noise."""
        high_share = self.high_seconds / (self.high_seconds + self.low_seconds)
        variance = self.step_amps**2 * high_share * (1 - high_share)
        memory = math.exp(-2 * math.pi * self.corner_hz * sample_seconds)
        shape = (1 - memory**2) / (1 + memory**2 - 2 * memory * np.cos(2 * math.pi * hertz * sample_seconds))
        density: Floats = 2 * sample_seconds * (variance * shape + self.white_amps**2)
        return density


class NoTelegraph(Exception):
    """Its message is a note for the user."""


def find_telegraph(traces: Sequence[Floats], sample_seconds: float) -> Telegraph:
    """Each trace is unbroken, and has the sizes of currents. Raises `NoTelegraph` if they show no two levels."""
    amps = np.concatenate(traces)
    if _correlation([each - amps.mean() for each in traces], 1) < SURE / math.sqrt(len(amps)):
        raise NoTelegraph("The noise is white, with no telegraph signal that is slower than a sample.")
    low, high, white = _two_gaussians(amps)
    if high - low < _LEAST_SEPARATION * white:
        raise NoTelegraph("The current wanders, but no two levels stand out from the noise.")

    is_high = [each > (low + high) / 2 for each in traces]
    high_share = float(np.concatenate(is_high).mean())
    rate = _rate_per_sample([each - high_share for each in is_high])
    stays = len(amps) * rate * high_share * (1 - high_share)
    if rate > _FASTEST:
        raise NoTelegraph("The current flickers about as fast as it is sampled. Lower sample_seconds.")
    if stays < _LEAST_STAYS:
        raise NoTelegraph("The current changes its level too seldom to be timed. Raise seconds.")

    unexplained = [each - np.where(level, high, low) for each, level in zip(traces, is_high, strict=True)]
    step_error = white / (high - low) / math.sqrt(len(amps) * high_share * (1 - high_share))
    is_all = _correlation(unexplained, 1) < _MORE_LEVELS
    return Telegraph(
        step_amps=high - low,
        step_error=step_error if is_all else white / (high - low),
        high_seconds=sample_seconds / (rate * (1 - high_share)),
        low_seconds=sample_seconds / (rate * high_share),
        seconds_error=_ERROR_OF_A_STAY * math.exp(rate) / math.sqrt(stays),
        white_amps=white,
        is_all=is_all,
    )


def spectrum(traces: Sequence[Floats], sample_seconds: float) -> tuple[Floats, Floats]:
    """Frequencies, and the one-sided density in A²/Hz: by Welch's method, averaged in bands of equal ratio."""
    from scipy.signal import welch  # which is slow to import

    length = min(max(map(len, traces)), sum(map(len, traces)) // _SEGMENTS)
    long_enough = [each for each in traces if len(each) >= length]
    densities = [welch(each, 1 / sample_seconds, nperseg=length)[1] for each in long_enough]
    # Taking off each segment's mean spoils the lowest two, and the last is not one-sided.
    hertz = np.fft.rfftfreq(length, sample_seconds)[2:-1]
    density = np.average(densities, axis=0, weights=list(map(len, long_enough)))[2:-1]
    _, band = np.unique(np.floor(_BANDS_PER_DECADE * np.log10(hertz)), return_inverse=True)
    counts = np.bincount(band)
    return np.bincount(band, hertz) / counts, np.bincount(band, density) / counts


def _correlation(traces: Sequence[Floats], lag: int) -> float:
    """Of values about 0, with those so many samples later."""
    variance = float(np.mean(np.concatenate(traces) ** 2))
    products = np.concatenate([each[lag:] * each[:-lag] for each in traces])
    return float(products.mean()) / variance if variance and len(products) else 0.0


def _two_gaussians(amps: Floats) -> tuple[float, float, float]:
    """Their means and their common σ, by expectation-maximisation."""
    least, most = np.percentile(amps, (0.5, 99.5))
    chance_of_high = (amps > (least + most) / 2).astype(float)
    if not chance_of_high.any():
        return float(least), float(most), float(amps.std())
    for _ in range(_ROUNDS):
        high_share = float(chance_of_high.mean())
        high = float(np.average(amps, weights=chance_of_high))
        low = float(np.average(amps, weights=1 - chance_of_high))
        squares = chance_of_high * (amps - high) ** 2 + (1 - chance_of_high) * (amps - low) ** 2
        variance = max(float(squares.mean()), (1e-9 * high) ** 2)
        log_odds = (high - low) * (amps - (high + low) / 2) / variance + math.log(high_share / (1 - high_share))
        chance_of_high = 1 / (1 + np.exp(-np.clip(log_odds, -30, 30)))
    return low, high, math.sqrt(variance)


def _rate_per_sample(levels: Sequence[Floats]) -> float:
    """The sum of the two rates, from how the correlation falls.

    Samples that noise has put on the wrong level lower it alike at every lag, and stays that are shorter than a sample
    do not matter. Counting the stays would be misled by both.
    """
    first = _correlation(levels, 1)
    longest_lag = max(map(len, levels)) // 10
    lag = 1
    while lag < longest_lag and _correlation(levels, 1 + lag) > first * math.exp(-_BEST_LAG):
        lag *= 2
    later = _correlation(levels, 1 + lag)
    return math.log(first / later) / lag if min(first, later) > 0 else math.inf
