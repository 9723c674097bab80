"""The `[emulator]` table of a bench file."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, field_validator

from drivers.bench import Ohms, Ratio, Seconds, Settings

Role = Literal["source", "second_source", "third_source", "gate_source", "gate_off_source", "matrix", "ammeter"]
FaultKind = Literal[
    "late-reply",
    "split-reply",
    "garbage",
    "dropped-link",
    "refused-setting",
    "stuck-relay",
    "compliance",
    "overflow",
    "power-cycle",
    "panel",
    "outage",
    "held-socket",
    "dead-gate",
    "leaky-gate",
    "swapped-gates",
]

# Where sources disagree or are silent, the emulator has a default, and each of these picks another.
VARIANTS = {
    "reply-cr": "2400, 4200A, 6485, 6487: replies end in CR, on a socket too",
    "reply-lf": "2400, 4200A, 6485, 6487: replies end in LF, on a serial port too",
    "reply-crlf": "2400, 4200A, 6485, 6487: replies end in CR LF",
    "reply-lfcr": "2400, 6485, 6487: replies end in LF CR",
    "spaced-fields": "2400, 6485, 6487: a space follows each comma in a reading and in the identity. "
    "B1500A: and each semicolon in its settings",
    "other-overflow": "every meter: 9.9e37 and 9.91e37 change places. A PMU gives 9.9e37, and not its full scale",
    "signed-no-error": '2400, 6485, 6487: an empty error queue answers +0,"No error"',
    "padded-elements": "2400, 6485, 6487: `:FORM:ELEM?` leaves an empty field for each element that is not chosen",
    "short-input-buffer": "2400, 6485, 6487: a message of over 256 characters is lost, with error -363",
    "readings-after-trip": "B2900: a sweep goes on measuring after its protection has switched the output off",
    "one-compliance": "B2900: as with early firmware, there is no compliance for each sign",
    "range-compliance-trips": "2400: PROT:TRIP? reports range compliance too",
    "off-mode-high-impedance": "2400: the output-off mode after a reset is HIMP",
    "sweep-returns-to-level": "2400: after a list the output returns to the fixed level",
    "trip-not-latched": "2400, 2450: TRIP? answers 0 once the output is off",
    "limit-floor-10-percent": "2450: no effect, as the manual confirms this least limit",
    "open-sense-falls-back": "every source: with a sense lead open it senses its own terminal, and does not run away",
    "interlock-open": "261xB, 263xB: the interlock is not engaged, so the 200 V range cannot be switched on. "
    "4200A: every reading of an SMU is then 0",
    "event-enable-masked": "every SCPI instrument: `*ESE?` gives back only bits 0, 2 and 7",
    "abort-switches-off": "2400, 2450: aborting a running trigger model switches the output off",
    "language-tsp": "2450, DMM6500: starts in the TSP command set",
    "language-legacy": "2450, DMM6500: starts in the SCPI2400 or SCPI2000 command set. 4200A: imitates a 4145",
    "iv-voltage-first": "2600B: measure.iv() returns the voltage, then the current",
    "compliance-as-number": "2600B: source.compliance is 0 or 1, not false or true",
    "other-empty-queue-text": "TSP instruments: an empty error queue says 'No error'",
    "comma-lists": "707B, 708B, 3706A: getclose separates channels with commas",
    "empty-string-for-none": "707B, 708B, 3706A: getclose gives an empty string, not nil",
    "quoted-card-type": "34980A: SYST:CTYP? answers in quotes",
    "keysight-name": "34980A, B1500A, B2900: the maker is Keysight, not Agilent. B2200: it is AGILENT TECHNOLOGIES",
    "kxci-comma": "4200A: replies end in a comma",
    "kxci-model-name": "4200A: its identity has `MODEL 4200`, not `KI4200A`",
    "kxci-error-answered": "4200A on LAN: a bad command is answered with its error, not with ACK",
    "kxci-error-unanswered": "4200A on LAN: a bad command is not answered",
    "kxci-no-error-text": "4200A: with no error, `:ERROR:LAST:GET` says so in words, and is not empty",
    "kxci-reset-answers": "4200A on GPIB: `*RST` is answered",
    "kxci-sticky-status": "4200A: `SP` does not clear the status byte",
    "kxci-spaced-numbers": "4200A: a reading has a plus sign, and a space before its exponent",
    "kxci-padded-sweep": "4200A: a sweep that stops at compliance gives 0 for the points that it has not reached",
    "kxci-slow-steps": "4200A: an SMU takes 3.9 ms over each step besides its delay and its reading, not 1.3 ms",
    "kxci-no-queue": "4200A on LAN: of messages that arrive together, only the first is carried out",
    "kxci-slow-start": "4200A: the SMUs' test begins, and shows as busy, only 0.3 s after its trigger",
    "kxci-readings-in-turn": "4200A: in a test, the SMUs take their readings one after another",
    "kxci-init-moves-modules": "4200A: `:PMU:INIT` puts both remote modules on the PMU. SMU 2 is wired through one",
    "kxci-means-with-base": "4200A: a mean of Segment Arb has eight fields, as that of a plain pulse has",
    "kxci-no-remote-modules": "4200A: the PMU has no remote modules",
    "kxci-old-clarius": "4200A: Clarius is older than 1.13, with no `:ERROR` or `:PMU` commands",
    "oscillation": "4200A, B1500A: an SMU in compliance oscillates, and reports only that",
    "flex-line-goes-on": "B1500A: the commands that follow a refused one on its line are still carried out",
    "flex-clear-keeps-levels": "B1500A: a device clear ends a measurement, but does not reset the outputs",
    "flex-silent-abort": "B1500A: a sweep that stops at compliance queues no error",
    "flex-unsigned-dummy": "B1500A: a point that was never measured has a space for its sign",
    "flex-one-block": "B1500A: the data of several measurements come as one reply",
    "numato-decimal": "Numato: relays from 10 up are named by number, not by the letters A to V",
    "numato-upper-hex": "Numato: relay readall answers in upper case",
    "numato-error-text": "Numato: a bad command answers -3, not just the prompt",
}


class Fault(Settings):
    """One mishap. It fires once, at the first message from the `at`-th on to which it can apply.

    A stuck relay always strikes the matrix, and compliance the source, whatever `role` says.
    """

    kind: FaultKind = Field(
        description="`late-reply`, `split-reply`, `garbage`, `dropped-link`, `refused-setting`, `stuck-relay`, "
        "`compliance`, `overflow`, `power-cycle`, `panel` (someone else gives a command), `outage` (the "
        "link drops, and stays down for a time), `held-socket` (it stays down until the dead-socket "
        "port is used), `dead-gate`, `leaky-gate` or `swapped-gates` (a gate line has changed places with the next)"
    )
    role: Role = Field("source", description="The instrument's table, such as `source`, `gate_source` or `matrix`")
    at: NonNegativeInt = Field(0, description="The number of that instrument's message")
    seconds: Annotated[Seconds, Field(ge=0)] = Field(
        0.5, description="How late a late reply, or the tail of a split one, comes; how long an outage lasts"
    )
    command: str = Field("", description="What a `panel` fault tells the instrument, just before the message")
    containing: str = Field("", description="Only a message with this text in it")
    when: Literal["before", "after"] = Field(
        "before", description="`before` or `after` the message is obeyed, for a fault that cuts the link"
    )
    channel: str | None = Field(None, description="The stuck relay; by default the next one told to leave that state")
    stuck: Literal["open", "welded"] = Field("open", description="`open` or `welded`")
    visible: bool = Field(False, description="Whether read-back shows the stuck contact")
    gate: NonNegativeInt = Field(0, description="The gate line that is dead, leaky or swapped. It is so from the start")
    ohms: Annotated[Ohms, Field(gt=0)] = Field(1e4, description="From a leaky gate line to the source's LO")

    @property
    def is_of_a_gate(self) -> bool:
        return self.kind in ("dead-gate", "leaky-gate", "swapped-gates")

    @property
    def target(self) -> Role:
        if self.kind == "stuck-relay":
            return "matrix"
        return "source" if self.kind == "compliance" else self.role


class EmulatorSettings(Settings):
    ideal: bool = Field(False, description="No path resistance, burden, offset, noise or resolution")
    delays: bool = Field(False, description="Really take the time that the instruments would")
    clock_port: int | None = Field(
        None,
        ge=1,
        le=65535,
        description="Written by `hil emulate`: where a rack without delays is told to [skip a wait](emulator.md#time)",
    )
    dirty: bool = Field(False, description="Start as a careless last user left the rack")
    seed: int = Field(1, description="Decides the instruments' errors and noise")
    source_gain: Annotated[Ratio, Field(gt=0)] = Field(
        1.0, description="The source gives this many times the voltage that it is told"
    )
    line_hz: Literal[50, 60] = Field(50, description="The mains frequency: 50 or 60")
    faults: tuple[Fault, ...] = Field((), description="A list of [faults](emulator.md#faults) to inject")
    variants: tuple[str, ...] = Field(
        (), description="A list of [other readings of unconfirmed facts](emulator.md#variants)"
    )

    @field_validator("variants")
    @classmethod
    def _known(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in VARIANTS:
                raise ValueError(f"there is no variant {name!r}: choose from {', '.join(VARIANTS)}")
        for family in ("reply-", "language-"):
            if len(rivals := sorted({name for name in names if name.startswith(family)})) > 1:
                raise ValueError(f"{' and '.join(rivals)} exclude each other: keep one")
        return names
