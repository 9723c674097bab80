"""One output of a 4225-PMU: playing its waveform on the chip, and taking the spot means."""

import math
from typing import NamedTuple

from sim_backend.emulator.instruments.keithley_4225_waveforms import EACH_MEAN, Loop, Program, Segment
from sim_backend.emulator.languages.kxci import KxciInstrument
from sim_backend.emulator.world import figures
from sim_backend.emulator.world.supply import Supply
from sim_backend.emulator.world.timeline import Steps
from sim_backend.emulator.world.waveforms import Stretch
from sim_backend.models.streams import Normals, stream

_SLICE_SECONDS = 0.1  # of a loop that is played at a time, so that an abort can cut it
_TRIAL_PULSES = 3  # of the load-line compensation
_SPOT_MEAN, _THROUGH_MODULE, _PAST_MODULE = 1 << 16, 1 << 24, 2 << 24
_NEGATIVE_OVERFLOW, _POSITIVE_OVERFLOW = 1 << 10, 2 << 10


class _Level(NamedTuple):
    """From the middle of one ramp to the middle of the next."""

    volts: float
    seconds: float
    edge_seconds: float  # of the ramp that leads to it
    measured: tuple[tuple[Segment, float], ...] = ()  # each with the time from this level's start to its own


class PulseOutput:
    """`points` has each spot mean's fields, by their names."""

    def __init__(self, owner: KxciInstrument, number: int) -> None:
        self._owner = owner
        self._number = number
        self._name = f"PMU {number}"
        self.wired = False  # to the chip, by the remote module
        self.enabled = False
        self.compensates_load = False
        self.points: list[dict[str, str]] = []
        part, seed = figures.TYPICAL_PART_OF_SPEC, owner.settings.seed
        drawn = stream(seed, f"{self._name} errors").uniform(-part, part, 4)
        errors: list[float] = [0.0] * 4 if owner.settings.ideal else drawn.tolist()
        self._source_gain_part, self._source_offset_part, self._gain_part, self._offset_part = errors
        self._normals = Normals(seed, f"{self._name} noise")
        self.reset()

    @property
    def running(self) -> bool:
        return self._owner.runs(self._name)

    def reset(self) -> None:
        self.program = Program()
        self.retains_program = False
        self.points.clear()

    def enable(self, enabled: bool) -> None:
        """Off acts at once, and on only at the next start."""
        self.enabled = enabled
        if not enabled:
            self._owner.abort(self._name)
            self._rest_at(None)

    def start(self, loops: list[Loop], top_with_base: bool) -> None:
        """With `top_with_base`, a pulse's two means make one point."""
        self._owner.start(self._play(self.program, loops, top_with_base), self._name)
        if not self.retains_program:
            self.program = Program()

    def _play(self, program: Program, loops: list[Loop], top_with_base: bool) -> Steps:
        yield figures.PMU_SET_UP_SECONDS
        began = self._owner.timeline.now
        for segments, count in loops:
            levels = _levels(segments)
            period = sum(each.seconds for each in segments)
            if self.compensates_load:
                self._amps_of(program, levels, _TRIAL_PULSES)
            measures_each = any(each.measurement == EACH_MEAN for each in segments)
            at_a_time = 1 if measures_each else max(int(_SLICE_SECONDS / period), 1)
            for done in range(0, count, at_a_time):
                repeats = min(at_a_time, count - done)
                amps = self._amps_of(program, levels, repeats)
                yield repeats * period
                if measures_each or done + repeats == count:
                    seconds = self._owner.timeline.now - began - period
                    self._keep(self._means(program, levels, amps, seconds), program, top_with_base)
        self._rest_at(self._supply(program, loops[-1].segments[-1].stop_volts))

    def _rest_at(self, supply: Supply | None) -> None:
        if self.wired:
            self._owner.circuit.set_supply(supply or Supply(isolated=True))

    def _supply(self, program: Program, volts: float) -> Supply:
        source_range = figures.PMU_VOLTS.holding(program.volts_range)
        level = program.open_circuit_volts(volts)
        # At the default load the scaling is 50 ppm, which the truth need not show.
        named_level = volts if math.isclose(level, volts, rel_tol=1e-4) else level
        made = level * (1 + self._source_gain_part * figures.PMU_VOLTS.gain_error) * self._owner.settings.source_gain
        made += self._source_offset_part * source_range.offset
        return Supply(on=True, level=named_level, volts=made, series_ohms=figures.PMU_OHMS)

    def _amps_of(self, program: Program, levels: list[_Level], repeats: int) -> list[float]:
        """Play them, and give the current at the end of each in the last repeat."""
        if not self.wired:
            return [0.0] * len(levels)
        stretches = [Stretch(self._supply(program, each.volts), each.seconds, each.edge_seconds) for each in levels]
        return [flow.amps for flow in self._owner.circuit.play("source", stretches, repeats)]

    def _means(self, program: Program, levels: list[_Level], amps: list[float], seconds: float) -> list[list[str]]:
        """The voltage, current, time and status of each. `seconds` is the time at which the repeat began."""
        means = []
        amps_before = 0.0
        for level, its_amps in zip(levels, amps, strict=True):
            volts = self._supply(program, level.volts).volts - figures.PMU_OHMS * its_amps
            for segment, offset in level.measured:
                since_the_step = offset + sum(segment.window) / 2
                amps_text, status = self._current(program, its_amps, amps_before, since_the_step)
                volts_read = self._with_errors(volts, figures.PMU_VOLTS, program.volts_range)
                means.append([f"{volts_read:.6e}", amps_text, f"{seconds + since_the_step:.8e}", status])
            seconds += level.seconds
            amps_before = its_amps
        return means

    def _current(self, program: Program, amps: float, amps_before: float, since_the_step: float) -> tuple[str, str]:
        """The reading, and the status word."""
        owner, scale = self._owner, figures.PMU_AMPS
        meter_range = scale.holding(program.amps_range or amps)
        if not owner.settings.ideal:
            time_constant = figures.PMU_SETTLING_SECONDS[meter_range.nominal] / figures.SETTLING_TIME_CONSTANTS
            amps += (amps_before - amps) * math.exp(-since_the_step / time_constant)
        amps = self._with_errors(amps, scale, meter_range.nominal)

        status = self._number | (program.volts_range == 40) << 2 | scale.ranges.index(meter_range) << 4 | _SPOT_MEAN
        status |= _PAST_MODULE if meter_range == scale.ranges[-1] else _THROUGH_MODULE
        if abs(amps) > meter_range.nominal or owner.faults.take("overflow"):
            status |= _POSITIVE_OVERFLOW if amps > 0 else _NEGATIVE_OVERFLOW
            amps = 9.9e37 if "other-overflow" in owner.variants else math.copysign(meter_range.nominal, amps)
        return f"{amps:.6e}", f"{status:08X}"

    def _with_errors(self, value: float, scale: figures.Scale, nominal: float) -> float:
        if self._owner.settings.ideal:
            return value
        errors = scale.holding(nominal)
        value = value * (1 + self._gain_part * scale.gain_error) + self._offset_part * errors.offset
        return value + self._normals.take(1)[0] * errors.noise

    def _keep(self, means: list[list[str]], program: Program, top_with_base: bool) -> None:
        if not top_with_base and "kxci-means-with-base" in self._owner.variants:
            no_base = dict.fromkeys(("VL", "IL", "TL", "SL"), "0")
            self.points += [dict(zip(("VH", "IH", "TH", "SH"), mean, strict=True)) | no_base for mean in means]
        elif not top_with_base:
            self.points += [dict(zip("VITS", mean, strict=True)) for mean in means]
        elif means:
            parts = [part for part, taken in (("H", program.measures_top), ("L", program.measures_base)) if taken]
            names = [f"{name}{part}" for part in parts for name in "VITS"]
            self.points.append(dict(zip(names, (field for mean in means for field in mean), strict=True)))


def _levels(segments: list[Segment]) -> list[_Level]:
    """Segments that stay at one voltage make one level. Half of a ramp's time goes to the level at each of its ends."""
    levels = [_Level(segments[0].start_volts, 0.0, 0.0)]
    for segment in segments:
        last = levels[-1]
        if segment.measurement:
            last = last._replace(measured=(*last.measured, (segment, last.seconds)))
        if segment.stop_volts == segment.start_volts:
            levels[-1] = last._replace(seconds=last.seconds + segment.seconds)
        else:
            levels[-1] = last._replace(seconds=last.seconds + segment.seconds / 2)
            levels.append(_Level(segment.stop_volts, segment.seconds / 2, segment.seconds))
    return [each._replace(seconds=round(each.seconds, 12)) for each in levels]
