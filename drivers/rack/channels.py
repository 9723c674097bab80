"""A rack's named channels: which instrument drives each line of relays, and what it can do there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from drivers.bench import InputError
from drivers.instruments.registry import driver_class
from drivers.rack.wiring import GATE_LINES, HELD_LINES
from drivers.roles import Pulser, Source, SourceSettings, Sweeper

# A channel has the name of its line in [wiring]. This is the table that gives it an instrument of its own.
SOURCE_TABLES = {"source": "source", **{line: f"{line}_source" for line in (*HELD_LINES, *GATE_LINES)}}
_USUAL_LEAD_SECONDS = 0.2
_TALK_AROUND_A_PULSE = 2, 1000  # (exchanges, characters) with each source, while leading channels are on


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    source: Source  # which holds a level, limits its current and measures it
    table: str  # of its instrument, which may be another channel's too

    @property
    def pulser(self) -> Pulser:
        """What times a pulse on its line."""
        return self.source

    @property
    def sweeper(self) -> Sweeper:
        """Only for a channel whose source has that role."""
        sweeper = self.source.as_sweeper()
        assert sweeper is not None
        return sweeper

    @property
    def owns_instrument(self) -> bool:
        """If not, another channel's driver connects it, triggers it and stops it."""
        return self.table == SOURCE_TABLES[self.name]

    @property
    def title(self) -> str:
        return SOURCE_TABLES[self.name].replace("_", " ")

    def purpose(self, what: str) -> str:
        """As the log names one of its drives."""
        return what if self.name == "source" else f"{self.name} {what}"


class Channels(NamedTuple):
    timed: Channel
    held: tuple[Channel, ...]
    gates: tuple[Channel, ...] = ()  # in the order in which they come on, so the selected gates' is last

    @property
    def all(self) -> tuple[Channel, ...]:
        """In the order in which they are switched off."""
        return self.timed, *self.held, *reversed(self.gates)

    @property
    def sharing_trigger(self) -> tuple[Channel, ...]:
        """The held ones that start and end with the timed one, as they are of its instrument."""
        return tuple(each for each in self.held if each.table == self.timed.table)

    @property
    def leading(self) -> tuple[Channel, ...]:
        """The held ones of other instruments, which have to come on first."""
        return tuple(each for each in self.held if each.table != self.timed.table)

    @property
    def talk_seconds(self) -> float:
        """About how much longer than a pulse the leading channels are on."""
        return sum(each.source.exchange_seconds(*_TALK_AROUND_A_PULSE) for each in self.all)

    def lead_seconds(self, channel: Channel) -> float:
        """How much longer than a pulse a leading channel stays on, if nothing switches it off."""
        given: float | None = channel.source.settings.lead_seconds
        return given or round(_USUAL_LEAD_SECONDS + self.talk_seconds, 2)


def find_channels(tables: Mapping[str, SourceSettings], held: int, bias: str, gate_lines: Sequence[str]) -> Channels:
    """The timed channel, so many held ones, and one for each of some `GATE_LINES`.

    A line takes the instrument of its own table. Without one it takes a spare channel, of the latest instrument that
    has one. `bias` is the setting that needs the held ones, for messages.
    """
    if held > len(HELD_LINES):
        raise InputError(f"{bias} needs {held + 1} channels, and [wiring] has lines for {len(HELD_LINES) + 1}")
    _refuse_unused_tables(tables, HELD_LINES[held:], f"{bias} has no use for it. Choose another bias")
    unused_gate_lines = [line for line in GATE_LINES if line not in gate_lines]
    _refuse_unused_tables(tables, unused_gate_lines, "the chip has no use for it. See chip.gates and gate_off_volts")

    timed = _with_own_instrument("source", tables)
    found = [timed]
    for line in (*HELD_LINES[:held], *gate_lines):
        table = SOURCE_TABLES[line]
        channel = _with_own_instrument(line, tables) if table in tables else _spare_channel(line, found)
        if channel is None:
            needs = f"{bias} needs {held + 1}" if line in HELD_LINES else f"this chip needs {len(gate_lines) + 1}"
            raise InputError(
                f"{needs} channels, and there is none for wiring.{line}. "
                f"Add a [{table}]. A 2602B, 2612B, 2636B, B2902A or B2912A gives two channels, and a 4200A or a "
                "B1500A those of its spare_channels"
            )
        if channel.owns_instrument and line in HELD_LINES:
            _require_able_to_lead(channel, timed)
        found.append(channel)
    held_channels = tuple(each for each in found if each.name in HELD_LINES)
    gate_channels = tuple(each for each in reversed(found) if each.name in GATE_LINES)
    return Channels(timed, held_channels, gate_channels)


def _refuse_unused_tables(tables: Mapping[str, SourceSettings], lines: Sequence[str], why: str) -> None:
    for line in lines:
        if SOURCE_TABLES[line] in tables:
            raise InputError(f"{SOURCE_TABLES[line]}: {why}, or remove it")


def _with_own_instrument(line: str, tables: Mapping[str, SourceSettings]) -> Channel:
    table = SOURCE_TABLES[line]
    settings = tables[table]
    return Channel(line, driver_class("source", settings.model)(settings), table)


def _spare_channel(line: str, found: list[Channel]) -> Channel | None:
    """A bias's channel shares its instrument's trigger. A gate's only holds a level."""
    for owner in reversed([each for each in found if each.owns_instrument]):
        sweeper = owner.source.as_sweeper()
        has_lent_one = sum(each.table == owner.table for each in found) > 1
        spare: Source | None = None
        if line in GATE_LINES:
            spare = owner.source.take_channel(line)
        elif sweeper:
            spare = sweeper.take_channel(line) if has_lent_one else sweeper.take_other_channel()
        if spare:
            return Channel(line, spare, owner.table)
    return None


def _require_able_to_lead(channel: Channel, timed: Channel) -> None:
    sweeper = channel.source.as_sweeper()
    if not (sweeper and sweeper.answers_while_sweeping and timed.pulser.times_pulses):
        raise InputError(
            f"{channel.table}: every source must time its own pulses, and the {channel.name} must answer during one. "
            f"Use a 2450, a 2600B or a B2900 as the {channel.name}"
        )
