"""Simulated benches from bench files, and doing to them what a campaign or a log says."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from drivers.bench import Pair, Reading
from drivers.rack.layout import Rack
from hil.files.text import refuse_to_replace_another_kind, write_text
from hil.log.campaign import logged_stage
from hil.log.format import CANCELLED, Operation, burst_request, whole_operations
from hil.log.reader import LogReader
from hil.settings.bench_file import BenchFile
from protocols.engine.limits import check_pulse, check_read, no_such_pair
from protocols.engine.stages import Stage
from protocols.toolkit.choices import Choices
from sim_backend.chips.bench import SimBench
from sim_backend.chips.chip import Chip
from sim_backend.chips.netlist import HEADING, netlist
from sim_backend.chips.rack_effects import IDEAL_RACK, FinerEffects, MeterRange, RackEffects

_REMEMBERED_WRITES = 256


def build_chip(bench: BenchFile) -> Chip:
    return Chip(bench.chip, bench.devices, bench.bias)


def simulated_bench(bench: BenchFile) -> SimBench:
    """The modelled chip, behind the imperfections of the file's rack if it has one."""
    effects = rack_effects(bench.rack()) if bench.rack_settings else IDEAL_RACK
    return SimBench(build_chip(bench), bench.limits, effects)


def quiet_bench(bench: BenchFile) -> SimBench:
    """The same without what is random or unknown in a reading: its noise, and the source's offset."""
    effects = rack_effects(bench.rack()) if bench.rack_settings else IDEAL_RACK
    chip = build_chip(replace(bench, chip=bench.chip.model_copy(update={"read_noise": 0.0})))
    ranges = tuple(each._replace(noise_amps=0.0) for each in effects.lower_ranges)
    return SimBench(chip, bench.limits, replace(effects, noise_amps=0.0, offset_volts=0.0, lower_ranges=ranges))


def save_netlist(file: BenchFile, path: Path, pair: Pair, volts: float | None, seconds: float | None) -> None:
    """With the chip connected as it would be for a read or, given `seconds`, for a pulse."""
    bench = simulated_bench(file)
    info = bench.info
    if not (0 <= pair[0] < info.inputs and 0 <= pair[1] < info.outputs):
        raise no_such_pair(info, pair)
    if seconds is None:
        hookup = bench.reads.of(*pair, check_read(info, info.read_volts if volts is None else volts))
    else:
        hookup = bench.writes.of(*pair, check_pulse(info, info.write_volts if volts is None else volts, seconds)[0])
    refuse_to_replace_another_kind(path, HEADING)
    write_text(path, netlist(bench.chip, hookup, seconds))


def rack_effects(rack: Rack) -> RackEffects:
    reads, meter, info = rack.reads, rack.meter, rack.info()
    write_ohms = 2 * rack.path_ohms + (meter.burden_ohms if rack.wiring.through_ammeter(reading=False) else 0.0)
    averaging = math.sqrt(reads.conversions)
    lower_meters = [each.meter for each in rack.read_ranges[:-1]]
    return RackEffects(
        read_ohms=info.series_ohms,
        write_ohms=0.0 if rack.senses_writes else write_ohms,
        noise_amps=meter.noise_amps / averaging,
        resolution_amps=meter.resolution_amps,
        full_scale_amps=info.full_scale_amps or math.inf,
        offset_volts=0.0 if reads.both_polarities else rack.source.offset_volts(rack.read_setup),
        compliance_amps=rack.write_setup.compliance_amps,
        readings_averaged=reads.conversions,
        read_seconds=reads.conversions * (meter.seconds + reads.settle_seconds),
        lower_ranges=tuple(
            MeterRange(each.range_amps, each.resolution_amps, each.noise_amps / averaging) for each in lower_meters
        ),
        finer=_finer_effects(rack),
        info=rack.info_fields(),
    )


def _finer_effects(rack: Rack) -> FinerEffects:
    @lru_cache(_REMEMBERED_WRITES)
    def write_meter(compliance_amps: float | None, seconds: float, sweeping: bool) -> MeterRange | None:
        meter = rack.write_meter(compliance_amps, seconds, sweeping)
        return MeterRange(meter.range_amps, meter.resolution_amps, meter.noise_amps) if meter else None

    reads, meter = rack.reads, rack.meter
    leads = [min(rack.channels.talk_seconds, rack.channels.lead_seconds(each)) for each in rack.channels.leading]
    return FinerEffects(
        held_ohms=rack.path_ohms if reads.four_wire else 0.0,
        sensed_burden_ohms=meter.burden_ohms + rack.path_ohms if reads.four_wire else 0.0,
        meter_volts=meter.input_volts,
        meter_noise_volts=meter.input_noise_volts / math.sqrt(reads.conversions),
        both_polarities=reads.both_polarities,
        lead_seconds=max(leads, default=0.0),
        write_meter=write_meter,
    )


def intervene(chip: Chip, index: int, stage: Stage) -> None:
    """A stage that acts inside a chip has the name of the chip's method, and its arguments as keys."""
    seed = Choices(f"{stage.seed}/{index}").integer(2**53)
    action = getattr(chip, stage.protocol.name)
    action(**stage.settings.model_dump(), seed=seed)


def apply_log(log: LogReader, bench: SimBench) -> Iterator[tuple[Operation, Reading]]:
    """Do each logged operation again, and yield each read beside its simulated twin.

    A pulse of unknown fate is taken to have fired.
    """
    if log.header.origin == "simulated" and "series_ohms" not in log.header.bench_info:  # which came with them
        bench.leave_out_finer_effects()
    for row, *further_rows in whole_operations(log.operations()):
        if row.op == "read":
            yield row, bench.read(row.input, row.output, row.volts, row.gate_volts)
        elif row.op == "pattern":
            pattern = bench.read_pattern(row.pattern_inputs(), row.volts, row.gate_volts)
            for each in (row, *further_rows):
                yield each, each.reading()._replace(amps=pattern.amps[each.output])
        elif row.op == "burst":
            burst_request([row, *further_rows]).on(bench)
        elif row.op == "pulse":
            row.pulse_request().on(bench)
        elif row.op == "sweep":
            bench.sweep(row.input, row.output, [row.volts], row.seconds, **row.pulse_request().options)
        elif row.op == "wait":
            bench.wait(row.seconds)
        elif row.op != CANCELLED:
            intervene(bench.chip, row.stage, logged_stage(log, row.stage))
