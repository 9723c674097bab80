"""Cases with 1T1R cells, write-verify for filaments and DC forming, and the same stages under `vary`."""

import random
from dataclasses import replace

from protocols.registry import NEWEST
from tests.results.cases import Case, type_it
from tests.results.truth import run_case

WINDOWS = [[5770.0, 6010.0], [8510.0, 9310.0], [8e4, 1e9]]
# The truth is taken after each write, so nothing here moves without one.
_STILL = {"spread_siemens": 0.0, "spread_loss": 0.0, "telegraph_siemens": 0.0}
_CONDITIONS = {
    "healthy": {},
    "noisy": {"read_noise": 0.02},
    "unformed": {"unformed": 0.5},
    "shorted": {"stuck_short": 0.3},
    "open": {"stuck_open": 0.3},
    "about to die": {"break_amps": [1.2e-4, 4e-4]},
}
_GATES = {"gate_set_volts": (1.5, 1.65, 1.9), "gate_reset_volts": (1.6, 2.4, 3.0)}


def draw_cell_case(seed):
    luck = random.Random(seed)
    condition = luck.choice(["healthy", "healthy", *_CONDITIONS])
    inputs, outputs = luck.choice(((1, 1), (2, 2), (2, 3)))
    chip = {"preset": "1t1r", "inputs": inputs, "bulk": 0, "outputs": outputs, "seed": luck.randrange(10**6)}
    chip |= {"gates": luck.choice(("word-lines", "inputs", "outputs")), "unformed": 0.0, "x_start": [0.0, 0.3]}
    chip |= _STILL | _CONDITIONS[condition]
    limits = luck.choice(({}, {"max_amps": 1.5e-3, "max_gate_volts": 3.0}, {"max_pulses": 30}))
    bench = {"kind": "sim", "chip": chip, "bias": {"read": "float", "write": "float"}, "limits": limits}
    case = Case(seed, {condition}, bench, [], by_command=luck.random() < 0.3)
    protocols = sorted(_KEYS.keys() - ({"push-pull"} if outputs == 1 else set()))
    for _ in range(luck.choice((1, 1, 2))):
        case.stages.append(_stage(luck, case, luck.choice([*protocols, "program", "program-array"])))
    if condition == "unformed" and luck.random() < 0.7:
        case.stages[0] = _stage(luck, case, "form")
    type_it(luck, case)
    return case


def _stage(luck, case, protocol):
    stage = {"protocol": protocol, **_KEYS[protocol](luck, case)}
    keys = NEWEST[protocol].settings.model_fields
    if "pair" in keys and len(case.pairs) > 1:
        stage |= luck.choice(({"pair": list(luck.choice(case.pairs))}, {"pairs": "all"}))
    if "write_seconds" in keys:
        stage["write_seconds"] = luck.choice((1e-6, 2e-3))
    for key, levels in _GATES.items():
        if luck.random() < 0.3:
            stage[key] = luck.choice(levels)
    if "max_failed" in keys and luck.random() < 0.3:
        stage["max_failed"] = 1
    return stage


def _tuning(luck):
    windows = {"windows": WINDOWS} if luck.random() < 0.5 else {}
    method = {"method": "compliance"} if luck.random() < 0.2 else {}
    return {"tolerance": luck.choice((0.02, 0.1)), **windows, **method}


def _target(luck):
    return luck.choice((5900.0, 9000.0, 2e4, 2e5, 2e3))


_KEYS = {
    "resistance-map": lambda luck, case: {},
    "form": lambda luck, case: {
        "mode": luck.choice(("pulsed", "sweep")),
        "max_volts": luck.choice((3.6, 3.6, 2.4)),
        "step_volts": 0.2,
        **({"compliance_amps": 5e-5} if luck.random() < 0.3 else {}),
    },
    "iv-loop": lambda luck, case: {"cycles": 3, "step_volts": 0.05},
    "threshold": lambda luck, case: {"steps": 12},
    "pulse-train": lambda luck, case: {"pulses": 4},
    "endurance": lambda luck, case: {"cycles": 12, "read_every": luck.choice((1, 5))},
    "program": lambda luck, case: {"target_ohms": _target(luck), "max_pulses": luck.choice((3, 80)), **_tuning(luck)},
    "program-array": lambda luck, case: {
        "targets": [[_target(luck) for _ in range(case.chip["outputs"])] for _ in range(case.chip["inputs"])],
        "passes": 3,
        **_tuning(luck),
    },
    "push-pull": lambda luck, case: {"map": [luck.randrange(2) for _ in range(case.chip["inputs"])]},
}


def vary_is_its_stages(case):
    """The first stage with `vary` must send what a stage for each value sends, and report the same of each pair."""
    first = {key: value for key, value in case.stages[0].items() if key != "gate_set_volts"}
    if first["protocol"] == "push-pull":
        return
    levels = [1.62, 1.8]
    apart = _run(case, [first | {"gate_set_volts": level, "keep_going": True} for level in levels])
    together = _run(case, [first | {"vary": {"gate_set_volts": levels}}])
    if apart.refusal or together.refusal:
        if not (apart.refusal and together.refusal):
            yield f"only one of the two is refused: {apart.refusal or together.refusal}"
        return
    claims = apart.result["stages"]
    was_harmful = "destroyed" in claims[0]["stopped"] or "may be shorted" in claims[0]["stopped"]
    ran = 1 if was_harmful else len(claims)
    if _writes(together.stages) != _writes(apart.stages[:ran]):
        yield "vary sent other writes than its stages"
    (claim,) = together.result["stages"]
    if bool(claim["stopped"]) != any(each["stopped"] for each in claims[:ran]):
        yield f"vary says {claim['stopped']!r}, and its stages {[each['stopped'] for each in claims]}"
    for row in claim["results"]["each_value"]:
        own = claims[levels.index(row["gate_set_volts"])]["results"]
        for name in row.keys() & own.keys():
            value = own[name][row["input"]][row["output"]] if "input" in row else own[name]
            if row[name] != value:
                yield f"{name} is {row[name]} under vary, and {value} in its own stage"


def _run(case, stages):
    return run_case(replace(case, stages=stages, campaign={"stage": stages}, overrides={}, by_command=False))


def _writes(stages):
    return [(each.pair, each.levels, each.gate_volts) for stage in stages for each in stage.writes]
