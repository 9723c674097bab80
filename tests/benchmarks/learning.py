"""How often the rules learn, how often their verdicts are wrong, and how well a fit predicts."""

from collections import Counter

import pandas

import hil
from tests.helpers import fit_runs

TARGETS = ((3, 20, 1e-4, 1e-3, 1000), (4, 16, 1e-3, 1e-2, 500), (8, 16, 1e-4, 1e-3, 300))


def _row(label, terminals, bulk, noise, margin, chips, **chip):
    bench = {
        "kind": "sim",
        "chip": {"inputs": terminals, "bulk": bulk, "outputs": terminals, "read_noise": noise, **chip},
    }
    # Every input has an output of its own, which is harder than a random map.
    campaign = {"protocol": "push-pull", "margin": margin, "map": [*range(1, terminals), 0]}
    (point,) = hil.sweep(campaign, bench, chips=chips)
    print(
        f"{label} {terminals}x{bulk}x{terminals}, noise {noise:g}, margin {margin:g}: "
        f"verified {point['verified']} of {chips}, "
        f"{point['verified_but_wrong']} wrongly; median {point['median_pulses']} pulses, {point['median_reads']} reads",
        flush=True,
    )


def push_pull(folder):
    for preset in ("paper", "lab"):
        for target in TARGETS:
            _row(preset, *target, preset=preset)
    _row("paper-bcm", 3, 20, 1e-3, 1e-2, 300, preset="paper-bcm")
    for threshold, rate in fit_runs.OFF_PRESET:
        off = {"v_threshold": [0.05 * threshold, 0.1 * threshold], "beta": [0.8 * rate, rate]}
        _row(f"thresholds x{threshold}, rates x{rate}", 3, 20, 1e-3, 1e-2, 200, **off)
    _row("paper", 16, 64, 1e-4, 1e-3, 20)
    for label, stuck in (("5 % open", (0.05, 0)), ("5 % shorted", (0, 0.05)), ("2.5 % of each", (0.025, 0.025))):
        _row(label, 3, 20, 1e-3, 1e-2, 200, stuck_open=stuck[0], stuck_short=stuck[1])


def analog(folder):
    """No seed here was used to tune the rule."""

    def row(side, bulk, chips, read="ground", write="float", **chip):
        chip = {"preset": "analog", "inputs": side, "bulk": bulk, "outputs": side, **chip}
        bench = {"kind": "sim", "chip": chip, "bias": {"read": read, "write": write}}
        campaign = {"protocol": "push-pull", "map": [*range(1, side), 0]}
        (point,) = hil.sweep(campaign, bench, chips=chips, out=(out := folder / str(len(list(folder.iterdir())))))
        failed = pandas.read_csv(out / "chips.csv").query("not verified")
        print(chip, read, write, *(f"{key} {point[key]}" for key in ("chips", "verified", "verified_but_wrong")))
        print("   ", *(f"{key} {point[key] or 0:.4g}" for key in point if key.startswith("median")), flush=True)
        if len(failed):
            print(
                f"    at most {failed.pulses.max()} pulses if it fails:",
                Counter(failed.message.str[-150:]).most_common(3),
            )

    row(3, 20, 200, "float")
    row(4, 16, 200)
    row(8, 0, 200, write="half")
    row(8, 32, 100)
    row(4, 16, 200, "float")
    for off in (0.7, 1.3):
        row(8, 32, 40, v_set=1.2 * off, v_reset=1.4 * off)
    for off in (0.1, 10):
        row(8, 32, 40, k_set=7 * off, k_reset=7 * off)
    row(8, 32, 40, threshold_sigma=0.26)
    for state in ({}, {"unformed": 0.0}, {"unformed": 0.0, "x_start": [0.02, 0.06], "compliance_amps": 2e-3}):
        row(3, 20, 20, preset="filament", **state)
    row(16, 64, 40)
    row(32, 256, 10)


def verdicts(folder):
    vary = {"protocol": ["mistakes", "push-pull"], "chip.read_noise": [1e-5, 1e-4, 1e-3, 1e-2]}
    points = hil.sweep({"map": "random"}, {"kind": "sim"}, chips=500, vary=vary)
    keys = (
        "learned",
        "learned_but_wrong",
        "verified",
        "verified_but_wrong",
        "median_pulses",
        "median_reads",
        "median_wear",
        "median_bias_seconds",
        "median_write_joules",
    )
    for point in points:
        print(point["protocol"], point["chip.read_noise"], *(f"{key} {point[key]:.4g}" for key in keys))
    runs, verified, wrong = (sum(point[key] for point in points) for key in ("chips", "verified", "verified_but_wrong"))
    print(f"{runs} runs, {verified} verified, {wrong} of them wrong")
