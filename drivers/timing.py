"""How long a rack takes over its operations, and how many relays it moves, worked out without touching it."""

from drivers.rack import Rack

# The typical (exchanges, characters) with the source.
_READ = 4, 320  # setting the level, switching on, measuring, switching off
_PULSE = 3, 310
_SETTING = 1, 190  # between reads and pulses: the integration time, and again for the ranges


class Stopwatch:
    """Follows the relays as `InstrumentBench` would set them, and adds up the time."""

    def __init__(self, rack: Rack) -> None:
        self._rack, reads = rack, rack.reads
        self.seconds, self.relay_moves = 0.0, 0
        self._closed: frozenset[str] = frozenset()
        self._pulsing = False
        self._matrix_exchange = rack.matrix.exchange_seconds()
        sample = rack.source.meter(rack.read_setup, reads.line_hz).seconds + reads.settle_seconds
        if rack.ammeter:
            sample += rack.meter.seconds + rack.ammeter.exchange_seconds()
        self._paths_untested = reads.watch_paths
        self._reading = reads.average * (1 + reads.both_polarities) * (sample + rack.source.exchange_seconds(*_READ))

    def read(self, input: int, output: int) -> None:
        self._route(input, output, pulsing=False)
        self.seconds += self._reading
        if self._paths_untested:  # later tests, of a surprising current, are too few to count
            self._paths_untested, wiring = False, self._rack.wiring
            for relay in (wiring.source[input], (wiring.ground or wiring.ammeter)[output]):
                self._move(frozenset())
                self._move(frozenset([relay]))
            self._move(frozenset())

    def pulse(self, input: int, output: int, seconds: float) -> None:
        self._route(input, output, pulsing=True)
        self.seconds += seconds + self._rack.source.exchange_seconds(*_PULSE)

    def wait(self, seconds: float) -> None:
        self._move(frozenset())
        self.seconds += seconds + self._rack.source.exchange_seconds()

    def _route(self, input: int, output: int, pulsing: bool) -> None:
        rack = self._rack
        if pulsing != self._pulsing:
            self._pulsing = pulsing
            self.seconds += (1 + rack.read_ranges_differ) * rack.source.exchange_seconds(*_SETTING)
            if rack.read_ranges_differ:
                self._move(frozenset())
        self._move(rack.wiring.route(input, output, bool(rack.ammeter) and not pulsing, rack.reads.four_wire))
        self.seconds += self._matrix_exchange  # reading the relays back afterwards

    def _move(self, wanted: frozenset[str]) -> None:
        matrix = self._rack.matrix
        phases = bool(self._closed - wanted) + bool(wanted - self._closed)
        if phases:
            self.seconds += matrix.move_seconds(phases) + self._matrix_exchange
        self.seconds += self._matrix_exchange
        self.relay_moves += len(self._closed ^ wanted)
        self._closed = wanted
