"""Testing every line of the wiring table against the rack. Unlike a run, it lists problems instead of stopping."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

from drivers.bench import Pair
from drivers.rack.instrument_bench import InstrumentBench
from drivers.rack.path_tests import NoiseFloor

_LEVEL_ERROR = 0.02
_FAINT_PART = 0.01  # of the meter's range
_MOST_LISTED = 4


class WiringCheck:
    def __init__(self, bench: InstrumentBench) -> None:
        self._bench = bench
        self._rack = bench.rack
        self._tests = bench.tests
        self._sense_problems: list[str] = []
        self._untested_outputs: list[int] = []
        self._untested_relays: list[str] = []
        bench.watch = None
        bench.senses.problems = self._sense_problems

    def prepare(self) -> NoiseFloor:
        """Before any read, as four wires are dangerous until they have been tested."""
        floor = self._tests.noise_floor()
        if self._rack.reads.four_wire:
            info = self._bench.info
            for pair in itertools.product(range(info.inputs), range(info.outputs)):
                self._bench.senses.test(pair, reading=True)
                if self._rack.wiring.has_bypass:
                    self._bench.senses.test(pair, reading=False)
        return floor

    def problems(self, ohms: Mapping[Pair, float]) -> list[str]:
        """`ohms` has the pairs that read well."""
        paths = self._path_problems(ohms) if self._rack.has_matrix else ()
        return [*self._level_problems(), *paths, *self._sense_problems[:_MOST_LISTED]]

    def advice(self) -> Iterator[str]:
        rack, limits = self._rack, self._bench.info.limits
        naming_inputs = "gate" if rack.lines.paired else "source"
        for line, side in ((naming_inputs, "input"), ("ammeter" if rack.ammeter else "ground", "output")):
            order = _order(rack.wiring.line(line))
            if order != sorted(order):
                yield (
                    f"wiring.{line} is not in the matrix's own order, and no current can show which {side} is which. "
                    "Compare it with the leads, or check a dummy of unequal resistors that chip.devices describes"
                )
        if self._untested_outputs:
            yield (
                f"the ground relays of outputs {self._untested_outputs} could not be tested, as the chip's resistance "
                "is too near the relays' or too high. Check them with a dummy"
            )
        if self._untested_relays:
            yield (
                f"relays {', '.join(self._untested_relays)} could not be tested, as the chip itself is nearly a short. "
                "Check them with a dummy"
            )
        highest = rack.source.runaway_volts(rack.write_setup) if rack.reads.four_wire else 0.0
        if highest > (limits.max_volts or 0):
            bound = f"{highest:g} V, or " if math.isfinite(highest) else ""
            yield (
                f"if a sense relay fails during a run, the source can rise past limits.max_volts, to {bound}the "
                "compliance. Keep the compliance low, and use two wires unless the leads matter"
            )

    def _level_problems(self) -> Iterator[str]:
        asked = self._tests.volts
        delivered = self._tests.delivered_volts()
        allowed = _LEVEL_ERROR * abs(asked) + 2 * self._bench.info.blur_volts
        if delivered is not None and abs(delivered - asked) > allowed:
            yield (
                f"the source measures {delivered:.4g} V when told {asked:g} V, an error of "
                f"{delivered / asked - 1:+.0%}. Pulses would be as far off. Have it calibrated"
            )

    def _path_problems(self, ohms: Mapping[Pair, float]) -> Iterator[str]:
        tests = self._tests
        weakest = abs(tests.volts) / max(ohms.values()) if ohms else _FAINT_PART * self._rack.meter.range_amps
        welds = (tests.weld(pair, weakest) for pair in self._pairs_for_welds(ohms))
        if tests.flows_with_all_open(weakest):
            yield "current flows with every relay open: relays on both sides are welded, or the source is shorted"
        elif weld := next(filter(None, welds), ""):
            yield weld
        elif self._rack.wiring.has_bypass:
            yield from self._write_problems(ohms)
        yield from self._bias_problems(ohms)

    def _pairs_for_welds(self, ohms: Mapping[Pair, float]) -> list[Pair]:
        """The one that conducts best. Transistors keep a weld from showing far away, so then the best of each line."""
        best_first = sorted(ohms, key=lambda pair: ohms[pair]) or [(0, 0)]
        if not self._rack.lines.gates:
            return best_first[:1]
        of_input: dict[int, Pair] = {}
        of_output: dict[int, Pair] = {}
        for input, output in best_first:
            of_input.setdefault(input, (input, output))
            of_output.setdefault(output, (input, output))
        return sorted({*of_input.values(), *of_output.values()})

    def _bias_problems(self, ohms: Mapping[Pair, float]) -> Iterator[str]:
        rack, wiring, tests = self._rack, self._rack.wiring, self._tests
        findings = {}
        if rack.biased or rack.lines.may_swap:
            for input, relay in enumerate(wiring.ground_inputs):
                findings[relay] = tests.grounded_input(input)
        if rack.lines.may_swap:
            for output, relay in enumerate(wiring.source_outputs):
                findings[relay] = tests.swapped_output(output)
        for channel in rack.channels.held:
            for output, relay in enumerate(wiring.line(channel.name)):
                findings[relay] = tests.held_line(channel, output)
        problems = [each.problem for each in findings.values() if each.problem]
        yield from problems[:_MOST_LISTED]
        self._untested_relays = [name for name, each in findings.items() if not each.settled]
        if rack.chip.read_scheme.holds_others:
            siemens_on_output = [0.0] * rack.chip.outputs
            for (_, output), each in ohms.items():
                siemens_on_output[output] += 1 / each
            if problem := rack.burden_problem(max(siemens_on_output)):
                yield problem

    def _write_problems(self, ohms: Mapping[Pair, float]) -> Iterator[str]:
        ground_places = _order(self._rack.wiring.ground)
        ammeter_places = _order(self._rack.wiring.ammeter)
        for output in range(self._rack.chip.outputs):
            pairs = [(i, o) for i, o in ohms if o == output]
            if not pairs:
                continue
            finding = self._tests.write_path(min(pairs, key=lambda pair: ohms[pair]))
            if finding.problem:
                yield finding.problem
            elif finding.settled:
                continue
            elif ground_places[output] != ammeter_places[output]:
                yield (
                    f"output {output} has another place in wiring.ground than in wiring.ammeter, and the chip's "
                    "resistance allows no test of that. Correct the table, or check it with a dummy"
                )
            else:
                self._untested_outputs.append(output)


def _order(relays: Sequence[str]) -> list[int]:
    """Each relay's place among those of its line, by the matrix's numbering."""
    ordered = sorted(relays, key=lambda name: (len(name), name))
    return [ordered.index(name) for name in relays]
