"""The curves of a 1T1R cell's select transistor, measured through its memristor in the LRS."""

import math
import statistics
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import Field

from drivers.bench import BenchInfo, Gates, InputError, Pair, PositiveAmps, PositiveSeconds, PositiveVolts, Volts
from protocols.characterise.common.chip import Chip
from protocols.characterise.common.device import Measurement
from protocols.characterise.common.many_pairs import pair_protocol
from protocols.characterise.common.settings import PairWritingSettings, rounded
from protocols.toolkit.protocol import Demand, NonZeroVolts, Stop
from protocols.toolkit.wording import engineering

_UNFORMED_OHMS = 1e8
_READS = 2  # at each gate level, unless `repeats` is given
_BY_TRANSISTOR = 0.7  # of the highest current. Beyond that the memristor limits it
_TURNED_OFF = 0.1  # of the highest current
_FINEST_AMPS = 1e-13  # an ideal simulated bench shows far less than any meter could
_CLEAR = 5  # times what may be added to a current


class TransistorSettings(PairWritingSettings):
    write_volts: NonZeroVolts = Field(description="The output curves go up to its opposite")
    write_seconds: PositiveSeconds = Field(description="Of the SET, and at each level of an output curve")
    set_compliance_amps: PositiveAmps | None = Field(None, description="The compliance of SET; by default the bench's")
    gate_step_volts: Volts = Field(0.02, ge=1e-3, description="The step of the transfer curve")
    step_volts: PositiveVolts = Field(0.1, ge=0.01, description="The largest step of an output curve")
    curves: int = Field(4, ge=1, le=100, description="Output curves, at gates from the threshold to `gate_set_volts`")

    def drain_levels(self) -> list[float]:
        peak_volts = abs(self.write_volts)
        steps = math.ceil(rounded(peak_volts / self.step_volts))
        return [*(rounded(peak_volts * step / steps) for step in range(1, steps)), peak_volts]

    def gate_levels(self, gates: Gates) -> list[float]:
        """From off to the level of a read."""
        steps = math.ceil(rounded(abs(gates.read_volts - gates.off_volts) / self.gate_step_volts))
        return [rounded(each) for each in np.linspace(gates.off_volts, gates.read_volts, steps + 1).tolist()]


class Transistor(Measurement[TransistorSettings]):
    success = "measured"

    def __init__(self, chip: Chip, pair: Pair, settings: TransistorSettings) -> None:
        super().__init__(chip, pair, settings)
        assert chip.info.gates is not None
        self._gates = chip.info.gates
        self._transfer: dict[float, float] = {}  # the read's current by the gate's voltage
        self._output: list[dict[str, float | None]] = []
        self._threshold_volts: float | None = None

    def measure(self) -> None:
        self._set_the_cell()
        self._measure_transfer()
        self._threshold_volts = self._threshold()
        self._measure_output(self._threshold_volts)
        self.read()

    def results(self) -> dict[str, Any]:
        results: dict[str, Any] = {**self.latest.as_results("ohms"), "threshold_volts": self._threshold_volts}
        if self._transfer:
            shown = [amps if amps > self._floor_amps else None for amps in self._transfer.values()]
            results["transfer"] = {"gate_volts": list(self._transfer), "amps": shown}
        if self._threshold_volts is not None:
            results["swing_volts"] = self._swing()
        if self._output:
            results["output"] = self._output
        if self._output and self._output[-1]["gate_volts"] == self._gates.set_volts:
            results["set_amps"] = self._output[-1]["amps"]
        return results

    @property
    def _floor_amps(self) -> float:
        """Less cannot be told from none, by the rack's offset and by the noise while the gate is off."""
        while_off = list(self._transfer.values())[:10]
        noise = statistics.pstdev(while_off) if min(while_off) <= 0 else 0.0
        return _CLEAR * max(self.chip.info.blur_amps, noise, _FINEST_AMPS)

    def _set_the_cell(self) -> None:
        """No later gate is higher, so the curves leave the memristor nearly as it is."""
        settings = self.settings
        if self.read().least_ohms < _UNFORMED_OHMS:
            self.chip.pulse(self.pair, abs(settings.write_volts), settings.write_seconds, settings.set_compliance_amps)
        if self.read().ohms is None or self.latest.least_ohms >= _UNFORMED_OHMS:
            raise Stop(f"it is {self.latest}, which hides its transistor. It may be unformed or open")

    def _measure_transfer(self) -> None:
        volts = self.settings.read_volts
        pairs = [self.pair] * (self.settings.repeats or _READS)
        for gate_volts in self.settings.gate_levels(self._gates):
            scan = self.chip.bench.scan(pairs, volts, gate_volts)
            if scan.ok:
                self._transfer[gate_volts] = statistics.fmean(scan.amps) * math.copysign(1, volts)
        self.end_step()

    def _threshold(self) -> float:
        """Where the steepest tangent to the root of the current meets zero, as a saturated transistor's would."""
        currents = list(self._transfer.values())
        if not currents or max(currents) <= self._floor_amps:
            raise Stop("its reads at other gate levels show no current")
        if currents[0] > _TURNED_OFF * max(currents):
            raise Stop(
                f"its transistor does not turn off: it passes {engineering(currents[0], 'A', 2)} with the gate off"
            )
        roots = [(gate_volts, math.sqrt(max(amps, 0.0))) for gate_volts, amps in self._transfer.items()]
        steps = [(lower, upper) for lower, upper in pairwise(roots) if lower[1] ** 2 < _BY_TRANSISTOR * max(currents)]
        (gate_volts, root), (next_gate_volts, next_root) = max(steps, key=lambda step: step[1][1] - step[0][1])
        return gate_volts - root * (next_gate_volts - gate_volts) / (next_root - root)

    def _swing(self) -> float | None:
        """The gate's voltage for a tenfold current, between a thousandth and a hundredth of the highest."""
        most_amps = max(self._transfer.values())
        least_amps = max(1e-3 * most_amps, self._floor_amps)
        points = {volts: amps for volts, amps in self._transfer.items() if least_amps < amps < 1e-2 * most_amps}
        if len(points) < 2:
            return None
        decades = [math.log10(amps) for amps in points.values()]
        slope = abs(statistics.linear_regression(list(points), decades).slope)
        return 1 / slope if slope else None

    def _measure_output(self, threshold_volts: float) -> None:
        settings, highest = self.settings, self._gates.set_volts
        span_volts = highest - threshold_volts
        curves = settings.curves if span_volts * self._gates.opening_sign > 0 else 1
        for lower_ones in reversed(range(curves)):
            gate_volts = round(highest - span_volts * lower_ones / curves, 3) if lower_ones else highest
            levels, amps = settings.drain_levels(), settings.set_compliance_amps
            sweep = self.chip.sweep(self.pair, levels, settings.write_seconds, amps, False, gate_volts)
            self._output += [
                {"gate_volts": gate_volts, "volts": each.volts, "amps": each.amps} for each in sweep.points
            ]
            if any(sweep.compliance):
                self.notes.append("A curve has reached the compliance, and there shows that and not the transistor.")
            self.end_step()


def _demands(settings: TransistorSettings, info: BenchInfo) -> Iterator[Demand]:
    if info.gates is None:
        raise InputError("protocol: this chip has no select transistors. If it has, say so by chip.gates")
    amps, levels = settings.set_compliance_amps, settings.drain_levels()
    yield Demand("set_compliance_amps", compliance_amps=amps, levels=levels)
    yield Demand("write_volts, write_seconds", levels[-1], settings.write_seconds, 1, compliance_amps=amps)
    yield Demand("write_volts, step_volts, write_seconds", None, settings.write_seconds, settings.curves, levels=levels)


TRANSISTOR = pair_protocol("transistor-curves", 1, TransistorSettings, Transistor, _demands)
