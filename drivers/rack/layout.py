"""A rack as its bench file describes it: the drivers, and how each kind of operation sets them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from drivers.bench import BenchInfo, InputError, Pair
from drivers.instruments.registry import driver_class
from drivers.rack.channels import Channel
from drivers.rack.no_matrix import DirectWiring, NoMatrix
from drivers.rack.planner import Plan, Planner
from drivers.rack.pulser_path import PulserPath
from drivers.rack.read_ranges import ReadRange, read_ranges
from drivers.rack.settings import RackSettings
from drivers.rack.wiring import Wiring
from drivers.rack.write_timing import WriteTiming
from drivers.roles import MEASURING_PART, Ammeter, Instrument, Matrix, MeterFacts, Pulser, Setup, Source

WORST_CONTACT = 3  # times a relay's usual resistance
# Beside an ammeter, the source measures only to show whether it is in compliance.
_GLANCE_NPLC = 0.01
_SAFE_PART = 0.95  # of the current that harms an ammeter
_LEAST_TEST_AMPS = 1e-6
_TEST_RANGES = 5  # times the meter's range
_USUAL_GATE_AMPS = 1e-4  # charges a cable in well under a millisecond
_REMEMBERED_PLANS = 256
_MOST_DIVERTED = 0.03
_USUAL_OFFSET_PART = 0.01  # of the read voltage


class Rack:
    """Creating one checks that its settings fit together, and touches no instrument.

    `chip` is the chip on an ideal bench. With `pairs_alike`, all its pairs conduct about the same, so that one can
    stand for another.
    """

    def __init__(self, settings: RackSettings, chip: BenchInfo, pairs_alike: bool) -> None:
        self.chip = chip
        self.lines = chip.lines
        self.pairs_alike = pairs_alike
        self.reads = settings.reads
        self.clock_port = settings.clock_port

        self._planner = Planner(settings, chip)
        self.channels = self._planner.channels
        self.senses_writes = self._planner.senses_writes
        self.source: Source = self.channels.timed.source
        for channel in self.channels.all:
            channel.source.line_hz = self.reads.line_hz
        self.ammeter: Ammeter | None = None
        if settings.ammeter:
            self.ammeter = driver_class("ammeter", settings.ammeter.model)(settings.ammeter, self.reads)
            self.ammeter.join(self.source)
        self.has_matrix = settings.matrix is not None
        self.pulser: PulserPath | None = None  # beside the source, on its line
        if settings.pulser:
            self.pulser = PulserPath(settings.pulser, self.source, chip, self.has_matrix, settings.resistor_ohms)
        self.matrix, self.wiring = self._matrix_and_wiring(settings)
        self._read_plan = lru_cache(_REMEMBERED_PLANS)(partial(self._planner.read_plan, self.wiring))
        self._write_plan = lru_cache(_REMEMBERED_PLANS)(partial(self._planner.write_plan, self.wiring))
        self.watches_paths = self.reads.watch_paths and self.has_matrix

        self.write_setup = self._write_setup()
        self.read_setup = self._read_setup()
        self.meter = self.ammeter.meter() if self.ammeter else self.source.meter(self.read_setup, self.reads.line_hz)
        self.read_ranges = read_ranges(
            ReadRange(self.read_setup, self.meter), self.source, self.ammeter, self.reads, chip.read_scheme
        )
        self.test_setup = self._test_setup()
        self.gate_setups = {channel: self._gate_setup(channel) for channel in self.channels.gates}
        self._check_addresses()
        self._write_timing = WriteTiming(self.channels, self.pulser, chip)
        self._check_way_round_the_ammeter()

    @property
    def instruments(self) -> dict[str, Instrument]:
        """By the names of their tables, in the order in which they are made safe."""
        found: dict[str, Instrument] = {"source": self.source}
        if self.pulser:
            found["pulser"] = self.pulser
        found |= {each.table: each.source for each in self.channels.all if each.owns_instrument}
        if self.has_matrix:
            found["matrix"] = self.matrix
        if self.ammeter:
            found["ammeter"] = self.ammeter
        return found

    @property
    def biased(self) -> bool:
        """Whether reads or writes connect more than a pair."""
        return not (self.chip.read_scheme.pair_alone and self.chip.write_scheme.pair_alone)

    @property
    def path_ohms(self) -> float:
        """Of one closed relay."""
        given: float | None = self.matrix.settings.path_ohms
        return self.matrix.path_ohms if given is None else given

    def pulser_for(self, seconds: float) -> Pulser:
        """What times a pulse of that width."""
        return self.pulser if self.pulser and self.pulser.facts.takes(seconds) else self.channels.timed.pulser

    def read_plan(self, pair: Pair, four_wire: bool) -> Plan:
        input, output = pair
        return self.pattern_plan([input], output, four_wire)

    def pattern_plan(self, inputs: Sequence[int], output: int, four_wire: bool) -> Plan:
        return self._read_plan(tuple(inputs), output, four_wire)

    def write_plan(self, pair: Pair, four_wire: bool, volts: Sequence[float] = ()) -> Plan:
        """The write's voltages decide whether it swaps the lines."""
        return self._write_plan(pair, four_wire, self.lines.swaps(volts))

    def path(self, pair: Pair, reading: bool) -> frozenset[str]:
        return self.wiring.path(self.lines.cell(pair), reading)

    def gate_levels(self, gate_volts: float | None) -> dict[Channel, float]:
        """For each of the gates' channels, in the order in which they come on.

        With no `gate_volts`, as in a test of the wiring, it is the level of a read, kept within the limit.
        """
        gates = self.lines.gates
        if gates is None:
            return {}
        if gate_volts is None:
            most_volts = self.chip.limits.max_gate_volts or math.inf
            gate_volts = math.copysign(min(abs(gates.read_volts), most_volts), gates.read_volts)
        levels = {"gate": gate_volts, "gate_off": gates.off_volts}
        return {channel: levels[channel.name] for channel in self.channels.gates}

    def write_setups(
        self, plan: Plan, compliance_amps: float | None, sweeping: bool, four_wire: bool
    ) -> dict[Channel, Setup]:
        """For each channel of a write. Its own compliance would only starve a level that does not feed the pair."""
        usual = self.write_setup._replace(four_wire=four_wire)
        if sweeping:
            usual = usual._replace(nplc=self.reads.nplc)
        own_amps = min(compliance_amps or math.inf, usual.compliance_amps)
        own = usual._replace(range_amps=own_amps, compliance_amps=own_amps)
        return {channel: own if level.feeds_pair else usual for channel, level in plan.levels.items()}

    def write_meter(self, compliance_amps: float | None, seconds: float, sweeping: bool) -> MeterFacts | None:
        """The range on which the source measures a write's current. None if the write is too short for that."""
        plan = self.write_plan((0, 0), four_wire=False)
        setup = self.write_setups(plan, compliance_amps, sweeping, four_wire=False)[self.channels.timed]
        as_steps = sweeping or bool(self.channels.sharing_trigger)
        timer = self.source if sweeping else self.pulser_for(seconds)
        if not timer.measures(setup, seconds, as_steps):
            return None
        nplc = min(setup.nplc, max(MEASURING_PART * seconds * self.reads.line_hz, _GLANCE_NPLC))
        return self.source.meter(setup._replace(nplc=nplc), self.reads.line_hz)

    def sample_seconds(self, setup: Setup, meter: MeterFacts | None, source: Source | None = None) -> float:
        """By the data sheets, how long the output is on for one conversion. `meter` is the ammeter's range."""
        sourcing = (source or self.source).meter(setup, self.reads.line_hz).seconds
        metering = meter.seconds if self.ammeter and meter else 0.0
        return sourcing + self.reads.settle_seconds + metering

    def burden_problem(self, output_siemens: float) -> str:
        """In a grounded read the ammeter's resistance turns current back through the output's other devices."""
        lost = self.meter.burden_ohms * output_siemens
        if lost <= _MOST_DIVERTED:
            return ""
        return (
            f"the ammeter has {self.meter.burden_ohms:g} Ω on this range, so grounded reads would be "
            f"{lost / (1 + lost):.0%} too low. Raise reads.range_amps, or use a picoammeter"
        )

    def info(self) -> BenchInfo:
        """The chip on this rack."""
        return replace(self.chip, **self.info_fields())

    def info_fields(self) -> dict[str, Any]:
        """The fields of `BenchInfo` that the rack decides."""
        # A driver that gives no offset still has one.
        offset_volts = self.source.offset_volts(self.read_setup) or _USUAL_OFFSET_PART * abs(self.chip.read_volts)
        # With remote sense the source makes up for whatever lies in its leads.
        series_ohms = 0.0 if self.reads.four_wire else 2 * self.path_ohms + self.meter.burden_ohms
        return {
            "compliance_amps": self.write_setup.compliance_amps,
            **self._write_timing.info_fields(),
            "write_options": ["compliance_amps", "gate_volts"] if self.lines.gates else ["compliance_amps"],
            "pulse_refusal": self.channels.timed.pulser.pulse_refusal or self._ammeter_danger(),
            "blur_volts": offset_volts,
            "blur_amps": self.read_ranges[0].blur_amps,
            "measures_volts": self.reads.measure_volts,
            "full_scale_amps": min(self.meter.full_scale_amps, self.read_setup.compliance_amps),
            "series_ohms": series_ohms,
            "relay_ohms": WORST_CONTACT * self.path_ohms,
            "meter_ohms": self.meter.burden_ohms,
            "meter_volts": max(each.meter.input_volts for each in self.read_ranges),
        }

    def _matrix_and_wiring(self, settings: RackSettings) -> tuple[Matrix, Wiring]:
        if not (settings.matrix and settings.wiring):
            return NoMatrix(), DirectWiring(source=())
        matrix_class = driver_class("matrix", settings.matrix.model)
        spell = matrix_class(settings.matrix).channel_name
        wiring = settings.wiring.checked(self.lines, self._planner.needed_lines(), spell)
        relays = [name for _, names in wiring for name in names]
        return matrix_class(settings.matrix, relays), wiring

    def _write_setup(self) -> Setup:
        limits = self.chip.limits
        assert limits.max_volts and limits.max_amps
        compliance = self.source.settings.compliance_amps or limits.max_amps
        if compliance > limits.max_amps:
            raise InputError(f"source.compliance_amps: is past limits.max_amps = {limits.max_amps:g}. Lower it")
        compliance = min(compliance, self.chip.compliance_amps or compliance)
        # The lowest range that holds every level has the least offset.
        levels = self.write_plan((0, 0), four_wire=False).levels.values()
        highest_write = max(abs(level.volts(limits.max_volts)) for level in levels)
        highest_read = min(limits.max_read_volts or math.inf, limits.max_volts)
        setup = Setup(max(highest_write, highest_read), compliance, compliance, _GLANCE_NPLC, self.reads.four_wire)
        self.source.meter(setup, self.reads.line_hz)  # which refuses what the source cannot do
        return setup

    def _read_setup(self) -> Setup:
        reads, write = self.reads, self.write_setup
        if self.ammeter:
            most_amps = _SAFE_PART * self.ammeter.max_amps  # even a shorted chip must not harm it
            nplc = _GLANCE_NPLC
        else:
            most_amps = self.source.meter(write._replace(range_amps=reads.range_amps), reads.line_hz).range_amps
            nplc = reads.nplc
        amps = min(write.compliance_amps, most_amps)
        return Setup(write.range_volts, amps, amps, nplc, reads.four_wire, reads.measure_volts)

    def _test_setup(self) -> Setup:
        """Tests of the wiring use the source's own meter, on a range that suits reads however strong writes are."""
        suiting = max(_TEST_RANGES * self.meter.range_amps, _LEAST_TEST_AMPS)
        amps = min(self.read_setup.compliance_amps, suiting)
        return Setup(self.read_setup.range_volts, amps, amps, self.reads.nplc)

    def _gate_setup(self, channel: Channel) -> Setup:
        most_volts = self.chip.limits.max_gate_volts
        if most_volts is None:
            raise InputError("limits: a bench of instruments with gates needs max_gate_volts. Add it to [limits]")
        given: float | None = channel.source.settings.compliance_amps if channel.owns_instrument else None
        amps = given or _USUAL_GATE_AMPS
        setup = Setup(most_volts, amps, amps, _GLANCE_NPLC)
        try:
            channel.source.meter(setup, self.reads.line_hz)
        except InputError:
            raise InputError(
                f"limits.max_gate_volts: the {channel.title} cannot give {most_volts:g} V at {amps:g} A. Lower it"
            ) from None
        return setup

    def _ammeter_danger(self) -> str:
        compliance = self.write_setup.compliance_amps
        if not self.ammeter or self.wiring.ground or compliance <= self.ammeter.max_amps:
            return ""
        return (
            f"a write of up to {compliance:g} A would pass through the ammeter, which more than "
            f"{self.ammeter.max_amps:g} A can harm. Add wiring.ground relays, or lower source.compliance_amps"
        )

    def _check_addresses(self) -> None:
        taken: dict[str | None, str] = {}
        for role, instrument in self.instruments.items():
            name = instrument.exclusive_name()
            if name and name in taken:
                raise InputError(f"{role}.address: is also the {taken[name]}'s. Give each instrument its own")
            taken[name] = role

    def _check_way_round_the_ammeter(self) -> None:
        if self.ammeter and not self.wiring.ground and (self.pulser or self.ammeter.limits_current):
            raise InputError(
                "wiring.ground: is needed, as the ammeter would spoil this rack's writes. Add those relays"
            )
