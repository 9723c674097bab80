"""The seeded source of a protocol's random choices."""

import random
from collections.abc import Iterable, Sequence
from typing import TypeVar

Item = TypeVar("Item")


class Choices:
    """Random choices that are the same on every machine and in every version, so that logs replay.

    All are built on `random.Random.random`, the one method whose sequence Python promises to keep.
    """

    def __init__(self, seed: int | str) -> None:
        self._random = random.Random()
        self._random.seed(str(seed), version=2)

    def integer(self, count: int) -> int:
        """One of 0, 1, ..., count - 1."""
        return int(self._random.random() * count)

    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        return low + (high - low) * self._random.random()

    def choice(self, items: Sequence[Item]) -> Item:
        return items[self.integer(len(items))]

    def shuffled(self, items: Iterable[Item]) -> list[Item]:
        return sorted(items, key=lambda _: self._random.random())
