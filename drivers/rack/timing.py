"""How long a rack takes over its operations, and how many relays it moves, worked out without touching it."""

from collections.abc import Mapping, Sequence

from drivers.bench import BurstRequest, Pair, PulseRequest
from drivers.bench.bursts import steps_to_send
from drivers.rack.channels import Channel
from drivers.rack.layout import Rack
from drivers.rack.planner import Plan
from drivers.roles import Setup

# The typical (exchanges, characters) with a source.
_READ = 4, 1100  # confirming that it is off, confirming its settings, switching on, measuring and switching off
_PULSE = 4, 1100
_SWEEP = 14, 3000
_SETTING = 2, 650  # between reads and pulses: the integration time
_RANGES = 7, 1700  # setting them, and switching on once at 0 V
_METERING = 2, 450  # with the ammeter
_GATE = 5, 1400  # confirming its settings, switching on, measuring, and measuring again as it goes off
_CHARACTERS_A_POINT = 60
_SYNCING_SECONDS = 4e-3  # of a write's intent and its outcome, to a solid-state disk
_ZEROING_CONVERSIONS = 2


class Stopwatch:
    """Follows the plans that `InstrumentBench` would carry out, and adds up the time.

    Of the tests of the wiring it counts those that every run has. Later ones, of a surprising current, are few.
    """

    def __init__(self, rack: Rack) -> None:
        self._rack = rack
        self.seconds = 0.0
        self.relay_moves = 0
        self._closed: frozenset[str] = frozenset()
        self._pulsing = False
        self._read_setups = {rack.channels.timed: rack.read_setup}
        self._range_amps = {rack.channels.timed: rack.read_setup.range_amps}
        self._weld_untested = rack.watches_paths
        self._tested_relays: set[str] = set()
        self._sensed_paths: set[frozenset[str]] = set()

        talk = rack.source.exchange_seconds(*_READ)
        metering = rack.ammeter.exchange_seconds(*_METERING) if rack.ammeter else 0.0
        conversion = rack.sample_seconds(rack.read_setup, rack.meter) + talk + metering
        self._gating_seconds = sum(
            channel.source.exchange_seconds(*_GATE) + 2 * rack.sample_seconds(setup, None, channel.source)
            for channel, setup in rack.gate_setups.items()
        )
        self._reading_seconds = rack.reads.conversions * conversion + self._gating_seconds
        self._testing_seconds = rack.sample_seconds(rack.test_setup, None) + talk + self._gating_seconds
        self._read_back_seconds = rack.matrix.exchange_seconds()

    def read(self, input: int, output: int) -> None:
        self._read([input], output)

    def read_pattern(self, inputs: Sequence[int]) -> None:
        for output in range(self._rack.chip.outputs):
            self._read(inputs, output)
            if self._rack.watches_paths:
                self._test_pattern_lines(inputs, output)

    def pulse(self, request: PulseRequest, points: int = 0) -> None:
        """Or a sweep of so many points."""
        rack = self._rack
        plan = rack.write_plan(request.pair, rack.senses_writes, [request.volts])
        if rack.watches_paths:
            self._test_gate_relays()
            self._test_swapped_lines(request.pair)
            self._test_ground_relay(request.pair)
            self._test_held_lines(plan)
        if rack.senses_writes:
            self._test_sense_lines(request.pair, reading=False)
        setups = rack.write_setups(plan, request.compliance_amps, sweeping=False, four_wire=rack.senses_writes)
        self._route(plan, setups, pulsing=True)
        self.seconds += max(points, 1) * request.seconds + self._gating_seconds + _SYNCING_SECONDS
        if rack.pulser and not points and rack.pulser.facts.takes(request.seconds):
            self.seconds += rack.pulser.exchange_seconds(*_PULSE)
        exchanges, characters = _SWEEP if points or len(plan.levels) > 1 else _PULSE
        for channel in plan.levels:
            self.seconds += channel.source.exchange_seconds(exchanges, characters + _CHARACTERS_A_POINT * points)

    def burst(self, request: BurstRequest) -> None:
        """It takes as long as a sweep of the steps that are sent to the source."""
        seconds = [each.seconds for each in request.segments]
        steps = steps_to_send(self._rack.info().bursts, seconds, request.repeats)
        strongest = max(request.points, key=lambda each: abs(each.volts))
        self.pulse(strongest._replace(seconds=request.repeats * sum(seconds) / steps), steps)

    def wait(self, seconds: float) -> None:
        self._move(frozenset())
        self.seconds += seconds + self._rack.source.exchange_seconds()

    def _read(self, inputs: Sequence[int], output: int) -> None:
        rack = self._rack
        pair = min(inputs, default=0), output
        if rack.reads.four_wire:
            self._test_sense_lines(pair, reading=True)
        self._route(rack.pattern_plan(inputs, output, rack.reads.four_wire), self._read_setups, pulsing=False)
        self.seconds += self._reading_seconds
        if self._weld_untested:
            self._weld_untested = False
            self._test_for_welds(pair)

    def _test_for_welds(self, pair: Pair) -> None:
        wiring, cell = self._rack.wiring, self._rack.lines.cell(pair)
        halves = [wiring.source[cell.input], wiring.returns[cell.output]]
        if self._rack.lines.may_swap:
            halves += [wiring.source_outputs[cell.output], wiring.ground_inputs[cell.input]]
        for relay in halves:
            self._test(relay, *wiring.selecting(cell))

    def _test_gate_relays(self) -> None:
        wiring = self._rack.wiring
        for on, off in zip(wiring.gate, wiring.gate_off, strict=True):
            if off not in self._tested_relays:
                self._tested_relays.add(off)
                self._move(frozenset([on]).union(wiring.gate_off))
                self.seconds += self._gating_seconds + self._read_back_seconds

    def _test_pattern_lines(self, inputs: Sequence[int], output: int) -> None:
        wiring = self._rack.wiring
        self._test_gate_relays()
        if wiring.ground_inputs and wiring.ground and not self._tested_relays.issuperset(wiring.source):
            for line in self._rack.lines.pattern(inputs, output).timed.inputs:
                self._test_one_terminal(wiring.source[line], wiring.ground_inputs[line], wiring.ground[0])

    def _test_swapped_lines(self, pair: Pair) -> None:
        if not self._rack.lines.may_swap:
            return
        wiring = self._rack.wiring
        input, output, _ = self._rack.lines.cell(pair)
        self._test_one_terminal(wiring.source_outputs[output], wiring.ground[output], wiring.ground_inputs[0])
        self._test_one_terminal(wiring.source[input], wiring.ground_inputs[input], wiring.ground[0])

    def _test_one_terminal(self, feed: str, ground: str, elsewhere: str) -> None:
        if feed not in self._tested_relays:
            self._tested_relays.add(feed)
            self._test(feed, ground)
            self._test(feed, elsewhere)

    def _test_ground_relay(self, pair: Pair) -> None:
        wiring, cell = self._rack.wiring, self._rack.lines.cell(pair)
        input, output = cell.input, cell.output
        if not wiring.has_bypass or wiring.ground[output] in self._tested_relays:
            return
        feed, ground, metered = wiring.source[input], wiring.ground[output], wiring.ammeter[output]
        self._tested_relays.add(ground)
        for returning in ([metered], [ground], [ground], [ground, metered], [metered]):
            self._test(feed, *returning, *wiring.selecting(cell))

    def _test_held_lines(self, plan: Plan) -> None:
        wiring = self._rack.wiring
        for channel, level in plan.held_levels.items():
            line = wiring.line(channel.name)
            if self._tested_relays.issuperset(line):
                continue
            for output in level.outputs:
                self._test_one_terminal(line[output], wiring.ground[output], wiring.ground_inputs[0])

    def _test_sense_lines(self, pair: Pair, reading: bool) -> None:
        wiring = self._rack.wiring
        path = self._rack.path(pair, reading)
        if path in self._sensed_paths:
            return
        self._sensed_paths.add(path)
        sensed = wiring.with_senses(path)
        for relays in (path, sensed, path):
            self._test(*relays)
        self._change_ranges(self._rack.channels.timed)
        self._test(*sensed)
        self._test(*sensed)
        self._change_ranges(self._rack.channels.timed)
        self._test(*path)

    def _test(self, *relays: str) -> None:
        self._move(self._rack.wiring.with_other_gates_off(frozenset(relays)))
        self.seconds += self._testing_seconds + self._read_back_seconds

    def _change_ranges(self, channel: Channel) -> None:
        self._move(frozenset())
        self.seconds += channel.source.exchange_seconds(*_RANGES)

    def _route(self, plan: Plan, setups: Mapping[Channel, Setup], pulsing: bool) -> None:
        rack = self._rack
        if pulsing != self._pulsing:
            self._pulsing = pulsing
            zeroing = _ZEROING_CONVERSIONS * setups[rack.channels.timed].nplc / rack.reads.line_hz
            self.seconds += rack.source.exchange_seconds(*_SETTING) + zeroing
        for channel, setup in setups.items():
            if self._range_amps.get(channel) != setup.range_amps:
                self._range_amps[channel] = setup.range_amps
                self._change_ranges(channel)
        self._move(plan.relays)
        self.seconds += self._read_back_seconds  # afterwards

    def _move(self, wanted: frozenset[str]) -> None:
        wanted = self._rack.wiring.with_joins(wanted)
        opening, closing = self._closed - wanted, wanted - self._closed
        if opening or closing:
            phases = 2 if opening and closing else 1
            self.seconds += self._rack.matrix.move_seconds(phases)
        self.seconds += self._read_back_seconds
        self.relay_moves += len(opening) + len(closing)
        self._closed = wanted
