"""A simulated chip: its devices, and what voltage and time do to them."""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.bench import InputError
from sim_backend.circuit.solver import Driven, Hookup, Waveform
from sim_backend.models import MODELS, Floats
from sim_backend.models.chip_settings import ChipSettings
from sim_backend.models.devices import Devices, make_devices
from sim_backend.models.streams import stream


class Chip:
    """Nodes and wiring are as in `Hookup`."""

    def __init__(self, settings: ChipSettings, table: Devices | None = None) -> None:
        from sim_backend.circuit.solvers import solver_for  # Numba is slow to import, and only a chip needs it

        self.settings = settings
        self._devices = make_devices(settings, table)
        self.shape = self._devices.shape
        model, values = MODELS[settings.model], self._devices.values
        self.still_volts = model.still_volts(values)
        self.threshold_volts = model.threshold_volts(values)
        self._solver = solver_for(settings, self._devices)
        self.pair_ohms = self._solver.pair_ohms
        self._paper_seconds = settings.euler_steps * settings.euler_seconds
        self._write_noise = stream(settings.seed, "write noise") if settings.write_noise else None
        self._drift_rates = (
            settings.drift * stream(settings.seed, "drift").uniform(0, 2, self.shape.size) if settings.drift else None
        )

    @property
    def resistances(self) -> Floats:
        """A copy of every device's resistance, in the order of `Shape.places`."""
        return self._solver.states()

    def devices(self) -> Devices:
        """The chip as it is now."""
        return Devices(self._devices.model, self.shape, {**self._devices.values, "r": self.resistances})

    def solve(self, high: int, low: int, wiring: Floats | None = None) -> tuple[float, Floats]:
        """The ohms between two nodes (infinite with no path), and each node's potential per amp."""
        return self._solver.solve(Hookup(high, low, 0.0, wiring=wiring))

    def rates(self, device_volts: Floats) -> Floats:
        """Every device's dR/dt under a voltage of its own."""
        ohms, rates = self.resistances, np.zeros(self.shape.size)
        model, values = MODELS[self.settings.model], self._devices.values
        parameters = np.concatenate([values[name] for name in ("r_min", "r_max", *model.parameters)])
        model.rates(len(ohms), len(ohms), parameters, ohms, device_volts * values["polarity"], rates)
        rates[((ohms <= values["r_min"]) & (rates < 0)) | ((ohms >= values["r_max"]) & (rates > 0))] = 0
        return rates

    def drive(
        self,
        high: int,
        low: int,
        volts: float,
        seconds: float,
        series_ohms: float = 0.0,
        compliance_amps: float = math.inf,
        wiring: Floats | None = None,
    ) -> Driven:
        """Hold a voltage between two nodes, from a source with a series resistance and a current limit."""
        magnitude = abs(volts)
        if abs(seconds - self._paper_seconds) <= 1e-6 * seconds:
            euler_steps = self.settings.euler_steps
        else:
            # Far below every threshold a device barely moves, and one step is exact enough.
            creeping = magnitude < 1e-3 * self.threshold_volts and seconds <= self.settings.euler_seconds
            euler_steps = int(creeping or magnitude <= self.still_volts or seconds == 0)
        if self._write_noise is not None and magnitude > self.threshold_volts:
            sigma = math.sqrt(math.log1p(self.settings.write_noise**2))
            self._solver.set_gains(self._write_noise.lognormal(-(sigma**2) / 2, sigma, self.shape.size))
        try:
            return self._solver.hold(
                Hookup(high, low, volts, series_ohms, compliance_amps, wiring), seconds, euler_steps
            )
        except OverflowError:
            self._solver.set_states(self._solver.states())
            raise InputError(f"{volts:g} V for {seconds:g} s is too large to simulate") from None

    def play(
        self, pairs: NDArray[np.int64], volts: Floats, seconds: Floats, series_ohms: Floats, compliance_amps: float
    ) -> Floats:
        """Hold many voltages in turn, each on an (input, output) pair, and give that pair's ohms after each."""
        moving = np.where(np.abs(volts) > self.still_volts, seconds, 0.0)
        return self._solver.play(Waveform(pairs, volts, moving, series_ohms, compliance_amps), self.shape.inputs)

    def age(self, seconds: float) -> None:
        """Let the devices drift, each at its own steady relative rate."""
        if self._drift_rates is not None:
            self._solver.set_states(self.resistances * np.exp(np.clip(self._drift_rates * seconds, -99, 99)))

    def perturb(self, fraction: float, change: float, seed: int) -> None:
        """Scale a random fraction of the resistances by 1 + change."""
        ohms = self.resistances
        ohms[stream(seed, "perturb").permutation(len(ohms))[: round(fraction * len(ohms))]] *= 1 + change
        self._solver.set_states(ohms)

    def shuffle(self, seed: int) -> None:
        """Move the resistance values, and nothing else, to random devices that are not stuck."""
        ohms, free = self.resistances, self._devices.values["r_min"] < self._devices.values["r_max"]
        ohms[free] = stream(seed, "shuffle").permutation(ohms[free])
        self._solver.set_states(ohms)
