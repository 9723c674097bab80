"""A simulated chip: its devices, and what voltage and time do to them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.bench import InputError
from sim_backend.circuit import dynamics, kirchhoff
from sim_backend.circuit.compiled import rates_address
from sim_backend.models import MODELS, Floats
from sim_backend.models.chip_settings import ChipSettings
from sim_backend.models.devices import Devices, make_devices
from sim_backend.models.streams import stream


class Driven(NamedTuple):
    amps: float  # at the end
    peak_amps: float  # a magnitude
    joules: float


class Chip:
    """Nodes are numbered inputs first, then outputs, then any further nodes of a `wiring`.

    A `wiring` is a symmetric matrix of the conductances outside the chip, with a zero diagonal.
    """

    def __init__(self, settings: ChipSettings, table: Devices | None = None) -> None:
        self.settings = settings
        self._devices = make_devices(settings, table)
        self.shape = inputs, bulk, outputs = self._devices.shape
        model, values, terminals = MODELS[settings.model], self._devices.values, inputs + outputs
        self.still_volts = model.still_volts(values)
        self.threshold_volts = model.threshold_volts(values)
        self._model = rates_address(model.rates)
        self._parameters = np.array([values[name] for name in ("r_min", "r_max", *model.parameters)])
        self._state = np.zeros((dynamics.STATE_ROWS, self.shape.size))
        self._factors = np.ones((2, 0))
        if settings.write_noise or values["polarity"].min() < 0:
            self._factors = np.array([values["polarity"], np.ones(self.shape.size)])
        self._block = kirchhoff.scratch_block(terminals, bulk or outputs)
        self._mesh, self._no_wiring, self._work, self._inverse = np.zeros((4, terminals, terminals))
        self._potentials = np.zeros(terminals)
        self._pair_ohms = np.zeros((inputs, outputs))
        self._pair_ohms_list: list[list[float]] | None = None
        self._paper_seconds = settings.euler_steps * settings.euler_seconds
        self._write_noise = stream(settings.seed, "write noise") if settings.write_noise else None
        self._drift_rates = (
            settings.drift * stream(settings.seed, "drift").uniform(0, 2, self.shape.size) if settings.drift else None
        )
        self._set_resistances(values["r"])

    @property
    def resistances(self) -> Floats:
        """A copy of every device's resistance, in the order of `Shape.places`."""
        return np.array(self._state[dynamics.OHMS])

    def devices(self) -> Devices:
        """The chip as it is now."""
        return Devices(self._devices.model, self.shape, {**self._devices.values, "r": self.resistances})

    def pair_ohms(self) -> list[list[float]]:
        """The resistance of every [input][output] pair. It is the same list until a device moves."""
        if self._pair_ohms_list is None:
            kirchhoff.solve_all_pairs(self.shape[0], self._mesh, self._work, self._inverse, self._pair_ohms)
            self._pair_ohms_list = self._pair_ohms.tolist()
        return self._pair_ohms_list

    def solve(self, high: int, low: int, wiring: Floats | None = None) -> tuple[float, Floats]:
        """The ohms between two nodes (infinite with no path), and each node's potential per amp."""
        wiring = self._no_wiring if wiring is None else wiring
        potentials = np.zeros(len(wiring))
        ohms = kirchhoff.solve_pair(self._mesh, wiring, high, low, np.zeros_like(wiring), potentials)
        return ohms, potentials

    def rates(self, device_volts: Floats) -> Floats:
        """Every device's dR/dt under a voltage of its own."""
        ohms, rates = self.resistances, np.zeros(self.shape.size)
        volts = device_volts * self._devices.values["polarity"]
        MODELS[self.settings.model].rates(len(ohms), len(ohms), self._parameters.ravel(), ohms, volts, rates)
        rates[((ohms <= self._parameters[0]) & (rates < 0)) | ((ohms >= self._parameters[1]) & (rates > 0))] = 0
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
            self._factors[dynamics.GAIN] = self._write_noise.lognormal(-(sigma**2) / 2, sigma, self.shape.size)
        if wiring is None:
            wiring, work, potentials = self._no_wiring, self._work, self._potentials
        else:
            work, potentials = np.zeros_like(wiring), np.zeros(len(wiring))
        self._pair_ohms_list = None
        try:
            return Driven(
                *dynamics.drive(
                    self._model, self.still_volts, self.shape[0], self.shape[1], self._parameters, self._state,
                    self._factors, self._block, self._mesh, wiring, work, potentials, high, low, volts, seconds,
                    series_ohms, compliance_amps, euler_steps,
                )
            )  # fmt: skip
        except OverflowError:
            self._set_resistances(self.resistances)
            raise InputError(f"{volts:g} V for {seconds:g} s is too large to simulate") from None

    def play(
        self, pairs: NDArray[np.int64], volts: Floats, seconds: Floats, series_ohms: Floats, compliance_amps: float
    ) -> Floats:
        """Hold many voltages in turn, each on an (input, output) pair, and give that pair's ohms after each."""
        ohms, self._pair_ohms_list = np.zeros(len(volts)), None
        moving = np.where(np.abs(volts) > self.still_volts, seconds, 0.0)
        dynamics.play(
            self._model, self.still_volts, self.shape[0], self.shape[1], self._parameters, self._state, self._factors,
            self._block, self._mesh, self._no_wiring, self._work, self._potentials, pairs, volts, moving, series_ohms,
            compliance_amps, ohms,
        )  # fmt: skip
        return ohms

    def age(self, seconds: float) -> None:
        """Let the devices drift, each at its own steady relative rate."""
        if self._drift_rates is not None:
            self._set_resistances(self.resistances * np.exp(np.clip(self._drift_rates * seconds, -99, 99)))

    def perturb(self, fraction: float, change: float, seed: int) -> None:
        """Scale a random fraction of the resistances by 1 + change."""
        ohms = self.resistances
        ohms[stream(seed, "perturb").permutation(len(ohms))[: round(fraction * len(ohms))]] *= 1 + change
        self._set_resistances(ohms)

    def shuffle(self, seed: int) -> None:
        """Move the resistance values, and nothing else, to random devices that are not stuck."""
        ohms, free = self.resistances, self._parameters[0] < self._parameters[1]
        ohms[free] = stream(seed, "shuffle").permutation(ohms[free])
        self._set_resistances(ohms)

    def _set_resistances(self, ohms: Floats) -> None:
        r, shares = self._state[dynamics.OHMS], self._state[dynamics.SHARES]
        np.clip(ohms, self._parameters[0], self._parameters[1], out=r)
        kirchhoff.reduce_to_mesh(self.shape.inputs, self.shape.bulk, r, shares, self._block, self._mesh)
        self._pair_ohms_list = None
