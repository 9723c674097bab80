"""The one interface between protocols and chips."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

from drivers.bench.biases import Pair
from drivers.bench.errors import LimitError
from drivers.bench.requests import BurstRequest, PatternRequest, PulseRequest, ScanRequest, SweepRequest, made
from drivers.bench.values import BenchInfo, Burst, Pattern, Pulse, Reading, Scan, Segment, Sweep


class Bench(ABC):
    """A chip and the means to drive it.

    An operation puts a voltage on one input and grounds one output. `info` says what the other terminals do.
    Terminals count from 0. Between operations the chip sees no voltage.

    On a chip with select transistors, `gate_volts` is the selected gate's level; by default the chip's own.
    """

    info: BenchInfo

    @abstractmethod
    def read(self, input: int, output: int, volts: float, gate_volts: float | None = None) -> Reading:
        """Measure the current from an input to an output."""

    def scan(self, pairs: Sequence[Pair], volts: float, gate_volts: float | None = None) -> Scan:
        """Read each (input, output) pair in turn. A pair may be listed more than once."""
        gate = () if gate_volts is None else (gate_volts,)  # a bench with no gates need not take one
        return Scan.of(volts, [self.read(input, output, volts, *gate) for input, output in pairs])

    def read_pattern(self, inputs: Sequence[int], volts: float, gate_volts: float | None = None) -> Pattern:
        """Put the voltage on these inputs at once, with the others grounded, and measure each output's current."""
        raise LimitError("this bench cannot read a pattern. Read one pair at a time")

    @abstractmethod
    def pulse(
        self,
        input: int,
        output: int,
        volts: float,
        seconds: float,
        compliance_amps: float | None = None,
        gate_volts: float | None = None,
    ) -> Pulse:
        """Send one write pulse, at most once. Any error but `PulseNotSent` leaves its fate unknown.

        `compliance_amps` is a current limit for this pulse alone, no higher than the bench's own.
        """

    def sweep(
        self,
        input: int,
        output: int,
        volts: Sequence[float],
        seconds: float,
        compliance_amps: float | None = None,
        stop_at_compliance: bool = False,
        gate_volts: float | None = None,
    ) -> Sweep:
        """Hold each voltage in turn for `seconds`, with no return to 0 V between. It is a write, as a pulse is.

        With `stop_at_compliance` it ends at the first point that reaches the compliance.
        """
        raise LimitError("this bench cannot sweep. Use pulses")

    def burst(self, input: int, output: int, segments: Sequence[Segment], repeats: int = 1) -> Burst:
        """Play the segments in turn, `repeats` times, timed by the instrument. It is one write, as a pulse is."""
        raise LimitError("this bench cannot time a burst. Use pulses")

    @abstractmethod
    def wait(self, seconds: float) -> None:
        """Let time pass with no voltage on the chip."""

    def wait_began(self) -> float | None:
        """When the last wait began, on the log's clock. None where there is no log."""
        return None

    def end_step(self, error: float | None = None, margin: float | None = None) -> None:  # noqa: B027
        """Count one step of a protocol, with its progress for the log. The chip sees nothing."""

    @abstractmethod
    def safe(self) -> None:
        """Switch the source off and open the relays. The bench stays usable."""

    def close(self) -> None:
        """Go safe and let go of the bench. Closing twice is harmless."""
        self.safe()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class RequestBench(Bench):
    """A bench that gets each operation as one value, and can pass it on without knowing its fields."""

    def read(self, input: int, output: int, volts: float, gate_volts: float | None = None) -> Reading:
        return made(ScanRequest, (((input, output),), volts, gate_volts)).on(self)[0]

    def scan(self, pairs: Sequence[Pair], volts: float, gate_volts: float | None = None) -> Scan:
        return self._scan(made(ScanRequest, (pairs, volts, gate_volts)))

    def read_pattern(self, inputs: Sequence[int], volts: float, gate_volts: float | None = None) -> Pattern:
        return self._read_pattern(PatternRequest(inputs, volts, gate_volts))

    def pulse(
        self,
        input: int,
        output: int,
        volts: float,
        seconds: float,
        compliance_amps: float | None = None,
        gate_volts: float | None = None,
    ) -> Pulse:
        return self._pulse(made(PulseRequest, (input, output, volts, seconds, compliance_amps, gate_volts)))

    def sweep(
        self,
        input: int,
        output: int,
        volts: Sequence[float],
        seconds: float,
        compliance_amps: float | None = None,
        stop_at_compliance: bool = False,
        gate_volts: float | None = None,
    ) -> Sweep:
        return self._sweep(SweepRequest(input, output, volts, seconds, compliance_amps, stop_at_compliance, gate_volts))

    def burst(self, input: int, output: int, segments: Sequence[Segment], repeats: int = 1) -> Burst:
        return self._burst(BurstRequest(input, output, segments, repeats))

    @abstractmethod
    def _scan(self, request: ScanRequest) -> Scan: ...

    def _read_pattern(self, request: PatternRequest) -> Pattern:
        return super().read_pattern(*request)

    @abstractmethod
    def _pulse(self, request: PulseRequest) -> Pulse: ...

    @abstractmethod
    def _sweep(self, request: SweepRequest) -> Sweep: ...

    def _burst(self, request: BurstRequest) -> Burst:
        return super().burst(*request)


class PassingBench(RequestBench):
    """Passes everything on to another bench. A subclass adds what it does on the way."""

    def __init__(self, inner: Bench) -> None:
        self.info = inner.info
        self._inner = inner

    def _scan(self, request: ScanRequest) -> Scan:
        return request.on(self._inner)

    def _read_pattern(self, request: PatternRequest) -> Pattern:
        return request.on(self._inner)

    def _pulse(self, request: PulseRequest) -> Pulse:
        return request.on(self._inner)

    def _sweep(self, request: SweepRequest) -> Sweep:
        return request.on(self._inner)

    def _burst(self, request: BurstRequest) -> Burst:
        return request.on(self._inner)

    def wait(self, seconds: float) -> None:
        self._inner.wait(seconds)

    def wait_began(self) -> float | None:
        return self._inner.wait_began()

    def end_step(self, error: float | None = None, margin: float | None = None) -> None:
        self._inner.end_step(error, margin)

    def safe(self) -> None:
        self._inner.safe()
