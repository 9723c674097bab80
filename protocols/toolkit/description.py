"""What a protocol says of its results, so that views can show them without knowing the protocol.

A description is data: it names results and columns, and holds no measurement. So that of a user's protocol can be
kept in the log, and shown where the code is not at hand.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import ConfigDict, Field, NonNegativeInt, PositiveFloat, PositiveInt, TypeAdapter
from pydantic.dataclasses import dataclass

from drivers.bench import Pair

Scale = Literal["auto", "linear", "log"]  # "auto" is logarithmic if the values are positive and span a decade
Style = Literal["line", "points", "loop", "median", "cumulative", "histogram", "map", "matrix"]
Results = Mapping[str, Any]
Derive = Callable[[Results, Mapping[Pair, float | None]], Results]

_CHECKED = ConfigDict(extra="forbid", defer_build=True)


class Quantity(NamedTuple):
    """What to call a result or a column. Values are in SI units, and the unit "%" is for a fraction.

    A result NAME may come with NAME_error, its relative uncertainty, and with NAME_over, a lower bound in its place.
    A single number may come with NAME_low and NAME_high, the ends of its 95 % interval.
    """

    label: str
    unit: str = ""


@dataclass(frozen=True, config=_CHECKED)
class Plot:
    """Columns of one of a stage's tables. A plot with nothing to draw is left out.

    Plots of one title are alternatives, and the first that has something to draw is shown. A distribution or a map
    takes `y` alone. A logarithmic axis shows magnitudes. The style "median" draws the median of the rows that share
    an `x`, and as its spread their 16th to 84th percentile. A "matrix" has `y` in its cells, a column for each value
    of `x` and a row for each value of `group`, in the order in which the table first has them.
    """

    title: str
    x: str = ""
    y: str | tuple[str, ...] = ()
    table: str = "results"
    style: Style = "line"
    x_scale: Scale = "linear"
    y_scale: Scale = "auto"
    group: str = ""  # a column, for each of whose values there is a curve. "pair" overlays all the stage's pairs
    marks: tuple[str, ...] = ()  # results, each drawn as a line across the axis that has its unit
    below: "Plot | None" = None  # a strip under this plot, on the same x axis
    # For each of `y` a column that is drawn as a dashed line. As "table.column" it is of another table with this `x`.
    fit: str | tuple[str, ...] = ()
    # Around each NAME of `y`: from the column NAME_low to NAME_high, or else by its relative uncertainty NAME_error.
    spread: Literal["", "bars", "band"] = ""

    @property
    def y_columns(self) -> tuple[str, ...]:
        return (self.y,) if isinstance(self.y, str) else self.y

    @property
    def fit_columns(self) -> tuple[str, ...]:
        return (self.fit,) if isinstance(self.fit, str) else self.fit


@dataclass(frozen=True, config=_CHECKED)
class Description:
    """How to show one stage. Whatever is left out is taken from the results themselves."""

    # The results to show, in order, and the columns of tables. One table's alone is named "table.column".
    quantities: Mapping[str, Quantity] = Field(default_factory=dict)
    headline: tuple[str, ...] = ()  # the results that matter most. A small table among them is shown whole
    plots: tuple[Plot, ...] | None = None
    # How far the stage has got follows from the pairs that it works on in turn, and what each takes.
    pairs: Literal["all"] | tuple[tuple[NonNegativeInt, NonNegativeInt], ...] | None = None
    steps: PositiveInt | None = None
    seconds: PositiveFloat | None = None
    done: str = ""  # or else it is this result, from 0 to 1
    is_survey: bool = False  # it only looks at what other stages did, so theirs is the run's headline
    # Results that the log lacks, from those that it has and, until the stage ends, each pair's latest resistance.
    # It may give a map as a dict by pair. This alone is code, so it is never logged.
    derive: Annotated[Derive | None, Field(exclude=True)] = None


Describe = Callable[[Any], Description]  # from a stage's settings


def as_data(description: Description) -> Any:
    return _adapter().dump_python(description, mode="json", exclude_defaults=True)


def from_data(data: Any) -> Description:
    return _adapter().validate_python(data)


@cache
def _adapter() -> TypeAdapter[Description]:
    return TypeAdapter(Description)


def each_pair(function: Callable[..., Any], *results: Any) -> Any:
    """A function of results that are all one pair's, or all maps of the array. None where any of them is."""
    if any(result is None for result in results):
        return None
    if isinstance(results[0], list):
        return [each_pair(function, *parts) for parts in zip(*results, strict=True)]
    return function(*results)
