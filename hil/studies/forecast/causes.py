"""Why a campaign would fail: try it with no imperfection at all, and then with one at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hil.benches.simulation import build_chip, rack_effects
from hil.settings.plan import Plan
from hil.studies.trial import Witness, run_trial
from sim_backend.chips.bench import IDEAL_RACK, SimBench

_CHIPS = 6
_BLAME = 1 / 3  # the fall in the share of good runs that marks a cause


@dataclass(frozen=True)
class _Suspect:
    chip_ideals: Mapping[str, Any]
    rack_keys: tuple[str, ...]
    reason: str


_POLARITY = _Suspect(
    {"polarity": "normal"},
    (),
    "devices of reversed polarity: pulses move them the wrong way. Both layers must gain resistance under "
    "write_volts; one flat crossbar with floating columns has its output layer reversed, and cannot learn",
)
_SUSPECTS = (
    _POLARITY,
    _Suspect(
        {"series_ohms": 0.0},
        ("read_ohms", "write_ohms"),
        "series resistance in the wiring takes the voltage and hides the leads. Use reads.four_wire, "
        "shorter paths, or a chip of higher resistance",
    ),
    _Suspect({"line_ohms": 0.0}, (), "the crossbar's own wires take the voltage. Use a smaller part of the array"),
    _Suspect(
        {"read_noise": 0.0},
        ("noise_amps",),
        'read noise hides the lead. Use protocol = "push-pull" with a margin well above the noise, or raise reads.nplc',
    ),
    _Suspect(
        {},
        ("resolution_amps",),
        "the meter's resolution is coarser than the lead. Lower reads.range_amps, "
        'or ask "push-pull" for a larger margin',
    ),
    _Suspect(
        {"stuck_open": 0.0, "stuck_short": 0.0}, (), "stuck devices block the map. Try another map, or a larger bulk"
    ),
    _Suspect(
        {"drift": 0.0}, (), "drift undoes the training as fast as it goes. Ask for a larger margin, or read faster"
    ),
    _Suspect({"write_noise": 0.0}, (), "writes vary too much from one to the next. Ask for a larger margin"),
)


def likely_causes(plan: Plan) -> Iterator[str]:
    effects = rack_effects(plan.bench.rack()) if plan.bench.rack_settings else IDEAL_RACK
    reversed_in_table = bool(
        plan.bench.devices and np.any(plan.bench.devices.values.get("polarity", 1) < np.float64(0))
    )
    present = [
        suspect
        for suspect in _SUSPECTS
        if any(getattr(plan.bench.chip, key) != ideal for key, ideal in suspect.chip_ideals.items())
        or any(getattr(effects, key) for key in suspect.rack_keys)
        or (suspect is _POLARITY and reversed_in_table)
    ]

    def good_share(removed: list[_Suspect]) -> float:
        ideals = {key: value for suspect in removed for key, value in suspect.chip_ideals.items()}
        zeroed: dict[str, Any] = {key: 0.0 for suspect in removed for key in suspect.rack_keys}
        file = replace(plan.bench, chip=plan.bench.chip.model_copy(update=ideals))
        if file.devices and _POLARITY in removed:
            values = {**file.devices.values, "polarity": np.ones(file.devices.shape.size)}
            file = replace(file, devices=replace(file.devices, values=values))
        good = 0
        for number in range(_CHIPS):
            each = replace(plan, bench=file).simulated(number, same_choices=True)
            bench = SimBench(build_chip(each.bench), file.limits, replace(effects, **zeroed))
            good += not run_trial(each, Witness(bench)).message
        return good / _CHIPS

    if present and (ideal := good_share(present)) >= _BLAME:
        for suspect in present:
            if good_share([other for other in present if other is not suspect]) <= ideal - _BLAME + 1e-9:
                yield suspect.reason
