"""Seeded random numbers that stay the same in every NumPy version."""

import hashlib

import numpy as np

_BATCH = 1024


def stream(seed: int, purpose: str) -> np.random.RandomState:
    """One stream for each purpose, so that switching one effect on changes no other."""
    digest = hashlib.sha256(f"{seed}/{purpose}".encode()).digest()
    # RandomState is frozen by NumPy's compatibility policy; Generator is not.
    return np.random.RandomState(np.frombuffer(digest, dtype="<u4"))


class Normals:
    """Standard normal numbers. The sequence does not depend on how many are taken at a time."""

    def __init__(self, seed: int, purpose: str) -> None:
        self._stream = stream(seed, purpose)
        self._drawn: list[float] = []
        self._next = 0

    def take(self, count: int) -> list[float]:
        end = self._next + count
        if end > len(self._drawn):
            fresh = self._stream.standard_normal(max(count, _BATCH)).tolist()
            self._drawn, self._next, end = self._drawn[self._next :] + fresh, 0, count
        taken = self._drawn[self._next : end]
        self._next = end
        return taken
