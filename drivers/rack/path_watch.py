"""Noticing, during a run, a relay that has welded or died where read-back cannot see it.

A current that is not what the last readings lead one to expect is tested electrically before it is passed on.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from drivers.bench import BenchFault, BenchInfo, Pair, Pulse, Reading
from drivers.rack.channels import Channel
from drivers.rack.layout import Rack
from drivers.rack.path_tests import PathTests
from drivers.rack.tested_relays import TestedRelays

# On a stacked chip a welded relay changes a current by a third.
_SURPRISE = 0.05
_SURPRISE_AFTER_WRITES = 0.2
_COLLAPSED = 0.02
_CLEAR = 5  # times the source's offset: a reading at less voltage says too little
_FAINT = 1e-3  # of the meter's range
_ABOVE_NOISE = 3


class _Known(NamedTuple):
    """A pair, as it was last read."""

    siemens: float
    volts: float  # at which to test it
    changes: int  # how often the chip had been given cause to change by then

    @property
    def amps(self) -> float:
        return abs(self.volts) * self.siemens


class _OffLevel(NamedTuple):
    """A nonlinear pair's last reading at another voltage than the usual one."""

    volts: float = 0.0
    amps: float = 0.0
    changes: int = 0


class _KnownPattern(NamedTuple):
    """An output's last reading under a pattern."""

    inputs: Sequence[int]
    known: _Known


class PathWatch:
    def __init__(self, rack: Rack, tests: PathTests, relays: TestedRelays, info: BenchInfo) -> None:
        self._rack = rack
        self._tests = tests
        self._relays = relays
        self._info = info
        self._known: dict[Pair, _Known] = {}  # the most recently read comes last
        self._off_level: dict[Pair, _OffLevel] = {}
        self._changes = 0
        self._weld_tested = False
        self._last_patterns: dict[int, _KnownPattern] = {}  # by output

    def chip_may_change(self) -> None:
        self._changes += 1

    def confirm_write_path(self, pair: Pair) -> None:
        """Before the first pulse of all, and the first to each output. Raises if it would reach another terminal."""
        self._relays.confirm_gates()
        if not self._weld_tested:
            self._test_for_welds(pair)
        self._relays.confirm_write(pair)

    def review_pattern(self, inputs: Sequence[int], reading: Reading) -> None:
        """Of one output under a pattern. Raises if a relay has failed."""
        if not self._is_telling(reading):
            return
        tests = self._tests.at(reading.volts)
        siemens = abs(reading.amps / reading.volts)
        if not self._weld_tested:
            self._refuse_weld((inputs[0], reading.output), tests, abs(tests.volts) * siemens / len(inputs))
        self._relays.confirm_pattern(inputs, reading.output)
        last = self._last_patterns.get(reading.output)
        if last and self._collapsed(siemens * abs(last.known.volts), last.known):
            # These inputs' devices may just be off. Those of the last pattern were not.
            relays = self._rack.pattern_plan(last.inputs, reading.output, four_wire=False).relays
            if self._tests.at(last.known.volts).carries_nothing(relays, last.known.amps):
                raise BenchFault(f"output {reading.output} has opened, as if a relay had died. Run `hil check`")
        self._last_patterns[reading.output] = _KnownPattern(inputs, _Known(siemens, tests.volts, self._changes))

    def reviewed(self, reading: Reading) -> Reading:
        """Flags a reading through a path that has opened, and raises if a relay is welded."""
        info = self._info
        may_have_written = abs(reading.volts) > abs(self._tests.volts)
        if may_have_written:
            self.chip_may_change()
        if not self._is_telling(reading):
            return reading
        comparable = info.ohmic or reading.volts == info.gentle_volts
        opened = self._has_opened(reading) if comparable else self._has_opened_by_a_probe(reading)
        return reading._replace(open_path=True) if opened else reading

    def confirm_delivered(self, pulse: Pulse, held_amps: Mapping[Channel, float]) -> None:
        """Raises if a pulse drew next to no current because its path is open, and not because it reset a device."""
        self.chip_may_change()
        wiring, lines = self._rack.wiring, self._rack.lines
        pair = pulse.input, pulse.output
        for channel, amps in held_amps.items():
            if abs(amps) < _COLLAPSED * abs(pulse.amps or 0.0):
                self._relays.forget(wiring.line(channel.name)[pulse.output])
                self.confirm_write_path(pair)
        if lines.may_swap and self._may_have_been_shorted(pulse):
            self._test_for_welds(pair)
        usual = self._known.get(pair) or self._latest()
        if not usual or pulse.amps is None:
            return
        drew_nothing = abs(pulse.amps) < _COLLAPSED * abs(pulse.volts) * usual.siemens
        if drew_nothing and lines.swaps([pulse.volts]):
            input, output, _ = lines.cell(pair)
            self._relays.forget(wiring.ground_inputs[input], wiring.source_outputs[output])
            self.confirm_write_path(pair)
        if drew_nothing and self._write_path_has_opened(pair, usual):
            raise BenchFault(f"the write path of pair {pair} has opened, as if a relay had died. Run `hil check`")

    def _may_have_been_shorted(self, pulse: Pulse) -> bool:
        """A relay that is welded for one direction shorts the source in the other."""
        most_amps = self._rack.write_setup.compliance_amps
        return pulse.compliance and (pulse.amps is None or abs(pulse.amps) > most_amps / 2)

    def _is_telling(self, reading: Reading) -> bool:
        least_volts = min(_CLEAR * self._info.blur_volts, abs(self._info.gentle_volts))
        return reading.ok and reading.volts != 0 and abs(reading.volts) >= least_volts

    def _test_for_welds(self, pair: Pair) -> None:
        self._refuse_weld(pair, self._tests, self._tests.two_wire_amps(pair))

    def _refuse_weld(self, pair: Pair, tests: PathTests, expected_amps: float) -> None:
        self._weld_tested = False
        if weld := tests.weld(pair, expected_amps):
            raise BenchFault(weld)
        self._weld_tested = True

    def _write_path_has_opened(self, pair: Pair, usual: _Known) -> bool:
        amps = self._amps_now(pair, usual)
        if self._collapsed(amps, usual):
            return self._is_cut_off(pair, usual)
        return self._rack.wiring.has_bypass and self._tests.at(usual.volts).bypass_is_open(pair, amps)

    def _has_opened_by_a_probe(self, reading: Reading) -> bool:
        """A nonlinear chip's currents can be compared only at one voltage, so any other is followed by that one."""
        pair = reading.input, reading.output
        last = self._off_level.get(pair, _OffLevel())
        comparable = last.volts == reading.volts and last.changes == self._changes
        as_before = comparable and abs(reading.amps - last.amps) <= _SURPRISE * abs(last.amps)
        if as_before and self._weld_tested:
            return False
        volts = self._info.gentle_volts
        amps = self._tests.at(volts).two_wire_amps(pair)
        if math.isfinite(amps) and self._has_opened(reading._replace(volts=volts, amps=amps)):
            return True
        self._off_level[pair] = _OffLevel(reading.volts, reading.amps, self._changes)
        return False

    def _has_opened(self, reading: Reading) -> bool:
        pair = reading.input, reading.output
        siemens = abs(reading.amps / reading.volts)
        tests = self._tests.at(reading.volts)
        own = self._known.get(pair)
        usual = own or self._latest() or self._another_if_faint(reading)
        unchanged = own is not None and own.volts == reading.volts and own.changes == self._changes

        allowed = _SURPRISE if unchanged else _SURPRISE_AFTER_WRITES
        surprising = usual is None or abs(siemens - usual.siemens) > allowed * usual.siemens
        if surprising and usual and self._rack.lines.gates:
            surprising = self._could_be_a_weld(abs(siemens - usual.siemens) * abs(tests.volts))
        if surprising or not self._weld_tested:
            expected_siemens = max(siemens, usual.siemens) if usual else siemens
            self._refuse_weld(pair, tests, abs(tests.volts) * expected_siemens)

        if usual:
            collapsed = self._collapsed(siemens * abs(usual.volts), usual)
            if collapsed and (unchanged or self._is_cut_off(pair, usual)):
                return True
        self._known.pop(pair, None)
        self._known[pair] = _Known(siemens, tests.volts, self._changes)
        return False

    def _could_be_a_weld(self, change_amps: float) -> bool:
        """Behind transistors, a weld adds the current of one cell, and the test would see just that.

        With word lines it joins no other cell at all, and can only lead a current past an ammeter.
        """
        if self._rack.lines.paired and not self._rack.ammeter:
            return False
        return change_amps > self._tests.least_amps

    def _latest(self) -> _Known | None:
        return next(reversed(self._known.values()), None)

    def _another_if_faint(self, reading: Reading) -> _Known | None:
        """Something to compare a run's first reading with."""
        if not self._rack.pairs_alike or abs(reading.amps) > _FAINT * self._rack.meter.range_amps:
            return None
        tests = self._tests.at(reading.volts)
        amps = tests.two_wire_amps(self._next_terminals((reading.input, reading.output)))
        return _Known(amps / abs(tests.volts), tests.volts, self._changes) if math.isfinite(amps) else None

    def _is_cut_off(self, pair: Pair, usual: _Known) -> bool:
        """Whether a pair reads as if no relay were closed, and another on one of its terminals has collapsed too."""
        known = self._known
        relays = self._rack.read_plan(pair, four_wire=False).relays
        if not self._tests.at(usual.volts).carries_nothing(relays, usual.amps):
            return False
        if not self._rack.pairs_alike:
            return any(self._has_collapsed(each, known[each]) for each in self._best_neighbours(pair))
        if pair not in known:
            return True
        input, output = pair
        next_input, next_output = self._next_terminals(pair)
        neighbours = sorted({(next_input, output), (input, next_output)} - {pair})
        return any(self._has_collapsed(each, known[pair]) for each in neighbours)

    def _best_neighbours(self, pair: Pair) -> list[Pair]:
        """Of the pairs that have been read, the one that conducts most on its input, and the one on its output."""
        input, output = pair
        others = [each for each in self._known if each != pair]
        on_its_input = [(i, o) for i, o in others if i == input]
        on_its_output = [(i, o) for i, o in others if o == output]
        return [max(line, key=lambda each: self._known[each].siemens) for line in (on_its_input, on_its_output) if line]

    def _next_terminals(self, pair: Pair) -> Pair:
        input, output = pair
        return (input + 1) % self._info.inputs, (output + 1) % self._info.outputs

    def _has_collapsed(self, pair: Pair, known: _Known) -> bool:
        return self._collapsed(self._amps_now(pair, known), known)

    def _collapsed(self, amps: float, known: _Known) -> bool:
        """A current that was never well above the noise cannot be seen to fall."""
        meter = self._rack.meter
        least_amps = _COLLAPSED * known.amps
        could_be_seen = least_amps > _ABOVE_NOISE * max(meter.noise_amps, meter.resolution_amps)
        return could_be_seen and amps < least_amps

    def _amps_now(self, pair: Pair, known: _Known) -> float:
        return self._tests.at(known.volts).two_wire_amps(pair)
