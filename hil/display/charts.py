"""A plot with its numbers filled in and every choice made. Matplotlib and the live page each only draw it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.bench import Pair
from hil.display.plain_text import PREFIXED_UNITS

Floats = NDArray[np.float64]

# Okabe and Ito's colours, which stay apart with any kind of colour vision.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#444444")
# Viridis at five even steps, for values that have an order.
SHADES = ("#440154", "#3B528B", "#21918C", "#5EC962", "#FDE725")
_WIDE_SPAN = 10  # of the values, from which a scale is logarithmic
_MOST_ARROWS = 4
_MOST_NUMBERED = 12  # rows or columns of a matrix
_MOST_DOTTED = 100  # points of a line that are each marked


class Axis(NamedTuple):
    label: str
    unit: str = ""  # "%" for a fraction, and "date" for seconds since 1970
    is_log: bool = False
    is_count: bool = False  # so its ticks are whole numbers
    names: Sequence[str] = ()  # of the places 0, 1, 2..., if it shows words
    ends: tuple[float, float] | None = None  # if they do not follow the data

    @property
    def has_prefixes(self) -> bool:
        """Whether its ticks are written as 10 µA. Otherwise its unit goes with its label, as for volts and time."""
        return self.unit in PREFIXED_UNITS and self.unit not in ("V", "s")


class Spread(NamedTuple):
    """Around each point of a curve."""

    low: Floats
    high: Floats
    is_band: bool = False  # else error bars


class Curve(NamedTuple):
    x: Floats
    y: Floats  # NaN breaks a line
    label: str = ""
    colour: str = COLOURS[0]
    style: Literal["line", "points", "loop", "bars", "fit"] = "line"  # bars are given by their outline
    has_arrows: bool = False
    spread: Spread | None = None
    symbol: int = 0  # tells apart the quantities of one chart, also in black and white
    name: str = ""  # beside its numbers, where the legend leaves it out

    @property
    def is_dotted(self) -> bool:
        return self.style == "points" or (self.style == "line" and len(self.x) < _MOST_DOTTED)


class Mark(NamedTuple):
    """A line right across a chart."""

    label: str
    value: float
    is_vertical: bool


class ColourScale(NamedTuple):
    axis: Axis
    low: float
    high: float

    @property
    def is_signed(self) -> bool:
        """Whether its middle is 0, with a colour for each sign."""
        return self.low == -self.high != 0


@dataclass(frozen=True)
class Chart:
    title: str
    x: Axis
    y: Axis
    curves: Sequence[Curve]
    marks: Sequence[Mark] = ()
    shades: ColourScale | None = None  # what the curves' colours stand for, if that is a number
    below: "Chart | None" = None  # a strip on the same x axis
    note: str = ""

    @property
    def has_legend(self) -> bool:
        return bool(self.marks) or (len(self.curves) > 1 and any(curve.label for curve in self.curves))


_OUTPUTS = Axis("output", is_count=True)
_INPUTS = Axis("input", is_count=True)
PairMark = Literal["failed", "disturbed", "over", "wanted", "active", "chosen"]


@dataclass(frozen=True)
class MapChart:
    """A matrix. Unless its axes say otherwise it is the array, with a row for each input."""

    title: str
    grid: Floats  # NaN where there is no value
    colours: ColourScale
    marks: Mapping[PairMark, Sequence[Pair]] = field(default_factory=dict)
    note: str = ""
    x: Axis = _OUTPUTS
    y: Axis = _INPUTS

    @property
    def shows_counts(self) -> bool:
        """Whether each cell has its number written in it, as a confusion matrix has."""
        return self.colours.axis.is_count and bool(self.x.names) and max(self.grid.shape) <= _MOST_NUMBERED


AnyChart = Chart | MapChart


def finite(*arrays: Floats) -> Floats:
    values: Floats = np.concatenate([np.ravel(each) for each in arrays] or [np.empty(0)])
    return values[np.isfinite(values)]


def axis_for(label: str, unit: str, scale: str, *arrays: Floats) -> Axis:
    values = finite(*arrays)
    if not len(values):
        return Axis(label, unit)
    is_wide = bool(values.min() > 0 and values.max() > _WIDE_SPAN * values.min())
    if scale == "log" and values.min() < 0:
        label = f"|{label}|"
    is_log = scale == "log" or (scale == "auto" and is_wide and unit != "%")
    return Axis(label, unit, is_log, is_count=not unit and bool(np.all(values % 1 == 0)))


def on_axis(axis: Axis, values: Floats) -> Floats:
    """A logarithmic axis shows magnitudes, and has no place for 0."""
    return np.where(values != 0, np.abs(values), np.nan) if axis.is_log else values


def colour_scale(label: str, unit: str, scale: str, *arrays: Floats) -> ColourScale:
    values = finite(*arrays)
    axis = axis_for(label, unit, scale, values)
    values = finite(on_axis(axis, values))
    low, high = (float(values.min()), float(values.max())) if len(values) else (1.0, 1.0)
    if low < 0 < high:
        high = max(-low, high)
        low = -high
    return ColourScale(axis, low, high)


def grid_of(shape: Pair, values: Mapping[Pair, float | None]) -> Floats:
    grid = np.full(shape, np.nan)
    for pair, value in values.items():
        grid[pair] = np.nan if value is None else value
    return grid


def arrows(x: Floats, y: Floats) -> list[tuple[float, float, float, float]]:
    """From (x, y) to (x, y), on each stretch of a sweep that goes one way on one side of 0 V."""
    moves = np.isfinite(x + y) & (np.diff(x, prepend=np.inf) != 0)
    x, y = x[moves], y[moves]
    kinds = np.sign(np.diff(x)) + 3 * np.sign(x[1:] + x[:-1])
    edges = [0, *(np.flatnonzero(np.diff(kinds)) + 1).tolist(), len(kinds)]
    stretches = [(first, last) for first, last in pairwise(edges) if last - first > 2]
    found = []
    for first, last in stretches[:_MOST_ARROWS]:
        thirds = 1 if abs(x[last]) > abs(x[first]) else 2  # near 0 V, where the branches are apart
        k = first + (last - first) * thirds // 3
        found.append((x[k], y[k], x[k + 1], y[k + 1]))
    return found


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def shade(scale: ColourScale, value: float) -> str:
    ends = [scale.low, scale.high, value]
    low, high, value = np.log(ends) if scale.axis.is_log else ends
    part = (value - low) / (high - low)
    channels = np.array([list(bytes.fromhex(each[1:])) for each in SHADES]).T
    mixed = (round(np.interp(part, np.linspace(0, 1, len(SHADES)), channel)) for channel in channels)
    return f"#{bytes(mixed).hex()}"
