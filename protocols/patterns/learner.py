"""What the ways of learning patterns have in common."""

from abc import ABC, abstractmethod
from typing import Any

from drivers.bench import Bench, Pair, PassingBench, Pulse, PulseRequest
from protocols.patterns.classifier import Model, accuracy
from protocols.patterns.reading import read_patterns
from protocols.patterns.rows import Floats
from protocols.patterns.settings import LearnPatternsSettings
from protocols.patterns.task import Patterns


class _PulseCounter(PassingBench):
    pulses = 0

    def _pulse(self, request: PulseRequest) -> Pulse:
        self.pulses += 1
        return request.on(self._inner)


class Learner(ABC):
    """It is given the training patterns alone. `outputs` has one for each label."""

    def __init__(
        self, bench: Bench, settings: LearnPatternsSettings, patterns: Patterns, outputs: list[int], software: Model
    ) -> None:
        self.bench = _PulseCounter(bench)
        self.settings = settings
        self.patterns = patterns
        self.outputs = outputs
        self.software = software
        self.inputs = patterns.pixels.shape[1]
        self.pairs = [(input, output) for input in range(self.inputs) for output in outputs]
        self.curve: list[dict[str, float]] = []
        self.repeats = 1  # the pattern reads that one answer needs
        self.advice = ""  # should the accuracy be too low
        self.notes: list[str] = []
        self.prepare()

    @abstractmethod
    def prepare(self) -> None:
        """Set its own state up. It must not use the chip yet."""

    @abstractmethod
    def train(self) -> None:
        """Raises `Stop` if the chip has come to harm, or cannot be trained at all."""

    @abstractmethod
    def look_after(self) -> None:
        """Read the weights as the training has left them, however it has ended."""

    @abstractmethod
    def siemens(self) -> dict[Pair, float]:
        """The weights, as far as they have been read."""

    def results(self) -> dict[str, Any]:
        """Those of its own."""
        return {}

    def show_patterns(self) -> Floats:
        """The chip's [pattern, label] currents over the read voltage. This ends a step."""
        siemens = read_patterns(self.bench, self.patterns.pixels, self.settings.read_volts, self.repeats)
        of_labels = siemens[:, self.outputs]
        self.note_accuracy(accuracy(of_labels, self.patterns))
        return of_labels

    def note_accuracy(self, share_right: float) -> None:
        self.curve.append({"pulses": self.bench.pulses, "accuracy": share_right})
        self.bench.end_step(1 - share_right)
