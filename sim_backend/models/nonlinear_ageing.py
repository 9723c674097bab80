"""How a nonlinear device wears out, forgets part of a write, spreads after it, and flickers.

The state that the circuit sees is a lasting part, plus a volatile part, plus a step while a trap is empty.
Each device has random numbers of its own, so it ages in the same way whenever it is looked at.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sim_backend.models.ageing import Ageing
from sim_backend.models.base import Changes, DeviceModel, Floats, Numbers, Values, spread
from sim_backend.models.nonlinear_settings import NonlinearChip
from sim_backend.models.streams import stream

_JUMPS_PER_DECADE = 4.0
_MOST_PART = 0.2  # of a device's conductance that a decade's spread, or a trap's step, may be
_LEAST_REWRITE = 0.01  # the relative change of conductance after which a device spreads anew
_MOST_WINDOWS = 4e18  # which an integer holds

_DRAWN = (
    "volatile_share",
    "volatile_seconds",
    "spread_siemens",
    "spread_seconds",
    "spread_loss",
    "telegraph_siemens",
    "telegraph_high_seconds",
    "telegraph_low_seconds",
)
_DEVICE = np.dtype(
    [
        ("shown", float),  # the state that the circuit was last given
        ("due", float),  # the clock up to which that holds
        ("lasting", float),
        ("volatile", float),  # as it was at `moved_at`
        ("moved_at", float),
        ("written_at", float),  # from when it spreads
        ("unspread_change", float),  # the relative change of conductance that writes have made since then
        ("next_jump_at", float),
        ("trap_step", float),
        ("trap_is_empty", float),
        ("trap_holds_until", float),
        ("resistance_factor", float),
        ("cycles", float),
        ("set_state", float),  # to which it was last set
        ("is_set", float),
        ("switches", float),  # else it is stuck, and does not age
        ("g_off", float),
        ("g_range", float),
        ("device_ohms", float),
        *((name, float) for name in _DRAWN),
        ("jump_luck", np.uint64),
        ("trap_luck", np.uint64),
    ]
)
Device = Any  # one record of `_DEVICE`
Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function) -> Function:
    return cast(Function, njit(cache=True, error_model="numpy")(function))


class NonlinearAgeing(Ageing):
    trace_is_count = (False, True)

    def __init__(self, model: DeviceModel, settings: NonlinearChip, values: Values) -> None:
        super().__init__(model, settings, values)
        count = len(values["x"])
        self._boost = settings.volatile_boost

        def drawn(name: str) -> Floats:
            return spread(getattr(settings, name), stream(settings.seed, name).random_sample(count))

        self._endurance = drawn("endurance_cycles") if settings.endurance_cycles else None
        self._table = table = np.zeros(count, _DEVICE)
        for name in _DRAWN:
            table[name] = drawn(name)
        for name in ("jump_luck", "trap_luck"):
            table[name] = stream(settings.seed, name).randint(2**63, size=count, dtype=np.uint64)
        table["shown"] = values["x"]
        table["lasting"] = np.clip(values["x"], 0, 1)
        table["moved_at"] = -math.inf
        table["next_jump_at"] = math.inf  # the state in which it was made has long settled
        table["resistance_factor"] = 1.0
        table["switches"] = model.free(values, table["lasting"])
        table["g_off"] = values["g_off"]
        table["g_range"] = values["g_on"] - values["g_off"]
        table["device_ohms"] = values["device_ohms"]
        _size_traps(table)

        # Compiled at their first use, these would stall an emulated instrument.
        no_devices, no_states = np.zeros(0, np.int64), np.zeros(0)
        _catch_up(table, no_devices, no_states, 0.0)
        _note_writes(table, no_devices, no_states, 0.0, 0.0)
        _note_skipping(table, no_devices, no_states, 0.0, 0.0)
        self._worn_states(no_devices)

    @property
    def resistance_factors(self) -> Floats:
        factors: Floats = super().resistance_factors * self._table["resistance_factor"]
        return factors

    def catch_up(self, devices: Numbers, states: Floats, clock: float, ahead_seconds: float) -> bool:
        drifted = super().catch_up(devices, states, clock, ahead_seconds)
        return _catch_up(self._table, devices, states, float(clock + ahead_seconds)) or drifted

    def before_pulse(self, devices: Numbers, clock: float) -> Changes:
        """A device that has just been written switches faster."""
        if not self._boost:
            return {}
        idle_seconds = np.maximum(clock - self._table["moved_at"][devices], 0.0)
        factors = 1 + self._boost * np.exp(-idle_seconds / self._table["volatile_seconds"][devices])
        return {name: (devices, self._values[name][devices] * factors) for name in ("k_set", "k_reset")}

    def after_write(self, devices: Numbers, states: Floats, began: float, ended: float) -> Changes:
        _note_writes(self._table, devices, states, float(began), float(ended))
        return self._worn_states(devices)

    def traces(self, devices: Numbers) -> Floats:
        return np.array([self._table["volatile"][devices], self._table["cycles"][devices]])

    def after_skipping(self, devices: Numbers, states: Floats, traces: Floats, began: float, ended: float) -> Changes:
        super().after_skipping(devices, states, traces, began, ended)
        self._table["volatile"][devices], self._table["cycles"][devices] = traces
        _note_skipping(self._table, devices, states, float(began), float(ended))
        return self._worn_states(devices)

    def _worn_states(self, devices: Numbers) -> Changes:
        """The lowest that a RESET reaches. In log conductance, it closes in on the last SET as the wear's square."""
        if self._endurance is None:
            return {}
        return {"x_worn": (devices, _worn_states(self._table, devices, self._endurance))}


@_compiled
def _worn_states(table: NDArray[Any], devices: Numbers, endurance: Floats) -> Floats:
    states = np.zeros(devices.size)
    for j, k in enumerate(devices):
        device = table[k]
        if device.switches:
            wear = min(device.cycles / endurance[k], 1.0)
            window = _siemens(device, device.set_state) / device.g_off
            states[j] = device.g_off * (window ** (wear * wear) - 1) / device.g_range
    return states


@_compiled
def _catch_up(table: NDArray[Any], devices: Numbers, states: Floats, clock: float) -> bool:
    changed = False
    for j, k in enumerate(devices):
        device, state = table[k], states[j]
        if (clock < device.due and state == device.shown) or not (device.switches and 0 <= state <= 1):
            continue
        volatile = _volatile_at(device, clock)
        # Drift, or a stage that acts inside the chip, may have moved it.
        device.lasting = _within_range(device.lasting + (state - device.shown))
        while device.next_jump_at <= clock:
            _jump(device)
        if device.trap_holds_until <= clock:
            _find_trap(device, clock)
        device.shown = _within_range(device.lasting + volatile + device.trap_step * device.trap_is_empty)
        device.due = clock if volatile else min(device.next_jump_at, device.trap_holds_until)
        if device.shown != state:
            device.resistance_factor *= _ohms(device, device.shown) / _ohms(device, state)
            states[j] = device.shown
            changed = True
    return changed


@_compiled
def _note_writes(table: NDArray[Any], devices: Numbers, states: Floats, began: float, ended: float) -> None:
    for j, k in enumerate(devices):
        device, state = table[k], states[j]
        change = state - max(device.shown, 0.0)  # forming is neither volatile nor a cycle
        device.shown = state
        if not (device.switches and 0 <= state <= 1):
            continue

        volatile_change = device.volatile_share * change
        steady = state - _volatile_at(device, began) - volatile_change
        device.trap_step = _step_of(device, device.telegraph_siemens, _within_range(steady))
        device.lasting = _within_range(steady - device.trap_step * device.trap_is_empty)
        device.volatile = _volatile_at(device, ended) + volatile_change
        device.moved_at = ended
        device.due = began

        device.unspread_change += abs(change) * device.g_range / _siemens(device, state)
        if device.unspread_change >= _LEAST_REWRITE and (device.spread_siemens or device.spread_loss):
            device.unspread_change = 0.0
            device.written_at = device.next_jump_at = ended
            _plan_jump(device)

        if change > 0:
            device.set_state = state
            device.is_set = 1.0
        elif change < 0 and device.is_set:
            device.cycles += 1
            device.is_set = 0.0


@_compiled
def _note_skipping(table: NDArray[Any], devices: Numbers, states: Floats, began: float, ended: float) -> None:
    """Each device's last write is as recent as it was before."""
    for j, k in enumerate(devices):
        device = table[k]
        device.moved_at += ended - began
        device.written_at += ended - began
        device.next_jump_at += ended - began
        device.shown = states[j]
        steady = device.shown - _volatile_at(device, ended)
        device.lasting = _within_range(steady - device.trap_step * device.trap_is_empty)


@_compiled
def _size_traps(table: NDArray[Any]) -> None:
    for device in table:
        if device.switches:
            device.trap_step = _step_of(device, device.telegraph_siemens, device.lasting)
        if not device.telegraph_siemens:
            device.trap_holds_until = math.inf


@_compiled
def _volatile_at(device: Device, clock: float) -> float:
    if not device.volatile:
        return 0.0
    return float(device.volatile * math.exp(-max(clock - device.moved_at, 0.0) / device.volatile_seconds))


@_compiled
def _jump(device: Device) -> None:
    """One defect settles. Over a decade of time, the jumps add up to the spread and the loss."""
    size = _step_of(device, device.spread_siemens, device.lasting) / math.sqrt(_JUMPS_PER_DECADE)
    loss = device.spread_loss / _JUMPS_PER_DECADE * _siemens(device, device.lasting) / device.g_range
    normal = math.sqrt(-2 * math.log(_next_uniform(device))) * math.cos(2 * math.pi * _next_uniform(device))
    device.lasting = _within_range(device.lasting + size * normal - loss)
    _plan_jump(device)


@_compiled
def _plan_jump(device: Device) -> None:
    """Jumps come at random, at a steady rate in the logarithm of `spread_seconds` plus the time since the write."""
    decades = -math.log(_next_uniform(device)) / _JUMPS_PER_DECADE
    age = device.next_jump_at - device.written_at + device.spread_seconds
    device.next_jump_at += age * (10**decades - 1)


@_compiled
def _find_trap(device: Device, clock: float) -> None:
    """Its state at any time, without going through all that came before.

    A telegraph signal is a state that is drawn afresh at random instants, at the sum of its two rates. Time is cut into
    windows that hold one such instant on average, and each window's are made from its number.
    """
    rate = 1 / device.telegraph_high_seconds + 1 / device.telegraph_low_seconds
    chance_of_high = 1 / (device.telegraph_low_seconds * rate)
    now = min(clock * rate, _MOST_WINDOWS)
    present_window = window = int(now)
    holds_until = present_window + 1.0
    found = False
    while not found:
        luck = _mixed(device.trap_luck + np.uint64(window))
        place = -math.log(_uniform(luck))
        while place < 1:
            if window == present_window and window + place > now:
                holds_until = window + place
                break
            luck = _mixed(luck)
            device.trap_is_empty = 1.0 if _uniform(luck) < chance_of_high else 0.0
            found = True
            luck = _mixed(luck)
            place -= math.log(_uniform(luck))
        window -= 1
    device.trap_holds_until = holds_until / rate


@_compiled
def _step_of(device: Device, siemens: float, state: float) -> float:
    """A change of conductance as one of state. A device that conducts little changes less."""
    return float(min(siemens, _MOST_PART * _siemens(device, state)) / device.g_range)


@_compiled
def _siemens(device: Device, state: float) -> float:
    return float(device.g_off + device.g_range * state)


@_compiled
def _ohms(device: Device, state: float) -> float:
    return float(1 / _siemens(device, state) + device.device_ohms)


@_compiled
def _within_range(state: float) -> float:
    return min(max(state, 0.0), 1.0)


@_compiled
def _next_uniform(device: Device) -> float:
    device.jump_luck = _mixed(device.jump_luck)
    return _uniform(device.jump_luck)


@_compiled
def _uniform(luck: np.uint64) -> float:
    """Between 0 and 1, and neither."""
    return (float(luck >> np.uint64(12)) + 0.5) / 2**52


@_compiled
def _mixed(luck: np.uint64) -> np.uint64:
    """One step of SplitMix64."""
    luck += np.uint64(0x9E3779B97F4A7C15)
    luck = (luck ^ (luck >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    luck = (luck ^ (luck >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return luck ^ (luck >> np.uint64(31))
