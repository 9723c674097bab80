"""How sure a count of successes is."""

import math

_Z95 = 1.959964


def wilson_interval(successes: int, count: int) -> tuple[float, float]:
    """The 95 % interval of a proportion. It stays sensible at 0 and at all."""
    centre = (successes + _Z95**2 / 2) / (count + _Z95**2)
    half = _Z95 * math.sqrt(successes * (count - successes) / count + _Z95**2 / 4) / (count + _Z95**2)
    return (centre - half if successes else 0.0), (centre + half if successes < count else 1.0)
