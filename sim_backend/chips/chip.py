"""A simulated chip: its devices, and what voltage and time do to them."""

import math
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from drivers.bench import InputError
from sim_backend.chips.history import History
from sim_backend.chips.hookups import Hookups
from sim_backend.chips.repeating import Repetition
from sim_backend.circuit.hookup import Hookup, across
from sim_backend.circuit.solver import SOLVER_VERSION, Driven, NotConverged, Point, Waveform
from sim_backend.models import MODELS, Floats
from sim_backend.models.base import Defects
from sim_backend.models.chip_settings import Bias, ChipSettings
from sim_backend.models.devices import Devices, make_devices
from sim_backend.models.streams import stream

if TYPE_CHECKING:  # Numba is slow to import
    from sim_backend.circuit.lone_devices import LoneDevices

_NEXT_TO_NO_VOLTS = 1e-9


class Chip:
    """Nodes and wiring are as in `Hookup`. `changes` rises whenever a device may have moved."""

    def __init__(self, settings: ChipSettings, table: Devices | None = None, bias: Bias | None = None) -> None:
        self.settings, self.bias = settings, bias or Bias()
        self.model = model = MODELS[settings.model]
        self._devices = make_devices(settings, table)
        self.shape, self._values = self._devices.shape, self._devices.values
        self.still_volts = float(model.still_volts(self._values).min()) * settings.least_cycle_factor
        self.threshold_volts = model.threshold_volts(self._values) * settings.least_cycle_factor
        self.changes = 0
        self._has_gates = settings.gates != "none"
        self.use_solvers(SOLVER_VERSION)
        self._euler_steps, self._euler_seconds = settings.paper_steps
        self._repetition: Repetition | None = None

    def use_solvers(self, version: int) -> None:
        """Those of a SOLVER_VERSION. The chip must still be as it was made."""
        from sim_backend.circuit.solvers import solver_for  # Numba is slow to import, and only a chip needs it

        self._solver = solver_for(self.settings, self._devices, self.bias, version)
        self._history = History(self.settings, self._values, self._solver)
        self.ages = self._history.ages
        self.pair_ohms = self._aged_pair_ohms if self.ages else self._solver.pair_ohms

    @property
    def unforced_change(self) -> Floats | float:
        """The factor on each device's resistance that is due to time, `perturb` and `shuffle`, and not to voltage."""
        return self._history.unforced_change

    @property
    def resistances(self) -> Floats:
        """A copy of every device's resistance near 0 V, in the order of its shape's `places`. No transistor's."""
        return self.model.resistances(self._values, self._history.states())

    def resistances_at(self, volts: float) -> Floats:
        """Every device's own voltage over current, as if it alone had `volts` across it. Nothing moves.

        That of a 1T1R cell includes its transistor, with the gate as in a read, and its wires.
        """
        if self._has_gates:
            return np.array([self._cell_ohms(device, volts) for device in range(self.shape.size)])
        states = self._history.states()
        if self.model.ohmic:
            return states
        return np.array([self._lone.resistance(device, state, volts) for device, state in enumerate(states.tolist())])

    def resistance_at(self, device: int, volts: float) -> float:
        """One of `resistances_at`. On a plain crossbar, a pair's device is input * outputs + output."""
        if self._has_gates:
            return self._cell_ohms(device, volts)
        if self.ages:
            self._history.catch_up(np.array([device]))
        state = self._solver.state_of(device)
        return state if self.model.ohmic else self._lone.resistance(device, state, volts)

    def defects(self) -> Defects:
        """Which devices are shorted, unformed or stuck open now."""
        return self.model.defects(self.settings, self._values, self._history.states())

    def devices(self) -> Devices:
        """The chip as it is now."""
        return Devices(self._devices.model, self.shape, {**self._values, self.model.state: self._history.states()})

    def point(self, hookup: Hookup) -> Point:
        """What flows at this instant."""
        if self.ages:
            self._history.catch_up(self._history.in_play(hookup))
        try:
            return self._solver.solve(hookup)
        except NotConverged:
            raise _unsolved(hookup) from None

    def solve(
        self, high: int, low: int, wiring: Floats | None = None, volts: float = 0.0, compliance_amps: float = math.inf
    ) -> tuple[float, Floats]:
        """Voltage over current between two nodes (infinite with no path), and each node's potential per amp."""
        point = self.point(across(high, low, volts or _NEXT_TO_NO_VOLTS, 0.0, compliance_amps, wiring))
        if not point.amps * (volts or 1) > 0:
            return math.inf, np.zeros_like(point.potentials)
        return float(point.potentials[high] / point.amps), point.potentials / point.amps

    def rates(self, device_volts: Floats) -> Floats:
        """Every ohmic device's dR/dt under a voltage of its own."""
        ohms, rates, values = self.resistances, np.zeros(self.shape.size), self._values
        parameters = np.concatenate([values[name] for name in self.model.parameters])
        self.model.kernels.rates(len(ohms), len(ohms), parameters, ohms, device_volts * values["polarity"], rates)
        rates[((ohms <= values["r_min"]) & (rates < 0)) | ((ohms >= values["r_max"]) & (rates > 0))] = 0
        return rates

    def drive(self, high: int, low: int, volts: float, seconds: float) -> Driven:
        """Hold a voltage between two terminals, from an ideal source."""
        return self.hold(across(high, low, volts), seconds)

    def hold(self, hookup: Hookup, seconds: float, same_pulse: bool = False) -> Driven:
        """With `same_pulse` it goes on from the last, so that what varies between pulses is not drawn again."""
        span_volts = hookup.span_volts
        euler_steps = self._euler_steps_for(span_volts, seconds)
        may_move = span_volts > self.still_volts
        is_new_pulse = span_volts > self.threshold_volts and not same_pulse
        history = self._history
        is_followed = history.ages or (may_move and history.follows_writes)
        if is_followed:
            devices = history.in_play(hookup)
            before = history.catch_up(devices, ahead_seconds=0.0 if may_move else seconds)
            if is_new_pulse:
                history.vary(devices)
        if is_new_pulse and self.settings.write_noise:
            self._solver.vary_rates()
        self.changes += 1
        if may_move:
            history.writes += 1
        try:
            driven = self._solver.hold(hookup, seconds, euler_steps)
        except NotConverged:
            raise _unsolved(hookup) from None
        except OverflowError:
            self._set_resistances(self.resistances)
            raise InputError(f"{_signed_volts(hookup):g} V for {seconds:g} s is too large to simulate") from None
        if is_followed and may_move:
            history.note_moves(devices, before, seconds)
        return driven

    def repeats(self, waveform: Hashable, count: int) -> Iterator[int]:
        """Give the chip a waveform many times, of which the caller plays only some, by `hold` and `age`.

        The caller plays one repeat for each number. That is how many it stands for: itself, and those that were skipped
        just before it. The chip has then been taken through those, and has aged by their time. The last is played.
        `waveform` is anything that is equal for equal ones, so that a burst can go on where the last has ended.
        """
        if self._repetition is None or not self._repetition.goes_on_with(waveform):
            self._repetition = Repetition(waveform, self._history)
        for stands_for in self._repetition.burst(count):
            self.changes += 1
            yield stands_for

    def play(
        self, pairs: NDArray[np.int64], volts: Floats, seconds: Floats, series_ohms: Floats, compliance_amps: Floats
    ) -> Floats:
        """Hold many voltages in turn, each on an (input, output) pair, and give that pair's ohms after each."""
        moving = np.where(np.abs(volts) > self.still_volts, seconds, 0.0)
        self._history.states()
        self.changes += 1
        self._history.writes += 1
        return self._solver.play(Waveform(pairs, volts, moving, series_ohms, compliance_amps))

    def age(self, seconds: float) -> None:
        """Let time pass. That of a `hold` must be given here too, after it."""
        self._history.clock += seconds
        if self.ages:
            self.changes += 1

    def perturb(self, fraction: float, change: float, seed: int) -> None:
        """Scale a random fraction of the resistances by 1 + change."""
        ohms = self.resistances
        ohms[stream(seed, "perturb").permutation(len(ohms))[: round(fraction * len(ohms))]] *= 1 + change
        self._set_resistances(ohms)

    def shuffle(self, seed: int) -> None:
        """Move the resistance values, and nothing else, to random devices that are not stuck."""
        ohms, free = self.resistances, self.model.free(self._values, self._history.states())
        ohms[free] = stream(seed, "shuffle").permutation(ohms[free])
        self._set_resistances(ohms)

    @cached_property
    def _lone(self) -> "LoneDevices":
        from sim_backend.circuit.lone_devices import LoneDevices

        return LoneDevices(self.model, self._values)

    @cached_property
    def _cells_alone(self) -> Hookups:
        return Hookups(self.settings.lines, False, [0.0] * self.settings.terminals, math.inf)

    def _cell_ohms(self, device: int, volts: float) -> float:
        volts = volts or _NEXT_TO_NO_VOLTS
        pair = divmod(device, self.shape.outputs)
        hookup = self._cells_alone.of(*pair, volts, gate_volts=self.settings.gate_read_volts)
        amps = abs(self.point(hookup).amps)
        return abs(volts) / amps if amps else math.inf

    def _euler_steps_for(self, span_volts: float, seconds: float) -> int:
        """0 asks for accurate integration."""
        if abs(seconds - self._euler_steps * self._euler_seconds) <= 1e-6 * seconds:
            return self._euler_steps
        # Far below every threshold a device barely moves, and one step is exact enough.
        creeping = span_volts < 1e-3 * self.threshold_volts and seconds <= self._euler_seconds
        if creeping or span_volts <= self.still_volts or seconds == 0:
            return 1
        return 0

    def _aged_pair_ohms(self) -> list[list[float]] | None:
        if self.model.ohmic:
            self._history.states()
        return self._solver.pair_ohms()

    def _set_resistances(self, ohms: Floats) -> None:
        self._history.set_resistances(ohms)
        self.changes += 1


def _signed_volts(hookup: Hookup) -> float:
    return math.copysign(hookup.span_volts, hookup.supplies[0].volts)


def _unsolved(hookup: Hookup) -> InputError:
    volts = _signed_volts(hookup)
    return InputError(
        f"the simulator found no solution that it can trust at {volts:g} V, and has left the chip as it was. "
        "Lower the voltage, or give the devices less extreme parameters"
    )
