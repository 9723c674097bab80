"""The ticks and the label of a figure's axis, such as 0, 50, 100 over "Current (µA)"."""

import math
from typing import Any

from matplotlib.dates import AutoDateLocator, DateFormatter
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

from hil.display.charts import Axis
from hil.display.plain_text import PREFIXED_UNITS, capitalised
from hil.display.plots import literal
from protocols.toolkit.wording import prefix_of

_MOST_NAMED_TICKS = 16
_MOST_LEVEL_LETTERS = 40  # of all the names along an x axis, beyond which they are slanted
_POWERS_OF_TEN_FROM = 30  # the span of a logarithmic axis
_ROUND_STEPS = [1, 2, 5, 10]


def label_axis(drawn: Any, axis: Axis) -> None:
    """Call it once Matplotlib's axis has its scale and its data."""
    unit = axis.unit
    low, high = sorted(drawn.get_view_interval())
    if axis.names:
        _tick_names(drawn, axis)
    elif unit == "date":
        unit = ""
        drawn.set_major_locator(AutoDateLocator(minticks=2, maxticks=5))
        drawn.set_major_formatter(DateFormatter(_date_format(days=high - low)))
    elif not axis.is_log or high < _POWERS_OF_TEN_FROM * low or unit == "%":
        size, unit = _scaled(unit, max(abs(low), abs(high)))
        _tick_numbers(drawn, axis, size)
    in_brackets = f"({unit})" if unit else ""
    drawn.set_label_text(literal(f"{capitalised(axis.label)} {in_brackets}".strip()))


def _date_format(days: float) -> str:
    if days > 5:
        return "%d %b\n%Y"
    return "%H:%M\n%d %b" if days > 0.005 else "%H:%M:%S\n%d %b"


def _tick_names(drawn: Any, axis: Axis) -> None:
    places = range(0, len(axis.names), math.ceil(len(axis.names) / _MOST_NAMED_TICKS))
    names = [literal(axis.names[place]) for place in places]
    is_crowded = drawn.axis_name == "x" and len(names) * max(map(len, names)) > _MOST_LEVEL_LETTERS
    drawn.set_ticks(places, names, **({"rotation": 45, "ha": "right"} if is_crowded else {}))


def _scaled(unit: str, largest: float) -> tuple[float, str]:
    """The size and the name of the unit that gives short numbers."""
    if unit == "%":
        return 0.01, unit
    goes_without_prefix = (unit == "V" and largest >= 0.1) or (unit == "s" and largest >= 1)
    if unit not in PREFIXED_UNITS or goes_without_prefix:
        return 1, unit
    prefix, size = prefix_of(largest / 2)  # 1200 µA reads better than 1.2 mA over ticks of 0.2
    return size, prefix + unit


def _tick_numbers(drawn: Any, axis: Axis, size: float) -> None:
    low, high = sorted(drawn.get_view_interval())
    if axis.is_log and high > 4 * low:
        drawn.set_major_locator(LogLocator(subs=(1, 2, 5) if high < _POWERS_OF_TEN_FROM * low else (1,)))
        drawn.set_minor_formatter(NullFormatter())
    else:
        drawn.set_major_locator(MaxNLocator(6, steps=_ROUND_STEPS, integer=axis.is_count, min_n_ticks=1))
        drawn.set_minor_locator(NullLocator())
    if size == 1 and not axis.is_log:
        drawn.get_major_formatter().set_useOffset(False)
    else:
        drawn.set_major_formatter(_InUnit(size, same_decimals=not axis.is_log))


class _InUnit(Formatter):
    def __init__(self, size: float, same_decimals: bool) -> None:
        self._size = size
        self._same_decimals = same_decimals

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._written(x, self._decimals(x))

    def format_ticks(self, values: list[float]) -> list[str]:
        if not self._same_decimals:
            return [self(value) for value in values]
        decimals = max(map(self._decimals, values), default=0)
        return [self._written(value, decimals) for value in values]

    def _written(self, value: float, decimals: int) -> str:
        return self.fix_minus(f"{value / self._size:z.{decimals}f}")

    def _decimals(self, value: float) -> int:
        return len(f"{value / self._size:.9f}".rstrip("0").partition(".")[2])
