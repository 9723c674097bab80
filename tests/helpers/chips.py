"""Simulated bench files and a campaign, as dicts."""

ONE_DEVICE = {"inputs": 1, "bulk": 0, "outputs": 1}
# Every characterisation, for a `lab` chip.
EVERY_KIND = {
    "stage": [
        {"protocol": "resistance-map"},
        {"protocol": "threshold", "write_volts": -3, "write_seconds": 0.05, "steps": 15},
        {"protocol": "iv-sweep", "volts": [0, -2.4, 2.4, 0], "step_volts": 0.3, "write_seconds": 0.05},
        {"protocol": "iv-sweep", "volts": [-0.3, 0.3], "step_volts": 0.1, "mode": "staircase"},
        {"protocol": "pulse-train", "pulses": 5, "pair": [1, 2]},
        {"protocol": "program", "target_ohms": 900, "pair": [1, 1], "write_volts": -2.8},
        {"protocol": "retention", "seconds": 0.05, "points": 5},
        {"protocol": "endurance", "cycles": 6},
    ]
}


def sim(limits=None, **chip):
    return {"kind": "sim", "chip": chip, "limits": limits or {}}


def lab(limits=None, **chip):
    return sim(limits, preset="lab", **chip)
