"""Noticing, during a run, a relay that has welded or died where read-back cannot see it.

A current that is not what the last readings lead one to expect is tested electrically before it is passed on.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from drivers.bench import BenchFault, BenchInfo, Pair, Pulse, Reading
from drivers.rack.channels import Channel
from drivers.rack.gate_tests import GateTests
from drivers.rack.layout import Rack
from drivers.rack.path_tests import PathTests
from drivers.rack.probes import Finding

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
    def __init__(self, rack: Rack, tests: PathTests, gate_tests: GateTests, info: BenchInfo) -> None:
        self._rack = rack
        self._tests = tests
        self._gate_tests = gate_tests
        self._info = info
        self._known: dict[Pair, _Known] = {}  # the most recently read comes last
        self._off_level: dict[Pair, _OffLevel] = {}
        self._least_volts = max(min(_CLEAR * info.blur_volts, abs(info.gentle_volts)), math.ulp(0.0))
        self._changes = 0
        self._weld_tested = False
        self._tested_grounds: set[int] = set()  # outputs
        self._tested_relays: set[str] = set()  # that are known to lead to their terminals
        self._last_patterns: dict[int, _KnownPattern] = {}  # by output

    def chip_may_change(self) -> None:
        self._changes += 1

    def confirm_write_path(self, pair: Pair) -> None:
        """Before the first pulse of all, and the first to each output. Raises if it would reach another terminal."""
        rack, wiring = self._rack, self._rack.wiring
        tests = self._tests.at(self._info.gentle_volts)
        for gate, relay in enumerate(wiring.gate_off):
            self._confirm_once(relay, self._gate_tests.relays, gate)
        if not self._weld_tested:
            self._refuse_weld(pair, tests, tests.two_wire_amps(pair))
        for channel, level in rack.write_plan(pair, four_wire=False).held_levels.items():
            for output in level.outputs:
                self._confirm_once(wiring.line(channel.name)[output], partial(tests.held_line, channel), output)
        if rack.lines.may_swap:  # each line then has two relays, which test each other
            input, output, _ = rack.lines.cell(pair)
            self._confirm_once(wiring.source_outputs[output], tests.swapped_output, output)
            self._confirm_once(wiring.ground_inputs[input], tests.grounded_input, input)
        self._confirm_ground_relay(tests, pair)

    def review_pattern(self, inputs: Sequence[int], reading: Reading) -> None:
        """Of one output under a pattern. Raises if a relay is welded, or if the output's path has opened."""
        if not reading.ok or abs(reading.volts) < self._least_volts:
            return
        tests = self._tests.at(reading.volts)
        siemens = abs(reading.amps / reading.volts)
        if not self._weld_tested:
            self._refuse_weld((inputs[0], reading.output), tests, abs(tests.volts) * siemens / len(inputs))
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
        if not reading.ok or abs(reading.volts) < self._least_volts:
            return reading
        comparable = info.ohmic or reading.volts == info.gentle_volts
        opened = self._has_opened(reading) if comparable else self._has_opened_by_a_probe(reading)
        return reading._replace(open_path=True) if opened else reading

    def confirm_delivered(self, pulse: Pulse, held_amps: Mapping[Channel, float]) -> None:
        """Raises if a pulse drew next to no current because its path is open, and not because it reset a device."""
        self.chip_may_change()
        pair = pulse.input, pulse.output
        for channel, amps in held_amps.items():
            if abs(amps) < _COLLAPSED * abs(pulse.amps or 0.0):
                self._tested_relays.discard(self._rack.wiring.line(channel.name)[pulse.output])
                self.confirm_write_path(pair)
        if self._rack.lines.may_swap and self._may_have_been_shorted(pulse):
            self._refuse_weld(pair, self._tests, self._tests.two_wire_amps(pair))
        usual = self._known.get(pair) or self._latest()
        if not usual or pulse.amps is None:
            return
        drew_nothing = abs(pulse.amps) < _COLLAPSED * abs(pulse.volts) * usual.siemens
        if drew_nothing and self._rack.lines.swaps([pulse.volts]):
            input, output, _ = self._rack.lines.cell(pair)
            self._tested_relays -= {self._rack.wiring.ground_inputs[input], self._rack.wiring.source_outputs[output]}
            self.confirm_write_path(pair)
        if drew_nothing and self._write_path_has_opened(pair, usual):
            raise BenchFault(f"the write path of pair {pair} has opened, as if a relay had died. Run `hil check`")

    def _may_have_been_shorted(self, pulse: Pulse) -> bool:
        """A relay that is welded for one direction shorts the source in the other."""
        most_amps = self._rack.write_setup.compliance_amps
        return pulse.compliance and (pulse.amps is None or abs(pulse.amps) > most_amps / 2)

    def _confirm_once(self, relay: str, test: Callable[[int], Finding], terminal: int) -> None:
        if relay in self._tested_relays:
            return
        if problem := test(terminal).problem:
            raise BenchFault(problem)
        self._tested_relays.add(relay)

    def _confirm_ground_relay(self, tests: PathTests, pair: Pair) -> None:
        _, output = pair
        if not self._rack.wiring.has_bypass or output in self._tested_grounds:
            return
        finding = tests.write_path(pair)
        if finding.problem:
            raise BenchFault(finding.problem)
        if finding.settled or self._rack.pairs_alike:  # on a plain crossbar another input may carry enough to tell
            self._tested_grounds.add(output)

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
