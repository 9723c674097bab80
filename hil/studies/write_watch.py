"""Following which device of a simulated plain crossbar each write is meant for, and what it leaves."""

import math

import numpy as np

from drivers.bench import (
    Bench,
    Burst,
    BurstRequest,
    Pair,
    PassingBench,
    Pulse,
    PulseRequest,
    Scan,
    ScanRequest,
    Sweep,
    SweepRequest,
)
from protocols.toolkit.protocol import Goal
from sim_backend.chips.chip import Chip
from sim_backend.models import Floats

_SWITCHING = 1.02  # the least ratio between two states of a device that has switched


class WriteWatch(PassingBench):
    """Passes everything on to `inner`, which acts on `chip`. Its attributes are of the present stage.

    A device's *turn* lasts from a write to its pair until the next write to another.
    """

    def __init__(self, inner: Bench, chip: Chip) -> None:
        super().__init__(inner)
        self._chip = chip
        self.begin_stage(Goal())

    def begin_stage(self, goal: Goal) -> None:
        self._goal = goal
        self._turn: Pair | None = None
        self._ohms_before_turn = math.nan
        self._limited_write: tuple[float, float] | None = None  # the last write's volts and compliance, if reached
        self.left_ohms = self.all_ohms()  # each device as its last turn left it, or as the stage found it
        self.written: set[Pair] = set()
        self.switched: set[Pair] = set()
        self.starved: set[Pair] = set()  # other devices took the current of their last write

    def end_turn(self) -> None:
        if self._turn is None:
            return
        pair, self._turn = self._turn, None
        ohms = self._ohms(pair)
        self.left_ohms[pair] = ohms
        self.starved.discard(pair)
        # A device that has gained resistance may itself have drawn the current, early in the pulse.
        if self._limited_write and ohms <= self._ohms_before_turn:
            volts, compliance_amps = self._limited_write
            most_own_amps = abs(volts) / self._chip.resistance_at(self.device(pair), volts)
            if most_own_amps < compliance_amps / 2:
                self.starved.add(pair)

    def all_ohms(self) -> Floats:
        """Each [input, output] device's own resistance, without what drift and interventions have done to it."""
        ohms = self._chip.resistances_at(self.info.read_volts) / self._chip.unforced_change
        return ohms.reshape(self.info.inputs, self.info.outputs)

    def _ohms(self, pair: Pair) -> float:
        device = self.device(pair)
        unforced = np.broadcast_to(self._chip.unforced_change, self._chip.shape.size)[device]
        return self._chip.resistance_at(device, self.info.read_volts) / float(unforced)

    def device(self, pair: Pair) -> int:
        input, output = pair
        return input * self.info.outputs + output

    def _before_write(self, pair: Pair) -> None:
        if pair != self._turn:
            self.end_turn()
            self._turn = pair
            self._ohms_before_turn = self._ohms(pair)
            self._limited_write = None
            self.written.add(pair)

    def _after_write(self, last: Pulse, own_compliance_amps: float | None) -> None:
        compliance_amps = own_compliance_amps or self.info.compliance_amps
        self._limited_write = (last.volts, compliance_amps) if last.compliance and compliance_amps else None
        pair = last.input, last.output
        if self._goal.switches and pair not in self.switched:
            change = self._ohms(pair) / self._ohms_before_turn
            if max(change, 1 / change) > _SWITCHING:
                self.switched.add(pair)

    def _pulse(self, request: PulseRequest) -> Pulse:
        self._before_write(request.pair)
        pulse = request.on(self._inner)
        self._after_write(pulse, request.compliance_amps)
        return pulse

    def _sweep(self, request: SweepRequest) -> Sweep:
        self._before_write(request.pair)
        sweep = request.on(self._inner)
        self._after_write(sweep.points[-1], request.compliance_amps)
        return sweep

    def _burst(self, request: BurstRequest) -> Burst:
        self._before_write(request.pair)
        burst = request.on(self._inner)
        self._after_write(burst.points[-1], request.segments[-1].compliance_amps)
        return burst

    def _scan(self, request: ScanRequest) -> Scan:
        if self._goal.writes_by_reading and abs(request.volts) > self._chip.still_volts:
            for pair in request.pairs:
                self._before_write(pair)
        return request.on(self._inner)
