"""The loop of sources, relays, chip and ammeter at one instant: what flows in it, and what that does to the chip."""

import math
from dataclasses import dataclass, field

import numpy as np

from sim_backend.chips.chip import Chip
from sim_backend.circuit.hookup import Hookup, across
from sim_backend.emulator.world.network import LEAST_OHMS, Network
from sim_backend.emulator.world.supply import OFF_LIMIT_AMPS, Flow, Shunt, Supply
from sim_backend.models import Floats

_SAG_IN_A_LEAK = 0.5
_MOST_SENSE_ROUNDS = 60
_NEXT_TO_NO_VOLTS = 1e-9
_LEAST_GATED_VOLTS = 1e-4  # below this a transistor is a resistor, whose current is lost in rounding


@dataclass
class Loop:
    chip: Chip
    network: Network
    supplies: dict[str, Supply]  # by line
    shunt: Shunt = field(default_factory=Shunt)
    gate_volts: tuple[float, ...] = ()  # of each gate line
    leaking: bool = False  # a leak across the source takes all the current that it will give

    @property
    def connected(self) -> list[Supply]:
        """The first source, and the held ones that have a relay closed."""
        return [self.supplies["source"], *(self.supplies[line] for line in self.network.held)]

    @property
    def driving(self) -> bool:
        return self.network.reaches_chip and any(each.level for each in self.connected)

    def flow(self) -> Flow:
        if self.network.held and any(each.on for each in self.connected):
            return self._flow_of_several()
        return self._flow_of_one() if self.supplies["source"].on else Flow()

    def drive(self, seconds: float, same_pulse: bool) -> Flow:
        """Gives the flow at the start, with the ammeter's highest current. Of several sources it tells nothing."""
        supply, network = self.supplies["source"], self.network
        if network.held:
            several = self._several()
            if self.driving and several.span_volts > self.chip.still_volts:
                self.chip.hold(several, seconds, same_pulse)
            return Flow()

        flow = self.flow()
        if not network.reaches_chip or abs(flow.force_volts) <= self.chip.still_volts:
            return flow
        volts, series_ohms = flow.force_volts, supply.series_ohms
        if supply.remote_sense and network.senses_load and flow.sensed_ohms > 0:
            # Sensing cancels the leads' resistance however the chip moves during the pulse.
            volts = volts * flow.sensed_ohms / flow.ohms
            series_ohms = flow.sensed_ohms - flow.ohms
        driven = self.chip.hold(self._alone(volts, series_ohms), seconds, same_pulse)
        rise = max(1.0, driven.peak_amps / abs(flow.amps)) if flow.amps else 1.0
        return flow._replace(ammeter_amps=rise * flow.ammeter_amps)

    def warm_up(self) -> None:
        first_output = len(self.chip.settings.terminal_ohms()) - self.chip.shape.outputs
        self.chip.point(self._gated(across(0, first_output, self._solvable(0.0))))
        self.chip.hold(self._gated(across(0, first_output, 0.0)), 0.0)

    def _flow_of_one(self) -> Flow:
        supply, network = self.supplies["source"], self.network
        force = abs(supply.volts)
        # A nonlinear chip's resistance depends on the voltage that sensing it leads to.
        for _ in range(1 if self.chip.model.ohmic and not self.gate_volts else _MOST_SENSE_ROUNDS):
            tried = force
            ohms, per_amp = self._resistance(math.copysign(tried, supply.volts))
            if ohms == math.inf:
                return Flow(volts=supply.volts)
            potentials: list[float] = per_amp.tolist()
            force, sensed = abs(supply.volts), ohms
            if supply.remote_sense and force:
                closed = network.senses_both or supply.senses_force_if_open
                sensed = potentials[network.sense_high] - potentials[network.sense_low] if closed else 0.0
                force = force * ohms / sensed if sensed > 0 else math.inf
            force = min(force, supply.most_volts) * (_SAG_IN_A_LEAK if self.leaking else 1.0)
            if force == math.inf or abs(force - tried) <= 1e-10 * force:
                break
        limit = supply.limit_amps
        unlimited_amps = force / (ohms + supply.series_ohms)
        amps = math.copysign(min(unlimited_amps, limit), supply.volts)
        on_chip = [potentials[terminal] for terminal in network.forced]
        return Flow(
            math.copysign(limit, amps) if self.leaking else amps,
            amps * sensed,
            self.leaking or unlimited_amps > limit,
            amps * potentials[network.ammeter] / max(self.shunt.ohms, LEAST_OHMS),
            ohms,
            math.copysign(force, supply.volts),
            sensed,
            abs(amps) * (max(on_chip) - min(on_chip)),
        )

    def _resistance(self, volts: float) -> tuple[float, Floats]:
        """Voltage over current at the source's terminals (infinite with no path), and each node's potential per amp."""
        volts = self._solvable(volts)
        point = self.chip.point(self._alone(volts, self.supplies["source"].series_ohms))
        if not point.amps * volts > 0:
            return math.inf, np.zeros_like(point.potentials)
        return float(point.potentials[self.network.high] / point.amps), point.potentials / point.amps

    def _solvable(self, volts: float) -> float:
        if self.gate_volts and abs(volts) < _LEAST_GATED_VOLTS:
            return math.copysign(_LEAST_GATED_VOLTS, volts or 1.0)
        return volts or _NEXT_TO_NO_VOLTS

    def _alone(self, volts: float, series_ohms: float) -> Hookup:
        network, limit_amps = self.network, self.supplies["source"].limit_amps
        return self._gated(across(network.high, network.low, volts, series_ohms, limit_amps, network.wiring))

    def _several(self) -> Hookup:
        """Remote sense is left out: with several sources on the chip, each senses its own terminal."""
        network = self.network
        first = self.supplies["source"].at(network.high)
        if self.leaking:
            first = first._replace(compliance_amps=OFF_LIMIT_AMPS * 1e-6)
        held = [self.supplies[line].at(node) for line, node in network.held.items()]
        return self._gated(Hookup((first, *held), grounded=(network.low,), wiring=network.wiring))

    def _gated(self, hookup: Hookup) -> Hookup:
        return hookup._replace(gate_volts=self.gate_volts) if self.gate_volts else hookup

    def _flow_of_several(self) -> Flow:
        network, supply = self.network, self.supplies["source"]
        point = self.chip.point(self._several())
        amps = math.copysign(supply.limit_amps, supply.volts) if self.leaking else point.amps
        return Flow(
            amps if supply.on else 0.0,
            float(point.potentials[network.high]),
            supply.is_limited_at(amps),
            float(point.potentials[network.ammeter]) / max(self.shunt.ohms, LEAST_OHMS),
            held_amps=dict(zip(network.held, point.supply_amps[1:], strict=True)),
        )
