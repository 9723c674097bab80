"""Every device of a chip: where it sits, and its parameters."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sim_backend.models import MODELS, Floats
from sim_backend.models.chip_settings import ChipSettings
from sim_backend.models.streams import stream

OPEN_OVER_R_MAX = 1e4
SHORT_OVER_R_MIN = 1e-2


class Shape(NamedTuple):
    """Devices are stored terminal by terminal: each input's row of bulk nodes, then each output's."""

    inputs: int
    bulk: int
    outputs: int

    @property
    def first_layer(self) -> int:
        return self.inputs * (self.bulk or self.outputs)

    @property
    def size(self) -> int:
        return self.first_layer + self.bulk * self.outputs

    @property
    def in_series(self) -> int:
        """How many devices share the voltage on the shortest way from an input to an output."""
        return 2 if self.bulk else 1

    @property
    def in_parallel(self) -> int:
        """How many such ways a pair has."""
        return self.bulk or 1

    def has(self, layer: int, start: int, end: int) -> bool:
        starts, ends = (self.inputs, self.bulk or self.outputs) if layer == 1 else (self.bulk, self.outputs)
        return start < starts and end < ends

    def places(self) -> Iterator[tuple[int, int, int]]:
        """(layer, from, to) of each device, in storage order."""
        for input in range(self.inputs):
            for node in range(self.bulk or self.outputs):
                yield 1, input, node
        for output in range(self.outputs):
            for node in range(self.bulk):
                yield 2, node, output

    def __str__(self) -> str:
        return f"{self.inputs}x{self.bulk}x{self.outputs}"


@dataclass(frozen=True)
class Devices:
    """`values` has an array for each of `columns(model)`. A stuck device has r_min = r = r_max."""

    model: str
    shape: Shape
    values: dict[str, Floats]


def columns(model: str) -> tuple[str, ...]:
    return (*MODELS[model].parameters, "r_min", "r_max", "r", "polarity")


def shape_of(settings: ChipSettings) -> Shape:
    return Shape(settings.inputs, settings.bulk, settings.outputs)


def make_devices(settings: ChipSettings, table: Devices | None = None) -> Devices:
    """The chip that the settings describe: drawn from their ranges, or taken from a device table."""
    shape = shape_of(settings)
    values = {name: column.copy() for name, column in table.values.items()} if table else _draw(settings, shape)
    if settings.polarity != "normal":
        values["polarity"] = _polarities(settings, shape)
    if settings.stuck_open or settings.stuck_short:
        _stick(settings, values)
    return Devices(settings.model, shape, values)


def _draw(settings: ChipSettings, shape: Shape) -> dict[str, Floats]:
    source = stream(settings.seed, "devices")

    def spread(span: tuple[float, float], ranks: Floats) -> Floats:
        return span[0] + (span[1] - span[0]) * ranks

    names = ("r_min", "r_max", *MODELS[settings.model].parameters)
    ranks = {name: source.random_sample(shape.size) for name in names}
    values = {name: spread(getattr(settings, name), ranks[name]) for name in names}
    start = spread(settings.r_start or settings.r_min, ranks["r_min"])
    values["r"] = np.clip(start, values["r_min"], values["r_max"])
    values["polarity"] = np.ones(shape.size)
    return values


def _polarities(settings: ChipSettings, shape: Shape) -> Floats:
    signs = np.ones(shape.size)
    if settings.polarity == "random":
        signs[stream(settings.seed, "polarity").random_sample(shape.size) < 0.5] = -1
    if settings.polarity in ("reversed", "reversed-inputs"):
        signs[: shape.first_layer] = -1
    if settings.polarity in ("reversed", "reversed-outputs"):
        signs[shape.first_layer if shape.bulk else 0 :] = -1
    return signs


def _stick(settings: ChipSettings, values: dict[str, Floats]) -> None:
    luck = stream(settings.seed, "stuck").random_sample(len(values["r"]))
    opened, shorted = luck < settings.stuck_open, luck >= 1 - settings.stuck_short
    stuck = (opened | shorted) & (values["r_min"] < values["r_max"])
    ohms = np.where(opened, values["r_max"] * OPEN_OVER_R_MAX, values["r_min"] * SHORT_OVER_R_MIN)
    for name in ("r_min", "r_max", "r"):
        values[name][stuck] = ohms[stuck]
