"""The select transistors of a 1T1R array: how its gate lines run, and the levels at which they are driven."""

from dataclasses import dataclass
from typing import Literal

# What a gate line runs beside. With "word-lines" it is the input itself, and an output is a bit and a source line.
GateLayout = Literal["inputs", "outputs", "word-lines"]
Transistor = Literal["nmos", "pmos"]
# The sign that a write may put on a line. One of the other sign swaps the pair's two lines.
LinePolarity = Literal["positive", "negative", "both"]


@dataclass(frozen=True)
class Gates:
    """A cell is still a pair, and a positive voltage sets it. Every level is against the source's LO."""

    layout: GateLayout
    read_volts: float
    set_volts: float
    reset_volts: float
    off_volts: float = 0.0  # of every gate line that is not selected
    transistor: Transistor = "nmos"
    line_polarity: LinePolarity = "positive"

    @property
    def opening_sign(self) -> int:
        """The direction in which a gate's voltage makes its transistor conduct more."""
        return 1 if self.transistor == "nmos" else -1

    def write_volts(self, cell_volts: float) -> float:
        """The chip's own gate level for a write of this voltage."""
        return self.reset_volts if cell_volts < 0 else self.set_volts

    def swaps(self, cell_volts: float) -> bool:
        """Whether a write of this voltage drives the output and grounds the input."""
        if self.line_polarity == "positive":
            return cell_volts < 0
        if self.line_polarity == "negative":
            return cell_volts > 0
        return False
