"""A version's decisions never change, or its logs would not replay.

Each checksum covers all that a version asks of a dozen chips, and its verdicts and numbers on them. Those of the
released versions were taken at commit d9fcb27. A protocol that is to decide otherwise gets a new version and a new row,
whose checksum `python -m tests.protocols.characterise.test_decisions` prints.
"""

import zlib

import pytest

from drivers.bench import Limits
from protocols.registry import BY_VERSION
from tests.helpers.toy_crossbar import OPEN_OHMS, SHORT_OHMS, ToyCrossbar, characterise, settings_of

FROZEN = "protocols.released"
ARRAY = {"inputs": 2, "outputs": 3}
RACK = {"blur_volts": 1e-3, "blur_amps": 2e-9, "series_ohms": 4.0, "relay_ohms": 2.0, "meter_volts": 2e-4}
CHIPS = (
    {},
    {"noise": 0.001, "rate": 3.0, "drift": 1e-3, "bench": {"shortest_pulse_seconds": 0.004}},
    {"noise": 0.03, "rate": 2000.0, "threshold": 0.9},
    {"rate": 0.003, "noise_amps": 1e-9, "resolution": 1e-9, "bench": {"limits": Limits(max_volts=2.6)}},
    {"rate": -0.1},
    {"start_ohms": 1e9, "rate": 50.0, "noise_amps": 3e-10, "bench": RACK},
    {"start_ohms": 1e9, "rate": 50.0, "break_amps": 3e-4},
    {"start_ohms": OPEN_OHMS, "noise_amps": 1e-9},
    {"rate": 20.0, "stuck_from_write": 7, "skipped_writes": (2,)},
    {"rate": 20.0, "dies_at_write": 5, "bench": {"compliance_amps": 2e-3}},
    ARRAY | {"noise": 0.002, "thresholds": {(0, 1): 0.6, (1, 2): 2.5, (1, 0): 1.7}, "bench": RACK},
    ARRAY | {"ohms": {(0, 1): OPEN_OHMS, (1, 1): 1e9, (1, 2): 60.0}, "threshold": 1.4, "rate": 4.0},
    ARRAY | {"ohms": {(0, 0): 300.0, (1, 2): SHORT_OHMS}, "bench": {"compliance_amps": 2e-3, "full_scale_amps": 2e-4}},
)
COMPLIANCES = {"set_compliance_amps": 2.5e-4, "reset_compliance_amps": 1e-3}
KEYS = {
    "resistance-map": ({}, {"repeats": 1, "read_volts": -0.2}),
    "form": (
        {"compliance_amps": 1e-4},
        {"compliance_amps": 1e-3, "max_volts": -2.75, "step_volts": 0.3, "repeats": 3, "formed_ohms": 1e4},
    ),
    "iv-loop": ({}, {"cycles": 5, "step_volts": 0.07, "set_volts": 1.9, "stop_at_compliance": True, **COMPLIANCES}),
    "iv-sweep": (
        {"volts": [0, -1.8, 1.7, 1.7], "step_volts": 0.4},
        {"volts": [-1.5, 0.3], "step_volts": 0.3, "mode": "staircase", "cycles": 2},
    ),
    "threshold": ({}, {"steps": 7, "min_change": 0.02, "repeats": 5, "write_volts": 1.9}),
    "pulse-train": ({}, {"volts": [-1.5, 1.6, 0.4], "pulses": 3, "cycles": 2, "repeats": 2}),
    "program": (
        {"target_ohms": 5e4},
        {"target_ohms": 4e3, "tolerance": 0.05, "max_seconds": 0.3},
        {"target_ohms": 9e3, "max_pulses": 14, "repeats": 1},
        {"target_ohms": 6e4, "max_seconds": 0.01, "tolerance": 0.002},
    ),
    "program-array": ({}, {"tolerance": 0.05, "passes": 3, "max_volts": 1.7, "max_seconds": 0.2, **COMPLIANCES}),
    "retention": ({"seconds": 100}, {"seconds": 7, "points": 3, "spacing": "even"}),
    "endurance": (
        {"cycles": 6},
        {"cycles": 31, "read_every": 4, "min_window": 0.3, "set_volts": 2.1, **COMPLIANCES},
    ),
}
TARGETS = [[3e4, None, 9e3], [1.2e4, 6e4, 2.1e4]]
CHECKSUMS = {
    ("endurance", 1): 1392407622,
    ("endurance", 2): 3162307401,
    ("form", 1): 2858923427,
    ("form", 2): 3519438971,
    ("iv-loop", 1): 3948421749,
    ("iv-loop", 2): 74363547,
    ("iv-sweep", 1): 580123897,
    ("iv-sweep", 2): 803896049,
    ("program", 1): 1831268677,
    ("program", 2): 3109858720,
    ("program", 3): 757541873,
    ("program-array", 1): 437108925,
    ("program-array", 2): 3343478195,
    ("pulse-train", 1): 2116910782,
    ("pulse-train", 2): 2911219389,
    ("resistance-map", 1): 1017107979,
    ("resistance-map", 2): 837727128,
    ("retention", 1): 3435221379,
    ("retention", 2): 666687143,
    ("threshold", 1): 1603737128,
    ("threshold", 2): 2758527351,
}


def without_wording(value):
    """Nor the last digits, in which machines may differ."""
    if isinstance(value, dict):
        return sorted((key, without_wording(each)) for key, each in value.items())
    if isinstance(value, list | tuple):
        return [without_wording(each) for each in value]
    if isinstance(value, str):
        return " " in value or value
    return f"{round(value, 12) + 0.0:.5g}" if isinstance(value, float) else value


def checksum(name, version):
    total = 0
    for chip in CHIPS:
        for number, keys in enumerate(KEYS[name]):
            bench = ToyCrossbar(**chip)
            if name == "program-array":
                keys = keys | {"targets": [row[: bench.outputs] for row in TARGETS[: bench.inputs]]}
            elif bench.inputs > 1 and name != "resistance-map":
                keys = keys | ({"pair": (1, 1)}, {"pairs": "all"}, {"pairs": [(0, 2), (0, 0)]})[number % 3]
            outcome = characterise(bench, name, version, **keys)
            seen = without_wording([bench.requests, outcome.stopped, dict(outcome.results)])
            if BY_VERSION[name, version].function.__module__.startswith(FROZEN):
                # An old sweep is known by its settings, defaults included, and has kept its messages.
                seen += [sorted(settings_of(name, version, **keys).model_dump().items()), outcome.stopped]
            total = zlib.crc32(repr(seen).encode(), total)
    return total


@pytest.mark.parametrize(("name", "version"), [each for each in BY_VERSION if each[0] in KEYS])
def test_a_version_decides_as_it_always_has(name, version):
    assert checksum(name, version) == CHECKSUMS[name, version]


if __name__ == "__main__":
    for name, version in sorted(each for each in BY_VERSION if each[0] in KEYS):
        print(f'    ("{name}", {version}): {checksum(name, version)},')
