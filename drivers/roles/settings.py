"""The keys of a bench file's instruments, and of its reads."""

from typing import Annotated

from pydantic import Field

from drivers.bench import Hertz, Number, Ohms, PositiveAmps, PositiveSeconds, Seconds, Settings


class InstrumentSettings(Settings):
    """The keys of `[source]`, `[pulser]`, `[matrix]` and `[ammeter]`. A driver may add its own in a subclass."""

    model: str = Field(
        description="One of the models listed under its table, `qcodes`, or [an installed "
        "driver](instruments.md#your-own-driver)"
    )
    serial_number: str | None = Field(None, description="If given, an instrument with another is refused")
    timeout_seconds: Seconds = Field(
        5.0, gt=0, le=3600, description="How long to wait for a reply, beyond a pulse's own width, or for a lost link"
    )


class SourceSettings(InstrumentSettings):
    compliance_amps: PositiveAmps | None = Field(
        None, description="A compliance below `limits.max_amps`. Pulses may then reach it, and are flagged when they do"
    )


class PulserSettings(InstrumentSettings):
    below_seconds: PositiveSeconds | None = Field(
        None, description="Shorter pulses go to the pulser. By default, all that are too short for the source"
    )
    edge_seconds: PositiveSeconds | None = Field(
        None, description="The time of each rise and fall. By default the pulser's shortest, or 100 ns through a matrix"
    )
    transistor_amps: PositiveAmps | None = Field(
        None,
        description="1T1R: the most that a select transistor passes, in either direction, at `limits.max_volts` and "
        "`limits.max_gate_volts`",
    )
    accept_unlimited_current: bool = Field(
        False,
        description="Allows pulses whose current [nothing keeps](instruments.md#a-pulser-has-no-compliance) within "
        "`limits.max_amps`",
    )
    allow_short_pulses_through_matrix: bool = Field(
        False, description="Allows pulses under 1 µs through a matrix. Look at one with an oscilloscope first"
    )


class MatrixSettings(InstrumentSettings):
    settle_seconds: Seconds = Field(
        0.0, ge=0, le=60, description="A further wait after relays move; 0.02 for `numato`, and 0.03 for a B2200"
    )
    path_ohms: Annotated[Ohms, Field(ge=0)] | None = Field(
        None, description="One closed relay's resistance, for dry runs and fits; by default the card's usual one"
    )


class Reads(Settings):
    """The `[reads]` table."""

    range_amps: PositiveAmps = Field(description="The meter's range is the smallest that holds this")
    lowest_range_amps: PositiveAmps | None = Field(
        None,
        description="Lets each read take [the range that suits it](instruments.md#ranges), from the one that holds "
        "this up to that of `range_amps`",
    )
    nplc: Number = Field(1.0, ge=0.01, le=5, description="Integration time in line cycles, from 0.01 to 5")
    average: int = Field(1, ge=1, le=10_000, description="Conversions averaged into one logged reading")
    both_polarities: bool = Field(
        False,
        description="Cancels offsets, by also reading at the opposite voltage. The second reading is at 0 V instead "
        "above `chip.read_volts`, where it could write, and on a chip that is `nonlinear` or turns out to rectify",
    )
    four_wire: bool = Field(False, description="[Remote sense](instruments.md#four-wires), for reads and pulses")
    measure_volts: bool = Field(
        False, description="Measures the voltage too. It is logged, and resistances are worked out from it"
    )
    settle_seconds: Seconds = Field(
        0.0,
        ge=0,
        le=60,
        description="A wait between switching on and measuring, besides the instruments' own automatic delays",
    )
    watch_paths: bool = Field(
        True,
        description="[Tests the relays electrically](instruments.md#relays-that-fail-unseen) before the first pulses,"
        " and when a current is surprising",
    )
    retries: int = Field(
        2, ge=0, le=10, description="How often to try a read, or the set-up of a pulse, again after a fault"
    )
    line_hz: Hertz = Field(
        50.0,
        ge=40,
        le=70,
        description="The mains frequency, for dry runs. Drivers ask the instrument",
    )

    @property
    def conversions(self) -> int:
        """That make one reading."""
        return 2 * self.average if self.both_polarities else self.average
