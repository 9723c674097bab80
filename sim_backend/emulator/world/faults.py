"""The faults that wait for one instrument."""

from collections.abc import Callable

from sim_backend.emulator.world.settings import Fault, FaultKind


class FaultQueue:
    def __init__(self) -> None:
        self.messages = 0
        self._waiting: list[tuple[int, Fault]] = []
        self._due: list[tuple[int, Fault]] = []

    @property
    def pending(self) -> list[Fault]:
        return [fault for _, fault in self._waiting]

    @property
    def any_due(self) -> bool:
        return bool(self._due)

    def add(self, fault: Fault) -> None:
        self._waiting.append((self.messages + fault.at, fault))

    def begin_message(self, message: str) -> None:
        if self._waiting:
            self._due = [
                (first, fault)
                for first, fault in self._waiting
                if first <= self.messages and fault.containing.lower() in message.lower()
            ]
        self.messages += 1

    def take(self, kind: FaultKind, applies: Callable[[Fault], bool] | None = None) -> Fault | None:
        """Use up a fault of this kind, if one is due at the present message."""
        for entry in self._due:
            if entry[1].kind == kind and (applies is None or applies(entry[1])):
                self._due.remove(entry)
                self._waiting.remove(entry)
                return entry[1]
        return None
