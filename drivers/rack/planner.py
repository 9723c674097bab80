"""Giving an operation's levels to a rack's channels and relays, or saying which of those is missing."""

from collections.abc import Sequence
from typing import NamedTuple

from drivers.bench import BenchInfo, InputError, Level, Levels, Pair, Scheme
from drivers.rack.channels import Channel, find_channels
from drivers.rack.settings import RackSettings
from drivers.rack.wiring import Wiring, side_of


class Plan(NamedTuple):
    """How a rack carries out one operation."""

    relays: frozenset[str]
    levels: dict[Channel, Level]  # the timed one first
    sign: int = 1  # turns the timed channel's voltage and current into the pair's: -1 with the lines swapped

    @property
    def held_levels(self) -> dict[Channel, Level]:
        return dict(list(self.levels.items())[1:])


class Planner:
    """Creating one checks that the rack has the channels which the chip's biases need."""

    def __init__(self, settings: RackSettings, chip: BenchInfo) -> None:
        self._settings, self._chip = settings, chip
        self._lines = chip.lines
        self._check_instruments()
        bias = f'bias.write = "{chip.write_bias}"'
        held_shares = chip.write_scheme.held_shares
        self.channels = find_channels(settings.sources, len(held_shares), bias, self._driven_gate_lines())
        self._holder_of = dict(zip(held_shares, self.channels.held, strict=True))
        self._check_sides(chip.write_scheme, bias)
        self._check_sides(chip.read_scheme, f'bias.read = "{chip.read_bias}"')
        # Sensing across the pair would make the timed channel undo a held one.
        self.senses_writes = settings.reads.four_wire and not held_shares

    def needed_lines(self) -> dict[str, str]:
        """Each key of [wiring] that must be given, with the reason."""
        needs = {"source": "to drive the inputs"}
        if self._settings.ammeter:
            needs["ammeter"] = "by [ammeter]"
        else:
            needs["ground"] = "when there is no [ammeter]"
        if self._settings.reads.four_wire:
            needs["sense_high"] = needs["sense_low"] = "by reads.four_wire"
        # The tests of a bias's relays need both ground lines, even where the bias itself does not.
        if not self._chip.read_scheme.pair_alone:
            needs["ground"] = needs["ground_inputs"] = "by bias.read"
        if not self._chip.write_scheme.pair_alone:
            needs["ground"] = needs["ground_inputs"] = "by bias.write"
        for channel in self.channels.held:
            needs[channel.name] = "by bias.write"
        if self._lines.gates:
            needs["gate"] = needs["gate_off"] = "by chip.gates"
        if self._lines.may_swap:
            needs["ground"] = needs["ground_inputs"] = needs["source_outputs"] = "by chip.line_polarity"
        return needs

    def read_plan(self, wiring: Wiring, inputs: Sequence[int], output: int, four_wire: bool) -> Plan:
        """Of one output, with one input or a pattern of them. Four wires sense the first."""
        sensed = (min(inputs, default=0), output) if four_wire else None
        return self._plan(wiring, self._lines.pattern(inputs, output), sensed, reading=True)

    def write_plan(self, wiring: Wiring, pair: Pair, four_wire: bool, swapped: bool) -> Plan:
        return self._plan(wiring, self._lines.write(pair, swapped), pair if four_wire else None, reading=False)

    def _plan(self, wiring: Wiring, levels: Levels, sensed: Pair | None, reading: bool) -> Plan:
        given = self._given_to_channels(levels)
        relays = wiring.closing("ground_inputs", levels.grounded.inputs)
        for channel, level in given.items():
            line = "source_outputs" if channel is self.channels.timed and level.outputs else channel.name
            relays |= wiring.closing(line, level.inputs or level.outputs)
        relays |= wiring.closing("gate", levels.gates_on) | wiring.closing("gate_off", levels.gates_off)

        metered = levels.measured if wiring.through_ammeter(reading) else ()
        relays |= wiring.closing("ammeter", metered)
        relays |= wiring.closing("ground", [each for each in levels.grounded.outputs if each not in metered])
        if sensed:
            cell = self._lines.cell(sensed)
            relays |= wiring.closing("sense_high", [cell.input]) | wiring.closing("sense_low", [cell.output])
        return Plan(relays, given, levels.current_sign)

    def _driven_gate_lines(self) -> list[str]:
        """An off level of 0 V is the source's LO, and a lone cell has no other gate to hold off."""
        gates = self._lines.gates
        if gates is None:
            return []
        return ["gate", "gate_off"] if gates.off_volts and self._settings.matrix else ["gate"]

    def _given_to_channels(self, levels: Levels) -> dict[Channel, Level]:
        held = {self._holder_of[level.share]: level for level in levels.held}
        return {self.channels.timed: levels.timed, **held}

    def _check_instruments(self) -> None:
        read, write = self._chip.read_scheme, self._chip.write_scheme
        if not (read.pair_alone and write.pair_alone) and not self._settings.matrix:
            raise InputError("bias: one device has no other terminals to hold. Remove [bias]")
        if self._lines.may_swap and not self._settings.matrix:
            raise InputError(
                "chip.line_polarity: swapping the lines takes a [matrix]. "
                'If this cell may have either sign on its input, set line_polarity = "both"'
            )
        if self._lines.gates and self._settings.matrix and self._settings.reads.four_wire:
            raise InputError(
                "reads.four_wire: the sense lines of a 1T1R array cannot be tested, as its transistors hide one that "
                "is on the wrong line. Remove that key"
            )
        if read.held_shares:
            raise InputError("bias.read: a rack reads with one channel, and this bias needs more. Choose another")
        if read.holds_others and not self._settings.ammeter:
            raise InputError(
                "bias.read: the source measures the current of every grounded output together. "
                "Add an [ammeter], which sees one output alone"
            )

    def _check_sides(self, scheme: Scheme, bias: str) -> None:
        """A channel's relays reach only the inputs, or only the outputs."""
        levels = scheme.levels(inputs=2, outputs=2, pair=(0, 0))  # which has every kind of line
        for channel, level in self._given_to_channels(levels).items():
            for side, lines in (("input", level.inputs), ("output", level.outputs)):
                if lines and side != side_of(channel.name):
                    raise InputError(
                        f"{bias} holds {side}s at {level.share} of the voltage, and [wiring] has no line from them to "
                        f"the {channel.title}. Choose another bias"
                    )
