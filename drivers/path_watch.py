"""Noticing, during a run, a relay that has welded or died where read-back cannot see it.

A current that is not what the last readings lead one to expect is tested electrically before it is passed on.
"""

import math
from typing import NamedTuple

from drivers.bench import BenchFault, Pair, Pulse, Reading
from drivers.path_tests import PathTests, Probe
from drivers.rack import Rack

# On a stacked chip a welded relay changes a current by a third.
_SURPRISE, _SURPRISE_AFTER_WRITES = 0.05, 0.2
_COLLAPSED = 0.02
_FAINT = 1e-3  # of the meter's range


class _Known(NamedTuple):
    siemens: float
    volts: float
    changes: int  # how often the chip had been given cause to change by then


class PathWatch:
    def __init__(self, rack: Rack, probe: Probe, read_volts: float) -> None:
        self._rack, self._probe, self._read_volts = rack, probe, abs(read_volts)
        self._known: dict[Pair, _Known] = {}  # the most recently read comes last
        self._changes = 0

    def chip_may_change(self) -> None:
        self._changes += 1

    def reviewed(self, reading: Reading) -> Reading:
        """Flags a reading through a path that has opened, and raises if a relay is welded."""
        if abs(reading.volts) > self._read_volts:  # it may write, so no test repeats it
            self.chip_may_change()
            return reading
        if not reading.ok or not reading.volts:
            return reading
        pair, siemens = (reading.input, reading.output), abs(reading.amps / reading.volts)
        own = self._known.get(pair)
        usual = own or self._latest() or self._another_if_faint(reading)
        unchanged = own is not None and (own.volts, own.changes) == (reading.volts, self._changes)
        allowed = _SURPRISE if unchanged else _SURPRISE_AFTER_WRITES
        if usual is None or abs(siemens - usual.siemens) > allowed * usual.siemens:
            expected = max(siemens, usual.siemens) if usual else siemens
            if weld := self._tests(reading.volts).weld(pair, abs(reading.volts) * expected):
                raise BenchFault(weld)
        if (
            usual
            and self._collapsed(siemens * abs(usual.volts), usual)
            and (unchanged or self._is_cut_off(pair, usual))
        ):
            return reading._replace(open_path=True)
        self._known.pop(pair, None)
        self._known[pair] = _Known(siemens, reading.volts, self._changes)
        return reading

    def confirm_delivered(self, pulse: Pulse) -> None:
        """Raises if a pulse drew next to no current because its path is open, and not because it reset a device."""
        self.chip_may_change()
        pair, wiring = (pulse.input, pulse.output), self._rack.wiring
        usual = self._known.get(pair) or self._latest()
        if not usual or pulse.amps is None or abs(pulse.amps) >= _COLLAPSED * abs(pulse.volts) * usual.siemens:
            return
        amps = self._amps(pair, usual)
        if self._collapsed(amps, usual):
            opened = self._is_cut_off(pair, usual)
        else:
            opened = bool(wiring.ground and wiring.ammeter) and self._tests(usual.volts).bypass_is_open(pair, amps)
        if opened:
            raise BenchFault(f"the write path of pair {pair} has opened, as if a relay had died. Run `hil check`")

    def _latest(self) -> _Known | None:
        return next(reversed(self._known.values()), None)

    def _another_if_faint(self, reading: Reading) -> _Known | None:
        """Something to compare a run's first reading with."""
        if not self._rack.stacked or abs(reading.amps) > _FAINT * self._rack.meter.range_amps:
            return None
        amps = self._tests(reading.volts).two_wire_amps(self._next_terminals((reading.input, reading.output)))
        return _Known(amps / abs(reading.volts), reading.volts, self._changes) if math.isfinite(amps) else None

    def _is_cut_off(self, pair: Pair, usual: _Known) -> bool:
        """Whether a pair reads as if no relay were closed, and another on one of its terminals has collapsed too."""
        known = self._known
        if not self._tests(usual.volts).carries_nothing(pair, abs(usual.volts) * usual.siemens):
            return False
        if not self._rack.stacked:
            sides = [[each for each in known if each != pair and each[side] == pair[side]] for side in (0, 1)]
            best = [max(others, key=lambda each: known[each].siemens) for others in sides if others]
            return any(self._collapsed(self._amps(each, known[each]), known[each]) for each in best)
        # All pairs of a stacked chip conduct about alike, so one stands for another.
        if pair not in known:
            return True
        input, output = self._next_terminals(pair)
        others = sorted({(input, pair[1]), (pair[0], output)} - {pair})
        return any(self._collapsed(self._amps(each, known[pair]), known[pair]) for each in others)

    def _next_terminals(self, pair: Pair) -> Pair:
        wiring = self._rack.wiring
        return (pair[0] + 1) % len(wiring.source), (pair[1] + 1) % len(wiring.ground or wiring.ammeter)

    def _collapsed(self, amps: float, known: _Known) -> bool:
        """A current that was never well above the noise cannot be seen to fall."""
        least, meter = _COLLAPSED * abs(known.volts) * known.siemens, self._rack.meter
        return amps < least and least > 3 * max(meter.noise_amps, meter.resolution_amps)

    def _amps(self, pair: Pair, known: _Known) -> float:
        return self._tests(known.volts).two_wire_amps(pair)

    def _tests(self, volts: float) -> PathTests:
        return PathTests(self._rack, self._probe, volts)
