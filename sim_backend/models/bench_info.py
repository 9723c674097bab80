"""What a `[chip]` table tells a protocol, on a simulated bench and on a rack alike."""

from typing import Any

from drivers.bench import BenchInfo, BurstFacts, InputError, Limits
from sim_backend.models import MODELS
from sim_backend.models.chip_settings import Bias, ChipSettings
from sim_backend.models.devices import Devices
from sim_backend.models.shapes import Shape

_SHORTED_PART = 0.1  # of the lowest resistance of a healthy device
_MOST_SHORTED_OHMS = 300.0


def chip_info(chip: ChipSettings, table: Devices | None, bias: Bias, limits: Limits) -> BenchInfo:
    """The chip on an ideal bench. `table` is its device table, if it has one."""
    crossbars = isinstance(table.shape, Shape) if table else chip.layout == "crossbars"
    if chip.gates != "none" and not crossbars:
        raise InputError('chip.gates: are for one plain crossbar, and chip.devices is a network. Set gates = "none"')
    plain = crossbars and not chip.bulk
    lines, leads = chip.lines_under(bias), chip.terminal_ohms()
    cells_on_an_input_line = chip.inputs if lines.paired else chip.outputs
    to_input = max(leads[: lines.input_lines]) + chip.line_ohms * cells_on_an_input_line
    to_output = max(leads[lines.input_lines :]) + chip.line_ohms * chip.inputs
    shorted_ohms = chip.shorted_ohms
    if shorted_ohms is None:
        shorted_ohms = _usual_shorted_ohms(chip, table, bias, to_input + to_output) if plain else 0.0
    return BenchInfo(
        chip.inputs,
        chip.outputs,
        "simulated",
        chip.read_volts,
        chip.write_volts,
        chip.write_seconds,
        limits,
        compliance_amps=min((each for each in (chip.compliance_amps, limits.max_amps) if each), default=None),
        shortest_pulse_seconds=chip.shortest_pulse_seconds,
        shortest_step_seconds=chip.shortest_pulse_seconds,
        ohmic=MODELS[chip.model].ohmic and not lines.gates,
        read_bias=bias.read,
        write_bias=bias.write,
        compliance_positive_amps=chip.compliance_positive_amps,
        compliance_negative_amps=chip.compliance_negative_amps,
        clips_compliance=False,
        write_options=["compliance_amps"],
        plain_crossbar=plain,
        shorted_ohms=shorted_ohms,
        lead_ohms=max(to_input, to_output),
        pattern_refusal=lines.pattern_refusal,
        gates=lines.gates,
        filamentary=chip.filamentary,
        bursts=BurstFacts(shortest_segment_seconds=chip.shortest_pulse_seconds, swaps_lines=True),
    )


def _usual_shorted_ohms(chip: ChipSettings, table: Devices | None, bias: Bias, most_leads_ohms: float) -> float:
    """Well under any healthy device. What is in series with a short is added, unless a healthy one could read so."""
    lowest = _lowest_healthy_ohms(chip, table)
    if bias.read == "float" and chip.gates == "none":  # the other devices are then in parallel with it
        lowest /= chip.inputs * chip.outputs / (chip.inputs + chip.outputs - 1)
    shorted = min(_SHORTED_PART * lowest, _MOST_SHORTED_OHMS)
    least_own, most_own = getattr(chip, "device_ohms", (0.0, 0.0))
    if chip.gates != "none":
        least_transistor, most_transistor = _transistor_ohms(chip)
        least_own += least_transistor
        most_own += most_transistor
    leads, input_lines = chip.terminal_ohms(), chip.lines.input_lines
    least_series = least_own + min(leads[:input_lines]) + min(leads[input_lines:])
    with_series = shorted + most_own + most_leads_ohms
    return with_series if with_series < lowest + least_series else shorted + least_series


def _transistor_ohms(chip: ChipSettings) -> tuple[float, float]:
    """The least and the most that one adds to a read. One that barely conducts is taken to add nothing."""
    gates = chip.lines.gates
    assert gates is not None
    least_threshold, most_threshold = chip.transistor_threshold_volts
    gate_volts = gates.read_volts * gates.opening_sign
    if gate_volts - most_threshold <= abs(chip.read_volts):
        return chip.transistor_ohms
    least = 1 / (chip.transistor_gain[1] * (gate_volts - least_threshold + abs(chip.read_volts)))
    most = 1 / (chip.transistor_gain[0] * (gate_volts - most_threshold - abs(chip.read_volts) / 2))
    return chip.transistor_ohms[0] + least, chip.transistor_ohms[1] + most


def _lowest_healthy_ohms(chip: Any, table: Devices | None) -> float:
    """A device of a table that is stuck does not count, unless all are."""
    values = table.values if table else {}
    if "r_min" in values:
        lowest, highest = values["r_min"], values.get("r_max")
    elif "g_on" in values:
        lowest, highest = 1 / values["g_on"], 1 / values["g_off"] if "g_off" in values else None
    else:
        return float(chip.r_min[0] if MODELS[chip.model].ohmic else 1 / chip.g_on[1])
    healthy = lowest if highest is None else lowest[lowest < highest]
    return float(min(healthy, default=min(lowest)))
