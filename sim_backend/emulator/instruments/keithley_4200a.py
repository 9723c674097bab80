"""The Keithley 4200A-SCS under KXCI: a mainframe with four SMUs, and a 4225-PMU with both its remote modules."""

import math

from sim_backend.emulator.instruments.keithley_4200a_smus import SMU_NUMBERS, Smu, SystemMode
from sim_backend.emulator.instruments.keithley_4225 import PulseCard
from sim_backend.emulator.languages.kxci import USER_PAGE, Arguments, KxciInstrument, refusal
from sim_backend.emulator.parts.instrument import Surroundings
from sim_backend.emulator.world import figures
from sim_backend.emulator.world.settings import Role
from sim_backend.emulator.world.spec import InstrumentSpec

_VOLTS_RANGES = {0: None, 1: 20.0, 2: 200.0, 3: 200.0}  # the others need a preamplifier
_AMPS_RANGES = {0: None, **{code: 10.0 ** (code - 10) for code in range(3, 10)}}
_MOST_VOLTS, _MOST_AMPS = 210.0, 0.105
_PRESET_INTEGRATION = {1: 0.1, 2: 1.0, 3: 10.0}


class Keithley4200A(KxciInstrument):
    def __init__(self, role: Role, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        super().__init__(role, spec, surroundings)
        self._smus = {number: Smu(self, number) for number in SMU_NUMBERS}
        first = self._smus.get(int(spec.channel), self._smus[1])
        self.unit = first.unit
        self._system_mode = SystemMode(self, self._smus)
        self._pulse_card = PulseCard(self, first, self._smus[2])
        self._imitates_4145 = False
        self.dirty_messages = (
            ":PMU:LLEC:CONFIGURE 1, 1;:PMU:LOAD 1, 50;:PMU:PULSE:BURST:COUNT 3;:PMU:RPM:CONFIGURE PMU1-1, 2",
            "IT3;RS 3;EC 1;SS;DT 0.25;HT 1;ST 1,0",
            f"US;DV{first.number},1,0.02,0.1",
            "DV1,1,999,1",
        )

        self.command("*IDN?", lambda _: self._identity())
        self.command("ID", lambda _: "ID HP4145B 1.1,1.0" if self._imitates_4145 else f"KI4200A {self._version}")
        self.command("*OPT?", lambda _: self._options())
        self.command("*RST", lambda _: self._reset_by_command())
        self.setting("EM", self._choose_command_set)
        self.setting("IT", self._set_integration)
        self.setting("RS", lambda given: setattr(self, "digits", given.whole(3, 5 if self._imitates_4145 else 7)))
        self.setting("RG", lambda given: self._smu(given).set_lowest_range(given.number(0, 0.1)))
        self.setting("RI", self._go_to_range)
        self.setting("DV", lambda given: self._source(given, "VOLT"), USER_PAGE)
        self.setting("DI", lambda given: self._source(given, "CURR"), USER_PAGE)
        self.command("TI", lambda given: self._measure(given, "CURR"), USER_PAGE)
        self.command("TV", lambda given: self._measure(given, "VOLT"), USER_PAGE)

    @property
    def measuring(self) -> bool:
        return self._system_mode.busy

    def power_on(self) -> None:
        super().power_on()
        self._imitates_4145 = "language-legacy" in self.variants
        self._reset_smus()
        self._pulse_card.power_on()

    def device_clear(self) -> None:
        super().device_clear()
        self._reset_smus()

    def clear_readings(self) -> None:
        super().clear_readings()
        self._system_mode.readings.clear()

    @property
    def _version(self) -> str:
        return "V1.8.1" if "kxci-old-clarius" in self.variants else "V1.14"

    def _identity(self) -> str:
        model = "MODEL 4200" if "kxci-model-name" in self.variants else "KI4200A"
        return f"KEITHLEY INSTRUMENTS,{model},{self.serial_number},{self._version}"

    def _options(self) -> str:
        if self._imitates_4145:
            raise refusal(-986)
        return ",".join([*(f"SMU{number}" for number in self._smus), self._pulse_card.option])

    def _reset_by_command(self) -> str | None:
        self._reset_smus()
        self._pulse_card.reset()
        return "ACK" if "kxci-reset-answers" in self.variants else None

    def _reset_smus(self) -> None:
        self.page, self.digits = USER_PAGE, 5
        self._system_mode.reset()
        for smu in self._smus.values():
            smu.reset()

    def _choose_command_set(self, given: Arguments) -> None:
        self._imitates_4145 = not given.whole(0, 1)
        given.whole(0, 1)

    def _set_integration(self, given: Arguments) -> None:
        choice = given.whole(1, 3 if self._imitates_4145 else 4)
        delay_factor, nplc = 1.0, _PRESET_INTEGRATION.get(choice)
        if nplc is None:
            delay_factor, _, nplc = given.number(0, 100), given.number(0, 100), given.number(0.01, 10)
        for smu in self._smus.values():
            smu.set_integration(nplc, delay_factor)

    def _smu(self, given: Arguments) -> Smu:
        number = given.whole(1, 16)
        if number not in self._smus:
            raise refusal(-979)
        return self._smus[number]

    def _go_to_range(self, given: Arguments) -> None:
        self._smu(given).go_to_range(given.number(0, 0.1), given.number(-_MOST_AMPS, _MOST_AMPS))

    def _source(self, given: Arguments, function: str) -> None:
        smu = self._smu(given)
        if not given:
            smu.switch_off()
            return
        ranges = _VOLTS_RANGES if function == "VOLT" else _AMPS_RANGES
        most_level, most_limit = (_MOST_VOLTS, _MOST_AMPS) if function == "VOLT" else (_MOST_AMPS, _MOST_VOLTS)
        code = given.whole(0, 13)
        level, limit = given.number(-most_level, most_level), given.number(-most_limit, most_limit)
        if code not in ranges or abs(level) > 1.05 * (ranges[code] or math.inf):
            raise refusal(-993)
        smu.source(function, ranges[code], level, limit)

    def _measure(self, given: Arguments, function: str) -> str:
        smu = self._smu(given)
        if self.running:
            raise refusal(-980)
        self.spend(smu.reading_seconds + figures.READING_OVERHEAD_4200A)
        sample = smu.sample()
        status = self.status_letter(sample.limited)
        letter = chr(ord("A") + smu.number - 1)
        return f"{status}{letter}{'I' if function == 'CURR' else 'V'}{self.reading(sample.of(function))}"
