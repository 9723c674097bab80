"""When a meter has to measure its own zero again.

Doing so for every reading triples the reading's time. The makers advise doing it once, just before a series.
"""

import math
import time

_GOOD_FOR_SECONDS = 10.0


class Zeroing:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._settings: object = None
        self._at = -math.inf

    def due(self, *settings: object) -> bool:
        """For the settings that a zero depends on. If it is due, the caller must see to it."""
        now = time.monotonic()
        if settings == self._settings and now - self._at < _GOOD_FOR_SECONDS:
            return False
        self._settings, self._at = settings, now
        return True
