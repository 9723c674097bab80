"""A rack of one source, whose leads go straight to one device."""

from collections.abc import Iterable, Sequence

from drivers.bench import Lines
from drivers.rack.wiring import Wiring
from drivers.roles import Matrix, MatrixSettings

NO_RELAYS: frozenset[str] = frozenset()


class NoMatrix(Matrix):
    """It stands where a matrix would, and is never asked to close anything."""

    path_ohms = 0.0

    def __init__(self) -> None:
        super().__init__(MatrixSettings(model="none"))

    def connect(self) -> str:
        return "none"

    def close(self) -> None:
        """There is no link."""

    def switch(self, opening: Sequence[str], closing: Sequence[str]) -> None:
        raise AssertionError("there is no relay to move")

    def open_all(self) -> None:
        """There is no relay."""

    def closed(self) -> frozenset[str]:
        return NO_RELAYS


class DirectWiring(Wiring):
    """With no relay closed, the source is on the one pair."""

    def closing(self, line: str, terminals: Iterable[int]) -> frozenset[str]:
        return NO_RELAYS

    def pair_of(self, relays: frozenset[str], lines: Lines) -> tuple[int | None, int | None]:
        return 0, 0
