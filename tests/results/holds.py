"""What must hold of every run, against the simulated chip's true state. Each check yields what it finds broken."""

import math
import re
import statistics

import numpy as np

from tests.results.beyond_the_run import forecast_is_true, resume_refuses_another_chip
from tests.results.cases import draw_case
from tests.results.cells import draw_cell_case, vary_is_its_stages
from tests.results.stage import LEARNING, Judged
from tests.results.truth import run_case, with_stage_changed

FIRST_OF_CELLS = 1_000_000
_ERRORS = 5  # stated uncertainties by which a number may be off
_UNSTATED_ERROR = 0.005
_FORECAST_EVERY, _RESUME_EVERY, _VARY_EVERY = 25, 5, 4  # cases, as these take many runs each
# Only these stages do not know beforehand how many writes they will need.
_OPEN_ENDED = ("form", "threshold", "program", "program-array", *LEARNING)


def broken_promises(seed):
    """Each as (the promise, what happened). Seeds from `FIRST_OF_CELLS` on are of 1T1R chips."""
    case = draw_case(seed) if seed < FIRST_OF_CELLS else draw_cell_case(seed)
    run = run_case(case)
    found = [("refusals", each) for each in refusals_come_first(case, run)]
    if run.result is None:
        return found
    found += [("agreement", each) for each in all_verdicts_agree(case, run)]
    for index in range(len(run.stages)):
        stage = Judged(case, run, index)
        for promise, check in _CHECKS.items():
            found += [(promise, f"{stage.protocol}: {each}") for each in check(stage)]
    if seed % _FORECAST_EVERY == 0:
        found += [("dry run", each) for each in forecast_is_true(case)]
    if seed % _RESUME_EVERY == 1:
        found += [("resume", each) for each in resume_refuses_another_chip(case)]
    if seed >= FIRST_OF_CELLS and seed % _VARY_EVERY == 2:
        found += [("vary", each) for each in vary_is_its_stages(case)]
    return found


def refusals_come_first(case, run):
    writes = sum(len(stage.writes) for stage in run.stages)
    message = run.refusal or run.result["message"]
    if run.refusal:
        if writes:
            yield f"refused after {writes} writes: {message}"
        if not _has_grounds_for_refusal(case, message):
            yield f"refused without grounds: {message}"
        return
    planned = not any(stage["protocol"] in _OPEN_ENDED for stage in case.stages)
    if planned and run.result["status"] == "limit" and re.search("max_pulses|max_bias_seconds|max_volts", message):
        yield f"a budget was refused after {writes} writes: {message}"
    if re.search("sneak paths hide|cannot stop", message):
        yield f"the bias was refused only during the run: {message}"


def _has_grounds_for_refusal(case, message):
    limits = case.bench["limits"]
    stages = case.stages
    grounds = {
        "max_pulses": limits.get("max_pulses", math.inf) < 100,
        "max_bias_seconds": "max_bias_seconds" in limits,
        "max_volts": limits.get("max_volts", math.inf) < 4,
        "compliance_positive_amps": "compliance_positive_amps" in case.chip,
        "sneak paths": case.bench["bias"]["read"] == "float",
        "max_seconds": any(each.get("max_seconds", 1) < each.get("write_seconds", 0) for each in stages),
        "one sign": any(each.get("reset_volts", each.get("write_volts", -1)) > 0 for each in stages),
        "both_polarities": case.bench.get("reads", {}).get("both_polarities"),
    }
    return any(words in message and holds for words, holds in grounds.items())


def all_verdicts_agree(case, run):
    failed = any(each["stopped"] or each["verified"] is False for each in run.result["stages"])
    failed = failed or run.result["status"] != "finished"
    if run.succeeded == failed:
        yield f"succeeded is {run.succeeded}, with the message {run.result['message']!r}"
    if run.exit_status is not None and (run.exit_status == 0) != run.succeeded:
        yield f"the exit status is {run.exit_status}, and succeeded is {run.succeeded}"
    if failed and re.search(r"^Finished", run.printed, re.MULTILINE):
        yield "a failed run is called finished"


def settings_are_obeyed(stage):
    keys = stage.keys
    wanted_read = keys.get("read_volts", stage.chip.read_volts)
    if any(not 0 < volts / wanted_read <= 1 for volts in stage.truth.read_volts):
        yield f"read_volts is {wanted_read}, and reads were at {stage.truth.read_volts}"
    for write in stage.truth.writes:
        for problem in _wrong_with_write(stage, write):
            yield problem
            return
    for pair in stage.pairs:
        count = len(stage.truth.writes_to(pair))
        if count > _most_writes(stage):
            yield f"{pair} got {count} writes"


def _wrong_with_write(stage, write):
    keys = stage.keys
    volts = write.peak_volts
    if write.pair not in stage.pairs:
        yield f"pair {write.pair} was written"
    yield from _wrong_with_gate(stage, write)
    if stage.protocol in LEARNING:
        if write.seconds > keys.get("max_seconds", math.inf):
            yield f"a pulse of {write.seconds} s is past max_seconds"
        return

    is_reset = volts * stage.reset_volts > 0
    compliance_key = "reset_compliance_amps" if is_reset else "set_compliance_amps"
    wanted_amps = keys.get("compliance_amps") or keys.get(compliance_key)
    chips_own = stage.chip.compliance_positive_amps if volts > 0 else None
    if stage.method == "compliance" and not is_reset:
        if not write.compliance_amps <= (wanted_amps or chips_own or 1e-3):
            yield f"a SET's compliance was {write.compliance_amps}, which is past {wanted_amps or chips_own or 1e-3}"
    elif write.compliance_amps != (wanted_amps or chips_own):
        yield f"the compliance at {volts} V was {write.compliance_amps}, and not {wanted_amps or chips_own}"

    if stage.protocol in ("iv-loop", "endurance", "pulse-train"):
        wanted_volts = stage.reset_volts if is_reset else keys.get("set_volts", -stage.reset_volts)
        if volts != wanted_volts:
            yield f"a write was at {volts} V, and not {wanted_volts} V"
    elif abs(volts) > _most_volts(stage) * (1 + 1e-9):
        yield f"a write of {volts} V is past {_most_volts(stage)} V"

    if stage.protocol in ("program", "program-array"):
        if write.seconds > keys.get("max_seconds", 1000 * keys["write_seconds"]):
            yield f"a pulse of {write.seconds} s is past max_seconds"
    elif write.seconds != keys["write_seconds"]:
        yield f"a write took {write.seconds} s, and not {keys['write_seconds']} s"

    forms_by_sweep = keys.get("mode") == "sweep" and "compliance_amps" in keys
    if write.stop_at_compliance != (forms_by_sweep or (keys.get("stop_at_compliance", False) and not is_reset)):
        yield "stop_at_compliance was not obeyed"
    if len(write.levels) > 1 and np.abs(np.diff(write.levels)).max() > keys["step_volts"] * (1 + 1e-6):
        yield "a step is past step_volts"


def _wrong_with_gate(stage, write):
    """Forming ramps up to the gate of a SET, and write-verify may pass the chip's own by 0.3 V."""
    key = "gate_set_volts" if write.peak_volts > 0 else "gate_reset_volts"
    least = most = stage.gate(key)
    if most is not None and key == "gate_set_volts":
        if stage.protocol == "form":
            least -= 0.1 + 1e-9
        elif stage.method == "gate":
            least = 0.0
    if most is not None and stage.method == "gate" and key not in stage.keys:
        most += 0.3 + 1e-9
    if write.gate_volts != most and not least <= write.gate_volts <= most:
        yield f"the gate at {write.peak_volts} V was {write.gate_volts}, and not {least} to {most}"


def _most_volts(stage):
    if "volts" in stage.keys:
        return max(map(abs, stage.keys["volts"]))
    reach = 1.6 if stage.protocol == "program-array" and stage.method == "voltage" else 1
    return abs(stage.keys.get("max_volts") or reach * stage.reset_volts)


def _most_writes(stage):
    keys = stage.keys
    if stage.protocol in ("resistance-map", "retention"):
        return 0
    for key, writes_each in (("cycles", 2), ("pulses", 2), ("steps", 1), ("max_pulses", 1)):
        if key in keys:
            return writes_each * keys[key]
    return math.inf


def verdicts_are_true(stage):
    if stage.protocol in LEARNING:
        yield from _learning_is_true(stage)
        return
    if stage.protocol == "resistance-map":
        return
    for pair in stage.called_good:
        if why := _why_it_truly_failed(stage, pair):
            yield f"{pair} is called good, but {why}"
    spoilt = stage.listed("failed") | stage.listed("disturbed")
    if not stage.stopped and len(spoilt) > stage.keys.get("max_failed", 0):
        yield f"it succeeded with {len(spoilt)} failed devices"
    if stage.stopped and stage.has_maps and not stage.was_cut_short and not re.match(r"\d+ of \d+ ", stage.stopped):
        yield f"its message does not lead with the count: {stage.stopped}"
    if stage.stopped and not stage.was_cut_short and _plainly_succeeded(stage):
        yield f"a success is called a failure: {stage.stopped}"


def _learning_is_true(stage):
    if stage.claim and stage.claim["verified"]:
        winners = stage.truth.after.ohms.argmin(axis=1).tolist()
        if winners != stage.keys["map"]:
            yield f"verified, but the chip holds {winners}"


def _why_it_truly_failed(stage, pair):
    after = stage.truth.after
    ohms = after.ohms[pair]
    if pair in after.shorted and stage.case.sees_single_devices:
        return "it is shorted"
    if stage.protocol == "form" and ohms > 1e7:
        return f"it is unformed, at {ohms:.3g} Ω"
    if stage.protocol in ("program", "program-array"):
        slack = 1.3 + (stage.result("ohms_error", pair) or 0) / stage.keys["tolerance"]
        if not stage.is_within(pair, ohms, slack):
            return f"it is at {ohms:.4g} Ω for a target of {stage.target(pair):g} Ω"
    if stage.protocol in ("iv-loop", "endurance"):
        least = 0.05 if stage.protocol == "iv-loop" else stage.keys.get("min_window", 1e-4)
        windows = [high / low - 1 for high, low in stage.cycles(pair)]
        if max(windows[-10:], default=0) < least / 2:
            return f"it does not switch: its last windows are {windows[-3:]}"
    if stage.protocol == "threshold":
        before = stage.truth.before_writing(pair)
        if before is None or before.ohms[pair] == stage.truth.writes_to(pair)[-1].after.ohms[pair]:
            return "no pulse changed it"
    return ""


def _plainly_succeeded(stage):
    """With room to spare, on one device that its meter can read."""
    if len(stage.case.pairs) > 1 or stage.truth.after.shorted:
        return False
    pair = (0, 0)
    history = [stage.truth.before.ohms[pair], *(each.after.ohms[pair] for each in stage.truth.writes)]
    if min(history) < 400:
        return False
    if stage.protocol == "form":
        return history[-1] < 1e6
    if stage.protocol in ("program", "program-array"):
        ideal = "source" not in stage.case.bench
        return ideal and stage.is_within(pair, history[-1], 0.5)
    if stage.protocol in ("iv-loop", "endurance"):
        switched = [high / low > 3 and low < 1e6 for high, low in stage.cycles(pair)]
        return bool(switched) and switched[-1] and all(any(switched[k : k + 3]) for k in range(len(switched)))
    return stage.protocol != "threshold" and max(history) < 1e6


def early_ends_are_fair(stage):
    """A healthy device that misses a cycle has not failed."""
    if stage.protocol != "endurance" or stage.was_cut_short or stage.truth.after.shorted:
        return
    for pair in stage.pairs:
        cycles = stage.cycles(pair)
        ended_early = stage.result("window_closed", pair) and len(cycles) < stage.keys["cycles"]
        if ended_early and any(high / low > 3 and low < 1e6 for high, low in cycles[-3:]):
            yield f"{pair} was given up at cycle {len(cycles)}, though it had just switched"


def numbers_are_true(stage):
    if stage.was_cut_short and not stage.results:
        return
    for pair in stage.pairs:
        for name, true_ohms in _true_resistances(stage, pair).items():
            yield from _wrong_with_resistance(stage, pair, name, true_ohms)
        if stage.protocol == "iv-loop":
            yield from _wrong_with_switching_voltages(stage, pair)
        if stage.protocol == "retention" and (change := stage.result("change", pair)) is not None:
            noise = stage.result("change_noise", pair) or _UNSTATED_ERROR
            if abs(change) > _ERRORS * noise:
                yield f"{pair} did not move, and its change is {change:.3g} ± {noise:.2g}"
    if "within_tolerance" in stage.results and not stage.was_cut_short and "source" not in stage.case.bench:
        ohms = stage.truth.after.ohms
        least, most = (
            np.mean([stage.is_within(pair, ohms[pair], slack) for pair in stage.pairs]) for slack in (0.6, 1.4)
        )
        if stage.results["within_tolerance"] > most or (stage.results["within_tolerance"] < least and _all_read(stage)):
            yield f"within_tolerance is {stage.results['within_tolerance']}, and truly {least} to {most}"


def _all_read(stage):
    return all(stage.result("ohms", pair) is not None for pair in stage.pairs)


def _true_resistances(stage, pair):
    truth = stage.truth
    if stage.protocol in ("resistance-map", "form", "program", "program-array"):
        return {"ohms": truth.after.ohms[pair]}
    if stage.protocol == "retention":
        return {"ohms_before": truth.before.ohms[pair], "ohms_after": truth.after.ohms[pair]}
    before = truth.before_writing(pair)
    if before is None or stage.protocol in LEARNING:
        return {}
    history = [before.ohms[pair], *(each.after.ohms[pair] for each in truth.writes_to(pair))]
    found = {"ohms_before": history[0]}
    if pair not in stage.called_good:
        return found  # its last write may not have been read
    if stage.protocol in ("iv-sweep", "pulse-train"):
        found |= {"ohms_after": history[-1], "ohms_lowest": min(history), "ohms_highest": max(history)}
    if stage.protocol in ("iv-loop", "endurance") and stage.keys.get("read_every", 1) == 1:
        highs, lows = zip(*stage.cycles(pair), strict=True)
        found |= {"high_ohms": statistics.median(highs), "low_ohms": statistics.median(lows)}
    return found


def _wrong_with_resistance(stage, pair, name, true_ohms):
    ohms = stage.result(name, pair)
    if ohms is not None:
        error = stage.result(f"{name}_error", pair) or _UNSTATED_ERROR
        # A large uncertainty is mostly a bound on what the rack adds, and needs no further allowance.
        allowed = min(_ERRORS * error, 1.2 * error + _ERRORS * stage.chip.read_noise + 0.25) + 1e-6
        if abs(true_ohms / ohms - 1) > allowed:
            yield f"{name} of {pair} is {ohms:.4g} Ω ± {error:.2%}, and truly {true_ohms:.4g} Ω"
    over = stage.result(f"{name}_over", pair)
    if over is not None and true_ohms < over:
        yield f"{name} of {pair} is over {over:.4g} Ω, and truly {true_ohms:.4g} Ω"


def _wrong_with_switching_voltages(stage, pair):
    each_cycle = stage.result("each_cycle", pair)
    if not each_cycle or len(stage.case.pairs) > 1:
        return
    sweeps = stage.truth.writes_to(pair)
    # Behind a transistor the current rises about equally over several steps, and the first of them counts.
    set_volts = [_steepest_volts, _first_steep_volts] if stage.gate("gate_set_volts") else [_steepest_volts]
    for name, branches, ways in (("v_reset", sweeps[::2], [_peak_volts]), ("v_set", sweeps[1::2], set_volts)):
        stated = stage.result(name, pair)
        clear = [each for each, volts in zip(branches, each_cycle[name], strict=False) if volts]
        seen = [[way(each) for each in clear] for way in ways]
        if stated is None or not clear or None in seen[0]:
            continue
        error = (stage.result(f"{name}_error", pair) or 0) * abs(stated) or stage.keys["step_volts"]
        truths = [statistics.median(each) for each in seen]
        if not min(truths) - 1.5 * error <= stated <= max(truths) + 1.5 * error:
            yield f"{name} is {stated:.3g} ± {error:.2g} V, and truly {truths} V"


def _peak_volts(sweep):
    """Where the current first peaks. None if it does not fall clearly, or stays in compliance first."""
    amps = np.abs(sweep.clean_amps)
    fallen = np.flatnonzero(amps < 0.8 * np.maximum.accumulate(amps))
    if not fallen.size or amps.max() >= (sweep.compliance_amps or math.inf):
        return None
    return sweep.levels[int(amps[: fallen[0]].argmax())]


def _steepest_volts(sweep):
    return sweep.levels[int(np.diff(np.abs(sweep.clean_amps)).argmax()) + 1]


def _first_steep_volts(sweep):
    rises = np.diff(np.abs(sweep.clean_amps))
    return sweep.levels[int(np.flatnonzero(rises >= 0.75 * rises.max())[0]) + 1]


def measurements_are_kept(stage):
    """Also when a device dies, or a limit ends the run."""
    if stage.protocol in LEARNING:
        return
    if stage.truth.writes and not stage.results:
        yield f"{len(stage.truth.writes)} writes left no result: {stage.stopped}"
        return
    if stage.protocol not in ("iv-loop", "endurance"):
        return
    for pair in stage.pairs:
        whole_cycles = len(stage.cycles(pair))
        kept = stage.result("cycles", pair)
        if stage.protocol == "iv-loop":
            kept = len((stage.result("each_cycle", pair) or {}).get("low_ohms", ()))
        if (kept or 0) < whole_cycles - 1:
            yield f"{pair} had {whole_cycles} cycles, and {kept} were kept"
        died_in_its_turn = any(pair in each.after.shorted for each in stage.truth.writes_to(pair)[-1:])
        if died_in_its_turn and pair in stage.listed("destroyed") and not stage.result("failed_at_cycle", pair):
            yield f"{pair} died, and the cycle is not given"


def harm_is_seen(stage):
    if not stage.case.sees_single_devices:
        return
    truth = stage.truth
    destroyed = truth.after.shorted - truth.before.shorted
    if false := stage.listed("destroyed") - destroyed:
        yield f"{false} are called destroyed, and are not"
    if destroyed:
        yield from _destruction_is_seen(stage, destroyed)
    elif not stage.was_cut_short and stage.protocol not in LEARNING:  # which may write any device
        yield from _disturbance_is_seen(stage)


def _destruction_is_seen(stage, destroyed):
    if not stage.stopped:
        yield f"it destroyed {set(destroyed)}, and succeeded"
    elif not re.search("destroyed|short", stage.stopped):
        yield f"it destroyed {set(destroyed)}, and says: {stage.stopped}"
    writes = stage.truth.writes
    first = next(k for k, each in enumerate(writes) if each.after.shorted != stage.truth.before.shorted)
    later_pairs = {each.pair for each in writes[first:]} - {writes[first].pair}
    if later_pairs and writes[first].pair in writes[first].after.shorted:
        yield f"it destroyed {writes[first].pair}, and went on to {later_pairs}"
    elif later := destroyed - writes[first].after.shorted - {writes[first].pair}:
        yield f"after the first device, it went on to destroy {set(later)}"


def _disturbance_is_seen(stage):
    truth = stage.truth
    reported = stage.listed("disturbed")
    for pair in stage.case.pairs:
        left_at = truth.before.ohms[pair]
        if pair in stage.pairs:
            own = truth.writes_to(pair)
            if not own or stage.protocol == "program-array":
                continue
            left_at = own[-1].after.ohms[pair]
        now = truth.after.ohms[pair]
        moved = max(now / left_at, left_at / now) - 1
        if pair in reported and moved < stage.max_disturbance / 3:
            yield f"{pair} is called disturbed, and moved by {moved:.2%}"
        can_be_read = min(now, left_at) < 1e6 and not truth.after.shorted
        if pair not in reported and can_be_read and moved > 1.5 * stage.max_disturbance + stage.chip.read_noise:
            yield f"{pair} went from {left_at:.4g} to {now:.4g} Ω, and nothing says so"


def advice_helps(stage):
    """What a stage's message tells the user to do is done, on the same chip as it was."""
    for words, keys in _ways_to_follow(stage).items():
        if not re.search(words, stage.stopped):
            continue
        case = with_stage_changed(stage.case, stage.index, **keys)
        run = run_case(case)
        if run.refusal or len(run.stages) <= stage.index:
            continue
        followed = Judged(case, run, stage.index)
        if len(followed.truth.after.shorted) > len(stage.truth.after.shorted) and "Swap" not in words:
            yield f"to {words!r} destroys a device"
        elif re.search(words, followed.stopped) and len(stage.pairs) == 1:
            yield f"to {words!r} does not help: {followed.stopped}"


def _ways_to_follow(stage):
    keys = stage.keys
    reset_key = "reset_volts" if "reset_volts" in keys else "write_volts"
    ways = {
        "Swap the signs": {reset_key: -stage.reset_volts, "set_volts": stage.reset_volts},
        "raise compliance_amps": {"compliance_amps": 5e-3},
        "Raise tolerance": {"tolerance": 0.5},
        "Raise max_pulses": {"max_pulses": 2000},
        "Raise max_volts or write_seconds": {"max_volts": 4.5, "write_seconds": 0.1},
    }
    if stage.protocol == "form":
        ways["lower compliance"] = {"compliance_amps": 5e-5}
    elif stage.protocol in ("iv-loop", "endurance", "program", "program-array"):
        ways["lower compliance"] = {"set_compliance_amps": 5e-5, "reset_compliance_amps": 5e-5}
    return ways


_CHECKS = {
    "settings": settings_are_obeyed,
    "verdicts": verdicts_are_true,
    "early ends": early_ends_are_fair,
    "numbers": numbers_are_true,
    "results kept": measurements_are_kept,
    "harm": harm_is_seen,
    "advice": advice_helps,
}
