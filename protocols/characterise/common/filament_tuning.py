"""Write-verify for a filament: SET by the gate or the compliance, with fine steps by the voltage."""

import math

from protocols.characterise.common.device import readable
from protocols.characterise.common.filament_knobs import Finding, Knob, Knobs
from protocols.characterise.common.resistance import Resistance
from protocols.characterise.common.target import Target
from protocols.characterise.common.tuning import RAISE
from protocols.toolkit.protocol import Stop

# Parts of the tolerance, by which a cell is to be inside it.
_ROOM_TO_RELAX = 0.7
_USUAL_ROOM = 0.35
_STILL_TO_COME = 0.4  # of what the cells show after the wait, as they go on relaxing
_PATIENCE = 15  # pulses, after which less room will do
# Distances are in ln R.
_FINE_RANGE = 0.35  # above the target, within which a SET is by its amplitude
_COARSE_SHORTFALL = 0.1  # by which a coarse SET then aims above the target
_AIM = 0.85  # the part of the gap that one pulse should close
_FRESH_STARTS = 2  # after which a SET by the compliance is helped by fine RESETs
_LEAST_MOVE = 0.008
_FLICKER_SIEMENS = 1.5e-6  # by which a filament may change with no pulse
_WRONG_WAY = 1.0
_FURTHEST_OHMS = 1e12  # stands for a cell through which no current is seen
_GROWTH = 1.5  # of the step, from one pulse that does nothing to the next
_MOST_STEPS = 3  # that one pulse may be above the last, in the knob's own
_MOST_IDLE_PULSES = 3  # at the strongest setting


class FilamentTuner:
    """It remembers where each knob has last left its cell. Each pulse of a pair that is tuned `alone` is a step."""

    def __init__(self, target: Target, knobs: Knobs, alone: bool = False) -> None:
        self._target = target
        self._knobs = knobs
        self._reset = knobs.reset
        self._alone = alone
        self._known: dict[Knob, Finding] = {}
        self._ramp: _Ramp | None = None
        self._left_at: Resistance | None = None  # by its last pulse, until it has been read after a wait
        self._wrong_moves = 0
        self._can_go_no_further = False  # than just inside its window
        self._full_resets = 0
        self.pulses = 0

    def aim_at(self, target: Target) -> None:
        """Another target for the same pair."""
        self._target = target

    def tune(self, most_pulses: int, room: float = _USUAL_ROOM) -> bool:
        """Whether it has reached its target. One that has that room gets no pulse. Raises `Stop` if it is stuck."""
        target = self._target
        reading = self._read()
        self.note_relaxing(reading)
        self._ramp = None
        if self.is_met(reading, room):
            return True
        drift = (1 + _STILL_TO_COME) * self._expected_drift()
        for pulses in range(1, most_pulses + 1):
            knob, aim = self._knob_and_aim(self._log_ohms(reading), math.log(target.ohms) - drift)
            setting = self._next_setting(knob, aim, self._log_ohms(reading))
            if knob is self._reset and self._needs_full_reset(aim - self._log_ohms(reading)):
                setting = max(setting, self._knobs.full_reset)
                self._full_resets += 1
            self.pulses += 1
            target.chip.pulse(target.pair, *knob.write(setting))
            before, reading = reading, self._read()
            if self._alone:
                target.chip.bench.end_step(abs(target.error(reading)) if target.conducts(reading) else None)
            self._learn(knob, setting, before, reading)
            if self._has_resisted(knob, setting, reading):
                self._reset = self._knobs.harder_reset
            self._left_at = reading
            if self._can_go_no_further and self._is_in_window(reading):
                return True
            if self._is_inside(_moved(reading, drift), _ROOM_TO_RELAX if pulses < _PATIENCE else _USUAL_ROOM):
                return True
        return False

    def note_relaxing(self, reading: Resistance) -> None:
        """Takes a reading from after the wait. The first since a pulse shows how the cell has relaxed."""
        left_at, self._left_at = self._left_at, None
        if left_at and self._target.conducts(left_at) and self._target.conducts(reading):
            self._knobs.relaxation.add(math.log(self._target.ohms), math.log(left_at.siemens / reading.siemens))

    def is_met(self, reading: Resistance, room: float = _USUAL_ROOM) -> bool:
        """With that part of the tolerance between it and the edge."""
        if self._can_go_no_further or room == 0:
            return self._is_in_window(reading)
        later = _moved(reading, _STILL_TO_COME * self._expected_drift())
        return self._is_in_window(reading) and self._is_inside(later, room)

    def _expected_drift(self) -> float:
        return self._knobs.relaxation.expected(math.log(self._target.ohms))

    def _is_in_window(self, reading: Resistance) -> bool:
        return self._target.conducts(reading) and self._target.inside_by(reading) > 0

    def _is_inside(self, reading: Resistance, room: float) -> bool:
        return self._target.conducts(reading) and self._target.is_met(reading, room)

    def _read(self) -> Resistance:
        readable(self._target.chip, self._target.pair)
        return self._target.sharpened()

    def _log_ohms(self, reading: Resistance) -> float:
        return math.log(1 / reading.siemens if self._target.conducts(reading) else _FURTHEST_OHMS)

    def _knob_and_aim(self, log_ohms: float, wanted: float) -> tuple[Knob, float]:
        knobs = self._knobs
        gap = log_ohms - wanted
        if gap < 0:
            return self._reset, wanted
        if knobs.fine_set is None:
            return knobs.coarse_set, wanted + (1 - _AIM) * min(gap, self._target.tolerance)
        is_spent = self._ramp and self._ramp.knob is knobs.coarse_set and self._ramp.is_at_its_end
        if gap > _FINE_RANGE and not (is_spent and gap < 2 * _FINE_RANGE):
            return knobs.coarse_set, wanted + _COARSE_SHORTFALL
        return knobs.fine_set, wanted + (1 - _AIM) * gap

    def _needs_full_reset(self, gap: float) -> bool:
        """A RESET begins abruptly, at a voltage that has to be searched for. To start afresh is often quicker."""
        return gap > _FINE_RANGE or (self._knobs.fine_set is None and self._full_resets < _FRESH_STARTS)

    def _is_full_reset(self, knob: Knob, setting: float) -> bool:
        return knob is self._reset and setting >= self._knobs.full_reset

    def _has_resisted(self, knob: Knob, setting: float, after: Resistance) -> bool:
        return self._is_full_reset(knob, setting) and self._log_ohms(after) < math.log(self._target.ohms)

    def _next_setting(self, knob: Knob, aim: float, log_ohms: float) -> float:
        ramp = self._ramp
        if ramp is None or ramp.knob is not knob:
            known = self._known.get(knob)
            setting = knob.first_setting(aim)
            if known and abs(known.log_ohms - aim) < _FINE_RANGE:
                setting = knob.setting_for(aim, known)
            elif known and knob.direction * (known.log_ohms - aim) > 0:  # that went too far
                setting = min(setting, known.setting - knob.step)
        else:
            to_close_the_gap = abs(log_ohms - aim) * knob.slope(aim)
            if ramp.idle_pulses:
                # The cell has yet to begin, and the gap says nothing of how far off that is.
                rise = min(to_close_the_gap, knob.step) * _GROWTH ** (ramp.idle_pulses - 1)
                setting = ramp.setting + min(rise, _MOST_STEPS * knob.step)
            else:
                setting = ramp.setting + to_close_the_gap
        return min(max(setting, knob.gentlest), knob.strongest)

    def _learn(self, knob: Knob, setting: float, before: Resistance, after: Resistance) -> None:
        ramp = self._ramp if self._ramp and self._ramp.knob is knob else _Ramp(knob)
        self._ramp = ramp
        ramp.setting = setting
        finding = Finding(setting, self._log_ohms(after))
        change = knob.direction * (finding.log_ohms - self._log_ohms(before))
        is_clear = after.differs_from(before, _LEAST_MOVE) and not self._is_flicker(before, after)
        if is_clear and change > 0:
            if not self._is_full_reset(knob, setting):  # which says nothing of fine ones
                knob.learn(finding, ramp.latest)
                self._known[knob] = ramp.latest = finding
            ramp.idle_pulses = ramp.idle_at_its_end = 0
            return
        ramp.idle_pulses += 1
        if is_clear and change < -_WRONG_WAY:
            self._wrong_moves += 1
        if self._wrong_moves > 1:
            raise Stop(f"pulses move it away from its target, to {after}. Check the sign of write_volts")
        if ramp.is_at_its_end:
            ramp.idle_at_its_end += 1
        if ramp.idle_at_its_end >= _MOST_IDLE_PULSES:
            self._can_go_no_further = self._is_in_window(after)
            if not self._can_go_no_further:
                raise Stop(self._why_stuck(knob, after))

    def _is_flicker(self, before: Resistance, after: Resistance) -> bool:
        """It counts only far above the target, where it would pass for the pulse's doing."""
        is_far_above = max(before.siemens, after.siemens) * self._target.ohms < 0.5
        return is_far_above and abs(after.siemens - before.siemens) < _FLICKER_SIEMENS

    def _why_stuck(self, knob: Knob, reading: Resistance) -> str:
        if not self._target.conducts(reading):
            return self._target.complaint()
        limiting = knob if knob.direction == RAISE else self._knobs.coarse_set
        return (
            f"it stays at {reading}, short of its {self._target}. "
            f"It is stuck or unformed, needs a higher {limiting.name}, or the target is out of its range"
        )


def _moved(reading: Resistance, change: float) -> Resistance:
    return reading._replace(siemens=reading.siemens / math.exp(change))


class _Ramp:
    """Pulses of one knob in a row."""

    def __init__(self, knob: Knob) -> None:
        self.knob = knob
        self.setting = knob.gentlest  # of the last
        self.latest: Finding | None = None  # of the last that has moved the cell
        self.idle_pulses = 0
        self.idle_at_its_end = 0

    @property
    def is_at_its_end(self) -> bool:
        return self.setting >= self.knob.strongest
