"""The settings of a pulse that decide a filament's resistance, and what the cells so far have shown of each.

A filament goes to where a pulse's gate, compliance or amplitude puts it, whatever it was before, if it moves at all.
So each knob has a curve of resistance against its setting, which differs a little from cell to cell.
"""

import math
import statistics
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from drivers.bench import BenchInfo
from protocols.characterise.common.tuning import LOWER, RAISE, PulseSizes
from protocols.characterise.common.tuning_settings import TuningSettings

_BAND = 0.2  # of ln R: what cells have shown is kept apart by bands of resistance
_KEPT = 40  # of the latest findings in each band
_CAUTIOUS = 0.2  # the share of the cells so far that a cell's first pulse would take past its target
_FEWEST_RELAXED = 5
_SLOPE_RANGE = 0.25, 30  # times the first guess
_TELLING_STEP = 0.2  # of the knob's own


class Write(NamedTuple):
    volts: float
    seconds: float
    compliance_amps: float | None
    gate_volts: float | None = None


class Finding(NamedTuple):
    setting: float
    log_ohms: float  # at which it left the cell


def _bands() -> dict[int, deque[float]]:
    return defaultdict(lambda: deque(maxlen=_KEPT))


@dataclass(eq=False)
class Knob:
    """A higher setting moves a filament further in the knob's direction."""

    name: str  # for messages: the key that limits it
    direction: int
    write: Callable[[float], Write]
    gentlest: float
    strongest: float
    first_guess: Callable[[float], float]  # from the ohms wanted, and meant to fall short
    step: float  # up, while nothing is known of where the cell begins to move
    guessed_slope: float  # the rise of the setting that changes the resistance e-fold
    _slopes: dict[int, deque[float]] = field(default_factory=_bands)
    _settings: dict[int, deque[float]] = field(default_factory=_bands)  # that would reach each band's middle

    def slope(self, log_ohms: float) -> float:
        band = _band(log_ohms)
        found = self._slopes.get(band) or self._slopes.get(band - self.direction)
        return statistics.median_low(found) if found else self.guessed_slope

    def setting_for(self, log_ohms: float, known: Finding) -> float:
        """By one point of a cell's curve."""
        return known.setting + self.direction * (log_ohms - known.log_ohms) * self.slope(log_ohms)

    def first_setting(self, log_ohms: float) -> float:
        """For a cell of which nothing is known. It errs on the gentle side, as coming back is dearer than going on."""
        band = _band(log_ohms)
        if not self._settings:
            return self.first_guess(math.exp(log_ohms))
        nearest = min(self._settings, key=lambda each: (abs(each - band), self.direction * each))
        found = sorted(self._settings[nearest])
        cautious = found[int(_CAUTIOUS * len(found))]
        return self.setting_for(log_ohms, Finding(cautious, nearest * _BAND))

    def learn(self, finding: Finding, before: Finding | None) -> None:
        """`before` is that of the last pulse that moved the cell, if only this knob has been used since."""
        band = _band(finding.log_ohms)
        # After a tiny step a move is mostly chance, and would teach ever tinier ones.
        if before and finding.setting - before.setting >= _TELLING_STEP * self.step:
            slope = (finding.setting - before.setting) / abs(finding.log_ohms - before.log_ohms)
            least, most = (factor * self.guessed_slope for factor in _SLOPE_RANGE)
            self._slopes[_band((finding.log_ohms + before.log_ohms) / 2)].append(min(max(slope, least), most))
        self._settings[band].append(self.setting_for(band * _BAND, finding))


def _band(log_ohms: float) -> int:
    return round(log_ohms / _BAND)


class Relaxation:
    """How far the cells so far have moved between their last pulse and the read after the wait."""

    def __init__(self) -> None:
        self._changes = _bands()  # of ln R

    def add(self, log_ohms: float, change: float) -> None:
        self._changes[_band(log_ohms)].append(change)

    def expected(self, log_ohms: float) -> float:
        """What a cell is likely to do, as far as enough others have shown that."""
        changes = self._changes.get(_band(log_ohms), ())
        return statistics.median(changes) if len(changes) >= _FEWEST_RELAXED else 0.0


class Knobs(NamedTuple):
    """Those of one stage, which all its cells share."""

    coarse_set: Knob
    fine_set: Knob | None  # by the amplitude, which is steady only behind a transistor
    reset: Knob
    harder_reset: Knob  # with a higher gate, for a cell that a whole RESET leaves short
    full_reset: float  # the setting that takes a cell to its HRS
    relaxation: Relaxation


def knobs_of(settings: TuningSettings, info: BenchInfo, sizes: PulseSizes) -> Knobs:
    set_volts = -math.copysign(min(abs(settings.write_volts), sizes.highest.volts), settings.write_volts)
    reset = _by_amplitude(RAISE, settings, sizes)
    if settings.method_on(info) == "compliance":
        return Knobs(_by_compliance(settings, info, set_volts), None, reset, reset, abs(set_volts), Relaxation())
    fine_set = _by_amplitude(LOWER, settings, sizes, settings.highest_gate(info))
    # In a RESET the cell lifts its transistor's source, so past some amplitude only the gate gives it more.
    reset_gate = settings.highest_reset_gate(info)
    harder_reset = replace(
        _by_amplitude(RAISE, settings, sizes, reset_gate), name=f"write_volts, or gate_reset_volts than {reset_gate:g}"
    )
    return Knobs(_by_gate(settings, info, set_volts), fine_set, reset, harder_reset, abs(set_volts), Relaxation())


def _by_compliance(settings: TuningSettings, info: BenchInfo, set_volts: float) -> Knob:
    """The setting is the compliance's logarithm."""
    most_amps = settings.highest_compliance(info)

    def write(setting: float) -> Write:
        return Write(set_volts, settings.write_seconds, min(_settable(math.exp(setting)), most_amps))

    return Knob(
        f"set_compliance_amps than {most_amps:g}",
        LOWER,
        write,
        gentlest=math.log(1e-4 * most_amps),
        strongest=math.log(most_amps),
        first_guess=lambda ohms: math.log(0.25 * abs(set_volts) / ohms),
        step=0.5,
        guessed_slope=0.9,
    )


def _by_gate(settings: TuningSettings, info: BenchInfo, set_volts: float) -> Knob:
    """The setting is the gate's voltage, with the sign that opens the transistor."""
    gates = info.gates
    assert gates is not None
    sign = gates.opening_sign
    strongest = sign * settings.highest_gate(info)
    # The stage's own level is the highest, where the chip's own is a usual one.
    usual = sign * gates.set_volts if settings.gate_set_volts is None else strongest - 0.3

    def write(setting: float) -> Write:
        gate_volts = sign * min(_settable(setting), strongest)
        return Write(set_volts, settings.write_seconds, settings.set_compliance_amps, gate_volts)

    return Knob(
        f"gate_set_volts than {sign * strongest:g}",
        LOWER,
        write,
        gentlest=sign * gates.off_volts,
        strongest=strongest,
        first_guess=lambda ohms: usual - 0.2,
        step=0.04,
        guessed_slope=0.04,
    )


def _by_amplitude(direction: int, settings: TuningSettings, sizes: PulseSizes, gate_volts: float | None = None) -> Knob:
    """The setting is the amplitude. A RESET that needs more than the highest is made longer instead."""
    full_volts = min(abs(settings.write_volts), sizes.highest.volts)

    def write(setting: float) -> Write:
        size = sizes.like(_settable(setting))
        volts = math.copysign(size.volts, direction * settings.write_volts)
        return Write(volts, size.seconds, settings.compliance(volts), gate_volts)

    return Knob(
        "write_volts",
        direction,
        write,
        gentlest=0.06 * full_volts,
        strongest=sizes.largest_like_volts if direction == RAISE else full_volts,
        first_guess=lambda ohms: 0.1 * full_volts,
        step=0.015 * full_volts,
        guessed_slope=0.05 * full_volts,
    )


def _settable(value: float) -> float:
    """Instruments can set such values, and rounding keeps a replay on another machine exact."""
    return float(f"{value:.4g}")
