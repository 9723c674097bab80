"""The SMUs of a Keithley 4200A-SCS. User mode holds and measures a level, and system mode times pulses and sweeps."""

import contextlib
import re
from collections.abc import Mapping
from typing import ClassVar, Self

from drivers.bench import BenchFault
from drivers.command_sets.kxci import ALL_DIGITS, Kxci, Value, spelled
from drivers.command_sets.mainframe_smu import MainframeSettings, MainframeSmu, current_sample
from drivers.command_sets.smu import PULSE_NPLC
from drivers.instruments.keithley_4200a_sweeps import HeldLevel, ListSweeps
from drivers.roles import Sample, Setup, Staircase, Step

# The lower voltage ranges can be chosen only with a preamplifier. A level that stays at 0 V gets one by autoranging.
_RANGE_CODES = {0.0: 0, 20.0: 1, 200.0: 2}
_MOST_LEVEL_ERROR = 0.1  # `hil check` reports a smaller one
_LEAST_LEVEL_ERROR_VOLTS = 4e-3  # the offset and the noise of its quickest reading
_PULSER_MODE, _SMU_MODE = 0, 2  # of a remote module


class Keithley4200A(MainframeSmu):
    """Every operation sends all of its settings, as none can be read back."""

    offsets_volts: ClassVar[Mapping[float, float]] = {0.0: 150e-6, 20.0: 1.5e-3, 200.0: 15e-3}
    # The ranges that every SMU has, with or without a preamplifier.
    noise_amps: ClassVar[Mapping[float, float]] = {
        1e-7: 5e-13, 1e-6: 5e-12, 1e-5: 5e-11, 1e-4: 5e-10, 1e-3: 5e-9, 1e-2: 5e-8, 0.1: 5e-7,
    }  # fmt: skip
    shortest_pulse_seconds = shortest_step_seconds = 5e-3
    longest_pulse_seconds = 6.5

    wired_through = ""  # the remote module of the pulser, if there is one
    _setup: Setup
    _step_seconds: float

    def __init__(self, settings: MainframeSettings, owner: Self | None = None) -> None:
        super().__init__(settings, owner)
        name = f"{settings.model} at {settings.address}"
        self.kxci: Kxci = owner.kxci if owner else Kxci(name, settings, settings.timeout_seconds)
        self.link = self.kxci.link
        self._held: dict[int, HeldLevel] = owner._held if owner else {}  # by the SMUs that are on
        self._sweeps: ListSweeps = owner._sweeps if owner else ListSweeps(self.kxci, self._held)

    @property
    def remote_modules(self) -> list[str]:
        """Each by the name of its PMU's channel, such as PMU1-2."""
        cards = (re.fullmatch(r"PMU(\d)RPM([12])(?:-(2))?", card) for card in self.kxci.cards)
        return [f"PMU{card[1]}-{channel}" for card in cards if card for channel in card.groups()[1:] if channel]

    def switch_module(self, module: str, to_pulser: bool) -> None:
        self.kxci.send(_switching(module, to_pulser))

    def connect(self) -> str:
        kxci = self.kxci
        switching_off = [f"US;DV{smu.number}" for smu in self.smus]
        kxci.connect([":PMU:ABORT", "MD;ME4", *switching_off], self.check_serial_number)
        self.identity = kxci.identity
        self._held.clear()
        for smu in self.smus:
            if not any(re.fullmatch(rf"(HP)?SMU(PA)?{smu.number}", card) for card in kxci.cards):
                raise self.fault(
                    f"has no SMU{smu.number}, but {', '.join(kxci.cards)}. Correct the bench file, or KCon"
                )
        kxci.send(*switching_off, ALL_DIGITS)
        if self.remote_modules:
            kxci.send(":PMU:INIT 1")  # which has to come before the PMU's other commands
        for module in self.remote_modules:  # or an SMU that is wired through one would see nothing
            self.switch_module(module, to_pulser=False)
        return self.identity

    def close(self) -> None:
        """The maker asks that the remote modules be left on their PMU."""
        with contextlib.suppress(BenchFault):
            for module in self.remote_modules:
                self.switch_module(module, to_pulser=True)
        self.link.close()

    def on(self, setup: Setup, volts: float) -> None:
        """One command sets the level and the compliance, and switches on. So neither can come without the other."""
        self._setup = setup
        level = self._level(setup, volts)
        self.kxci.send(*self._taking_the_line(), f"US;{level.ranging(self.number)};{level.sourcing(self.number)}")
        self._held[self.number] = level

    def measure(self) -> Sample:
        setup, asked = self._setup, self._held[self.number].volts
        voltmeter = self.number if self.number <= 4 else self.number + 2  # 5 and 6 are a 4145's own voltmeters
        amps = self._reading("I", self.number, delay_factor=1, nplc=setup.nplc)
        volts = self._reading("V", voltmeter, delay_factor=0, nplc=setup.nplc if setup.measure_volts else PULSE_NPLC)
        current = current_sample(amps.letters[0], amps.number, setup.compliance_amps)
        limited = current.compliance or volts.letters[0] == "C"
        allowed = _MOST_LEVEL_ERROR * abs(asked) + _LEAST_LEVEL_ERROR_VOLTS + self.offset_volts(setup)
        if not limited and not abs(volts.number - asked) <= allowed:
            raise self.fault(
                f"SMU{self.number} measures {volts.number:.4g} V when told {asked:g} V. Someone else has changed it, "
                "or the interlock is open"
            )
        return Sample(current.amps, volts.number if setup.measure_volts else None, limited)

    def off(self) -> None:
        """By way of 0 V, as switching off may open a relay."""
        level = self._held.pop(self.number, None)
        to_zero = f"{level._replace(volts=0.0).sourcing(self.number)};" if level else ""
        self.kxci.send(f"US;{to_zero}DV{self.number}")

    def arm_sweep(self, setup: Setup, staircase: Staircase) -> None:
        self._setup, self._step_seconds = setup, staircase.seconds
        level = self._level(setup, 0.0)
        if self is self.owner:
            self.kxci.send(*self._taking_the_line())
            self._sweeps.load_master(self.number, level, staircase, setup.nplc)
        else:
            self._sweeps.load_subordinate(self.number, level, staircase)

    def start_sweep(self) -> None:
        self._sweeps.start()

    def finish_sweep(self) -> list[Step]:
        steps = self._sweeps.finish(self.number)
        if self.measures(self._setup, self._step_seconds, as_step=True):
            return steps
        return [each._replace(amps=None) for each in steps]

    def cut_sweep(self) -> None:
        self.kxci.send("MD;ME4")
        self.off()

    def _taking_the_line(self) -> list[str]:
        """If someone, or the PMU's reset, had moved its remote module, it would take an open circuit for the chip.

        An SMU that is lent may be wired through any but the pulser's.
        """
        of_the_pulser = self.owner.wired_through
        if not of_the_pulser:
            return []
        others = [each for each in self.remote_modules if each != of_the_pulser]
        return [_switching(each, to_pulser=False) for each in ([of_the_pulser] if self is self.owner else others)]

    def _level(self, setup: Setup, volts: float) -> HeldLevel:
        least_amps = min(self.noise_amps)
        if setup.compliance_amps < least_amps:  # which it would raise without a word
            raise self.fault(f"cannot give a compliance under {least_amps:g} A. Ask for more")
        return HeldLevel(volts, setup.compliance_amps, self.amps_range(setup), _RANGE_CODES[self.volts_range(setup)])

    def _reading(self, quantity: str, meter: int, delay_factor: int, nplc: float) -> Value:
        """The integration and the digits are settings for all SMUs, so they come with each reading."""
        message = f"US;{ALL_DIGITS};IT4,{delay_factor},0,{spelled(nplc)};T{quantity}{meter}"
        reply = self.kxci.ask(message)
        if reply[1:3] != chr(ord("A") + meter - 1) + quantity:
            self.kxci.send()  # which names the error, if there is one
            raise self.fault(f"answered {reply[:60]!r} to `{message}`")
        return self.kxci.value(reply)


def _switching(module: str, to_pulser: bool) -> str:
    return f":PMU:RPM:CONFIGURE {module}, {_PULSER_MODE if to_pulser else _SMU_MODE}"
