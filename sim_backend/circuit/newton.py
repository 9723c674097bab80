"""The operating point of a chip of nonlinear devices, by Newton's method with a line search."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from sim_backend.circuit.compiled import address_of, call, inlined, kernel, subroutine
from sim_backend.circuit.integration import Course, Flowing, Moving, integrate
from sim_backend.circuit.solver import NotConverged
from sim_backend.circuit.structures import Direct, Structure, solve_directly
from sim_backend.circuit.terminals import Terminals
from sim_backend.models import DeviceModel, Floats
from sim_backend.models.base import Numbers, Values

_MOST_STEPS, _MOST_HALVINGS = 300, 40
_LINEAR_PART = 1e-3  # of the tolerance, for an error that is judged against the sources' whole voltage
# Rows of a point: each device's own voltage, its current, that current's slope, and its tangent's current at 0 V.
U, AMPS, SLOPE, OFFSET = range(4)
_AT_REST, _ONE, _OTHER = range(3)

# The address of the model's `conduct`, its parameters, each device's sign and series resistance, room for the tangents
# with those, three points, and which of them the last solve ended at.
Search = tuple[int, Floats, Floats, Floats, Floats, Numbers]
# `Structure.solve`, with whatever it needs first.
LinearSolve = Callable[[Any, Floats, Floats, Floats, float], float]
# A search, what its linear solves need, the states, the tolerance, and the span of the levels.
Problem = tuple[Search, Any, Floats, float, float]


class Newton:
    """`parameters` are the kernels'."""

    def __init__(self, model: DeviceModel, values: Values, parameters: Floats, structure: Structure) -> None:
        self._conduct, self._parameters, self._structure = address_of(model.kernels.conduct), parameters, structure
        size = len(values["polarity"])
        fixed = np.array([values["polarity"], values.get("device_ohms", np.zeros(size))])
        # With no device reversed and no series resistance, a device's own voltage is the circuit's.
        bare = values["polarity"].min() > 0 and not fixed[1].any()
        branches = np.zeros((2, 0 if bare else size))
        self._points, self._last = np.zeros((3, 4, size)), np.array([_AT_REST], np.int64)
        self._search: Search = self._conduct, parameters, fixed, branches, self._points, self._last
        self._rest_is_known = False
        _halve_step(np.zeros(0), np.zeros(0))  # compiled at its first use, it would stall an emulated instrument
        _start_from_last(self._search, values[model.state])

    @property
    def amps(self) -> Floats:
        """Where the last solve ended."""
        return self._points[self._last[0], AMPS]  # type: ignore[no-any-return]

    def devices_changed(self) -> None:
        self._rest_is_known = False

    def start_from_rest(self, states: Floats) -> None:
        self._last[0] = _AT_REST
        if not self._rest_is_known:
            _evaluate(self._conduct, self._parameters, states, self._points[_AT_REST])
            self._rest_is_known = True
        self._structure.forget()

    def solve(self, terminals: Terminals, states: Floats, tolerance: float) -> None:
        """Until each device's current is right to this part of itself."""
        _solve_in_python(self._structure.solve, (self._search, terminals, states, tolerance, terminals.span_volts))

    def follow(
        self, terminals: Terminals, states: Floats, tolerance: float, moving: Moving, seconds: float, euler_steps: int
    ) -> Course:
        """After a solve: `integrate`, with each solve starting from the last."""
        supplies, span_volts = terminals.supplies, terminals.span_volts
        point = self._points[self._last[0]]
        flowing = point[U], point[AMPS]
        if isinstance(self._structure, Direct):
            problem = self._search, self._structure.bundle(terminals), states, tolerance, span_volts
            return _follow_directly(problem, supplies, moving, flowing, float(seconds), euler_steps)

        def settle(problem: Problem) -> Flowing:
            _start_from_last(self._search, states)
            return _solve_in_python(self._structure.solve, problem)  # type: ignore[no-any-return]

        whole = self._search, terminals, states, tolerance, span_volts
        return _integrate_in_python(settle, whole, supplies, moving, flowing, seconds, euler_steps)  # type: ignore[no-any-return]


@inlined
def _solve(solve_linear: LinearSolve, problem: Problem) -> Flowing:
    (conduct, parameters, fixed, branches, points, last), linear, states, tolerance, span_volts = problem
    allowed = _LINEAR_PART * tolerance * span_volts
    for count in range(_MOST_STEPS):
        other = _OTHER if last[0] == _ONE else _ONE
        point, trial = points[last[0]], points[other]
        if branches.size:
            _to_circuit(point, fixed, branches)
            unsolved = solve_linear(linear, branches[0], branches[1], trial[U], allowed)
            _to_devices(point, fixed, trial[U])
        else:
            unsolved = solve_linear(linear, point[SLOPE], point[OFFSET], trial[U], allowed)
        part, beyond = 1.0, True
        for _ in range(_MOST_HALVINGS):
            _evaluate(conduct, parameters, states, trial)
            beyond, excess, promised = _judge(point, trial, tolerance, _LINEAR_PART * allowed)
            # The circuit's co-content is convex, and this bounds its slope along the step. The first step is
            # taken whole, as only then do the voltages add up.
            if not count or not beyond or part * excess <= (1 - part / 2) * promised:
                break
            part /= 2
            _halve_step(point[U], trial[U])
        else:
            break
        last[0] = other
        if not beyond and part == 1 and unsolved <= allowed:
            return trial[U], trial[AMPS]
    raise NotConverged


# Only a `Direct` structure is compiled whole. The others are large, so Python's share of their time is small.
_solve_in_python, _integrate_in_python = inspect.unwrap(_solve), inspect.unwrap(integrate)


@kernel
def _follow_directly(
    problem: Problem, supplies: Floats, moving: Moving, flowing: Flowing, seconds: float, euler_steps: int
) -> Course:
    return integrate(_settle_directly, problem, supplies, moving, flowing, seconds, euler_steps)


@subroutine
def _settle_directly(problem: Problem) -> Flowing:
    search, _, states, _, _ = problem
    _start_from_last(search, states)
    return _solve(solve_directly, problem)


@kernel
def _start_from_last(search: Search, states: Floats) -> None:
    """Keep the last solve's voltages as the guess for other states."""
    conduct, parameters, _, _, points, last = search
    _evaluate(conduct, parameters, states, points[last[0]])
    _judge(points[last[0]], points[last[0]], 0.0, 0.0)


@kernel
def _halve_step(start: Floats, end: Floats) -> None:
    for k in range(end.size):
        end[k] = (end[k] + start[k]) / 2


@kernel
def _evaluate(conduct: int, parameters: Floats, states: Floats, point: Floats) -> None:
    """Fill in each device's current and slope, at the point's voltage."""
    call(conduct, (point.shape[1], parameters, states, point[U], point[AMPS], point[SLOPE]))


@kernel
def _to_circuit(point: Floats, fixed: Floats, branches: Floats) -> None:
    """Each tangent with its series resistance, in the circuit's direction."""
    slope, offset = point[SLOPE], point[OFFSET]
    signs, ohms = fixed[0], fixed[1]
    siemens, amps = branches[0], branches[1]
    for k in range(siemens.size):
        part = 1 / (1 + slope[k] * ohms[k])
        siemens[k], amps[k] = part * slope[k], part * signs[k] * offset[k]


@kernel
def _to_devices(point: Floats, fixed: Floats, volts: Floats) -> None:
    slope, offset, signs, ohms = point[SLOPE], point[OFFSET], fixed[0], fixed[1]
    for k in range(volts.size):
        volts[k] = (signs[k] * volts[k] - ohms[k] * offset[k]) / (1 + slope[k] * ohms[k])


@kernel
def _judge(point: Floats, trial: Floats, tolerance: float, least_volts: float) -> tuple[bool, float, float]:
    """Whether any device is off its tangent by too much; the power of all such errors; and that of the step.

    It also fills in the trial's offsets, while it has them at hand.
    """
    u, i, slope = point[U], point[AMPS], point[SLOPE]
    new_u, new_i, new_slope, new_offset = trial[U], trial[AMPS], trial[SLOPE], trial[OFFSET]
    beyond, excess, promised = 0.0, 0.0, 0.0
    for k in range(u.size):
        change = new_u[k] - u[k]
        error = new_i[k] - i[k] - slope[k] * change
        beyond += 0.0 if abs(error) <= tolerance * abs(new_i[k]) + least_volts * (slope[k] + new_slope[k]) else 1.0
        excess += error * change
        promised += slope[k] * change * change
        new_offset[k] = new_i[k] - new_slope[k] * new_u[k]
    return beyond > 0, excess, promised
