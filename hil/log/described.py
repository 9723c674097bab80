"""A logged stage together with what its protocol says of it. No code that a log holds or names is ever run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeGuard

from pydantic import ValidationError

from drivers.bench import Pair
from hil.log.hand_stages import BY_HAND
from hil.log.header import Header
from hil.log.reader import Event
from protocols.engine.varied_description import varied
from protocols.engine.varying import EACH_VALUE
from protocols.registry import BY_VERSION, describer
from protocols.toolkit.description import Description, Quantity, from_data

# The unit of a result that nobody has described, and what to call it, by the last word of its name.
_UNITS = {
    "volts": Quantity("voltage", "V"),
    "amps": Quantity("current", "A"),
    "ohms": Quantity("resistance", "Ω"),
    "siemens": Quantity("conductance", "S"),
    "seconds": Quantity("time", "s"),
    "hz": Quantity("frequency", "Hz"),
    "joules": Quantity("energy", "J"),
}
_LARGEST = 1e150  # that can be worked with, and drawn
_SCRIPT = {"protocol": "script", "settings": {}}


class Span(NamedTuple):
    """Rows of one of the log's tables, by their numbers."""

    after: int = 0
    until: int | None = None  # None while more may come


WHOLE_LOG = Span()


@dataclass(frozen=True)
class DescribedStage:
    index: int
    record: Mapping[str, Any]  # as the header has it
    shape: Pair  # the chip's inputs and outputs
    result: Mapping[str, Any] = field(default_factory=dict)  # the fields of a StageResult, if it has left one
    has_ended: bool = False  # else it is going on, or was cut short and may be resumed
    operations: Span = WHOLE_LOG
    steps: Span = WHOLE_LOG
    latest_ohms: Mapping[Pair, float | None] = field(default_factory=dict)  # if it has left none

    @property
    def name(self) -> str:
        return str(self.record["protocol"])

    @property
    def map(self) -> Sequence[int] | None:
        """The output that each input should win. Any stage that has one is verified against it."""
        wanted: Sequence[int] | None = self.record["settings"].get("map")
        return wanted

    @cached_property
    def description(self) -> Description:
        if self.vary:
            return varied(self._of_its_protocol(), self.vary, self._logged, _guessed_quantity)
        return self._of_its_protocol()

    @property
    def vary(self) -> Mapping[str, Sequence[Any]]:
        """The values of each key that it varies."""
        return self.record.get("vary") or {}

    @cached_property
    def varied_results(self) -> dict[str, list[Any]]:
        """With `vary`, the results that matter most, each at every value and pair."""
        rows = [row for row in self._listed(EACH_VALUE) if isinstance(row, Mapping)] if self.vary else []
        numbers = dict.fromkeys(name for row in rows for name, value in row.items() if is_number(value))
        names = self._of_its_protocol().headline or numbers
        results = [name for name in names if name in numbers and name not in (*self.vary, "input", "output")]
        return {name: [row.get(name) for row in rows] for name in results}

    @property
    def is_by_hand(self) -> bool:
        """Whether it is single operations, which have no protocol and no verdict."""
        return self.name in (BY_HAND, _SCRIPT["protocol"])

    def _of_its_protocol(self) -> Description:
        """A stage of a later hil, or of a user's protocol that gave none, has the empty one."""
        try:
            protocol = BY_VERSION.get((self.name, self.record.get("version", 0)))
            if protocol is None:
                return from_data(self.record.get("description", {}))
            describe = describer(protocol)
            return describe(protocol.settings.model_validate(self.record["settings"])) if describe else Description()
        except ValidationError:
            return Description()

    @cached_property
    def pairs(self) -> Sequence[Pair]:
        """Those that it works on in turn, if it says."""
        inputs, outputs = self.shape
        if self.description.pairs == "all":
            return [(input, output) for input in range(inputs) for output in range(outputs)]
        return [pair for pair in self.description.pairs or () if self._is_pair(pair)]

    @cached_property
    def results(self) -> dict[str, Any]:
        """All but those of `failed`, `disturbed`, `destroyed` and `notes`. Each map of the array is a `PairMap`."""
        logged = self._logged
        derived = self.description.derive(logged, self.latest_ohms) if self.description.derive else {}
        empty = [name for name, value in logged.items() if isinstance(value, list) and not value]
        results = {name: self._by_pair(value) for name, value in {**derived, **logged}.items() if name not in empty}
        for name in ("failed", "disturbed", "destroyed", "notes"):
            if getattr(self, name):
                del results[name]
        return results

    @cached_property
    def measured_pairs(self) -> set[Pair]:
        """Those for which it has logged any result."""
        maps = [self._by_pair(value) for value in self._logged.values()]
        return {pair for each in maps if isinstance(each, PairMap) for pair in each}

    @cached_property
    def failed(self) -> dict[Pair, str]:
        """With why."""
        return {pair: str(entry.get("why", "")) for pair, entry in self._entries("failed").items()}

    @cached_property
    def disturbed(self) -> dict[Pair, Mapping[str, Any]]:
        """The devices that moved unasked, each with `ohms_before` and `ohms_after`."""
        return self._entries("disturbed")

    @cached_property
    def destroyed(self) -> list[Pair]:
        return [(pair[0], pair[1]) for pair in self._listed("destroyed") if self._is_pair(pair)]

    @cached_property
    def notes(self) -> list[str]:
        return [note for note in self._listed("notes") if isinstance(note, str)]

    def has_logged(self, name: str) -> bool:
        return name in self._logged or name in self.result

    def quantity(self, name: str) -> Quantity:
        return self.description.quantities.get(name) or _guessed_quantity(name)

    def qualifier(self, name: str, kind: Literal["error", "over", "low", "high"]) -> str:
        """The name of a described result's uncertainty or of a bound. Empty if that name has another meaning."""
        quantities = self.description.quantities
        return f"{name}_{kind}" if name in quantities and f"{name}_{kind}" not in quantities else ""

    @property
    def _logged(self) -> Mapping[str, Any]:
        return self.result.get("results") or {}

    def _listed(self, name: str) -> Sequence[Any]:
        """A user's protocol may mean something else by the name."""
        value = self._logged.get(name)
        return value if isinstance(value, list | tuple) else ()

    def _entries(self, name: str) -> dict[Pair, Mapping[str, Any]]:
        entries = [each for each in self._listed(name) if isinstance(each, Mapping) and self._is_pair(each.get("pair"))]
        return {(each["pair"][0], each["pair"][1]): each for each in entries}

    def _is_pair(self, value: Any) -> bool:
        if not isinstance(value, list | tuple) or len(value) != 2:
            return False
        return all(type(each) is int and 0 <= each < count for each, count in zip(value, self.shape, strict=True))

    def _by_pair(self, value: Any) -> Any:
        inputs, outputs = self.shape
        if isinstance(value, Mapping) and all(isinstance(key, tuple) for key in value):
            return PairMap({pair: each for pair, each in value.items() if each is not None})
        has_rows = isinstance(value, list) and len(value) == inputs
        if has_rows and all(isinstance(row, list) and len(row) == outputs for row in value):
            return self._by_pair({(i, o): each for i, row in enumerate(value) for o, each in enumerate(row)})
        return value


def _guessed_quantity(name: str) -> Quantity:
    *words, last = name.split("_")
    if last not in _UNITS or words[-1:] == ["per"]:
        return Quantity(name.replace("_", " "))
    kind, unit = _UNITS[last]
    goes_without_saying = words and unit == "s"  # a delay is no "delay time"
    return Quantity(" ".join(words if goes_without_saying else [*words, kind]), unit)


class PairMap(dict[Pair, Any]):
    """A result's value for each pair that has one."""


def is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < _LARGEST


def described_stages(
    header: Header, events: Sequence[Event], reads: Mapping[Pair, Any] | None = None
) -> list[DescribedStage]:
    """Those that have begun, and at least one. `reads` has each pair's last read, with its `seq` and `ohms`."""
    records = header.stages or [_SCRIPT]
    shape = header.bench_info["inputs"], header.bench_info["outputs"]
    stages: list[DescribedStage] = []
    seq = step = 0
    unfinished: Mapping[str, Any] = {}
    for event in events:
        if event.kind == "stage" and len(stages) < len(records):
            index = len(stages)
            operations = Span(seq, event.seq)
            steps = Span(step, step + event.detail["steps"])
            stages.append(DescribedStage(index, records[index], shape, event.detail, True, operations, steps))
            seq = event.seq
            step += event.detail["steps"]
        if event.kind == "unfinished":
            unfinished = event.detail
        elif event.kind in ("resume", "stage"):
            unfinished = {}
    run_ended_with_them = bool(stages) and events[-1].kind == "end" and events[-1].seq == seq and not unfinished
    if len(stages) == len(records) or run_ended_with_them:
        return stages
    index = len(stages)
    latest_ohms = {} if unfinished else {pair: read.ohms for pair, read in (reads or {}).items() if read.seq > seq}
    last = DescribedStage(index, records[index], shape, unfinished, False, Span(seq), Span(step), latest_ohms)
    return [*stages, last]
