"""How long a rack takes over its operations, and how many relays it moves, worked out without touching it."""

from collections.abc import Set

from drivers.bench import PulseRequest
from drivers.rack.layout import Rack
from drivers.roles import Setup

# The typical (exchanges, characters) with the source.
_READ = 4, 1100  # confirming that it is off, confirming its settings, switching on, measuring and switching off
_PULSE = 4, 1100
_SWEEP, _CHARACTERS_A_POINT = (14, 3000), 60
_SETTING = 2, 650  # between reads and pulses: the integration time
_RANGES = 7, 1700  # setting them, and switching on once at 0 V
_SYNCING_SECONDS = 4e-3  # of a write's intent and its outcome, to a solid-state disk
_METERING = 2, 450  # with the ammeter


class Stopwatch:
    """Follows the relays as `InstrumentBench` would set them, and adds up the time.

    Of the tests of the wiring it counts those that every run has. Later ones, of a surprising current, are few.
    """

    def __init__(self, rack: Rack) -> None:
        self._rack, reads = rack, rack.reads
        self.seconds, self.relay_moves = 0.0, 0
        self._closed: frozenset[str] = frozenset()
        self._pulsing, self._range_amps = False, rack.read_setup.range_amps
        self._matrix_exchange = rack.matrix.exchange_seconds()
        talk = rack.source.exchange_seconds(*_READ)
        metering = rack.ammeter.exchange_seconds(*_METERING) if rack.ammeter else 0.0
        conversion = rack.sample_seconds(rack.read_setup, rack.meter) + talk + metering
        self._reading = reads.average * (1 + reads.both_polarities) * conversion
        self._testing = rack.sample_seconds(rack.test_setup, None) + talk
        self._weld_untested = rack.watches_paths
        self._tested: set[str] = set()  # ground relays
        self._sensed: set[frozenset[str]] = set()  # paths

    def read(self, input: int, output: int) -> None:
        self._test_sense_lines(input, output, reading=True)
        self._route(input, output, False, self._rack.read_setup)
        self.seconds += self._reading
        if self._weld_untested:
            self._weld_untested, wiring = False, self._rack.wiring
            self._test({wiring.source[input]}, {(wiring.ground or wiring.ammeter)[output]})

    def pulse(self, request: PulseRequest, points: int = 0) -> None:
        """Or a sweep of so many points."""
        (input, output), wiring = request.pair, self._rack.wiring
        if self._rack.watches_paths and wiring.ground and wiring.ammeter and wiring.ground[output] not in self._tested:
            self._tested.add(wiring.ground[output])
            metered, direct = ({wiring.source[input], line[output]} for line in (wiring.ammeter, wiring.ground))
            self._test(metered, direct, direct, metered | direct, metered)
        if not self._rack.second:
            self._test_sense_lines(input, output, reading=False)
        elif self._rack.watches_paths and wiring.second[output] not in self._tested:
            self._tested.add(wiring.second[output])
            self._test(
                *({wiring.second[output], ground} for ground in (wiring.ground[output], wiring.ground_inputs[0]))
            )
        self._route(input, output, True, self._rack.pulse_setup(request.compliance_amps))
        self.seconds += max(points, 1) * request.seconds + _SYNCING_SECONDS
        for source in self._rack.sources:
            self.seconds += source.exchange_seconds(*(_SWEEP if points or self._rack.second else _PULSE))
            self.seconds += source.exchange_seconds(0, _CHARACTERS_A_POINT * points)

    def wait(self, seconds: float) -> None:
        self._move(frozenset())
        self.seconds += seconds + self._rack.source.exchange_seconds()

    def _test_sense_lines(self, input: int, output: int, reading: bool) -> None:
        rack = self._rack
        if (
            rack.reads.four_wire
            and (path := rack.wiring.route(input, output, reading and bool(rack.ammeter), False)) not in self._sensed
        ):
            self._sensed.add(path)
            sensed = rack.wiring.with_senses(path)
            self._test(path, sensed, path, set(), sensed, sensed, set(), path)

    def _test(self, *steps: Set[str]) -> None:
        """An empty step is a change of range."""
        for relays in steps:
            self._move(frozenset(relays))
            self.seconds += (
                self._testing + self._matrix_exchange if relays else self._rack.source.exchange_seconds(*_RANGES)
            )

    def _route(self, input: int, output: int, pulsing: bool, setup: Setup) -> None:
        rack = self._rack
        if pulsing != self._pulsing:
            self._pulsing = pulsing
            self.seconds += rack.source.exchange_seconds(*_SETTING) + 2 * setup.nplc / rack.reads.line_hz  # and a zero
        if setup.range_amps != self._range_amps:
            self._range_amps = setup.range_amps
            self._test(set())
        self._move((rack.write_route if pulsing else rack.read_route)((input, output), rack.reads.four_wire))
        self.seconds += self._matrix_exchange  # reading the relays back afterwards

    def _move(self, wanted: frozenset[str]) -> None:
        matrix = self._rack.matrix
        wanted = wanted and wanted.union(self._rack.wiring.joins)
        phases = bool(self._closed - wanted) + bool(wanted - self._closed)
        if phases:
            self.seconds += matrix.move_seconds(phases)
        self.seconds += self._matrix_exchange
        self.relay_moves += len(self._closed ^ wanted)
        self._closed = wanted
