"""The simulated bench: a chip, and what a rack adds to its readings."""

import math
from dataclasses import dataclass

from drivers.bench import BenchInfo, Limits, Pair, Pulse, PulseRequest, Reading, RequestBench, Scan, ScanRequest
from sim_backend.chips.chip import Chip
from sim_backend.models.streams import Normals


@dataclass(frozen=True)
class RackEffects:
    """What instruments put between a protocol and the chip. The default is an ideal rack."""

    read_ohms: float = 0.0  # in series with the whole pair: relays and the meter's burden
    write_ohms: float = 0.0
    noise_amps: float = 0.0  # standard deviation of one reading
    resolution_amps: float = 0.0
    full_scale_amps: float = math.inf
    offset_volts: float = 0.0  # of the source, as far as it is left in a reading
    compliance_amps: float = math.inf
    readings_averaged: int = 1
    read_seconds: float | None = None  # how long a read holds its voltage
    shortest_pulse_seconds: float = 0.0
    longest_pulse_seconds: float | None = None


IDEAL_RACK = RackEffects()


class SimBench(RequestBench):
    """`clock`, `peak_amps` and `write_joules` run from the bench's creation. Arguments are trusted."""

    def __init__(self, chip: Chip, limits: Limits | None = None, rack: RackEffects = IDEAL_RACK) -> None:
        settings, limits = chip.settings, limits or Limits()
        self.chip = chip
        self.clock = self.peak_amps = self.write_joules = 0.0
        self._rack = rack
        self._compliance = min(rack.compliance_amps, settings.compliance_amps or math.inf, limits.max_amps or math.inf)
        self.info = BenchInfo(
            settings.inputs,
            settings.outputs,
            "simulated",
            settings.read_volts,
            settings.write_volts,
            settings.write_seconds,
            limits,
            self._compliance if self._compliance < math.inf else None,
            rack.shortest_pulse_seconds,
            rack.longest_pulse_seconds,
            blur_volts=abs(rack.offset_volts),
            blur_amps=5 * rack.noise_amps + rack.resolution_amps,
        )
        leads = settings.terminal_ohms()
        self._lead_ohms = [[a + b for b in leads[settings.inputs :]] for a in leads[: settings.inputs]]
        self._read_ohms = [[ohms + rack.read_ohms for ohms in row] for row in self._lead_ohms]
        self._read_seconds = settings.read_seconds if rack.read_seconds is None else rack.read_seconds
        self._relative_noise = settings.read_noise / math.sqrt(rack.readings_averaged)
        noisy = self._relative_noise or rack.noise_amps
        self._normals = Normals(settings.seed, "read noise") if noisy else None
        ceiling = min(self._compliance, rack.full_scale_amps)
        self._ceiling = ceiling if ceiling < math.inf else None
        # Up to this voltage, reads leave the chip alone and can share one solve.
        self._still_volts = -1.0 if settings.drift else chip.still_volts - abs(rack.offset_volts)

    def _scan(self, request: ScanRequest) -> Scan:
        pairs, volts = request
        applied, series = volts + self._rack.offset_volts, self._read_ohms
        if abs(volts) <= self._still_volts:
            ohms = self.chip.pair_ohms()
            amps = [applied / (ohms[i][o] + series[i][o]) for i, o in pairs]
            self.clock += self._read_seconds * len(amps)
        else:
            amps = [self._hold(i, o, applied, self._read_seconds, series[i][o])[0] for i, o in pairs]
        if self._rack.resolution_amps or (self._ceiling and amps and max(map(abs, amps)) >= self._ceiling):
            return Scan.of(volts, [self._meter(*each, volts) for each in zip(pairs, amps, strict=True)])
        return Scan(pairs, volts, self._with_noise(amps) if self._normals else amps)

    def _pulse(self, request: PulseRequest) -> Pulse:
        input, output = request.input, request.output
        series = self._lead_ohms[input][output] + self._rack.write_ohms
        amps, peak, joules = self._hold(input, output, request.volts, request.seconds, series)
        self.write_joules += joules
        return request.fired(amps, peak >= self._compliance)

    def wait(self, seconds: float) -> None:
        self.clock += seconds
        self.chip.age(seconds)

    def safe(self) -> None:
        """Nothing to do: a simulated chip sees voltage only inside an operation."""

    def true_amps(self, volts: float) -> list[list[float]]:
        """Every [input][output] current with no noise, no meter and no effect on the chip."""
        rows = zip(self.chip.pair_ohms(), self._read_ohms, strict=True)
        return [[volts / (ohms + series) for ohms, series in zip(*row, strict=True)] for row in rows]

    def write_series_ohms(self) -> float:
        """The most resistance that any pair has in series during a write."""
        return max(map(max, self._lead_ohms)) + self._rack.write_ohms

    def _hold(self, input: int, output: int, volts: float, seconds: float, series: float) -> tuple[float, float, float]:
        driven = self.chip.drive(input, self.info.inputs + output, volts, seconds, series, self._compliance)
        if driven[1] > self.peak_amps:
            self.peak_amps = driven[1]
        self.wait(seconds)
        return driven

    def _with_noise(self, amps: list[float]) -> list[float]:
        if self._normals is None:
            return amps
        relative, floor = self._relative_noise, self._rack.noise_amps
        draws = self._normals.take(len(amps))
        return [each + z * math.hypot(relative * each, floor) for each, z in zip(amps, draws, strict=True)]

    def _meter(self, pair: Pair, amps: float, volts: float) -> Reading:
        limited = abs(amps) >= self._compliance
        amps = self._with_noise([math.copysign(self._compliance, amps) if limited else amps])[0]
        step, overflow = self._rack.resolution_amps, abs(amps) > self._rack.full_scale_amps
        amps = math.nan if overflow else round(amps / step) * step if step else amps
        return Reading(*pair, volts, amps, None, step, limited, overflow)
