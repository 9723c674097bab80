"""One pair of the chip, and the measurement that a stage makes on it."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, Self, TypeVar

from drivers.bench import Pair
from protocols.characterise.common.chip import Chip
from protocols.characterise.common.resistance import NOT_READ, Flaw, Resistance
from protocols.characterise.common.settings import PairSettings
from protocols.toolkit.protocol import Stop

Keys = TypeVar("Keys", bound=PairSettings)

_REMEDIES = {
    Flaw.SHORTED: ". If your devices work at so low a resistance, lower chip.shorted_ohms",
    Flaw.BEYOND_RANGE: ". Lower read_volts, or choose a larger reads.range_amps",
    Flaw.MAYBE_SHORTED: ". With a lower read_volts or a larger reads.range_amps, the meter could tell",
    Flaw.LOST: ". Run `hil check`",
}


def complaint_of_flaw(chip: Chip, pair: Pair, flaw: Flaw) -> str:
    if flaw is not Flaw.HIDDEN:
        return f"it {flaw.value}{_REMEDIES[flaw]}"
    shorts = chip.shorts_beside(pair)
    if not shorts:
        return f"its state cannot be told, as other devices take input {pair[0]} into compliance"
    line = f"input {pair[0]}" if shorts[0][0] == pair[0] else f"output {pair[1]}"
    return f"its state cannot be told, as it shares {line} with the short at {shorts[0]}"


def readable(chip: Chip, pair: Pair) -> Resistance:
    """A fresh reading. Raises `Stop` if it has a flaw, as a pair that cannot be read must not be written."""
    reading = chip.read(pair)
    if reading.flaw:
        raise Stop(complaint_of_flaw(chip, pair, reading.flaw))
    return reading


class Measurement(ABC, Generic[Keys]):
    """What a protocol does to one pair. It keeps what it measures as it goes, so that an early end loses nothing."""

    success: ClassVar[str]  # completes "3 of 4 devices ..."

    def __init__(self, chip: Chip, pair: Pair, settings: Keys) -> None:
        self.chip = chip
        self.pair = pair
        self.settings = settings
        self.notes: list[str] = []

    def learn_from(self, earlier: Self) -> None:
        """Take over what the stage's measurement of the pair before this one has found out."""

    @abstractmethod
    def measure(self) -> None:
        """Do the reads and writes. Raises `Stop` to give the pair up."""

    def complaint(self) -> str:
        """Why the pair is not as the stage meant to leave it, if so. It is asked after all pairs, and may read."""
        return ""

    @abstractmethod
    def results(self) -> dict[str, Any]:
        """What has been measured so far. It may add to `notes`, and must not read."""

    @property
    def latest(self) -> Resistance:
        return self.chip.meter.latest.get(self.pair, NOT_READ)

    def read(self) -> Resistance:
        return readable(self.chip, self.pair)

    def end_step(self) -> None:
        self.chip.bench.end_step()


class BeforeAndAfter(Measurement[Keys]):
    """A measurement whose curve is in the log, and whose results are the first and last of its readings."""

    success = "measured"
    before = after = lowest = highest = NOT_READ

    def read(self) -> Resistance:
        reading = super().read()
        if self.before is NOT_READ:
            self.before = self.lowest = self.highest = reading
        self.after = reading
        if reading.siemens > self.lowest.siemens:
            self.lowest = reading
        if reading.siemens < self.highest.siemens:
            self.highest = reading
        return reading

    def complaint(self) -> str:
        if self.lowest.ohms is None:
            return f"no current was seen through it: it is {self.lowest}. It may be unformed or open"
        return ""

    def results(self) -> dict[str, Any]:
        return {**self.before.as_results("ohms_before"), **self.after.as_results("ohms_after")}

    @property
    def has_moved(self) -> bool:
        # The extremes of many readings lie far apart by noise alone, so each is held against the first.
        return self.lowest.differs_from(self.before) or self.highest.differs_from(self.before)

    def note_if_unmoved(self) -> None:
        if not self.has_moved and self.after is not self.before:
            self.notes.append("The pulses did not change it, as far as the reads can tell.")
