"""Multiplying vectors by the matrix that an array holds. The array does the products and their sums.

An input is only ever on or off. So a vector is shown as a pattern for each binary digit of its values, those of its
positive values apart from those of its negative ones, and the currents are added up with the digits' worth.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

from drivers.bench import Bench, BenchInfo, InputError, Ratio
from protocols.patterns.ending import Ending
from protocols.patterns.reading import read_patterns
from protocols.patterns.rows import Floats, Matrix
from protocols.patterns.task import pattern_read_demands
from protocols.patterns.weights import WEIGHTS_KEY, check_weights, differences, relative_error
from protocols.toolkit.choices import Choices
from protocols.toolkit.gate_settings import GateSettings
from protocols.toolkit.protocol import Demand, NonZeroVolts, Outcome, Protocol, Stop

_CALIBRATION_REPEATS = 4
_FOREIGN_ERROR = 0.7  # of the weights: with more, the array is taken to hold another matrix


class MultiplySettings(GateSettings):
    weights: Matrix = Field(description=WEIGHTS_KEY)
    vectors: Matrix = Field(description="A file or a table with a vector in each row, and a column for each input")
    bits: int = Field(8, ge=1, le=16, description="The binary digits of a value, besides its sign")
    repeats: PositiveInt = Field(1, le=1000, description="Reads averaged for one pattern")
    max_error: Ratio | None = Field(None, gt=0, description="Of the products, rms over rms, for the stage to succeed")
    read_volts: NonZeroVolts = Field(description="Of every read")


def as_patterns(vector: Floats, bits: int) -> tuple[Floats, Floats]:
    """Patterns, and what each is worth, whose sum is the vector to so many bits. Equal patterns are joined."""
    sizes = np.abs(vector)
    most_levels = 2**bits - 1
    are_whole = np.all(sizes == np.round(sizes)) and sizes.max() <= most_levels
    step = 1.0 if are_whole else sizes.max() / most_levels
    levels = np.round(sizes / step).astype(int)
    worths: dict[tuple[int, ...], float] = {}
    for sign in (1, -1):
        for digit in range(bits):
            pattern = tuple(((levels >> digit) % 2 * (np.sign(vector) == sign)).tolist())
            worths[pattern] = worths.get(pattern, 0.0) + sign * step * 2**digit
    return np.array(list(worths), dtype=float), np.array(list(worths.values()))


class _Multiplying:
    def __init__(self, bench: Bench, settings: MultiplySettings) -> None:
        self._bench = bench
        self._settings = settings
        self._weights = np.array(settings.weights)
        self._vectors = np.array(settings.vectors)
        self._weight_error: float | None = None
        self._products: list[Floats] = []

    def multiply(self) -> None:
        settings = self._settings
        siemens_per_weight = self._calibrate()
        for vector in self._vectors:
            patterns, worths = as_patterns(vector, settings.bits)
            self._products.append(worths @ self._read(patterns, settings.repeats) / siemens_per_weight)
            self._bench.end_step()
        error = self.results()["product_error"]
        if settings.max_error and error is not None and error > settings.max_error:
            raise Stop(f"the products are off by {100 * error:.3g} % rms, past max_error")

    def results(self) -> dict[str, Any]:
        if not self._products:
            return {"weight_error": self._weight_error}
        products = np.array(self._products)
        exact = self._vectors[: len(products)] @ self._weights
        return {
            "product_error": relative_error(products, exact),
            "worst_error": float(np.abs(products - exact).max()),
            "weight_error": self._weight_error,
            "products": products.tolist(),
            "exact_products": exact.tolist(),
        }

    def _calibrate(self) -> float:
        """The one factor from weights to siemens, by least squares on reads of one input at a time."""
        weights = self._weights
        stored = self._read(np.eye(len(weights)), max(self._settings.repeats, _CALIBRATION_REPEATS))
        siemens_per_weight = float(np.sum(stored * weights) / np.sum(weights**2))
        if siemens_per_weight > 0:
            self._weight_error = relative_error(stored / siemens_per_weight, weights)
        if self._weight_error is None or self._weight_error > _FOREIGN_ERROR:
            raise Stop("the array does not hold these weights. Store them first, with a program-weights stage")
        return siemens_per_weight

    def _read(self, patterns: Floats, repeats: int) -> Floats:
        siemens = read_patterns(self._bench, patterns, self._settings.read_volts, repeats)
        return differences(siemens[:, : 2 * self._weights.shape[1]])


def multiply(bench: Bench, settings: MultiplySettings, choices: Choices) -> Outcome:
    multiplying = _Multiplying(bench, settings)
    ending = Ending()
    ending.attempt(multiplying.multiply)
    return ending.outcome(multiplying.results())


def _demands(settings: MultiplySettings, info: BenchInfo) -> Iterator[Demand]:
    check_weights(settings.weights, info)
    length, rows = len(settings.vectors[0]), len(settings.weights)
    if length != rows:
        raise InputError(
            f"vectors: each has {length} values, and weights has {rows} rows. Give a vector in each row, with a value "
            "for each row of weights"
        )
    yield from pattern_read_demands(settings.read_volts, info)


MULTIPLY = Protocol("multiply", 1, MultiplySettings, multiply, _demands)
