"""The Keysight B1500A, with a B1511B medium-power SMU in each of its first four slots. It is only on GPIB."""

from collections.abc import Callable, Iterable
from functools import partial

from sim_backend.emulator.instruments.keysight_b1500a_smu import Converters, Smu
from sim_backend.emulator.instruments.keysight_b1500a_triggered import Triggered
from sim_backend.emulator.languages.flex import FlexInstrument, refusal, within
from sim_backend.emulator.parts.instrument import Surroundings
from sim_backend.emulator.world import figures
from sim_backend.emulator.world.settings import Role
from sim_backend.emulator.world.spec import InstrumentSpec
from sim_backend.emulator.world.timeline import Steps

_SLOTS, _FITTED_SLOTS = range(1, 11), (1, 2, 3, 4)
# The least and the most of each setting of one SMU.
_SMU_SETTINGS = {"RI": (-19, 19), "RV": (-1000, 1000), "CMM": (0, 4), "SSR": (0, 1), "AAD": (0, 2)}


class KeysightB1500A(FlexInstrument):
    def __init__(self, role: Role, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        super().__init__(role, spec, surroundings)
        self._smus = {slot: Smu(self, slot) for slot in _FITTED_SLOTS}
        first = self._smus.get(int(spec.channel), self._smus[1])
        self.unit = first.unit
        self._triggered = Triggered(self, self._smu, lambda: self._converters)
        self.dirty_messages = (
            f"CN;FMT 21,1;TSC 1;SSR {first.slot},1;CMM {first.slot},2;WM 2,2;WT 1,0.25;AIT 0,2,10",
            f"DV {first.slot},0,0.02,0.1;TI {first.slot}",
            "*CLS",
        )

        self.command("*IDN?", self._identity)
        self.command("*RST", self._reset)
        self.command("UNT?", lambda *_: ";".join("B1511B,0" if slot in self._smus else "0,0" for slot in _SLOTS), 0, 1)
        self.command("*LRN?", self._learned, 1, 1)
        self.setting("CN", partial(self._for_each, Smu.connect), 0, 10)
        self.command("CL", partial(self._for_each, Smu.disconnect), 0, 10)
        self.command("DZ", partial(self._for_each, Smu.zero), 0, 10)
        self.command("RZ", partial(self._for_each, Smu.restore), 0, 10)
        self.setting("DV", partial(self._force, "VOLT"), 3, 6)
        self.setting("DI", partial(self._force, "CURR"), 3, 6)
        self.command("TI", partial(self._measure, "I"), 1, 2)
        self.command("TV", partial(self._measure, "V"), 1, 2)
        self.command("TIV", partial(self._measure, "IV"), 1, 3)
        for name in _SMU_SETTINGS:
            self.setting(name, partial(self._set_for_smu, name), 2)
        self.setting("FL", self._set_filter, 1, 11)
        self.setting("AIT", lambda *given: self._converters.set(*given), 2, 3)
        for name, most in (("AZ", 1), ("CM", 1), ("AV", 2), ("WAT", 3)):  # which are only kept
            self.setting(name, lambda *given, name=name: self._kept.update({name: given}), 1, most)

    def power_on(self) -> None:
        super().power_on()
        self.device_clear()
        self._reset()

    def device_clear(self) -> None:
        super().device_clear()
        if "flex-clear-keeps-levels" not in self.variants:
            self._reset()

    def _identity(self) -> str:
        maker = "Keysight" if "keysight-name" in self.variants else "Agilent"
        return f"{maker} Technologies,B1500A,{self.serial_number},A.06.03.2024.0701"

    def _reset(self) -> None:
        for smu in self._smus.values():
            smu.reset()
        self._triggered.reset()
        self._converters = Converters(self.settings.line_hz)
        self._kept: dict[str, tuple[float, ...]] = {"AZ": (0,), "CM": (1,), "AV": (1, 0)}
        self.set_format(1)

    def _smu(self, channel: float) -> Smu:
        slot = channel // 100 if channel % 100 == 1 and channel > 100 else channel
        if slot not in self._smus:
            raise refusal(153 if slot in _SLOTS else 121)
        return self._smus[int(slot)]

    def _for_each(self, action: Callable[[Smu], None], *channels: float) -> None:
        """With no channel named, for all that it can apply to."""
        everyone = [each for each in self._smus.values() if each.is_connected or action is Smu.connect]
        for smu in [self._smu(each) for each in channels] or everyone:
            action(smu)

    def _force(self, function: str, channel: float, code: float, level: float, *limit_and_more: float) -> None:
        self._smu(channel).source(function, code, level, limit_and_more[0] if limit_and_more else None)

    def _measure(self, kinds: str, channel: float, range_code: float = 0, volts_range_code: float = 0) -> Steps:
        smu = self._smu(channel)
        smu.require_connected()
        seconds = self._converters.seconds(int(smu.settings["AAD"]))
        yield seconds + figures.READING_OVERHEAD_B1500A
        sample = smu.sample(seconds)
        others_limited = any(each.unit.limited() for each in self._smus.values() if each is not smu)
        self.keep([smu.datum(sample, kind, range_code, others_limited) for kind in kinds])

    def _set_for_smu(self, name: str, channel: float, value: float) -> None:
        self._smu(channel).settings[name] = within(value, *_SMU_SETTINGS[name])

    def _set_filter(self, on: float, *channels: float) -> None:
        for smu in [self._smu(each) for each in channels] or self._smus.values():
            smu.settings["FL"] = within(on, 0, 1)

    def _learned(self, group: float) -> str:
        if group in _SLOTS:
            return self._smus[int(group)].learned() if group in self._smus else f"CL{group:.0f}"
        triggered = self._triggered
        groups: dict[float, Callable[[], Iterable[str]]] = {
            0: self._learned_switches,
            30: self._learned_filters,
            31: lambda: ["TM1", *self._learned_kept("AV", "CM"), self._learned_format(), *triggered.learned_mode()],
            32: partial(self._learned_of_each_smu, "RI", "RV"),
            33: triggered.learned_sweep,
            34: triggered.learned_pulse,
            46: partial(self._learned_of_each_smu, "CMM"),
            53: partial(self._learned_of_each_smu, "SSR"),
            55: lambda: [*self._learned_of_each_smu("AAD"), *(f"AAD{slot},2" for slot in self._smus)],
            56: lambda: [*self._learned_converters(), *self._learned_kept("AZ")],
            59: triggered.learned_sweeps,
            60: lambda: [f"TSC{triggered.stamps:d}"],
            105: triggered.learned_pulses,
        }
        if group not in groups:
            raise refusal(120)
        return ("; " if "spaced-fields" in self.variants else ";").join(groups[group]())

    def _learned_switches(self) -> list[str]:
        connected = [str(slot) for slot, each in self._smus.items() if each.is_connected]
        return [f"CN{','.join(connected)}" if connected else "CL"]

    def _learned_filters(self) -> list[str]:
        slots = {on: [slot for slot, each in self._smus.items() if each.settings["FL"] == on] for on in (0, 1)}
        if not all(slots.values()):
            return ["FL1" if slots[1] else "FL0"]
        return [f"FL{on},{','.join(map(str, listed))}" for on, listed in slots.items()]

    def _learned_format(self) -> str:
        return f"FMT{self.data_format},{self.with_source_values:d}"

    def _learned_kept(self, *names: str) -> list[str]:
        return [name + ",".join(f"{each:g}" for each in self._kept[name]) for name in names]

    def _learned_of_each_smu(self, *names: str) -> list[str]:
        return [f"{name}{slot},{smu.settings[name]:g}" for slot, smu in self._smus.items() for name in names]

    def _learned_converters(self) -> list[str]:
        return [f"AIT{each},{mode:g},{number:G}" for each, (mode, number) in self._converters.times.items()]
