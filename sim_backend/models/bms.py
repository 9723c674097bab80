"""Bipolar memristive system with threshold: R moves in proportion to the voltage past a threshold."""

from collections.abc import Mapping

from pydantic import Field

from sim_backend.models.base import DeviceModel, Floats
from sim_backend.models.chip_settings import ChipSettings, Span


class BmsChip(ChipSettings):
    beta: Span = Field(description="BMS: span of rates, in Ω/(V s)")
    v_threshold: Span = Field(description="BMS: span of thresholds")


def _rates(count: int, n: int, p: Floats, r: Floats, v: Floats, out: Floats) -> None:
    for k in range(count):
        beta, threshold = p[2 * n + k], p[3 * n + k]
        below = v[k] if v[k] < threshold else threshold
        within = below if below > -threshold else -threshold
        out[k] = beta * (within - v[k])


def _lowest_threshold(values: Mapping[str, Floats]) -> float:
    return float(values["v_threshold"].min())


BMS = DeviceModel(BmsChip, ("beta", "v_threshold"), _rates, _lowest_threshold, _lowest_threshold)
