"""Electrical and timing figures of the emulated instruments. None was measured on a real one.

Marks: [spec] data sheet, [manual] the maker's manual, [example] the maker's example code,
[recalled] not confirmed, [chosen] a plausible value where no source gives one.
"""

import math
from typing import NamedTuple


class Range(NamedTuple):
    nominal: float
    offset: float = 0.0  # the accuracy's fixed part
    noise: float = 0.0  # rms at 1 PLC
    step: float = 0.0
    ohms: float = 0.0  # the burden of an ammeter


class Scale(NamedTuple):
    """The ranges of one quantity, lowest first."""

    ranges: tuple[Range, ...]
    full_scale: float  # as a multiple of the nominal range
    gain_error: float = 0.0

    @property
    def most(self) -> float:
        return self.ranges[-1].nominal * self.full_scale

    def holding(self, value: float) -> Range:
        """The lowest range that takes a value, or else the highest."""
        least = abs(value) / self.full_scale * (1 - 1e-9)
        for each in self.ranges:
            if each.nominal >= least:
                return each
        return self.ranges[-1]


class SourceFigures(NamedTuple):
    source_volts: Scale
    volts: Scale
    amps: Scale

    def with_amps_range(self, old: float, new: float) -> "SourceFigures":
        """A sibling model's, with one current range in place of another, and its errors in proportion."""
        ranges = (_scaled(each, new) if each.nominal == old else each for each in self.amps.ranges)
        return self._replace(amps=self.amps._replace(ranges=tuple(ranges)))

    def with_volts(self, *tops: float) -> "SourceFigures":
        """A sibling model's: a range that it does not share has the top range's errors, in proportion."""

        def rescaled(scale: Scale) -> Scale:
            known, last = {each.nominal: each for each in scale.ranges}, scale.ranges[-1]
            ranges = (known.get(top) or _scaled(last, top) for top in tops)
            return scale._replace(ranges=tuple(ranges))

        return self._replace(source_volts=rescaled(self.source_volts), volts=rescaled(self.volts))

    def with_amps(self, lower: tuple[float, ...], top: float) -> "SourceFigures":
        """A sibling model's, with further low ranges and another top one."""
        first, *middle, last = self.amps.ranges
        added = [_scaled(first, nominal) for nominal in lower]
        return self._replace(amps=self.amps._replace(ranges=(*added, first, *middle, last._replace(nominal=top))))


class CardFigures(NamedTuple):
    ohms: float  # the most that one crosspoint has
    seconds: float


def _scaled(like: Range, nominal: float) -> Range:
    return Range(nominal, *(error * nominal / like.nominal for error in like[1:]))


def _ranges(step: float, noise_divisor: float, *rows: tuple[float, float, float]) -> tuple[Range, ...]:
    return tuple(Range(top, offset, noise / noise_divisor, top * step) for top, offset, noise in rows)


PEAK_TO_PEAK_PER_RMS = 6.0
# A unit's errors are drawn, by seed, from within this part of its specification. [chosen]
TYPICAL_PART_OF_SPEC = 0.3

# fmt: off
# Rows are (range, offset, noise). [spec] for 1 uA to 1 A and the lowest volts, the rest [recalled].
# Current noise is the source's figure, standing in for the meter's.
KEITHLEY_2400 = SourceFigures(
    Scale(_ranges(2.5e-5, 1, (0.2, 6e-4, 0), (2, 6e-4, 0), (20, 2.4e-3, 0), (200, 2.4e-2, 0)), 1.05, 2e-4),
    Scale(_ranges(5e-6, PEAK_TO_PEAK_PER_RMS, (0.2, 3e-4, 5e-6), (2, 3e-4, 5e-5), (20, 1.5e-3, 5e-4),
                  (200, 1e-2, 5e-3)), 1.055, 1.2e-4),
    Scale(_ranges(1e-5, PEAK_TO_PEAK_PER_RMS, (1e-6, 3e-10, 5e-12), (1e-5, 7e-10, 5e-11), (1e-4, 6e-9, 5e-10),
                  (1e-3, 6e-8, 5e-9), (1e-2, 6e-7, 5e-8), (0.1, 6e-6, 5e-7), (1, 5.7e-4, 2.5e-5)),
          1.055, 2.7e-4),
)
KEITHLEY_2450 = SourceFigures(
    Scale(_ranges(2.5e-5, 1, (0.02, 2e-4, 0), (0.2, 2e-4, 0), (2, 3e-4, 0), (20, 2.4e-3, 0),
                  (200, 2.4e-2, 0)), 1.05, 2e-4),
    Scale(_ranges(5e-7, 1, (0.02, 1.5e-4, 1e-6), (0.2, 2e-4, 1e-6), (2, 3e-4, 1e-5), (20, 1e-3, 1e-4),
                  (200, 1e-2, 1e-3)), 1.05, 1.5e-4),
    Scale(_ranges(1e-6, 1, (1e-8, 5e-11, 5e-13), (1e-7, 1e-10, 5e-13), (1e-6, 3e-10, 5e-12),
                  (1e-5, 7e-10, 4e-11), (1e-4, 6e-9, 4e-10), (1e-3, 6e-8, 5e-9), (1e-2, 6e-7, 4e-8),
                  (0.1, 6e-6, 1e-7), (1, 5e-4, 3e-6)), 1.05, 2e-4),
)
KEITHLEY_2602B = SourceFigures(
    Scale((*_ranges(5e-5, 1, (0.1, 2.5e-4, 0), (1, 4e-4, 0)), Range(6, 1.8e-3, 0, 5e-5),
           Range(40, 1.2e-2, 0, 5e-4)), 1.01, 2e-4),
    Scale(_ranges(1e-6, PEAK_TO_PEAK_PER_RMS, (0.1, 1.5e-4, 2e-5), (1, 2e-4, 5e-5), (6, 1e-3, 1e-4),
                  (40, 8e-3, 5e-4)), 1.02, 1.5e-4),
    Scale(_ranges(1e-6, PEAK_TO_PEAK_PER_RMS, (1e-7, 1e-10, 5e-12), (1e-6, 5e-10, 2.5e-11),
                  (1e-5, 1.5e-9, 6e-11), (1e-4, 2.5e-8, 3e-9), (1e-3, 2e-7, 6e-9), (1e-2, 2.5e-6, 2e-7),
                  (0.1, 2e-5, 6e-7), (1, 1.5e-3, 7e-5), (3, 3.5e-3, 1.5e-4)), 1.02, 2e-4),
)
# Ranges [example]; the rest [recalled].
KEYSIGHT_B2901 = SourceFigures(
    Scale(_ranges(5e-6, 1, (0.2, 2.25e-4, 0), (2, 3.5e-4, 0), (20, 5e-3, 0), (200, 5e-2, 0)), 1.05, 1.5e-4),
    Scale(_ranges(5e-7, PEAK_TO_PEAK_PER_RMS, (0.2, 2.25e-4, 1e-5), (2, 3.5e-4, 2e-5), (20, 5e-3, 2e-4),
                  (200, 5e-2, 2e-3)), 1.06, 1.5e-4),
    Scale(_ranges(1e-6, PEAK_TO_PEAK_PER_RMS, (1e-7, 1e-10, 2e-12), (1e-6, 5e-10, 2.5e-11), (1e-5, 1.5e-9, 6e-11),
                  (1e-4, 2.5e-8, 2e-9), (1e-3, 2e-7, 6e-9), (1e-2, 2.5e-6, 2e-7), (0.1, 2e-5, 6e-7),
                  (1, 1.5e-3, 7e-5), (3, 7e-3, 1.5e-4)), 1.06, 2e-4),
)
# Ranges [manual]; the rest [recalled].
KEITHLEY_4200_SMU = SourceFigures(
    Scale(_ranges(2.5e-5, 1, (0.2, 1.5e-4, 0), (2, 3e-4, 0), (20, 1.5e-3, 0), (200, 1.5e-2, 0)), 1.05, 2e-4),
    Scale(_ranges(1e-6, 1, (0.2, 1e-4, 2e-6), (2, 1.5e-4, 1e-5), (20, 1e-3, 1e-4), (200, 3e-3, 1e-3)), 1.05, 1.2e-4),
    Scale(_ranges(1e-6, 1, (1e-7, 3e-11, 5e-13), (1e-6, 1e-10, 5e-12), (1e-5, 6e-10, 5e-11), (1e-4, 1.5e-8, 5e-10),
                  (1e-3, 6e-8, 5e-9), (1e-2, 1.5e-6, 5e-8), (0.1, 3e-6, 5e-7)), 1.05, 4.5e-4),
)
# Ranges [example]; the rest [recalled].
KEYSIGHT_B1511B = SourceFigures(
    Scale(_ranges(5e-5, 1, (0.5, 1.5e-4, 0), (2, 4e-4, 0), (5, 7.5e-4, 0), (20, 3e-3, 0), (40, 6e-3, 0),
                  (100, 1.5e-2, 0)), 1.0, 1.8e-4),
    Scale(_ranges(1e-6, 1, (0.5, 1.2e-4, 2e-6), (2, 1.4e-4, 5e-6), (5, 2.5e-4, 1e-5), (20, 9e-4, 5e-5),
                  (40, 1e-3, 1e-4), (100, 2.5e-3, 2e-4)), 1.1, 1e-4),
    Scale(_ranges(1e-6, 1, (1e-9, 2e-13, 2e-14), (1e-8, 1e-12, 1e-13), (1e-7, 2e-11, 1e-12), (1e-6, 1e-10, 1e-11),
                  (1e-5, 2e-9, 1e-10), (1e-4, 3e-9, 1e-9), (1e-3, 6e-8, 1e-8), (1e-2, 2e-7, 1e-7), (0.1, 6e-6, 1e-6)),
          1.15, 4e-4),
)
# The 4225-PMU on its 10 V range. Ranges [manual], of which those under 10 mA need a remote module; the rest [recalled].
PMU_AMPS = Scale(
    _ranges(1e-4, 1, (1e-7, 1e-9, 2e-10), (1e-6, 1e-9, 2e-9), (1e-5, 3e-8, 5e-9), (1e-4, 1e-7, 5e-8),
            (1e-3, 1e-6, 3e-7), (1e-2, 1e-5, 1.5e-6), (0.2, 2.5e-4, 5e-5)),
    1.0, 5e-3,
)
PMU_SETTLING_SECONDS = {1e-7: 1e-4, 1e-6: 15e-6, 1e-5: 6e-6, 1e-4: 750e-9, 1e-3: 250e-9, 1e-2: 100e-9, 0.2: 30e-9}
PMU_VOLTS = Scale((Range(10, 1e-2, 1e-3, 2.5e-4), Range(40, 4e-2, 4e-3, 1e-3)), 1.0, 2.5e-3)
# Ranges and full scale [manual]; accuracy and burden from sellers' listings; noise and step [chosen].
KEITHLEY_6485 = Scale(
    tuple(Range(top, top * 5e-5, top * 5e-6, top * 5e-6, (1e-3 if top > 1e-2 else 2e-4) / top)
          for top in (2e-9, 2e-8, 2e-7, 2e-6, 2e-5, 2e-4, 2e-3, 2e-2)),
    1.05, 1e-3,
)
# Shunts [example]; the rest [recalled].
DMM6500_AMPS = Scale(
    tuple(Range(top, top * 5e-5, top * 2e-6, top * 1e-6, ohms) for top, ohms in (
        (1e-5, 10130), (1e-4, 1040), (1e-3, 131), (1e-2, 12.5), (0.1, 1.24), (1, 0.27), (3, 0.27))),
    1.2, 4.5e-4,
)
# fmt: on
# The ranges of each family. [manual]
SERIES_2400 = {
    "keithley-2400": KEITHLEY_2400,
    "keithley-2401": KEITHLEY_2400.with_volts(0.2, 2, 20),
    "keithley-2410": KEITHLEY_2400.with_volts(0.2, 2, 20, 1000).with_amps_range(1e-2, 2e-2),
}
# The highest current range that goes with a voltage range above 20 V. [manual]
HIGH_VOLTAGE_AMPS_2400 = {200: 0.1, 1000: 0.02}
_HIGH_VOLTAGE_2600B = KEITHLEY_2602B.with_volts(0.2, 2, 20, 200)
SERIES_2600B = {
    **dict.fromkeys(("keithley-2600b", "keithley-2601b", "keithley-2602b", "keithley-2604b"), KEITHLEY_2602B),
    **dict.fromkeys(("keithley-2611b", "keithley-2612b", "keithley-2614b"), _HIGH_VOLTAGE_2600B.with_amps((), 1.5)),
    "keithley-2634b": _HIGH_VOLTAGE_2600B.with_amps((1e-9, 1e-8), 1.5),
    **dict.fromkeys(("keithley-2635b", "keithley-2636b"), _HIGH_VOLTAGE_2600B.with_amps((1e-10, 1e-9, 1e-8), 1.5)),
}
SERIES_B2900 = {
    **dict.fromkeys(("keysight-b2900", "keysight-b2901a", "keysight-b2902a"), KEYSIGHT_B2901),
    **dict.fromkeys(("keysight-b2911a", "keysight-b2912a"), KEYSIGHT_B2901.with_amps((1e-8,), 3)),
}
ONE_CHANNEL_2600B = ("keithley-2601b", "keithley-2611b", "keithley-2635b")
DMM6500_VOLTS = Scale(tuple(Range(top, top * 5e-6, top * 1e-6) for top in (0.1, 1, 10, 100, 1000)), 1.2)
OHMS = Scale(tuple(Range(2 * 10.0**power) for power in range(1, 9)), 1.05)  # [recalled]

# Peak-to-peak noise that short integration adds on the 2600B, as (up to this NPLC, part of range). [spec]
SHORT_INTEGRATION_2600B = ((0.001, 5e-3), (0.01, 5e-4), (0.1, 1e-4))
# A feedback ammeter amplifies its input's voltage noise when the source has few ohms. [manual], size [chosen]
FEEDBACK_NOISE_VOLTS = 1e-6
# The 6485's input with zero check on, as (from this range up, ohms). [manual], the last [recalled]
ZERO_CHECK_OHMS = ((2e-3, 500.0), (2e-5, 5e4), (0.0, 3.5e6))
DAMAGE_AMPS = {
    "keithley-6485": 0.021,
    "keithley-6487": 0.021,
    "keithley-dmm6500": 3.0,
}  # [manual], [recalled]

CARDS = {
    "keithley-707b": CardFigures(1.5, 1e-3),  # 7174A [recalled]
    "keithley-708b": CardFigures(1.5, 1e-3),
    "keithley-3706a": CardFigures(1.5, 4e-3),  # 3730 [recalled]
    "keysight-34980a": CardFigures(1.0, 0.35e-3),  # 34934A [spec]
    "keysight-b2200a": CardFigures(0.6, 10e-3),  # B2210A [recalled]
    "keysight-b2201a": CardFigures(1.0, 10e-3),  # B2211A [recalled]
    "numato": CardFigures(0.1, 10e-3),  # [recalled]
}
ROW_PROTECTION_OHMS = {"AUTO100": 100.0, "FIX": 100.0, "AUTO0": 0.0, "ISO": math.inf}  # 34934A [manual]

MESSAGE_SECONDS = 0.3e-3  # [chosen]
SERIAL_BITS_A_BYTE = 10  # the factory setting, 8N1 [manual]
OUTPUT_RELAY_SECONDS = 15e-3  # leaving the high-impedance off state [manual]
# The part of its current range that a source can sink in its NORMAL off state. [manual]
OFF_SINK_2400, OFF_SINK_2450 = 0.005, 0.1
# Overvoltage protection is within 5 % of its step, and is emulated at the low end. [spec]
PROTECTION_PART = 0.95
CABLE_FARADS = 500e-12  # a few metres of cable, and a matrix [chosen]
AUTO_ZERO_CONVERSIONS = 2  # besides the signal's own; 2400 [manual], the others [chosen]
ZERO_DRIFT_SECONDS = 600.0  # after which a meter with no auto-zero is off by its specified offset [chosen]
# The automatic source delay, as (from this current range up, seconds). 2450 [manual], 2400 [recalled]
AUTO_DELAY_SECONDS = ((1e-4, 1e-3), (1e-5, 2e-3), (1e-6, 3e-3), (0.0, 50e-3))
# The 2600B's time to settle after a step, as (from this current range up, seconds). [manual]
SETTLING_2600B = ((1e-2, 80e-6), (1e-3, 100e-6), (1e-4, 150e-6), (1e-5, 0.5e-3), (1e-6, 2.5e-3), (1e-7, 15e-3),
                  (1e-8, 90e-3), (0.0, 0.36))  # fmt: skip
SETTLING_TIME_CONSTANTS = 6.9  # to within 0.1 %
# The 6485's, before a reading. [recalled]
AUTO_DELAY_6485 = ((2e-2, 0.5e-3), (2e-3, 1e-3), (2e-5, 5e-3), (0.0, 10e-3))

# The 6487's time constant with damping on, as (from this current range up, seconds). [recalled]
DAMPING_6487 = ((2e-5, 50e-6), (2e-7, 0.45e-3), (0.0, 36e-3))

# The 2450's trigger model holds the output on for 1.2 ms with no other block, and 1.6 ms with a reading. [example]
OUTPUT_BLOCKS_2450 = 1.2e-3
LEVEL_BLOCK_2450 = 1.2e-3  # for each further level of a sweep [chosen]
MEASURE_BLOCK_2450 = 0.2e-3  # besides the aperture
PROTECTION_SECONDS_B2900 = 20e-6  # from reaching compliance to switching off [chosen]
POLARITY_CHANGE_2600B = 100e-6  # [manual]

STEP_OVERHEAD_4200A = 1.3e-3  # besides a step's delay and its reading [chosen]
READING_OVERHEAD_4200A = 2e-3  # [chosen]
READING_OVERHEAD_B1500A = 1e-3  # [chosen]
TRIGGER_SECONDS_B1500A = 50e-6  # from `XE` to the first level, which lengthens the level before it [chosen]
SINK_OHMS = 0.3  # of an SMU that holds an output at 0 V [spec]
PMU_SET_UP_SECONDS = 20e-3  # from EXECUTE to the first segment [chosen]
RPM_RELAY_SECONDS = 5e-3  # [chosen]
PMU_OHMS = 50.0  # [manual]
PMU_LEAST_SLEW = {10: 362.0, 40: 1800.0}  # in V/s, by range [manual]

# The terms of the 2400's on-time. [manual]
SOURCE_SETUP_2400 = 50e-6
CONVERSION_OVERHEAD_2400 = 185e-6
FIRMWARE_2400 = 0.3e-3
FIRMWARE_AUTO_ZERO_2400 = 1.8e-3
SECOND_FUNCTION_2400 = 0.5e-3
CLOCK_TICK_2400 = 1 / 1024  # [manual]
