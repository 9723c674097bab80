"""One source-measure channel, apart from the language that commands it."""

import math
from typing import NamedTuple

from sim_backend.emulator.parts.instrument import Instrument, Refused
from sim_backend.emulator.parts.meter import Meter
from sim_backend.emulator.world import figures
from sim_backend.emulator.world.supply import Flow, Supply
from sim_backend.models.streams import stream

OTHER = {"VOLT": "CURR", "CURR": "VOLT"}
_LEAST_VOLTS = 1e-12  # far below every source's step


class Sample(NamedTuple):
    amps: float
    volts: float
    limited: bool

    @property
    def ohms(self) -> float:
        return self.volts / self.amps if self.amps and math.isfinite(self.amps) else math.inf

    def of(self, function: str) -> float:
        return self.amps if function == "CURR" else self.volts if function == "VOLT" else self.ohms


class Quantity:
    """The source's settings for volts, or for amps."""

    def __init__(self, scale: figures.Scale, first_limit: float, too_big: tuple[int, str]) -> None:
        self.scale = scale
        self._first_limit = first_limit
        self._too_big = too_big
        self.reset()

    def reset(self) -> None:
        self.level = 0.0
        self.limit = self._first_limit  # applies while the other quantity is sourced
        self.range = self.scale.ranges[0]
        self.autorange = True
        self.delay = 0.0
        self.auto_delay = True
        self.off_mode = "NORM"

    def check(self, level: float) -> None:
        if not self.autorange and self.scale.holding(level) > self.range:
            raise Refused(*self._too_big)

    def fix_range(self, value: float) -> None:
        self.range, self.autorange = self.scale.holding(value), False
        most = self.range.nominal * self.scale.full_scale
        self.level = max(-most, min(self.level, most))

    def fix_delay(self, seconds: float) -> None:
        self.delay, self.auto_delay = seconds, False


class SourceUnit:
    """Change any attribute, then call `apply`. A unit that is not wired sees an open circuit."""

    def __init__(
        self,
        owner: Instrument,
        model: figures.SourceFigures,
        first_limits: tuple[float, float] = (21.0, 105e-6),
        too_big: tuple[int, str] = (-222, "Parameter data out of range"),
        short_integration: tuple[tuple[float, float], ...] = (),
        range_compliance: bool = False,
        channel: str | None = None,
        off_mode_acts_at_once: bool = False,
    ) -> None:
        self._off_mode_acts_at_once = off_mode_acts_at_once  # and not only when the output next goes off
        self._owner = owner
        line = owner.rack.line_of(owner.role, channel or owner.spec.channel)
        self.wired, self._line = line is not None, line or ""
        self._hardware_ranges: tuple[float, ...] = ()
        self._range_compliance = range_compliance
        self.quantities = {
            "VOLT": Quantity(model.source_volts, first_limits[0], too_big),
            "CURR": Quantity(model.amps, first_limits[1], too_big),
        }
        self.meters = {
            "VOLT": Meter(owner, "VOLT", model.volts, 20.0),
            "CURR": Meter(owner, "CURR", model.amps, 1e-4, short_integration),
            "RES": Meter(owner, "RES", figures.OHMS, 2e5),
        }
        part = figures.TYPICAL_PART_OF_SPEC
        errors = stream(owner.settings.seed, "source errors").uniform(-part, part, 2)
        self._gain, self._offset_part = 1 + float(errors[0]) * model.source_volts.gain_error, float(errors[1])
        self.reset()

    def reset(self) -> None:
        self.function = "VOLT"
        self.output = False
        self.remote_sense = False
        self.protection_volts = math.inf
        self.swept_level: float | None = None  # a trigger model's, in place of the fixed one
        self.swept_limit: float | None = None
        self.negative_limit_amps: float | None = None  # where it differs from that for positive currents
        self.last_limited = False
        self.rests_open = False  # the output relay is open whenever the output is off
        for quantity in self.quantities.values():
            quantity.reset()
        for meter in self.meters.values():
            meter.reset()
        self.apply()

    @property
    def sourced(self) -> Quantity:
        return self.quantities[self.function]

    @property
    def level(self) -> float:
        return self.sourced.level if self.swept_level is None else self.swept_level

    @property
    def source_delay(self) -> float:
        return self.auto_delay if self.sourced.auto_delay else self.sourced.delay

    @property
    def auto_delay(self) -> float:
        amps = self.meters["CURR"].range.nominal
        return next(seconds for least, seconds in figures.AUTO_DELAY_SECONDS if amps >= least)

    @property
    def relay_seconds(self) -> float:
        """The time that passes before the output comes on."""
        return figures.OUTPUT_RELAY_SECONDS if self.rests_open and not self.output else 0.0

    @property
    def range_limit(self) -> float:
        """The current at which a fixed measure range clamps the source."""
        meter = self.meters["CURR"]
        clamps = self._range_compliance and self.function == "VOLT" and not meter.autorange
        return 1.05 * meter.range.nominal if clamps else math.inf

    def draining_seconds(self, sink_part: float) -> float:
        """How much longer the chip keeps its voltage after the output goes off, counted to half height.

        The NORMAL off state sinks only a part of the current range, so the cable's charge leaves slowly.
        """
        if self.sourced.off_mode != "NORM":
            return 0.0
        flow = self._flow()
        draining_amps = sink_part * self.meters["CURR"].range.nominal + abs(flow.amps)
        return figures.CABLE_FARADS * abs(flow.volts) / draining_amps / 2

    def set_function(self, function: str) -> None:
        if function != self.function:
            self.function, self.output, self.swept_level = function, False, None

    def set_level(self, function: str, level: float) -> None:
        self.quantities[function].check(level)
        self.quantities[function].level = level
        if function == self.function and not self._owner.running:
            self.swept_level = None

    def switch(self, on: bool) -> None:
        self.output = on
        self.apply()

    def open_relay(self) -> None:
        """Switch off and open the output relay, whatever the off mode."""
        self.output, self.rests_open = False, True
        self.apply()

    def sweep_to(self, level: float | None) -> None:
        self.swept_level = level
        self.apply()

    def apply(self) -> None:
        sourced = self.sourced
        if sourced.autorange:
            sourced.range = sourced.scale.holding(self.level)
        if self.output or self._off_mode_acts_at_once:
            self.rests_open = sourced.off_mode == "HIMP"
        if self.output or self._range_compliance:
            # With the output off, only the 2400 passes a new range on to its hardware.
            self._hardware_ranges = (sourced.range.nominal, self.meters[OTHER[self.function]].range.nominal)
        if self.wired:
            circuit = self._owner.circuit
            off = Supply(ranges=self._hardware_ranges, isolated=self.rests_open)
            circuit.set_supply(self._supply() if self.output else off, self._line)
            if circuit.driving and self._line == "source" and self._owner.faults.take("compliance"):
                circuit.leak()

    def limited(self) -> bool:
        """Whether the limit holds the output now."""
        return self.output and self._is_limited(self._flow())

    def tripped(self) -> bool:
        """As `limited`, but with the output off it tells of the last reading."""
        if self.output:
            return self.limited()
        return self.last_limited and "trip-not-latched" not in self._owner.variants

    def sample(self, settled_part: float = 1.0) -> Sample:
        """Read both quantities now, of the current only the part that has settled. The caller spends the time."""
        self.apply()
        amps, volts = self.meters["CURR"], self.meters["VOLT"]
        if self.function == "VOLT":
            volts.range = volts.scale.holding(self.sourced.range.nominal)
            top = amps.scale.holding(self.quantities["CURR"].limit) if self._range_compliance else None
            amps.follow(lambda: self._flow().amps, self.apply, top)
        else:
            amps.range = self.sourced.range
            volts.follow(lambda: self._flow().volts, self.apply)
        flow = self._flow()
        self.last_limited = self.output and self._is_limited(flow)
        return Sample(amps.convert(settled_part * flow.amps), volts.convert(flow.volts), self.last_limited)

    def _is_limited(self, flow: Flow) -> bool:
        return flow.limited if self.function == "VOLT" else self.level != 0 and not flow.limited

    def _flow(self) -> Flow:
        if self.wired:
            return self._owner.circuit.flow(self._line)
        return Flow(volts=self._supply().volts if self.output else 0.0)

    def _supply(self) -> Supply:
        level, source_range, settings = self.level, self.sourced.range, self._owner.settings
        limit = self.swept_limit or self.quantities[OTHER[self.function]].limit
        common = Supply(
            on=True,
            remote_sense=self.remote_sense,
            ranges=self._hardware_ranges,
            most_volts=min(figures.PROTECTION_PART * self.protection_volts, self.quantities["VOLT"].scale.most),
            senses_force_if_open="open-sense-falls-back" in self._owner.variants,
        )
        if self.function == "CURR":
            volts = math.copysign(limit, level) if level else 0.0
            return common._replace(level=volts, volts=volts, limit_amps=abs(level), forces_amps=True)
        if level < 0 and self.negative_limit_amps:
            limit = self.negative_limit_amps
        volts = level = level if abs(level) > _LEAST_VOLTS else 0.0
        if not settings.ideal:
            stepped = round(level / source_range.step) * source_range.step
            volts = stepped * self._gain + source_range.offset * self._offset_part
        return common._replace(level=level, volts=volts * settings.source_gain, limit_amps=min(limit, self.range_limit))
