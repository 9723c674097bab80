"""Potentiation and depression: trains of equal pulses, with a read after each."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

from drivers.bench import BenchInfo, Pair, PositiveSeconds, Seconds
from protocols.characterise.common.chip import Chip
from protocols.characterise.common.device import BeforeAndAfter
from protocols.characterise.common.many_pairs import pair_protocol
from protocols.characterise.common.resistance import SURE, Resistance
from protocols.characterise.common.settings import BipolarSettings, PairSettings
from protocols.characterise.weight_update import WeightUpdate, fit_trains
from protocols.toolkit.protocol import Demand, NonZeroVolts

_MOST_KEPT = 20_000  # readings, of the latest cycles
_MOST_DRAWN_CYCLES = 10
_FEWEST_PULSES = 3  # for a shape
_POOR_FIT = 0.1  # of the range

_Train = list[Resistance]  # before its first pulse, and after each


class PulseTrainSettings(PairSettings, BipolarSettings):
    volts: tuple[NonZeroVolts, ...] | None = Field(
        None, min_length=1, description="One train for each amplitude; by default `write_volts`, then its opposite"
    )
    write_seconds: PositiveSeconds = Field(description="Of each pulse")
    set_seconds: PositiveSeconds | None = Field(None, description="Another width for pulses that lower resistance")
    reset_seconds: PositiveSeconds | None = Field(None, description="Another width for pulses that raise it")
    pulses: PositiveInt = Field(20, description="The pulses in each train, with a read after each")
    cycles: PositiveInt = Field(1, description="How often all the trains are sent")
    interval_seconds: Seconds = Field(0.0, ge=0, description="A wait between each pulse and its read")

    def amplitudes(self) -> tuple[float, ...]:
        return self.volts or (self.write_volts, -self.write_volts)

    def width_key(self, volts: float) -> str:
        own = "reset_seconds" if self.resets(volts) else "set_seconds"
        return own if getattr(self, own) else "write_seconds"

    def width(self, volts: float) -> float:
        seconds: float = getattr(self, self.width_key(volts))
        return seconds


class PulseTrain(BeforeAndAfter[PulseTrainSettings]):
    def __init__(self, chip: Chip, pair: Pair, settings: PulseTrainSettings) -> None:
        super().__init__(chip, pair, settings)
        self._cycles: dict[int, list[_Train]] = {}  # the whole ones, by their numbers

    def measure(self) -> None:
        settings = self.settings
        amplitudes = settings.amplitudes()
        kept_cycles = max(_MOST_KEPT // (len(amplitudes) * settings.pulses), 1)
        self.read()
        for cycle in range(1, settings.cycles + 1):
            self._cycles[cycle] = [self._send_train(volts) for volts in amplitudes]
            self._cycles.pop(cycle - kept_cycles, None)

    def results(self) -> dict[str, Any]:
        self.note_if_unmoved()
        return {
            **super().results(),
            **self.lowest.as_results("ohms_lowest"),
            **self.highest.as_results("ohms_highest"),
            **self._weight_update(),
        }

    def _send_train(self, volts: float) -> _Train:
        settings = self.settings
        train = [self.after]
        for _ in range(settings.pulses):
            self.chip.pulse(self.pair, volts, settings.width(volts), settings.compliance(volts))
            if settings.interval_seconds:
                self.chip.bench.wait(settings.interval_seconds)
            train.append(self.read())
            self.end_step()
        return train

    def _weight_update(self) -> dict[str, Any]:
        """The figures of merit. The first cycle begins wherever the device was, so it counts only if it is alone."""
        if not self._cycles:
            return {}
        counted = [trains for cycle, trains in self._cycles.items() if cycle > 1] or [self._cycles[1]]
        of_each_amplitude = [list(trains) for trains in zip(*counted, strict=True)]
        fits = [self._fit(*each) for each in zip(self.settings.amplitudes(), of_each_amplitude, strict=True)]
        results: dict[str, Any] = {"each_pulse": self._each_pulse()}
        if curve := self._fitted_curve(fits):
            results["fitted"] = curve
            results |= _range(of_each_amplitude)

        directions = [self._direction(volts) for volts in self.settings.amplitudes()]
        for direction, fit in zip(directions, fits, strict=True):
            if fit and directions.count(direction) == 1:
                results[f"{direction}_nonlinearity"] = fit.nonlinearity
                results[f"{direction}_nonlinearity_error"] = fit.doubt / abs(fit.nonlinearity or fit.doubt or 1)
                results[f"{direction}_variation"] = fit.variation
        if {"potentiation_nonlinearity", "depression_nonlinearity"} <= results.keys():
            results["asymmetry"] = abs(results["potentiation_nonlinearity"] - results["depression_nonlinearity"])
        return results

    def _direction(self, volts: float) -> str:
        return "depression" if self.settings.resets(volts) else "potentiation"

    def _fit(self, volts: float, trains: list[_Train]) -> WeightUpdate | None:
        """None, with a note, if the trains at this amplitude show no shape."""
        if self.settings.pulses < _FEWEST_PULSES:
            return None
        siemens = np.array([[each.siemens for each in train] for train in trains])
        read_noise = math.sqrt(np.mean([[each.noise**2 for each in train] for train in trains]))
        change = float(np.mean(siemens[:, -1] - siemens[:, 0]))
        noise_of_change = read_noise * math.sqrt(2 / len(trains))
        is_clear = abs(change) > max(2 * SURE * noise_of_change, 1e-6 * float(np.abs(siemens).max()))
        if not is_clear or any(train[0].ohms is None and train[-1].ohms is None for train in trains):
            self.notes.append(f"The pulses of {volts:g} V change it too little to give a nonlinearity.")
            return None
        if (change < 0) != self.settings.resets(volts):
            self.notes.append(f"The pulses of {volts:g} V move it the wrong way. Check the sign of write_volts.")
            return None
        fit = fit_trains(siemens, read_noise)
        if fit.misfit > _POOR_FIT:
            self.notes.append(
                f"The {self._direction(volts)} is far from an exponential, so its nonlinearity says little."
            )
        return fit

    def _each_pulse(self) -> dict[str, list[Any]]:
        """Of the latest cycles, with the pulses counted within each."""
        table: dict[str, list[Any]] = {"cycle": [], "pulse": [], "siemens": []}
        for cycle, trains in list(self._cycles.items())[-_MOST_DRAWN_CYCLES:]:
            readings = [trains[0][0], *(each for train in trains for each in train[1:])]
            table["cycle"] += [cycle] * len(readings)
            table["pulse"] += range(len(readings))
            table["siemens"] += [None if each.ohms is None else each.siemens for each in readings]
        return table

    def _fitted_curve(self, fits: list[WeightUpdate | None]) -> dict[str, list[Any]]:
        pulses = self.settings.pulses
        points = [
            (number * pulses + pulse, siemens)
            for number, fit in enumerate(fits)
            if fit
            for pulse, siemens in enumerate(fit.fitted_siemens.tolist())
        ]
        return {"pulse": [each[0] for each in points], "siemens": [each[1] for each in points]} if points else {}


def _range(of_each_amplitude: list[list[_Train]]) -> dict[str, Any]:
    """Of the mean cycle. The lowest conductance has no value if the meter cannot tell it from none."""
    ends = [[train[-1] for train in trains] for trains in of_each_amplitude]
    ends += [[train[0] for train in trains] for trains in of_each_amplitude]
    lowest, *_, highest = sorted(ends, key=_mean_siemens)
    if any(each.ohms is None for each in lowest):
        return {"highest_siemens": _mean_siemens(highest)}
    return {
        "lowest_siemens": _mean_siemens(lowest),
        "highest_siemens": _mean_siemens(highest),
        "dynamic_range": _mean_siemens(highest) / _mean_siemens(lowest),
    }


def _mean_siemens(readings: list[Resistance]) -> float:
    return math.fsum(each.siemens for each in readings) / len(readings)


def _demands(settings: PulseTrainSettings, info: BenchInfo) -> Iterator[Demand]:
    key = "volts" if settings.volts else "write_volts"
    pulses = settings.pulses * settings.cycles
    yield from settings.compliance_demands()
    yield Demand("interval_seconds", wait_seconds=settings.interval_seconds)
    for volts in settings.amplitudes():
        keys = f"{key}, {settings.width_key(volts)}, pulses"
        yield Demand(keys, volts, settings.width(volts), pulses, compliance_amps=settings.compliance(volts))


PULSE_TRAIN = pair_protocol("pulse-train", 2, PulseTrainSettings, PulseTrain, _demands)
