"""The `[emulator]` table of a bench file."""

from typing import Literal

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, field_validator

from drivers.bench import Settings

Role = Literal["source", "matrix", "ammeter"]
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
]

# Where sources disagree or are silent, the emulator has a default, and each of these picks another.
VARIANTS = {
    "reply-cr": "2400, 6485, 6487: replies end in CR, on a socket too",
    "reply-lf": "2400, 6485, 6487: replies end in LF, on a serial port too",
    "reply-crlf": "2400, 6485, 6487: replies end in CR LF",
    "reply-lfcr": "2400, 6485, 6487: replies end in LF CR",
    "spaced-fields": "2400, 6485, 6487: a space follows each comma in a reading and in the identity",
    "other-overflow": "every meter: 9.9e37 and 9.91e37 change places",
    "signed-no-error": '2400, 6485, 6487: an empty error queue answers +0,"No error"',
    "range-compliance-trips": "2400: PROT:TRIP? reports range compliance too",
    "off-mode-high-impedance": "2400: the output-off mode after a reset is HIMP",
    "sweep-returns-to-level": "2400: after a list the output returns to the fixed level",
    "trip-not-latched": "2400, 2450: TRIP? answers 0 once the output is off",
    "limit-floor-10-percent": "2450: no effect, as the manual confirms this least limit",
    "open-sense-falls-back": "every source: with a sense lead open it senses its own terminal, and does not run away",
    "interlock-open": "261xB, 263xB: the interlock is not engaged, so the 200 V range cannot be switched on",
    "event-enable-masked": "every SCPI instrument: *ESE? gives back only bits 0, 2 and 7",
    "abort-switches-off": "2400, 2450: aborting a running trigger model switches the output off",
    "language-tsp": "2450, DMM6500: starts in the TSP command set",
    "language-legacy": "2450, DMM6500: starts in the SCPI2400 or SCPI2000 command set",
    "iv-voltage-first": "2600B: measure.iv() returns the voltage, then the current",
    "compliance-as-number": "2600B: source.compliance is 0 or 1, not false or true",
    "other-empty-queue-text": "TSP instruments: an empty error queue says 'No error'",
    "comma-lists": "707B, 708B, 3706A: getclose separates channels with commas",
    "empty-string-for-none": "707B, 708B, 3706A: getclose gives an empty string, not nil",
    "quoted-card-type": "34980A: SYST:CTYP? answers in quotes",
    "keysight-name": "34980A: the maker is Keysight Technologies, not Agilent Technologies",
    "numato-decimal": "Numato: relays from 10 up are named by number, not by the letters A to V",
    "numato-upper-hex": "Numato: relay readall answers in upper case",
    "numato-error-text": "Numato: a bad command answers -3, not just the prompt",
}


class Fault(Settings):
    """One mishap. It fires once, at the first message from the `at`-th on to which it can apply.

    A stuck relay always strikes the matrix, and compliance the source, whatever `role` says.
    """

    kind: FaultKind
    role: Role = "source"
    at: NonNegativeInt = 0
    seconds: NonNegativeFloat = 0.5  # how late a late reply, or the tail of a split one, comes; an outage's length
    command: str = ""  # what someone else tells the instrument, in a panel fault
    containing: str = ""  # only a message with this text in it, in any case
    when: Literal["before", "after"] = "before"  # a dropped link or power cycle, against the message
    channel: str | None = None  # the stuck relay; by default the next one told to leave that state
    stuck: Literal["open", "welded"] = "open"
    visible: bool = False  # whether read-back shows the stuck contact, or only the firmware's record

    @property
    def target(self) -> Role:
        if self.kind == "stuck-relay":
            return "matrix"
        return "source" if self.kind == "compliance" else self.role


class EmulatorSettings(Settings):
    ideal: bool = False  # no path resistance, burden, offset, noise or resolution; 17-digit replies
    delays: bool = False  # really take the time that the instruments would
    dirty: bool = False  # start as a careless last user left the rack
    seed: int = 1
    source_gain: PositiveFloat = 1.0  # the source gives this many times the voltage that it is told
    line_hz: Literal[50, 60] = 50
    faults: tuple[Fault, ...] = ()
    variants: tuple[str, ...] = ()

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
