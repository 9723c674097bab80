"""The test of results for the stages that find time constants, on chips that may be volatile, or may flicker."""

import random

from tests.results.cases import CONDITIONS, Case, _bench, type_it
from tests.results.holds import all_verdicts_agree, harm_is_seen, refusals_come_first
from tests.results.stage import Judged
from tests.results.truth import run_case

_ERRORS = 4  # stated uncertainties by which a figure may be off
_SATURATION = 0.15  # by which a time constant may be off as the response is not linear
_INTERVALS = [0.004, 0.01, 0.02, 0.04, 0.08, 0.2]
# For each preset, the sizes of pulses that move a device a little, and of some that switch it.
_SET_VOLTS = {"analog": (1.5, 1.6, 2.2), "filament": (1.1, 1.6), "lab": (1.2, 2.0)}
_TIME_CONSTANTS = ("decay_seconds", "tau_plus_seconds", "tau_minus_seconds")


def broken_promises(seed):
    """Each as (the promise, what happened)."""
    case = draw_case(seed)
    run = run_case(case)
    found = [("refusals", each) for each in refusals_come_first(case, run) if not _is_the_sources(each)]
    if run.result is None:
        return found
    found += [("agreement", each) for each in all_verdicts_agree(case, run)]
    stage = Judged(case, run, 0)
    for promise, check in _CHECKS.items():
        found += [(promise, f"{stage.protocol}: {each}") for each in check(stage)]
    return found


def _is_the_sources(complaint):
    """A rack's source may be unable to time the case."""
    return complaint.startswith("refused without grounds") and "the source " in complaint


def draw_case(seed):
    luck = random.Random(f"in time {seed}")
    conditions = {luck.choice(CONDITIONS)}
    case = Case(seed, conditions, _bench(luck, conditions), [], by_command=luck.random() < 0.3)
    protocol = luck.choice(sorted(_KEYS))
    volts = luck.choice(_SET_VOLTS[case.chip["preset"]])
    stage = {"protocol": protocol, **_KEYS[protocol](luck, volts)}
    if protocol != "telegraph-noise":
        stage |= {"write_seconds": 0.002, "set_compliance_amps": luck.choice((2e-4, 2e-3))}
        stage["reset_compliance_amps"] = luck.choice((2e-3, stage["set_compliance_amps"]))
    if len(case.pairs) > 1:
        chosen = [list(pair) for pair in luck.sample(case.pairs, 2)]
        stage |= luck.choice(({"pair": chosen[0]}, {"pairs": chosen, "max_failed": luck.choice((0, 1))}))
    if case.chip["preset"] != "lab" and luck.random() < 0.7:
        case.chip.update(_ageing(luck, protocol), write_noise=luck.choice((0.02, 0.2)))
    case.stages.append(stage)
    type_it(luck, case)
    return case


def _ageing(luck, protocol):
    seconds = luck.choice((0.015, 0.04))
    if protocol == "telegraph-noise":
        return {"telegraph_siemens": 2e-6, "telegraph_high_seconds": seconds, "telegraph_low_seconds": 0.02}
    if protocol == "stdp":
        return {"volatile_boost": 3.0, "volatile_seconds": seconds}
    return {"volatile_share": luck.choice((0.5, 1.0)), "volatile_seconds": seconds}


_KEYS = {
    "stdp": lambda luck, volts: {"set_volts": volts, "write_volts": -volts - 0.2, "intervals": _INTERVALS},
    "paired-pulse": lambda luck, volts: {"pulse_volts": volts, "intervals": _INTERVALS},
    "relaxation": lambda luck, volts: {"pulse_volts": volts * luck.choice((1, -1)), "seconds": 0.2, "points": 25},
    "telegraph-noise": lambda luck, volts: {"seconds": 2.0, "sample_seconds": 0.004},
    "time-to-switch": lambda luck, volts: {"bias_volts": volts, "seconds": 0.1, "sample_seconds": 0.004},
}


def settings_are_obeyed(stage):
    keys = stage.keys
    allowed_volts = {stage.chip.read_volts, *(value for key, value in keys.items() if key.endswith("_volts"))}
    for write in stage.truth.writes:
        volts = write.peak_volts
        wanted_amps = keys.get("set_compliance_amps" if volts > 0 else "reset_compliance_amps")
        if write.pair not in stage.pairs:
            yield f"pair {write.pair} was written"
        elif not any(abs(volts - each) < 1e-9 for each in allowed_volts):
            yield f"a write was at {volts} V"
        elif wanted_amps and abs(write.compliance_amps / wanted_amps - 1) > 1e-9:
            yield f"the compliance at {volts} V was {write.compliance_amps}, and not {wanted_amps}"


def verdicts_are_true(stage):
    for pair in stage.called_good:
        if not stage.case.sees_single_devices:
            return
        history = {stage.truth.before.ohms[pair], *(each.after.ohms[pair] for each in stage.truth.writes_to(pair))}
        if pair in stage.truth.after.shorted:
            yield f"{pair} is called good, but it is shorted"
        elif stage.protocol != "telegraph-noise" and len(history) == 1 and len(stage.case.pairs) == 1:
            yield f"{pair} is called good, but no write moved it"


def figures_are_true(stage):
    for pair in stage.pairs:
        for name, true in _true_figures(stage).items():
            found = stage.result(name, pair)
            if found is None:
                continue
            error = stage.result(f"{name}_error", pair)
            if true is None:
                yield f"{pair} has no {name}, and is given {found:.3g} ± {error:.0%}"
            elif abs(found - true) > _ERRORS * error * max(found, true) + _SATURATION * true:
                yield f"{name} of {pair} is {found:.3g} ± {error:.0%}, and truly {true}"


def _true_figures(stage):
    chip = stage.case.chip
    figures = dict.fromkeys(_TIME_CONSTANTS, chip.get("volatile_seconds"))
    if len(stage.case.pairs) == 1 or "telegraph_siemens" not in chip:  # or the trap may be a neighbour's
        figures["high_seconds"] = chip.get("telegraph_high_seconds")
        figures["low_seconds"] = chip.get("telegraph_low_seconds")
    return figures


def switching_times_are_true(stage):
    """A device is said to have switched only if it has moved."""
    for pair in stage.pairs:
        writes = stage.truth.writes_to(pair)
        is_timed = stage.result("switch_seconds", pair) is not None
        if is_timed and writes[-1].after.ohms[pair] == stage.truth.before.ohms[pair]:
            yield f"{pair} did not move, and is given a time to switch"


def harm_is_told(stage):
    """A device that decays or flickers by itself has not been disturbed."""
    ages = stage.case.chip.keys() & {"volatile_share", "telegraph_siemens"}
    return [each for each in harm_is_seen(stage) if not (ages and "nothing says so" in each)]


_CHECKS = {
    "settings": settings_are_obeyed,
    "verdicts": verdicts_are_true,
    "figures": figures_are_true,
    "switching": switching_times_are_true,
    "harm": harm_is_told,
}
