"""A rack as its bench file describes it: the drivers, and how each kind of operation uses them."""

import math
from dataclasses import dataclass
from typing import Any

from drivers.bench import InputError, Limits
from drivers.instruments.registry import driver_class
from drivers.rack.no_matrix import DirectWiring, NoMatrix
from drivers.rack.wiring import Wiring
from drivers.roles import (
    Ammeter,
    Instrument,
    InstrumentSettings,
    Matrix,
    MatrixSettings,
    MeterFacts,
    Reads,
    Setup,
    Source,
    SourceSettings,
)

_REQUIRED_LIMITS = ("max_volts", "max_amps", "max_pulse_seconds", "max_pulses")
# Beside an ammeter, the source measures only to show whether it is in compliance.
_GLANCE_NPLC = 0.01
OFFSET_PART = 3e-4  # of a current range: the most that these meters' data sheets allow
_LEAST_TEST_AMPS = 1e-6


@dataclass(frozen=True)
class RackSettings:
    source: SourceSettings
    matrix: MatrixSettings | None
    ammeter: InstrumentSettings | None
    reads: Reads
    wiring: Wiring | None


class Rack:
    """Creating one checks that its settings fit together, and touches no instrument."""

    def __init__(
        self,
        settings: RackSettings,
        limits: Limits,
        inputs: int,
        outputs: int,
        pairs_alike: bool,
        chip_compliance: float | None = None,
    ) -> None:
        if missing := [key for key in _REQUIRED_LIMITS if getattr(limits, key) is None]:
            raise InputError(f"limits: a bench of instruments needs {', '.join(missing)}. Add them to [limits]")
        assert limits.max_volts and limits.max_amps
        self.pairs_alike = pairs_alike  # all conduct about the same, so that one can stand for another
        self.reads = reads = settings.reads
        self.source: Source = driver_class("source", settings.source.model)(settings.source)
        self.ammeter: Ammeter | None = None
        if settings.ammeter:
            self.ammeter = driver_class("ammeter", settings.ammeter.model)(settings.ammeter, reads)
        self.has_matrix = settings.matrix is not None
        self.matrix: Matrix = NoMatrix()
        self.wiring: Wiring = DirectWiring(source=())
        if settings.matrix and settings.wiring:
            matrix_class = driver_class("matrix", settings.matrix.model)
            spell = matrix_class(settings.matrix).channel_name
            self.wiring = settings.wiring.checked(inputs, outputs, bool(self.ammeter), reads.four_wire, spell)
            self.matrix = matrix_class(settings.matrix, [name for _, names in self.wiring for name in names])
        self.watches_paths = reads.watch_paths and self.has_matrix

        compliance = settings.source.compliance_amps or limits.max_amps
        if compliance > limits.max_amps:
            raise InputError(f"source.compliance_amps: is past limits.max_amps = {limits.max_amps:g}. Lower it")
        compliance = min(compliance, chip_compliance or compliance)
        self.write_setup = Setup(limits.max_volts, compliance, compliance, _GLANCE_NPLC, reads.four_wire)
        self.source.meter(self.write_setup, reads.line_hz)
        if self.ammeter:
            # Even a shorted chip must not harm the ammeter.
            read_amps, nplc = min(compliance, 0.95 * self.ammeter.max_amps), _GLANCE_NPLC
        else:
            own = self.source.meter(self.write_setup._replace(range_amps=reads.range_amps), reads.line_hz)
            read_amps, nplc = min(compliance, own.range_amps), reads.nplc
        self.read_setup = Setup(limits.max_volts, read_amps, read_amps, nplc, reads.four_wire, reads.measure_volts)
        self.meter: MeterFacts = (
            self.ammeter.meter() if self.ammeter else self.source.meter(self.read_setup, reads.line_hz)
        )
        # Tests of the wiring use the source's own meter, on a range that suits reads however strong writes are.
        test_amps = min(read_amps, max(5 * self.meter.range_amps, _LEAST_TEST_AMPS))
        self.test_setup = Setup(limits.max_volts, test_amps, test_amps, reads.nplc)
        self._check_addresses()

    @property
    def instruments(self) -> dict[str, Instrument]:
        """By role, in the order in which they are made safe."""
        roles = {"source": self.source, "matrix": self.matrix if self.has_matrix else None, "ammeter": self.ammeter}
        return {role: instrument for role, instrument in roles.items() if instrument}

    def pulse_setup(self, compliance_amps: float | None) -> Setup:
        amps = min(compliance_amps or math.inf, self.write_setup.compliance_amps)
        return self.write_setup._replace(range_amps=amps, compliance_amps=amps)

    @property
    def path_ohms(self) -> float:
        """Of one closed relay."""
        given: float | None = self.matrix.settings.path_ohms
        return self.matrix.path_ohms if given is None else given

    def sample_seconds(self, setup: Setup, through_ammeter: bool) -> float:
        """By the data sheets, how long the output is on for one conversion."""
        metering = self.meter.seconds if self.ammeter and through_ammeter else 0.0
        return self.source.meter(setup, self.reads.line_hz).seconds + self.reads.settle_seconds + metering

    def info_fields(self, read_volts: float) -> dict[str, Any]:
        """The fields of `BenchInfo` that the rack decides."""
        return {
            "compliance_amps": self.write_setup.compliance_amps,
            "shortest_pulse_seconds": self.source.shortest_pulse_seconds,
            "longest_pulse_seconds": self.source.longest_pulse_seconds,
            "pulse_refusal": self.source.pulse_refusal or self._ammeter_danger(),
            # A driver that gives no offset still has one.
            "blur_volts": self.source.offset_volts(self.read_setup) or 0.01 * abs(read_volts),
            "blur_amps": 5 * self.meter.noise_amps + self.meter.resolution_amps + OFFSET_PART * self.meter.range_amps,
            "measures_volts": self.reads.measure_volts,
        }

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
