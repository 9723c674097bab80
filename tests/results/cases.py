"""Drawing a case for the test of results: a chip, a bench, a campaign, and the way in which each key is given."""

import math
import random
import tomllib
from dataclasses import dataclass, field
from typing import get_args

from hil.examples import EXAMPLES
from protocols.registry import NEWEST
from sim_backend.models.chip_settings import Bias

CONDITIONS = (
    "healthy",
    "healthy",
    "healthy",
    "noisy",
    "unformed",
    "shorted",
    "open",
    "noisy",
    "rectifying",
    "about to die",
)
WRITE_BIASES = get_args(Bias.model_fields["write"].annotation)
# For each preset: the voltages of RESET, the resistances within its range, and its compliances.
_RESET_VOLTS = {"filament": (-1.5, -1.5, -1.2, -0.4), "analog": (-1.8, -2.2, -2.7, -0.8), "lab": (-2.0, -2.6, -0.4)}
_OHMS = {"filament": (5e3, 3e4), "analog": (1.2e4, 2e4, 4e4, 8e3), "lab": (1.2e4, 2e4, 3e3)}
_AMPS = {"filament": (1e-4, 2e-4, 1e-3, 5e-3), "analog": (5e-4, 2e-3, 8e-3), "lab": (5e-4, 2e-3)}
_UNITS = {"volts": ("mV", 1e3), "amps": ("uA", 1e6), "seconds": ("ms", 1e3), "ohms": ("kohm", 1e-3)}


@dataclass
class Case:
    """`stages` are what the user means. `campaign` and `overrides` are how that is typed."""

    seed: int
    conditions: set
    bench: dict
    stages: list
    campaign: dict = field(default_factory=dict)
    overrides: dict = field(default_factory=dict)
    by_command: bool = False

    @property
    def chip(self):
        return self.bench["chip"]

    @property
    def pairs(self):
        return [(input, output) for input in range(self.chip["inputs"]) for output in range(self.chip["outputs"])]

    @property
    def sees_single_devices(self):
        one_line = 1 in (self.chip["inputs"], self.chip["outputs"])
        return self.chip["bulk"] == 0 and (self.bench["bias"]["read"] == "ground" or one_line or "gates" in self.chip)

    def pairs_of(self, stage):
        if "targets" in stage:
            return [(input, output) for input, output in self.pairs if stage["targets"][input][output]]
        if stage.get("pairs") == "all" or stage["protocol"] in ("resistance-map", "push-pull", "mistakes"):
            return self.pairs
        return [tuple(pair) for pair in stage.get("pairs") or [stage.get("pair", (0, 0))]]


def draw_case(seed):
    luck = random.Random(seed)
    conditions = set(luck.sample(CONDITIONS, luck.choice((1, 1, 2))))
    case = Case(seed, conditions, _bench(luck, conditions), [], by_command=luck.random() < 0.3)
    # Those that decide most come up most often.
    protocols = [*_KEYS.keys() - {"push-pull", "mistakes"}, "iv-loop", "endurance", "program", "program-array"]
    if case.chip["outputs"] > 1:
        protocols += ["push-pull", "mistakes"] * (5 if case.chip["bulk"] else 1)
    for _ in range(luck.choice((1, 1, 2))):
        case.stages.append(_stage(luck, case, luck.choice(sorted(protocols))))
    if case.chip.get("unformed") and luck.random() < 0.6:
        case.stages[0] = _stage(luck, case, "form")
    type_it(luck, case)
    return case


def _bench(luck, conditions):
    nonlinear_only = conditions & {"unformed", "rectifying", "about to die"}
    preset = luck.choice(("filament", "analog") if nonlinear_only else ("filament", "analog", "lab"))
    inputs, outputs = luck.choice(((1, 1), (1, 1), (1, 3), (2, 2), (2, 3), (3, 3)))
    stacked = preset == "lab" and inputs > 1 and luck.random() < 0.5
    chip = {"preset": preset, "inputs": inputs, "bulk": 8 * stacked, "outputs": outputs, "seed": luck.randrange(10**6)}
    if preset == "filament":
        chip |= {"unformed": 0.0, "x_start": [0.0, 0.05]}
    if preset == "lab":
        chip |= {"beta": [8e4, 1e5]}
    if luck.random() < 0.15:
        chip["series_ohms"] = luck.choice((1.0, 5.0))
    some = 1.0 if inputs * outputs == 1 else luck.choice((0.2, 0.4))
    if "unformed" in conditions:
        chip["unformed"] = luck.choice((1.0, some))
    if "shorted" in conditions:
        chip["stuck_short"] = some
    if "open" in conditions:
        chip["stuck_open"] = min(some, 1 - chip.get("stuck_short", 0))
    if "noisy" in conditions:
        chip["read_noise"] = luck.choice((0.02, 0.05))
    if "rectifying" in conditions:
        chip |= {"g_off_negative": 1e-7, "g_on_negative": 2e-3 if preset == "filament" else 4e-5}
    if "about to die" in conditions:
        chip["break_amps"] = [1.5e-4, 6e-4] if preset == "filament" else [2e-4, 6e-4]

    bias = {"read": luck.choice(("ground", "ground", "ground", "float")), "write": luck.choice(WRITE_BIASES)}
    limits = {}
    if luck.random() < 0.5:
        limits["max_amps"] = 0.01
    if luck.random() < 0.15:
        limits |= luck.choice(({"max_pulses": 30}, {"max_bias_seconds": 1.0}, {"max_volts": 2.0}))
    if preset == "filament" and luck.random() < 0.15:
        chip["compliance_positive_amps"] = 2e-4
    bench = {"kind": "sim", "chip": chip, "bias": bias, "limits": limits}
    if inputs * outputs == 1:
        bench["bias"] = {"read": "float", "write": "float"}
    return _behind_a_rack(luck, bench) if luck.random() < 0.3 and not stacked else bench


def _behind_a_rack(luck, bench):
    """An example's rack lends the simulator its noise, offsets, ranges and relays."""
    chip = bench["chip"]
    one_device = chip["inputs"] * chip["outputs"] == 1
    rack = tomllib.loads((EXAMPLES / ("device.toml" if one_device else "crossbar.toml")).read_text("utf-8"))
    if not one_device:
        bench["bias"] = rack["bias"]
        for line, relays in rack["wiring"].items():
            count = chip["inputs"] if line in ("source", "ground_inputs") else chip["outputs"]
            rack["wiring"][line] = [f"{relays[:2]}{column:02}" for column in range(1, count + 1)]
        rack["reads"]["lowest_range_amps"] = 2e-9
    rack["reads"]["both_polarities"] = luck.random() < 0.3
    limits = rack["limits"] | {"max_volts": 4.5, "max_amps": 0.01, "max_pulse_seconds": 10.0} | bench["limits"]
    return rack | bench | {"limits": limits}


def _stage(luck, case, protocol):
    preset = case.chip["preset"]
    stage = {"protocol": protocol, **_KEYS[protocol](luck, case, preset)}
    keys = NEWEST[protocol].settings.model_fields
    if "pair" in keys and len(case.pairs) > 1:
        way = luck.choice(("pair", "pairs", "all"))
        chosen = [list(pair) for pair in luck.sample(case.pairs, 2)]
        stage |= {"pair": {"pair": chosen[0]}, "pairs": {"pairs": chosen}, "all": {"pairs": "all"}}[way]
    if "write_volts" in keys and protocol not in ("form", "push-pull", "mistakes"):
        key = luck.choice([name for name in ("write_volts", "reset_volts") if name in keys])
        wrong_way = luck.random() < 0.05
        too_weak = luck.random() < 0.1
        *strong, weak = _RESET_VOLTS[preset]
        stage[key] = (weak if too_weak else luck.choice(strong)) * (-1 if wrong_way else 1)
    if "write_seconds" in keys and protocol not in ("push-pull", "mistakes"):
        stage["write_seconds"] = luck.choice((0.005, 0.02))
    optional = {
        "set_compliance_amps": luck.choice(_AMPS[preset]),
        "reset_compliance_amps": luck.choice(_AMPS[preset][1:]),
        "max_failed": luck.choice((1, 2)),
        "max_disturbance": luck.choice((0.03, 0.3)),
        "max_seconds": luck.choice((0.01, 0.1)),
        "read_volts": luck.choice((0.05, 0.15, -0.1)),
    }
    for key, value in optional.items():
        is_usual = key == "set_compliance_amps" and preset == "filament"
        if key in keys and luck.random() < (0.8 if is_usual else 0.3):
            stage[key] = value
    return stage


def _targets(luck, case, preset):
    rows = [
        [luck.choice(_OHMS[preset]) if luck.random() < 0.7 else None for _ in range(case.chip["outputs"])]
        for _ in range(case.chip["inputs"])
    ]
    rows[0][0] = rows[0][0] or _OHMS[preset][0]
    return rows


def _map(luck, case):
    return [luck.randrange(case.chip["outputs"]) for _ in range(case.chip["inputs"])]


_KEYS = {
    "resistance-map": lambda luck, case, preset: {"repeats": luck.choice((1, 4))},
    "form": lambda luck, case, preset: {
        "compliance_amps": luck.choice(_AMPS[preset]),
        "step_volts": 0.2,
        "max_volts": luck.choice((4.0, 4.0, 2.0)),
    },
    "iv-loop": lambda luck, case, preset: {
        "cycles": luck.choice((1, 4)),
        "step_volts": luck.choice((0.02, 0.1)),
        "stop_at_compliance": luck.random() < 0.2,
    },
    "iv-sweep": lambda luck, case, preset: {
        "volts": [0, luck.choice(_RESET_VOLTS[preset]), 0.9],
        "step_volts": 0.4,
    },
    "threshold": lambda luck, case, preset: {"steps": 12, "min_change": luck.choice((2e-4, 0.02))},
    "pulse-train": lambda luck, case, preset: {"pulses": luck.choice((2, 8))},
    "program": lambda luck, case, preset: {
        "target_ohms": luck.choice(_OHMS[preset]),
        "tolerance": luck.choice((0.02, 0.1)),
        "max_pulses": luck.choice((3, 60, 60)),
    },
    "program-array": lambda luck, case, preset: {
        "targets": _targets(luck, case, preset),
        "tolerance": luck.choice((0.02, 0.1)),
        "passes": 3,
        **({"max_volts": 1.9} if luck.random() < 0.3 else {}),
    },
    "retention": lambda luck, case, preset: {"seconds": 100.0, "points": 3},
    "endurance": lambda luck, case, preset: {
        "cycles": luck.choice((4, 24)),
        "read_every": luck.choice((1, 1, 5)),
        **({"min_window": luck.choice((0.02, 1.0))} if luck.random() < 0.5 else {}),
        **({"set_volts": 1.3} if preset == "filament" and luck.random() < 0.3 else {}),
    },
    "push-pull": lambda luck, case, preset: {"map": _map(luck, case), "max_steps": 15, "max_repeats": 32},
    "mistakes": lambda luck, case, preset: {"map": _map(luck, case), "max_steps": 5, "max_corrections": 10},
}


def type_it(luck, case):
    """Each number is given in one of four ways, often with another value in a place that this way outranks."""
    tables = [{} for _ in case.stages]
    case.campaign = {"stage": tables}
    for index, (stage, table) in enumerate(zip(case.stages, tables, strict=True)):
        for key, value in stage.items():
            others = [other for other in case.stages if other is not stage]
            may_be_shared = not any(_takes(other, key) for other in others)
            ways = ["stage", "--set stage"] + ["top", "--set"] * may_be_shared
            way = luck.choice(ways) if isinstance(value, float) else "stage"
            typed = _with_unit(key, value) if luck.random() < 0.3 else value
            name = key.upper() if luck.random() < 0.1 else key
            decoy = value / 2 if isinstance(value, float) and luck.random() < 0.6 else None
            if way == "stage":
                table[name] = typed
                if decoy and may_be_shared:
                    case.campaign[key] = decoy
            elif way == "top":
                case.campaign[name] = typed
            else:
                case.overrides[name if way == "--set" else f"stage.{index}.{name}"] = typed
                if decoy:
                    table[key] = decoy
    has_empty_cells = any(None in row for stage in case.stages for row in stage.get("targets", ()))
    case.by_command = case.by_command and not has_empty_cells  # which TOML cannot write


def _takes(stage, key):
    return ("write_volts" if key == "reset_volts" else key) in NEWEST[stage["protocol"]].settings.model_fields


def _with_unit(key, value):
    unit, factor = _UNITS.get(key.rpartition("_")[2], (None, math.nan))
    return f"{value * factor:.10g} {unit}" if unit and isinstance(value, float) else value
