"""Where a chip's devices sit. Nodes are numbered inputs first, then outputs, then the bulk."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Ends = NDArray[np.int64]  # [2, device]: a device's voltage is its first node's minus its second's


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

    @property
    def ends(self) -> Ends:
        terminals, width = self.inputs + self.outputs, self.bulk or self.outputs
        row, node = np.divmod(np.arange(self.size), width)
        node += terminals if self.bulk else self.inputs
        return np.where(row < self.inputs, [row, node], [node, row])

    def __str__(self) -> str:
        return f"{self.inputs}x{self.bulk}x{self.outputs}"


@dataclass(frozen=True, eq=False)
class Graph:
    """Any network. `names` are those of the bulk nodes."""

    inputs: int
    outputs: int
    names: tuple[str, ...]
    ends: Ends

    @property
    def bulk(self) -> int:
        return len(self.names)

    @property
    def size(self) -> int:
        return int(self.ends.shape[1])

    def places(self) -> Iterator[tuple[str, str]]:
        names = [*terminal_names(self), *self.names]
        return ((names[start], names[end]) for start, end in self.ends.T.tolist())


def terminal_names(shape: Shape | Graph) -> list[str]:
    return [*(f"in{k}" for k in range(shape.inputs)), *(f"out{k}" for k in range(shape.outputs))]
