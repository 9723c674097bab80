"""The nonlinear model's unknowns, scaled by the data so that each is of the order of one."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from hil.fitting.record import Record
from sim_backend.models import Floats


class Unknown(NamedTuple):
    least: float
    most: float
    usual: float  # what it is drawn towards, where the data says nothing
    starts: tuple[float, float]  # the range from which a search begins


_WAY = {
    "v": Unknown(0.01, 1.0, 0.6, (0.1, 0.9)),  # of the peak voltage
    "v0": Unknown(-5.5, 3.0, -2.5, (-3.5, 0.0)),  # its logarithm, likewise
    "k": Unknown(-20.0, 6.0, -2.0, (-6.0, 0.0)),  # the logarithm of k times a usual row's time
    "p": Unknown(-2.0, 10.0, 1.0, (0.5, 1.5)),
}
UNKNOWNS = {
    "g_off": Unknown(-25.0, 8.0, -2.0, (-1.0, 0.5)),  # a logarithm
    "g_on": Unknown(0.0, 25.0, 2.0, (0.0, 1.5)),  # the logarithm of its ratio to g_off
    "b_off": Unknown(0.0, 30.0, 0.0, (0.2, 5.0)),  # times the peak voltage
    "b_on": Unknown(0.0, 30.0, 0.0, (0.2, 4.0)),
    # These four are differences from the positive side.
    "g_off_negative": Unknown(-20.0, 20.0, 0.0, (0.0, 0.0)),
    "g_on_negative": Unknown(-20.0, 20.0, 0.0, (0.0, 0.0)),
    "b_off_negative": Unknown(-30.0, 30.0, 0.0, (0.0, 0.0)),
    "b_on_negative": Unknown(-30.0, 30.0, 0.0, (0.0, 0.0)),
    **{f"{name}_{way}": each for way in ("set", "reset") for name, each in _WAY.items()},
    "device_ohms": Unknown(0.0, 1.0, 0.0, (0.01, 0.1)),  # of the least resistance seen
    "x_start": Unknown(0.0, 1.0, 0.2, (0.0, 0.6)),
    "offset": Unknown(-1.0, 1.0, 0.0, (0.0, 0.0)),  # of the rms current
}
NAMES = tuple(UNKNOWNS)
INDEX = {name: k for k, name in enumerate(NAMES)}
LEAST: Floats = np.array([each.least for each in UNKNOWNS.values()])
MOST: Floats = np.array([each.most for each in UNKNOWNS.values()])
_USUAL: Floats = np.array([each.usual for each in UNKNOWNS.values()])
ASYMMETRY = NAMES[4:8]
WAYS = {way: tuple(f"{name}_{way}" for name in _WAY) for way in ("set", "reset")}
# Reads at one voltage show no curvature, so that of a typical oxide device is assumed.
_ASSUMED_B, _MOST_ASSUMED_BEND = 1 / 0.6, 4.0


class Scales:
    """Takes unknowns to the parameters of `one_device.play`. SET is at voltages of the sign `polarity`."""

    def __init__(self, record: Record, polarity: int) -> None:
        self.polarity, self.pulsed = polarity, record.pulsed
        self.peaks = record.peak_volts(polarity), record.peak_volts(-polarity)
        self.volts = max(self.peaks) or float(np.abs(record.volts).max())
        volts, amps = record.volts[record.seen], record.amps[record.seen]
        self.amps = math.sqrt(float(np.mean(amps**2)))
        usable = (volts * amps > 0) & (np.abs(volts) >= 0.1 * np.abs(volts).max())
        siemens = amps[usable] / volts[usable] if usable.any() else np.array([self.amps / self.volts])
        self.siemens, self._most_siemens = np.quantile(siemens, (0.1, 0.99)).tolist()
        self.span = math.log(float(np.quantile(siemens, 0.9)) / self.siemens)
        held = record.seconds[record.seconds > 0]
        self.seconds = float(np.median(held)) if len(held) else 1.0
        self._read_sides = {int(sign) for sign in np.sign(volts[usable])}

    def usual(self) -> Floats:
        point = _USUAL.copy()
        point[INDEX["g_on"]] += self.span
        if self.pulsed:
            point[[INDEX["b_off"], INDEX["b_on"]]] = min(_ASSUMED_B * self.volts, _MOST_ASSUMED_BEND)
        return point.clip(LEAST, MOST)

    def hidden(self) -> set[str]:
        """The unknowns on which this kind of data says nothing."""
        names = {name for way, peak in zip(WAYS, self.peaks, strict=True) if not peak for name in WAYS[way]}
        if self.pulsed:
            names |= {"b_off", "b_on", "device_ohms", "offset"}
        return names | set(ASYMMETRY) if self.pulsed or len(self._read_sides) < 2 else names

    def parameters(self, point: Floats, still: Collection[str] = ()) -> Floats:
        """`still` names the ways in which the state cannot move."""
        g_off, ratio, b_off, b_on, *minus = point[:8].tolist()
        g_off = self.siemens * math.exp(g_off)
        g_on, most_b = g_off * math.exp(ratio), 100.0 * self.volts
        bends = [min(max(each, 0.0), most_b) / self.volts for each in (b_off, b_on, b_off + minus[2], b_on + minus[3])]
        # An off state that conducts more than anything seen would turn a trace of RESET into a large current.
        g_off_negative = min(g_off * math.exp(minus[0]), max(g_off, self._most_siemens / (1.01 - point[16])))
        values = [g_off, g_on, *bends[:2], g_off_negative, g_on * math.exp(minus[1]), *bends[2:]]
        for way, first, peak in (("set", 8, self.peaks[0]), ("reset", 12, self.peaks[1])):
            part, v0, k, p = point[first : first + 4].tolist()
            rate = math.exp(k) / self.seconds if peak and way not in still else 0.0
            peak = peak or self.volts
            values += [max(part * peak, 1e-3), max(math.exp(v0) * peak, 1e-3), rate, p]
        return np.array([*values, point[16] / self._most_siemens, point[17], self.polarity])
