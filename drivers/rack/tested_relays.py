"""Testing each relay that an operation depends on, once in a run, before it is first trusted."""

from collections.abc import Callable, Sequence
from functools import partial

from drivers.bench import BenchFault, Pair
from drivers.rack.gate_tests import GateTests
from drivers.rack.layout import Rack
from drivers.rack.path_tests import PathTests
from drivers.rack.probes import Finding


class TestedRelays:
    """Each `confirm` raises if a relay does not lead to its terminal."""

    def __init__(self, rack: Rack, tests: PathTests, gate_tests: GateTests) -> None:
        self._rack = rack
        self._wiring = rack.wiring
        self._tests = tests
        self._gate_tests = gate_tests
        self._passed: set[str] = set()

    def forget(self, *relays: str) -> None:
        """They are tested again when next needed."""
        self._passed.difference_update(relays)

    def confirm_gates(self) -> None:
        for gate, relay in enumerate(self._wiring.gate_off):
            self._confirm_once(relay, self._gate_tests.relays, gate)

    def confirm_write(self, pair: Pair) -> None:
        wiring, tests = self._wiring, self._tests
        for channel, level in self._rack.write_plan(pair, four_wire=False).held_levels.items():
            for output in level.outputs:
                self._confirm_once(wiring.line(channel.name)[output], partial(tests.held_line, channel), output)
        if self._rack.lines.may_swap:  # each line then has two relays, which test each other
            input, output, _ = self._rack.lines.cell(pair)
            self._confirm_once(wiring.source_outputs[output], tests.swapped_output, output)
            self._confirm_once(wiring.ground_inputs[input], tests.grounded_input, input)
        if wiring.has_bypass:
            self._confirm_ground_relay(pair)

    def confirm_pattern(self, inputs: Sequence[int], output: int) -> None:
        """One input that is not driven would hardly show in the sum."""
        self.confirm_gates()
        if self._wiring.ground_inputs and self._wiring.ground:
            for line in self._rack.lines.pattern(inputs, output).timed.inputs:
                self._confirm_once(self._wiring.ground_inputs[line], self._tests.grounded_input, line)

    def _confirm_once(self, relay: str, test: Callable[[int], Finding], terminal: int) -> None:
        if relay in self._passed:
            return
        if problem := test(terminal).problem:
            raise BenchFault(problem)
        self._passed.add(relay)

    def _confirm_ground_relay(self, pair: Pair) -> None:
        _, output = pair
        relay = self._wiring.ground[output]
        if relay in self._passed:
            return
        finding = self._tests.write_path(pair)
        if finding.problem:
            raise BenchFault(finding.problem)
        if finding.settled or self._rack.pairs_alike:  # on a plain crossbar another input may carry enough to tell
            self._passed.add(relay)
