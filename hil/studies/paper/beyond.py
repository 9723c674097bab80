"""Three questions that the paper leaves open. Each answer is worded from the figures of its own run."""

import itertools
import statistics
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hil.display.plots import panels
from hil.settings.plan import Documents, Plan
from hil.studies.paper.study import STAMP, Reproduced, Study
from hil.studies.trial import Trial, run_trial
from protocols.toolkit.proportions import wilson_interval

_BEYOND = f"BEYOND THE PAPER; {STAMP}"
_RULES = ("mistakes", "push-pull")
_RATIOS = (0.125, 0.25, 0.5, 1, 2, 4, 8)  # of the bulk to inputs times outputs
_SHARP = 0.5  # a rise in the share, from half of that size to twice it, that would be a transition
_BIASES = {
    "floating": {"read": "float", "write": "float"},
    "grounded reads": {"read": "ground", "write": "float"},
    "grounded, half-select": {"read": "ground", "write": "half"},
}
_NETWORK_MAPS = {"the crossed map": [1, 0], "both inputs to one output": [0, 0]}


class _Share(NamedTuple):
    """Of chips that the rule calls trained, and that noise-free reads show to hold their map."""

    value: float
    low: float
    high: float
    pulses: float  # the median of those

    @classmethod
    def of(cls, trials: Sequence[Trial]) -> "_Share":
        good = [each.pulses for each in trials if each.learned and each.correct]
        return cls(
            len(good) / len(trials), *wilson_interval(len(good), len(trials)), statistics.median(good or [np.nan])
        )

    def __str__(self) -> str:
        return f"{self.value:.0%} ({self.low:.0%} to {self.high:.0%})"


def _plan(rule: str, chip: Mapping[str, Any], most_pulses: int, bias: str = "floating", **campaign: Any) -> Plan:
    """Unless `campaign` has a map, every input has an output of its own. Reads have no noise."""
    bench = {
        "kind": "sim",
        "chip": {**chip, "read_noise": 0.0},
        "bias": _BIASES[bias],
        "limits": {"max_pulses": most_pulses},
    }
    shifted = [*range(1, chip["inputs"]), 0]
    return Documents.read({"protocol": rule, "map": shifted, **campaign}, bench).plan()


def _shares(study: Study, name: str, plans: Sequence[Plan], chips: int) -> list[_Share]:
    return [_Share.of(trials) for trials in study.on_chips(name, run_trial, plans, chips)]


def _draw(axes: Any, x: Any, shares: Sequence[_Share], label: str, style: str = "o-") -> None:
    value, low, high, _ = np.transpose(shares)
    (line,) = axes.plot(x, value, style, label=label)
    axes.vlines(x, low, high, line.get_color())
    for end, bounds in (("low", low), ("high", high)):  # for the table beside the picture
        axes.plot(x, bounds, "_", color=line.get_color(), label=f"{label}, 95 % {end}")
    axes.set(ylabel="share that learn", ylim=(-0.03, 1.03))
    named = [each for each in axes.lines if "95 %" not in each.get_label()]
    axes.legend(handles=named, fontsize=8)


def transition(study: Study) -> Reproduced:
    chips, sides = study.size(100, 6), (3,) if study.quick else (3, 4, 5)
    figure, axes = panels(1, 2, f"{_BEYOND}; {chips} paper chips a point; bars are 95 % intervals")
    findings: dict[str, float] = {}
    sentences = []
    for rule, panel in zip(_RULES, axes, strict=True):
        halfway, rises = [], []
        for side in sides:
            bulks = [max(1, round(ratio * side**2)) for ratio in _RATIOS]
            margin: dict[str, Any] = {"margin": 1e-3} if rule == "push-pull" else {}
            plans = [_plan(rule, {"inputs": side, "bulk": bulk, "outputs": side}, 3000, **margin) for bulk in bulks]
            shares = _shares(study, f"transition, {rule}, {side} terminals", plans, chips)
            _draw(panel, [bulk / side**2 for bulk in bulks], shares, f"{side} inputs and outputs")
            at = dict(zip(_RATIOS, shares, strict=True))
            findings |= {
                f"{rule}, {side}x{bulks[_RATIOS.index(ratio)]}x{side}": at[ratio].value for ratio in (0.5, 1, 2)
            }
            rises.append(at[2].value - at[0.5].value)
            halfway.append(next((f"{ratio:g}" for ratio in _RATIOS if at[ratio].value >= 0.5), f"over {_RATIOS[-1]}"))
        panel.axvline(1, color="#999999", linestyle=":")
        panel.set(title=rule, xlabel="bulk / (inputs × outputs)", xscale="log")
        sentences.append(
            f"For {rule} there is {'a' if min(rises) > _SHARP else 'no'} sharp rise at that size: from half of it to "
            f"twice it, the share that learn rises by {min(rises):.0%} to {max(rises):.0%}. Half of the chips learn "
            f"from {', '.join(halfway)} times that size, for {', '.join(map(str, sides))} terminals."
        )
    return study.publish("transition", figure, findings, " ".join(sentences))


def diodes(study: Study) -> Reproduced:
    """A device that conducts less in one direction. Both directions still switch it."""
    chips, ratios = study.size(100, 4), (1, 3, 10, 100)
    figure, (learning, cost) = panels(1, 2, f"{_BEYOND}; {chips} analog 4x16x4 chips a point; bars are 95 % intervals")
    findings: dict[str, float] = {}
    sentences = []
    for rule in _RULES:
        chip = {"preset": "analog", "inputs": 4, "bulk": 16, "outputs": 4}
        backward = ({"g_off_negative": 5e-6 / ratio, "g_on_negative": 1e-4 / ratio} for ratio in ratios)
        shares = _shares(study, f"diodes, {rule}", [_plan(rule, chip | each, 1000) for each in backward], chips)
        _draw(learning, ratios, shares, rule)
        cost.plot(ratios, [each.pulses for each in shares], "o-", label=rule)
        findings |= {f"{rule}, rectifying {ratio}-fold": each.value for ratio, each in zip(ratios, shares, strict=True)}
        plain, best = shares[0], max(shares[1:])
        verdict = (
            "help" if best.low > plain.high else "hinder" if best.high < plain.low else "make no clear difference to"
        )
        sentences.append(
            f"Diodes {verdict} {rule}: {plain} of chips learn without them, and at best {best} with them. "
            f"At {ratios[-1]}-fold it is {shares[-1]}."
        )
    for axes in (learning, cost):
        axes.set(xlabel="forward / backward conductance", xscale="log")
    cost.set(ylabel="median pulses of those that learn", ylim=(0, None))
    return study.publish("diodes", figure, findings, " ".join(sentences))


def nanowires(study: Study) -> Reproduced:
    """The wires are long enough to join the terminals, and the voltage high enough for several junctions in a row."""
    chips = study.size(40, 2)
    chip = {"preset": "analog", "layout": "nanowires", "inputs": 2, "bulk": 90, "outputs": 2}
    chip |= {"wire_length": 0.45, "write_volts": -5.0}
    figure, axes = panels(2, 2, f"{_BEYOND}; {chips} networks of 90 wires a point; bars are 95 % intervals")
    findings: dict[str, float] = {}
    sentences = []
    for ((task, map), rule), panel in zip(itertools.product(_NETWORK_MAPS.items(), _RULES), axes, strict=True):
        untrained, trained = (
            _shares(
                study,
                f"nanowires, {name}, {task}",
                [_plan(rule, chip, pulses, bias, map=map) for bias in _BIASES],
                chips,
            )
            for name, pulses in (("untrained", 0), (rule, 300))
        )
        _draw(panel, np.arange(len(_BIASES)) - 0.08, untrained, "with no pulse", "s")
        _draw(panel, np.arange(len(_BIASES)) + 0.08, trained, "within 300 pulses", "o")
        panel.set_xticks(range(len(_BIASES)), [name.replace(", ", ",\n") for name in _BIASES])
        panel.set(title=f"{rule}, {task}", xlabel="bias", xlim=(-0.5, len(_BIASES) - 0.5))
        findings |= {f"{rule}, {task}, {bias}": each.value for bias, each in zip(_BIASES, trained, strict=True)}
        better = [
            bias for bias, after, before in zip(_BIASES, trained, untrained, strict=True) if after.low > before.high
        ]
        verdict = f"better than no training ({'; '.join(better)})" if better else "no better than no training"
        listed = "; ".join(f"{bias} {after}" for bias, after in zip(_BIASES, trained, strict=True))
        sentences.append(
            f"For {task}, {rule} does {verdict}: {listed}. With no pulse at most {max(untrained)} hold it."
        )
    return study.publish("nanowires", figure, findings, " ".join(sentences))
