"""Every device of a chip: where it sits, and its parameters."""

from dataclasses import dataclass

import numpy as np

from drivers.bench import InputError
from sim_backend.models import MODELS, Floats, transistors
from sim_backend.models.chip_settings import ChipSettings
from sim_backend.models.nanowires import nanowire_network
from sim_backend.models.shapes import Graph, Shape
from sim_backend.models.streams import stream


@dataclass(frozen=True)
class Devices:
    """`values` has an array for each of `columns(model)` that applies, but a table may leave some to be drawn."""

    model: str
    shape: Shape | Graph
    values: dict[str, Floats]


def columns(model: str) -> tuple[str, ...]:
    return (*MODELS[model].columns, "polarity", *transistors.COLUMNS)


def shape_of(settings: ChipSettings, table: Devices | None) -> Shape | Graph:
    if table:
        return table.shape
    if settings.layout == "crossbars":
        return Shape(settings.inputs, settings.bulk, settings.outputs)
    network = nanowire_network(settings.inputs, settings.bulk, settings.outputs, settings.wire_length, settings.seed)
    if not network.size:
        raise InputError(f"chip: with seed {settings.seed} no nanowire touches another. Raise bulk or wire_length")
    return network


def make_devices(settings: ChipSettings, table: Devices | None = None) -> Devices:
    """The chip that the settings describe. What a device table does not give is drawn from their ranges."""
    shape, model = shape_of(settings, table), MODELS[settings.model]
    values = {name: column.copy() for name, column in table.values.items()} if table else {}
    model.complete(values)
    if not values.keys() >= set(model.columns):
        values = model.draw(settings, shape.size) | values
    if settings.gates != "none":
        values = transistors.draw_transistors(settings, shape.size) | values
    if settings.polarity != "normal" or "polarity" not in values:
        values["polarity"] = _polarities(settings, shape)
    if settings.stuck_open or settings.stuck_short:
        luck = stream(settings.seed, "stuck").random_sample(shape.size)
        model.stick(values, luck < settings.stuck_open, luck >= 1 - settings.stuck_short)
    return Devices(settings.model, shape, values)


def _polarities(settings: ChipSettings, shape: Shape | Graph) -> Floats:
    signs = np.full(shape.size, -1.0 if settings.polarity == "reversed" else 1.0)
    if settings.polarity == "random":
        signs[stream(settings.seed, "polarity").random_sample(shape.size) < 0.5] = -1
    if settings.polarity in ("reversed-inputs", "reversed-outputs"):
        first, count = (0, shape.inputs) if settings.polarity == "reversed-inputs" else (shape.inputs, shape.outputs)
        ends = shape.ends
        signs[((ends >= first) & (ends < first + count)).any(axis=0)] = -1
    return signs
