"""The solver for a plain crossbar under a bias, which is quick while every line is held at its level."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from sim_backend.circuit import active_devices, relaxation
from sim_backend.circuit import supplies as supply
from sim_backend.circuit.compiled import address_of
from sim_backend.circuit.general import GeneralSolver
from sim_backend.circuit.hookup import Hookup
from sim_backend.circuit.solver import Driven, NotConverged, Point
from sim_backend.circuit.write_noise import WriteNoise
from sim_backend.models import Floats
from sim_backend.models.base import Numbers
from sim_backend.models.chip_settings import Bias, ChipSettings
from sim_backend.models.devices import Devices
from sim_backend.models.shapes import Shape

_MOST_KEPT = 1024
_PADDING = 72  # columns, so that the starts of a table's rows do not compete for one place in the cache


class _Lines(NamedTuple):
    """What a hookup's connections come to."""

    holders: Numbers
    lead_ohms: Floats
    supplies: Floats
    resistive: bool
    hookup: Hookup  # kept alive, for the sake of its `connections`


class HeldLinesSolver(GeneralSolver):
    """A floating line, a supply in compliance, or sweeps that do not settle leave the work to the general solver."""

    version = 2

    def __init__(self, settings: ChipSettings, devices: Devices, noise: WriteNoise) -> None:
        super().__init__(settings, devices, noise)
        model, values, size = self._model, devices.values, devices.shape.size
        table = np.zeros((relaxation.DEVICE_ROWS, size))
        table[relaxation.POLARITY] = values["polarity"]
        table[relaxation.STILL_VOLTS] = model.still_volts(values) * settings.least_cycle_factor
        table[relaxation.DEVICE_OHMS] = values.get("device_ohms", 0.0)
        self._wired = bool(settings.line_ohms or table[relaxation.DEVICE_OHMS].any())
        self._line_table = np.zeros((relaxation.LINE_ROWS, self._terminals))
        columns = size + _PADDING
        kernels, draws, parameters, moving_table, _ = self._moving
        crossbar = relaxation.Crossbar(
            conduct=address_of(model.kernels.conduct),
            inputs=devices.shape.inputs,
            segment_ohms=float(settings.line_ohms),
            wired=self._wired,
            linear_volts=model.linear_volts(values),
            model=kernels,
            draws=draws,
            parameters=parameters,
            table=moving_table,
            devices=table,
            lines=self._line_table,
            drops=np.zeros((relaxation.DROP_ROWS, self._terminals + size)),
            active_parameters=np.zeros(len(model.parameters) * columns),
            active_table=np.zeros((len(moving_table), columns)),
            active_numbers=np.zeros(size, np.int64),
            active_places=np.zeros((size, 2), np.int64),
            active_point=np.zeros((relaxation.ACTIVE_ROWS, columns)),
        )
        self._crossbar = tuple(crossbar)
        self._rest_is_known = False
        self._lines_of: dict[Hashable, _Lines] = {}
        self._no_leads = np.zeros(self._terminals)

    @staticmethod
    def suits(settings: ChipSettings, devices: Devices, bias: Bias) -> bool:
        return isinstance(devices.shape, Shape) and not devices.shape.bulk and not bias.floating

    def _states_changed(self) -> None:
        super()._states_changed()
        self._rest_is_known = False

    def solve(self, hookup: Hookup) -> Point:
        if connections := self._connect(hookup):
            try:
                active_devices.read(self._crossbar, connections)
            except NotConverged:
                pass
            else:
                lines = self._line_table.copy()
                _, _, supplies, _, _ = connections
                amps = supplies[:, supply.AMPS].tolist()
                return Point(amps, False, lines[relaxation.POTENTIAL], lines[relaxation.DRAWN])
        return super().solve(hookup)

    def hold(self, hookup: Hookup, seconds: float, euler_steps: int) -> Driven:
        if connections := self._connect(hookup):
            try:
                outcome = active_devices.hold(self._crossbar, connections, float(seconds), euler_steps)
            except NotConverged:
                pass
            else:
                self._newton.devices_changed()
                return Driven(*outcome)
        self._rest_is_known = False
        return super().hold(hookup, seconds, euler_steps)

    def _connect(self, hookup: Hookup) -> active_devices.Plain | None:
        """The fields of a `Connections`, if every line is held."""
        key = hookup.connections
        if (lines := self._lines_of.get(key)) is None:
            if not self._holds_every_line(hookup):
                return None
            if len(self._lines_of) >= _MOST_KEPT:
                self._lines_of.clear()
            lines = self._lines_of[key] = self._lay_out(hookup)
        holders, lead_ohms, supplies, resistive, _ = lines
        for k, (_, volts, series_ohms, compliance_amps) in enumerate(hookup.supplies):
            supplies[k, supply.VOLTS] = volts
            supplies[k, supply.SERIES] = series_ohms
            supplies[k, supply.LIMIT] = compliance_amps
            if series_ohms:
                resistive = True
        if resistive and not self._rest_is_known:
            active_devices.find_rest_tangents(self._crossbar)
            self._rest_is_known = True
        return holders, lead_ohms, supplies, float(hookup.span_volts), resistive

    def _holds_every_line(self, hookup: Hookup) -> bool:
        held = len(hookup.grounded) + sum(len(each.nodes) for each in hookup.supplies)
        return hookup.wiring is None and held == self._terminals

    def _lay_out(self, hookup: Hookup) -> _Lines:
        holders = np.empty(self._terminals, np.int64)
        holders.fill(len(hookup.supplies))
        for k, each in enumerate(hookup.supplies):
            for node in each.nodes:
                holders[node] = k
        has_leads = any(hookup.lead_ohms)
        lead_ohms = np.array(hookup.lead_ohms, float) if has_leads else self._no_leads
        supplies = np.zeros((len(hookup.supplies), supply.COLUMNS))
        return _Lines(holders, lead_ohms, supplies, has_leads or self._wired, hookup)
