"""One [chip] table for several devices that were fitted apart."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.fitting.candidate import Candidate

_SPANS = ("r_min", "r_start", "v_threshold", "beta")


def joined_table(candidates: Sequence[Candidate]) -> tuple[Candidate, dict[str, Any], list[str]]:
    """The most typical device, its table with the variation of them all, and notes."""
    siemens = np.log([_usual_siemens(each) for each in candidates])
    typical = candidates[int(np.argmin(np.abs(siemens - np.median(siemens))))]
    alike = [each.table for each in candidates if each.table["polarity"] == typical.table["polarity"]]
    table = dict(typical.table)
    if len(candidates) == 1:
        return typical, table, []
    notes = [f"the [chip] table is that of device {typical.record.device}, with the variation between the devices"]
    if len(alike) < len(candidates):
        notes.append("the devices differ in polarity, and only those like it give the variation of its thresholds")
    if typical.model != "nonlinear":
        for key in table.keys() & _SPANS:
            table[key] = (min(each[key] for each in alike), max(each[key] for each in alike))
        return typical, table | {"r_max": max(each["r_max"] for each in alike)}, notes
    thresholds = [[each[f"v_{way}"] for each in alike if each[f"k_{way}"]] for way in ("set", "reset")]
    variances = [np.log(each).var(ddof=1) for each in thresholds if len(each) > 1]
    table["threshold_sigma"] = min(math.sqrt(np.mean(variances)), 1.0) if variances else 0.0
    return typical, table | {"conductance_sigma": min(float(siemens.std(ddof=1)), 1.0)}, notes


def _usual_siemens(candidate: Candidate) -> float:
    record = candidate.record
    usable = record.volts * record.amps > 0
    return float(np.median(record.amps[usable] / record.volts[usable]))
