"""After a no-go: trying what the user could change, until something works."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from hil.benches.simulation import build_chip, rack_effects
from hil.settings.plan import Plan
from hil.studies.tally import Tally
from hil.studies.trial import Witness, run_trial
from protocols.learning.push_pull.settings import PushPullSettings
from sim_backend.chips.bench import IDEAL_RACK, RackEffects, SimBench
from sim_backend.models.chip_settings import MAX_NONLINEAR_DEVICES

_CHIPS, _MOST_FAILURES = 10, 1
_SMALLER_MARGIN = 0.25


class _Setting(NamedTuple):
    plan: Plan
    effects: RackEffects


Remedy = Callable[[_Setting], _Setting]


def working_remedy(plan: Plan, still_going: Callable[[], None]) -> str:
    """The fewest changes with which nine of ten chips succeed, in words. Empty if there are none."""
    start = _Setting(plan, rack_effects(plan.bench.rack()) if plan.bench.rack_settings else IDEAL_RACK)
    remedies = dict(_remedies(start))
    for count in range(1, len(remedies) + 1):
        for names in combinations(remedies, count):
            setting = start
            for name in names:
                setting = remedies[name](setting)
            if good := _successes(setting, still_going):
                return f"with {' and '.join(names)}, {good} of {_CHIPS} simulated chips succeed"
    return ""


def _remedies(start: _Setting) -> Iterator[tuple[str, Remedy]]:
    bench = start.plan.bench
    small = not bench.crossbars or bench.crossbars.size <= MAX_NONLINEAR_DEVICES
    if bench.bias.read == "float" and bench.chip.inputs * bench.chip.outputs > 1 and small:
        yield 'grounded reads (bias.read = "ground")', _grounded
    if start.effects.read_ohms:
        yield "four wires (reads.four_wire = true)", _four_wires
    if margins := [each.settings.margin for each in start.plan.stages if isinstance(each.settings, PushPullSettings)]:
        yield f"a smaller margin (margin = {_SMALLER_MARGIN * margins[0]:.3g})", _smaller_margin


def _grounded(setting: _Setting) -> _Setting:
    bench = setting.plan.bench
    grounded = replace(bench, bias=bench.bias.model_copy(update={"read": "ground"}))
    return setting._replace(plan=replace(setting.plan, bench=grounded))


def _four_wires(setting: _Setting) -> _Setting:
    sensed_writes = setting.plan.bench.bias.write == "float"
    effects = replace(setting.effects, read_ohms=0.0, write_ohms=0.0 if sensed_writes else setting.effects.write_ohms)
    return setting._replace(effects=effects)


def _smaller_margin(setting: _Setting) -> _Setting:
    stages = [
        replace(each, settings=each.settings.model_copy(update={"margin": _SMALLER_MARGIN * each.settings.margin}))
        if isinstance(each.settings, PushPullSettings)
        else each
        for each in setting.plan.stages
    ]
    return setting._replace(plan=replace(setting.plan, stages=stages))


def _successes(setting: _Setting, still_going: Callable[[], None]) -> int:
    """0 as soon as too many have failed."""
    failures = 0
    for number in range(_CHIPS):
        plan = setting.plan.simulated(number, same_choices=True)
        bench = SimBench(build_chip(plan.bench), plan.bench.limits, setting.effects)
        # The rack as it is wired now may be unable to do it, so its time is not counted.
        failures += bool(run_trial(plan, Witness(bench), Tally(bench, None, still_going)).message)
        if failures > _MOST_FAILURES:
            return 0
    return _CHIPS - failures
