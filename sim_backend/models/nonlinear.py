"""A device that conducts as a sinh, and switches at a rate exponential in the voltage past a threshold.

Its one state x runs from 0 (off) to 1 (on). Below that range it is unformed, from -1 on, and above it destroyed.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sim_backend.models import nonlinear_settings as ranges
from sim_backend.models.ageing import Ageing
from sim_backend.models.base import (
    OPEN_FACTOR,
    SHORT_FACTOR,
    Changes,
    Defects,
    DeviceModel,
    Flags,
    Floats,
    Kernels,
    Numbers,
    Values,
    spread,
)
from sim_backend.models.nonlinear_settings import NonlinearChip
from sim_backend.models.streams import stream

UNFORMED, DESTROYED = -1.0, 2.0
_MOST_BEND = 40.0  # of b u. The current goes on as a straight line from there, where it is absurd anyway
_MOST_OVERDRIVE = 200.0  # of the rate's exponent

_BLOCK, _DOUBLINGS = 128, 7
_GENTLE_BEND = 1.5  # up to which the series of sinh is right to 1e-12
# Highest power first.
_SINH_SERIES = tuple(1 / math.factorial(k) for k in range(15, 0, -2))
_COSH_SERIES = tuple(1 / math.factorial(k) for k in range(10, -1, -2))  # a slope only guides the search
_EXPM1_SERIES = tuple(1 / math.factorial(k) for k in range(11, 0, -1))

_CONDUCTION = ("g_off", "g_on", "b_off", "b_on")
_RANGES = {
    **{
        f"{name}{side}": ranges.SIEMENS if name.startswith("g") else ranges.CURVATURE
        for side in ("", "_negative")
        for name in _CONDUCTION
    },
    "g_unformed": ranges.SIEMENS,
    **dict.fromkeys(("v_set", "v_reset", "v_form", "v0_set", "v0_reset"), ranges.VOLTS),
    **dict.fromkeys(("k_set", "k_reset"), ranges.RATE),
    **dict.fromkeys(("p_set", "p_reset"), ranges.EXPONENT),
    "device_ohms": ranges.SERIES_OHMS,
    "break_amps": ranges.AMPS,
}
# The rows of the kernels' parameters.
G_OFF, G_ON, B_OFF, B_ON = range(4)
NEGATIVE = 4
G_UNFORMED, V_SET, V_RESET, V_FORM, V0_SET, V0_RESET, K_SET, K_RESET, P_SET, P_RESET = range(8, 18)
X_WORN = len(_RANGES)  # below which wear keeps a RESET from going. It is no column of a device table
_CONDUCTANCES = tuple(name for name in _RANGES if name.startswith("g_"))


def _conduct(n: int, p: Floats, x: Floats, u: Floats, amps: Floats, siemens: Floats) -> None:
    """sinh and cosh are made of arithmetic alone, so that the loops are vectorised."""

    def gentle_curve(b: float, volts: float) -> tuple[float, float]:
        """sinh(b v) / b and its slope, for a gentle bend."""
        s = (b * volts) ** 2
        odd, even = _SINH_SERIES[0], _COSH_SERIES[0]
        for term in range(1, len(_SINH_SERIES)):
            odd = odd * s + _SINH_SERIES[term]
        for term in range(1, len(_COSH_SERIES)):
            even = even * s + _COSH_SERIES[term]
        return volts * odd, even

    def any_curve(b: float, volts: float) -> tuple[float, float]:
        bend = b * volts
        s, ratio = (bend if bend < _MOST_BEND else _MOST_BEND) / 2**_DOUBLINGS, 0.0
        for term in range(len(_EXPM1_SERIES)):
            ratio = ratio * s + _EXPM1_SERIES[term]
        grown = s * ratio  # exp(s) - 1, whose argument each round doubles
        for _ in range(_DOUBLINGS):
            half = 1 + grown / 2
            ratio *= half
            grown *= 2 * half
        shrunk = 1 / (1 + grown)
        slope = (1 + grown + shrunk) / 2
        straight = (volts - (_MOST_BEND - 1) / b) * slope
        return volts * ratio * (1 + shrunk) / 2 if bend < _MOST_BEND else straight, slope

    for first in range(0, x.size, _BLOCK):
        states, volts, out, slopes = x[first : first + _BLOCK], u[first:], amps[first:], siemens[first:]
        own, minus = p[first:], p[NEGATIVE * n + first :]
        g_offs, g_ons, b_offs, b_ons = own[G_OFF * n :], own[G_ON * n :], own[B_OFF * n :], own[B_ON * n :]
        g_offs_minus, g_ons_minus, g_unformed = minus[G_OFF * n :], minus[G_ON * n :], own[G_UNFORMED * n :]
        b_offs_minus, b_ons_minus = minus[B_OFF * n :], minus[B_ON * n :]
        unusual = 0
        for k in range(states.size):
            g_off, g_on, b_off, b_on = g_offs[k], g_ons[k], b_offs[k], b_ons[k]
            g_off_minus, g_on_minus, b_off_minus, b_on_minus = (
                g_offs_minus[k],
                g_ons_minus[k],
                b_offs_minus[k],
                b_ons_minus[k],
            )
            state, v, forward = states[k], volts[k], volts[k] >= 0
            off, on = (g_off if forward else g_off_minus) * (1 - state), (g_on if forward else g_on_minus) * state
            b_off, b_on = b_off if forward else b_off_minus, b_on if forward else b_on_minus
            (off_amps, off_slope), (on_amps, on_slope) = gentle_curve(b_off, v), gentle_curve(b_on, v)
            out[k], slopes[k] = off * off_amps + on * on_amps, off * off_slope + on * on_slope
            steep = (abs(v) * b_off > _GENTLE_BEND) | (abs(v) * b_on > _GENTLE_BEND)
            unusual += steep | (state < 0) | (state > 1)
        for k in range(states.size if unusual else 0):
            g_off, g_on, b_off, b_on = g_offs[k], g_ons[k], b_offs[k], b_ons[k]
            g_off_minus, g_on_minus, b_off_minus, b_on_minus = (
                g_offs_minus[k],
                g_ons_minus[k],
                b_offs_minus[k],
                b_ons_minus[k],
            )
            state, size, forward = states[k], abs(volts[k]), volts[k] >= 0
            g_off = g_off if forward else g_off_minus
            forming = g_unformed[k] + (g_off - g_unformed[k]) * (1 + state) ** 4
            off = forming if state < 0 else g_off * (1 - state if state < 1 else 0.0)
            on = (g_on if forward else g_on_minus) * (SHORT_FACTOR if state > 1 else state if state > 0 else 0.0)
            off_amps, off_slope = any_curve(b_off if forward else b_off_minus, size)
            on_amps, on_slope = any_curve(b_on if forward else b_on_minus, size)
            total = off * off_amps + on * on_amps
            out[k], slopes[k] = total if forward else -total, off * off_slope + on * on_slope


def _rates(count: int, n: int, p: Floats, x: Floats, u: Floats, out: Floats) -> None:
    v_set, v_reset, v_form = p[V_SET * n :], p[V_RESET * n :], p[V_FORM * n :]
    for k in range(count):
        # The threshold falls as forming goes on, which makes it run away.
        forming, setting, resetting = v_set[k] - x[k] * (v_form[k] - v_set[k]), v_set[k], v_reset[k]
        past = abs(u[k]) - (forming if x[k] < 0 else setting if u[k] > 0 else resetting)
        out[k] = past if (past > 0) & (x[k] <= 1) else 0.0
    for k in range(count):
        if out[k]:
            rising = u[k] > 0 or x[k] < 0
            overdrive = min(out[k] / p[(V0_SET if rising else V0_RESET) * n + k], _MOST_OVERDRIVE)
            out[k] = (p[K_SET * n + k] if rising else -p[K_RESET * n + k]) * math.expm1(overdrive)


def _advance(n: int, p: Floats, start: Floats, dose: Floats, x: Floats) -> None:
    """Exact, so that a device at the end of its range does not make the equations stiff."""
    for k in range(x.size):
        state, size = start[k], abs(dose[k])
        if state < 0:
            state = min(state + size, 0.0)
        elif size > 0 and state <= 1:
            rising = dose[k] > 0
            room, power = 1 - state if rising else state, 1 - p[(P_SET if rising else P_RESET) * n + k]
            if room > 0:
                if power == 0:
                    shrink = -size
                else:
                    used = power * size / room**power
                    shrink = math.log1p(-used) / power if used < 1 else -math.inf
                if rising:
                    state = min(state - room * math.expm1(shrink), 1.0)
                else:
                    state = max(room * math.exp(shrink), min(state, p[X_WORN * n + k]))
        x[k] = state


class _Nonlinear(DeviceModel):
    settings = NonlinearChip
    kernels = Kernels(_conduct, _rates, _advance)
    ohmic = False
    state = "x"
    destroyed = DESTROYED
    parameters = (*_RANGES, "x_worn")
    columns = (*_RANGES, "x")

    def draw(self, settings: Any, count: int) -> dict[str, Floats]:
        def drawn(name: str) -> Floats:
            low, high = span = getattr(settings, name)
            return spread(span, stream(settings.seed, name).random_sample(count)) if low < high else np.full(count, low)

        def lognormal(purpose: str, sigma: float, size: int = count) -> Floats | float:
            return stream(settings.seed, f"{purpose} factor").lognormal(0, sigma, size) if sigma else 1.0

        values = {name: drawn(name) for name in _RANGES if getattr(settings, name)}
        self.complete(values)
        if settings.hard_to_reset:
            is_hard = stream(settings.seed, "hard to reset").random_sample(count) < settings.hard_to_reset
            values["v_reset"] = np.where(is_hard, drawn("v_reset_hard"), values["v_reset"])
        for name in ("v_set", "v_reset", "v_form"):
            values[name] *= lognormal(name, settings.threshold_sigma)
            values[name] *= lognormal(f"{name} chip", settings.threshold_uncertainty, 1)
        factors = lognormal("conductance", settings.conductance_sigma)
        for name in _CONDUCTANCES:
            values[name] *= factors
        values = {name: np.clip(values[name], *limits) for name, limits in _RANGES.items()}
        unformed = stream(settings.seed, "unformed").random_sample(count) < settings.unformed
        return values | {"x": np.where(unformed, UNFORMED, drawn("x_start")), "x_worn": np.zeros(count)}

    def complete(self, values: dict[str, Floats]) -> None:
        for name in values.keys() & _CONDUCTION:
            values.setdefault(f"{name}_negative", values[name].copy())
        if "x" in values:
            values.setdefault("x_worn", np.zeros_like(values["x"]))

    def problem(self, device: Mapping[str, float]) -> str:
        for name, (least, most) in _RANGES.items():
            if not least <= device.get(name, least) <= most:
                return f"{name} is {device[name]:g}. Give a number from {least:g} to {most:g}"
        if not (UNFORMED <= (x := device.get("x", 0.0)) <= 1 or x == DESTROYED):
            return f"x is {x:g}. Give a number from 0 (off) to 1 (on), -1 for unformed, or 2 for destroyed"
        return ""

    def stick(self, values: dict[str, Floats], opened: Flags, shorted: Flags) -> None:
        opened = opened & (values["k_set"] + values["k_reset"] > 0)
        for name in _CONDUCTANCES:
            values[name][opened] = np.maximum(values[name][opened] / OPEN_FACTOR, ranges.SIEMENS[0])
        for name in ("k_set", "k_reset", "x"):
            values[name][opened] = 0.0
        values["x"][shorted] = DESTROYED

    def free(self, values: Values, states: Floats) -> Flags:
        moving: Flags = (values["k_set"] + values["k_reset"] > 0) & (values["g_on"] != values["g_off"])
        return moving & (states >= 0) & (states <= 1)

    def defects(self, settings: Any, values: Values, states: Floats) -> Defects:
        never_switches = values["k_set"] + values["k_reset"] == 0
        return Defects(shorted=states > 1, unformed=states < 0, stuck_open=never_switches & (states == 0))

    def resistances(self, values: Values, states: Floats) -> Floats:
        g_off, g_on, g_unformed = values["g_off"], values["g_on"], values["g_unformed"]
        siemens = np.select(
            [states < 0, states > 1],
            [g_unformed + (g_off - g_unformed) * (1 + states) ** 4, g_on * SHORT_FACTOR],
            g_off + (g_on - g_off) * states,
        )
        return 1 / siemens + values["device_ohms"]

    def states_near(self, values: Values, states: Floats, ohms: Floats) -> Floats:
        siemens, free = 1 / np.maximum(ohms - values["device_ohms"], 1e-300), self.free(values, states)
        g_off, g_on = values["g_off"][free], values["g_on"][free]
        near = states.copy()
        near[free] = (np.clip(siemens[free], np.minimum(g_off, g_on), np.maximum(g_off, g_on)) - g_off) / (g_on - g_off)
        return near

    def still_volts(self, values: Values) -> Floats:
        return np.minimum(np.minimum(values["v_set"], values["v_reset"]), values["v_form"])

    def threshold_volts(self, values: Values) -> float:
        return float(self.still_volts(values).min())

    def state_floors(self, values: Values) -> Floats:
        return np.clip(values["g_off"] / values["g_on"], 1e-9, 1.0)

    def linear_volts(self, values: Values) -> float:
        if any((values[name] != values[f"{name}_negative"]).any() for name in ("g_off", "g_on")):
            return 0.0  # a rectifier has a corner at 0 V
        curvature = max(float(values[name].max()) for name in self.parameters if name.startswith("b_"))
        return 1 / curvature if curvature else math.inf

    def break_amps(self, values: Values) -> Floats:
        return values["break_amps"]

    def varies_by_cycle(self, settings: Any) -> bool:
        return bool(settings.cycle_sigma or settings.reset_cycle_sigma)

    def next_cycle(
        self, settings: Any, values: Values, risen: Numbers, fallen: Numbers, luck: np.random.RandomState
    ) -> Changes:
        """A device that has been set gets a new RESET threshold, and the other way round."""
        varied = [("v_reset", risen, settings.cycle_sigma), ("v_set", fallen, settings.cycle_sigma)]
        if settings.reset_cycle_sigma:
            varied.append(("v0_reset", risen, settings.reset_cycle_sigma))
        changes = {}
        for name, which, sigma in varied:
            if len(which):
                deviations = luck.standard_normal(len(which)).clip(-ranges.MOST_SIGMAS, ranges.MOST_SIGMAS)
                changes[name] = which, values[name][which] * np.exp(sigma * deviations)
        return changes

    def ageing(self, settings: Any, values: Values) -> Ageing | None:
        if not settings.has_own_ageing:
            return super().ageing(settings, values)
        from sim_backend.models.nonlinear_ageing import NonlinearAgeing  # Numba is slow to import

        return NonlinearAgeing(self, settings, values)

    def nearest_states(self, values: Values, states: Floats, wanted: Floats) -> Floats:
        lowest = np.where(states < 0, UNFORMED, 0.0)
        highest = np.where(states < 0, 0.0, 1.0)
        return np.where(states > 1, states, np.clip(wanted, lowest, highest))

    def spice(self, device: Mapping[str, float], u: str, state: str | None) -> tuple[str, str, str]:
        start = device["x"]
        x = f"min(max({state},{min(start, 0.0)!r}),{max(start, 1.0)!r})" if state else f"({start!r})"

        def current(side: str) -> str:
            g_off, g_on, b_off, b_on = (device[name + side] for name in _CONDUCTION)
            off, on = (f"sinh({b!r}*{u})/{b!r}" if b else u for b in (b_off, b_on))
            if start > 1:
                return f"{g_on * SHORT_FACTOR!r}*{on}"
            formed = f"(1-{x})*{g_off!r}*{off}+{x}*{g_on!r}*{on}"
            unformed = f"({device['g_unformed']!r}+{g_off - device['g_unformed']:.17g}*pow(1+{x},4))*{off}"
            return f"({x}<0 ? {unformed} : {formed})" if start < 0 else formed

        def rate(way: str, volts: str, threshold: object) -> str:
            overdrive = f"max({volts}-{threshold},0)/{device[f'v0_{way}']!r}"
            return f"{device[f'k_{way}']!r}*(exp({overdrive})-1)"

        def slowed(room: str, power: float) -> str:
            return f"({room})" if power == 1 else f"pow(max({room},1e-30),{power!r})*({room}>0)"

        forward, backward = current(""), current("_negative")
        setting = f"{rate('set', u, device['v_set'])}*{slowed(f'1-{x}', device['p_set'])}"
        switching = f"{setting}-{rate('reset', f'-{u}', device['v_reset'])}*{slowed(x, device['p_reset'])}"
        if start < 0:
            falling = f"({device['v_set']!r}-{x}*({device['v_form'] - device['v_set']!r}))"
            switching = f"{x}<0 ? {rate('set', f'abs({u})', falling)} : {switching}"
        amps = forward if forward == backward else f"{u}>=0 ? {forward} : {backward}"
        return x, amps, "0" if start > 1 else switching


NONLINEAR = _Nonlinear()
