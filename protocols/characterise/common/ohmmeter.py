"""Reading resistances as precisely as asked, and knowing how far each can be trusted."""

import math
from collections import defaultdict
from collections.abc import Sequence

from drivers.bench import Bench, Pair, Reading, Stray, strays
from protocols.characterise.common.resistance import SUSPECT, Flaw, Resistance
from protocols.characterise.common.settings import reads_single_devices
from protocols.toolkit.reading import reread

USUAL_PRECISION = 0.01
_USUAL_MOST_READS = 64
_LEAST_FREEDOM = 23  # reads beyond the first, from which the noise is judged
_FEW_READS = 6
_GENTLER = 0.1  # of the read voltage, for a pair that conducts too much to be read
_SWAMPED = 0.05  # of a current: if a short beside the pair may add more, the read is worthless
_OWN_SHARE = 0.5  # of the compliance: a pair that carries less is not what has reached it


class _Scatter:
    """The noise of one reading, among currents of about one size. It may be a part of the current, or a fixed floor."""

    def __init__(self) -> None:
        self.freedom = 0
        self._squares = 0.0
        self._relative_squares = 0.0

    def add(self, siemens: Sequence[float], mean: float, scale: float) -> None:
        squares = math.dist(siemens, [mean] * len(siemens)) ** 2
        self.freedom += len(siemens) - 1
        self._squares += squares
        self._relative_squares += squares / scale**2

    def noise(self, scale: float) -> float:
        squares = max(self._squares, self._relative_squares * scale**2)
        # A few reads often show less noise than there is.
        return math.sqrt(squares / self.freedom) * (1 + _FEW_READS / self.freedom)


class _Flagged(Exception):
    def __init__(self, reading: Reading) -> None:
        self.reading = reading


class Ohmmeter:
    """With `repeats`, it averages so many reads. Without, as many as bring the noise to `USUAL_PRECISION`.

    The first time that it meets a current of a new size, it takes a few more, to learn the noise there.
    """

    def __init__(self, bench: Bench, volts: float, repeats: int | None) -> None:
        self._bench = bench
        self._info = bench.info
        self._volts = volts
        self._repeats = repeats
        self._blur_siemens = self._info.blur_amps / abs(volts)
        self._volts_error = 0.0 if self._info.measures_volts else self._info.blur_volts / abs(volts)
        self._step_noise = 0.0  # of the meter's resolution in the latest read, in siemens
        self._scatters: dict[int, _Scatter] = defaultdict(_Scatter)  # by octave of conductance
        self._strays: list[list[Stray]] | None = None
        self._shorted_inputs: set[int] = set()
        self._shorted_outputs: set[int] = set()
        self._short_ohms = self._info.short_read_ohms
        self.latest: dict[Pair, Resistance] = {}

    def read(self, pair: Pair) -> Resistance:
        reading = self._average(pair, None, self._repeats or 1)
        if self._repeats is None:
            reading = self.refine(pair, USUAL_PRECISION)
        return reading

    def glance(self, pair: Pair) -> Resistance:
        """One read, whatever `repeats` is. `refine` adds more if they are needed."""
        return self._average(pair, None, 1)

    def refine(self, pair: Pair, precision: float, most_reads: int = _USUAL_MOST_READS) -> Resistance:
        """The pair's latest reading, with more reads averaged in until its relative noise is as asked."""
        reading = self.latest[pair]
        wanted_noise = precision * max(abs(reading.siemens), self._blur_siemens)
        if reading.flaw or reading.noise <= wanted_noise or not wanted_noise:
            return reading
        needed = min(reading.reads * (reading.noise / wanted_noise) ** 2, most_reads)
        more = math.ceil(needed) - reading.reads
        return self._average(pair, reading, more) if more > 0 else reading

    @property
    def is_swayed_by_others(self) -> bool:
        """Whether a grounded read of one device has some of the others' current, through relays, leads or the meter."""
        info = self._info
        if info.gates:  # the transistors cut the paths through other cells
            return False
        imperfect = bool(info.held_ohms or info.meter_ohms or info.meter_volts)
        return imperfect and reads_single_devices(info) and info.read_scheme.holds_others

    def allow_for_other_devices(self) -> None:
        """Bound anew what each device adds to the grounded reads of the others, by the latest readings."""
        if not self.is_swayed_by_others:
            return
        info = self._info
        unread = max((each.siemens for each in self.latest.values() if not each.flaw), default=0.0)
        table: list[list[float | None]] = [[unread] * info.outputs for _ in range(info.inputs)]
        for (input, output), reading in self.latest.items():
            if reading.flaw not in (Flaw.HIDDEN, Flaw.LOST):
                table[input][output] = self._without_leads(reading)
        self._strays = strays(info, table, self._volts)
        shorts = [pair for pair, reading in self.latest.items() if reading.flaw in SUSPECT]
        self._shorted_inputs = {input for input, _ in shorts}
        self._shorted_outputs = {output for _, output in shorts}
        for pair, reading in self.latest.items():
            if reading.reads:
                self.latest[pair] = self._judged(pair, reading.siemens, reading.noise, reading.reads)

    def _without_leads(self, reading: Resistance) -> float | None:
        """The most that a device's own conductance can be. None if the leads may be all that limits it."""
        in_leads = reading.siemens * (2 * self._info.held_ohms + self._info.meter_ohms)
        is_only_a_bound = reading.reads == 0 and reading.flaw is not Flaw.BEYOND_RANGE
        if is_only_a_bound or in_leads >= 1:
            return None
        return reading.siemens / (1 - in_leads)

    def _average(self, pair: Pair, earlier: Resistance | None, count: int) -> Resistance:
        try:
            siemens = self._siemens(pair, count)
            mean = math.fsum(siemens) / count
            scale = max(abs(mean), self._blur_siemens) or 1.0
            scatter = self._scatters[math.frexp(scale)[1]]
            missing = _LEAST_FREEDOM - scatter.freedom - (count - 1)
            if missing > 0:
                siemens += self._siemens(pair, missing)
                count += missing
                mean = math.fsum(siemens) / count
        except _Flagged as flagged:
            self.latest[pair] = self._flawed(flagged.reading)
            return self.latest[pair]
        if count > 1:
            scatter.add(siemens, mean, scale)

        if earlier:
            mean = (mean * count + earlier.siemens * earlier.reads) / (count + earlier.reads)
            count += earlier.reads
        # No averaging makes up for a meter's steps.
        noise = math.hypot(scatter.noise(scale) / math.sqrt(count), self._step_noise)
        reading = self.latest[pair] = self._judged(pair, mean, noise, count)
        return reading

    def _siemens(self, pair: Pair, count: int) -> list[float]:
        scan = self._bench.scan([pair] * count, self._volts)
        if scan.plain:
            self._step_noise = 0.0
            return [amps / self._volts for amps in scan.amps]
        self._step_noise = scan.resolution / abs(self._volts) / math.sqrt(12)
        siemens = []
        for reading in scan:
            reading = reread(self._bench, reading)
            if not reading.ok:
                raise _Flagged(reading)
            measured_volts = reading.measured_volts if self._info.measures_volts else None
            siemens.append(reading.amps / (measured_volts or self._volts))
        return siemens

    def _judged(self, pair: Pair, siemens: float, noise: float, reads: int) -> Resistance:
        added_amps, lost_share = self._strays[pair[0]][pair[1]] if self._strays else (0.0, 0.0)
        offset = self._blur_siemens + added_amps / abs(self._volts)
        in_series = min(self._info.series_ohms * max(siemens, 0.0), 0.999)
        scale_error = self._volts_error + in_series / (1 - in_series) + lost_share
        flaw = None
        if self._is_short(siemens):
            flaw = Flaw.SHORTED
        elif added_amps > _SWAMPED * abs(siemens * self._volts) and self._is_beside_a_short(pair):
            flaw = Flaw.HIDDEN
        return Resistance(siemens, noise, reads, offset, scale_error, flaw)

    def _is_beside_a_short(self, pair: Pair) -> bool:
        return pair[0] in self._shorted_inputs or pair[1] in self._shorted_outputs

    def _is_short(self, siemens: float) -> bool:
        return siemens * self._short_ohms > 1

    def _flawed(self, flagged: Reading) -> Resistance:
        """A read at a lower voltage tells a short from a device that is merely past the meter's range."""
        if flagged.open_path:
            return Resistance(0.0, 0.0, reads=0, flaw=Flaw.LOST)
        compliance = self._info.compliance_amps or math.inf
        others_are_held = self._info.read_scheme.holds_others and self._info.outputs > 1
        if others_are_held and not flagged.overflow and abs(flagged.amps) < _OWN_SHARE * compliance:
            return Resistance(0.0, 0.0, reads=0, flaw=Flaw.HIDDEN)

        gentler = self._bench.read(flagged.input, flagged.output, _GENTLER * self._volts)
        if gentler.overflow:
            gentler = gentler._replace(amps=self._info.full_scale_amps or 0.0)
        least_siemens, most_siemens = self._info.siemens_bounds(gentler)
        if self._is_short(least_siemens):
            flaw = Flaw.SHORTED
        elif gentler.ok and not self._is_short(most_siemens):
            flaw = Flaw.BEYOND_RANGE
        else:
            flaw = Flaw.MAYBE_SHORTED
        return Resistance(least_siemens, 0.0, reads=0, flaw=flaw)
