"""The `[pulser]` as a rack uses it: its edges, its range, and the checks that stand in for read-back and compliance."""

import math
from dataclasses import replace

from drivers.bench import BenchFault, BenchInfo, InputError, Reading
from drivers.bench.bursts import BurstFacts
from drivers.bench.pulsers import SHORTEST_THROUGH_A_MATRIX, PulserFacts
from drivers.instruments.registry import driver_class
from drivers.roles import Burster, Pulser, PulserSettings, Sample, Setup, Source, Waveform

_EDGE_THROUGH_A_MATRIX = 100e-9
_LEVEL_ERROR, _LEVEL_ERROR_VOLTS = 0.03, 0.03
_RESISTOR_TOLERANCE = 1.1
_AMPS_ERROR = 0.02  # of `limits.max_amps`


class PulserPath(Burster):
    """It stands for `driver`. Once that has given a wrong voltage, or the resistor has proved absent, it arms no more.

    `resistor_ohms` is the least that the bench file puts in series with any pair.
    """

    _armed_volts: list[float]

    def __init__(
        self, settings: PulserSettings, source: Source, chip: BenchInfo, has_matrix: bool, resistor_ohms: float
    ) -> None:
        super().__init__(settings)
        self._chip = chip
        self.driver: Pulser = driver_class("pulser", settings.model)(settings)
        self.driver.join(source)
        self.times_pulses = self.driver.times_pulses
        self.distrust = ""  # why it arms no more

        untried_matrix = has_matrix and not settings.allow_short_pulses_through_matrix
        usual_edge = max(self.driver.shortest_edge_seconds, _EDGE_THROUGH_A_MATRIX if untried_matrix else 0.0)
        edge_seconds = settings.edge_seconds or usual_edge
        self._shortest_level_seconds = max(self.driver.shortest_pulse_seconds, 2 * edge_seconds)
        self.shortest_pulse_seconds = max(
            self._shortest_level_seconds, SHORTEST_THROUGH_A_MATRIX if untried_matrix else 0.0
        )
        self.facts = PulserFacts(
            below_seconds=settings.below_seconds or source.shortest_pulse_seconds,
            edge_seconds=edge_seconds,
            source_ohms=self.driver.source_ohms,
            most_volts=self.driver.most_volts,
            resistor_ohms=resistor_ohms,
            transistor_amps=settings.transistor_amps,
            unlimited_current=settings.accept_unlimited_current,
            untried_matrix=untried_matrix,
            bursts=self.burst_facts() if self.driver.as_burster() else None,
        )
        self._check_settings(source)

    def connect(self) -> str:
        return self.driver.connect()

    def close(self) -> None:
        self.driver.close()

    def exclusive_name(self) -> str | None:
        return self.driver.exclusive_name()

    def exchange_seconds(self, exchanges: int = 1, characters: int = 60) -> float:
        return self.driver.exchange_seconds(exchanges, characters)

    def select(self, selected: bool) -> None:
        self.driver.select(selected)

    def measures(self, setup: Setup, seconds: float, as_step: bool) -> bool:
        return self.driver.measures(setup, seconds, as_step)

    def arm(self, setup: Setup, volts: float, seconds: float) -> None:
        self._armed_volts = [volts]
        self.driver.arm(self._own_setup(setup), volts, seconds)

    def fire(self) -> Sample:
        return self._reviewed(self.driver.fire(), self._armed_volts[0])

    def as_burster(self) -> Burster | None:
        return self if self.facts.bursts else None

    def burst_facts(self) -> BurstFacts:
        facts = self._burster.burst_facts()
        return replace(
            facts, shortest_segment_seconds=max(facts.shortest_segment_seconds, self._shortest_level_seconds)
        )

    def arm_burst(self, setup: Setup, waveform: Waveform) -> None:
        self._armed_volts = [dwell.volts for dwell in waveform.dwells]
        self._burster.arm_burst(self._own_setup(setup), waveform)

    def start_burst(self) -> None:
        self._burster.start_burst()

    def finish_burst(self) -> list[Sample]:
        samples = self._burster.finish_burst()
        return [self._reviewed(sample, volts) for sample, volts in zip(samples, self._armed_volts, strict=True)]

    def review_reading(self, reading: Reading) -> None:
        """No pair can read as less than its resistor."""
        least_siemens, _ = self._chip.siemens_bounds(reading)
        if not self.distrust and least_siemens * self.facts.resistor_ohms > _RESISTOR_TOLERANCE:
            self.distrust = (
                f"the pair {reading.input, reading.output} reads {1 / least_siemens:.3g} Ω or less, so the "
                f"{self.facts.resistor_ohms:g} Ω of chip.series_ohms are not there. Fit them, or correct that key"
            )

    @property
    def _burster(self) -> Burster:
        burster = self.driver.as_burster()
        assert burster is not None
        return burster

    def _own_setup(self, setup: Setup) -> Setup:
        """Its range holds the worst case, or the limit if nothing keeps the current within that."""
        if self.distrust:
            raise BenchFault(f"the pulser is not used, as {self.distrust}")
        worst_amps = self.facts.worst_amps(max(map(abs, self._armed_volts)))
        range_amps = min(worst_amps, setup.range_amps)
        return setup._replace(range_amps=range_amps, compliance_amps=math.inf, edge_seconds=self.facts.edge_seconds)

    def _reviewed(self, sample: Sample, volts: float) -> Sample:
        """Raises if its voltage was not the one asked for. A current that should be impossible is passed on."""
        allowed_volts = _LEVEL_ERROR * abs(volts) + _LEVEL_ERROR_VOLTS
        has_amps = sample.amps is not None and math.isfinite(sample.amps)
        amps = sample.amps if has_amps and sample.amps else 0.0
        if sample.volts is not None:
            made_volts = sample.volts + amps * self.facts.source_ohms
            # With no current to go by, any part of what was asked for may have been lost in its own resistance.
            least_volts, most_volts = sorted((volts, volts if has_amps else 0.0))
            if not least_volts - allowed_volts <= made_volts <= most_volts + allowed_volts:
                self.distrust = f"it gave {made_volts:.3g} V when told {volts:g} V. Look at it with an oscilloscope"
                raise BenchFault(f"the pulser's voltage was wrong: {self.distrust}")
            if not has_amps and self.facts.source_ohms:
                amps = max(abs(volts) - abs(sample.volts) - allowed_volts, 0.0) / self.facts.source_ohms

        worst_amps = self.facts.worst_amps(volts)
        if abs(amps) > _RESISTOR_TOLERANCE * worst_amps + _AMPS_ERROR * (self._chip.limits.max_amps or 0.0):
            self.distrust = (
                f"a pulse of {volts:g} V drew {abs(amps):.3g} A, where the bench file allows {worst_amps:.3g} A. "
                "Check the resistor of chip.series_ohms, and pulser.transistor_amps"
            )
        return sample

    def _check_settings(self, source: Source) -> None:
        facts, chip = self.facts, self._chip
        longest = self.driver.longest_pulse_seconds or math.inf
        least = max(source.shortest_pulse_seconds, self.shortest_pulse_seconds)
        if facts.edge_seconds < self.driver.shortest_edge_seconds:
            raise InputError(f"pulser.edge_seconds: its shortest is {self.driver.shortest_edge_seconds:g} s. Raise it")
        if self.shortest_pulse_seconds > longest:
            raise InputError(f"pulser.edge_seconds: leaves no room in its longest pulse, of {longest:g} s. Lower it")
        if not least <= facts.below_seconds <= longest:
            raise InputError(
                f"pulser.below_seconds: must be from {least:g} s to {longest:g} s, so that either the pulser or the "
                "source can make every width. Give such a value"
            )
        if facts.transistor_amps and not chip.gates:
            raise InputError("pulser.transistor_amps: this chip has no transistors. Remove it, or give chip.gates")
        if chip.write_scheme.held_shares:
            raise InputError(
                f'pulser: bias.write = "{chip.write_bias}" holds lines with sources that cannot follow a short pulse. '
                "Remove one of the two"
            )
