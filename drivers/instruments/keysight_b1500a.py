"""The SMUs of a Keysight B1500A. One that is off holds 0 V, with its output switch closed."""

import contextlib
import math
from collections.abc import Mapping
from typing import ClassVar, Self

from drivers.bench import BenchFault
from drivers.command_sets.flex import Command, Flex, line
from drivers.command_sets.mainframe_smu import MainframeSettings, MainframeSmu, current_sample
from drivers.instruments.keysight_b1500a_writes import FAST, Output, TimedWrite, integrating_for
from drivers.roles import OutputFoundOn, Sample, Setup, Staircase, Step

_SMU_MODELS = ("B1510A", "B1511A", "B1511B", "B1517A")
_DATA_FORMAT = "FMT 1,0"  # it also empties the data buffer, and so has a line to itself, as `BC` must
_TIME_STAMPS = "TSC 1"
_FINE, _IN_LINE_CYCLES = 1, 2  # the slower converter, and how its time is given


class KeysightB1500A(MainframeSmu):
    # The ranges that the high-power, the medium-power and the high-resolution SMU all have.
    offsets_volts: ClassVar[Mapping[float, float]] = {2.0: 4e-4, 20.0: 3e-3, 40.0: 6e-3, 100.0: 15e-3}
    noise_amps: ClassVar[Mapping[float, float]] = {
        1e-9: 2e-14, 1e-8: 1e-13, 1e-7: 1e-12, 1e-6: 1e-11, 1e-5: 1e-10, 1e-4: 1e-9, 1e-3: 1e-8, 1e-2: 1e-7, 0.1: 1e-6,
    }  # fmt: skip
    shortest_pulse_seconds = 0.5e-3
    shortest_step_seconds = 1e-3
    longest_pulse_seconds = 2.0
    stops_by_way_of_first_level = True

    _setup: Setup
    _holding: Command | None = None  # the `DV` by which it is on
    _step_seconds: float

    def __init__(self, settings: MainframeSettings, owner: Self | None = None) -> None:
        super().__init__(settings, owner)
        name = f"{settings.model} at {settings.address}"
        self._flex: Flex = owner._flex if owner else Flex(name, settings, settings.timeout_seconds)
        self.link = self._flex.link
        self._write: TimedWrite = owner._write if owner else TimedWrite(self._flex)
        self._has_been_reset = False

    def connect(self) -> str:
        flex = self._flex
        self.identity = flex.connect(self.check_serial_number)
        if not self._has_been_reset:
            self._check_modules()
            for smu in self.smus:
                smu.found_on = smu._found_on(flex.settings(smu.number)[0])
        self.link.send("DZ")
        self.link.send("*RST")
        self._has_been_reset = True
        flex.forget_errors()
        numbers = [smu.number for smu in self.smus]
        # Self-calibration would put spikes on the outputs, and the automatic waits would lengthen a sweep's steps.
        flex.send("CM 0;WAT 1,0;WAT 2,0", line(Command("CN", *numbers), Command("DZ", *numbers)))
        for smu in self.smus:
            smu._holding = None
        return self.identity

    def close(self) -> None:
        if self.identity:
            with contextlib.suppress(BenchFault):
                self._flex.send("CL")
        self.link.close()

    def on(self, setup: Setup, volts: float) -> None:
        output = self._prepare(setup)
        self._holding = output.holding(volts)
        self._flex.send(line(self._holding))

    def measure(self) -> Sample:
        setup = self._setup
        assert self._holding is not None
        fixed_range = -self._output(setup).range_code
        both, current = Command("TIV", self.number, fixed_range, 0), Command("TI", self.number, fixed_range)
        self._flex.send(line(*self._integrating(setup.nplc), both if setup.measure_volts else current))
        amps, *volts = self._flex.data(2 if setup.measure_volts else 1)
        if (amps.channel, amps.kind) != (self.number, "I"):
            raise self.fault(f"sent {amps} where the current of channel {self.number} belongs")
        self._flex.confirm(self.number, self._holding)
        sample = current_sample(amps.status, amps.number, setup.compliance_amps)
        return sample._replace(volts=volts[0].number if volts else None)

    def off(self) -> None:
        """The level is set to 0 V first, or `RZ` would bring it back."""
        to_zero = [self._output(self._setup).holding(0.0)] if self._holding else []
        self._holding = None
        self._flex.send(line(*to_zero, Command("DZ", self.number)))
        self.confirm_off()

    def confirm_off(self) -> None:
        setting = self._flex.settings(self.number)[0]
        if found_on := self._found_on(setting):
            raise found_on
        if setting.name != "DV":
            raise self.fault(f"has {setting}, and does not hold 0 V. Someone else has changed it, or it has restarted")

    def arm_sweep(self, setup: Setup, staircase: Staircase) -> None:
        self._step_seconds = staircase.seconds
        output = self._prepare(setup)
        self._holding = output.holding(0.0)
        self._write.load(output, staircase, setup.nplc / self.line_hz, is_first=self is self.owner)

    def start_sweep(self) -> None:
        self._write.start()

    def finish_sweep(self) -> list[Step]:
        steps = self._write.finish(self.number)
        self.off()
        if self.measures(self._setup, self._step_seconds, as_step=True):
            return steps
        return [each._replace(amps=None) for each in steps]

    def cut_sweep(self) -> None:
        self.link.clear_device()
        self.off()

    def _output(self, setup: Setup) -> Output:
        volts_code = round(10 * self.volts_range(setup))
        amps_code = 20 + round(math.log10(self.amps_range(setup)))
        return Output(self.number, volts_code, amps_code, setup.compliance_amps)

    def _prepare(self, setup: Setup) -> Output:
        """The ranges and the compliance change at 0 V, and are read back there."""
        self._setup = setup
        output = self._output(setup)
        at_zero = output.holding(0.0)
        plain = Command("SSR", self.number, 0), Command("FL", 0, self.number), Command("CMM", self.number, 1)
        fixed_range = Command("RI", self.number, -output.range_code)
        self._flex.send(_DATA_FORMAT, line(_TIME_STAMPS, *plain, fixed_range, at_zero))
        self._flex.confirm(self.number, at_zero)
        return output

    def _integrating(self, nplc: float) -> list[Command]:
        """The converters' settings serve all SMUs, so they come with each reading."""
        if nplc >= 1:
            return [Command("AAD", self.number, _FINE), Command("AIT", _FINE, _IN_LINE_CYCLES, round(nplc))]
        return [Command("AAD", self.number, FAST), integrating_for(nplc / self.line_hz, FAST)]

    def _found_on(self, setting: Command) -> OutputFoundOn | None:
        if setting.name not in ("DV", "DI") or len(setting.numbers) < 3 or not setting.numbers[2]:
            return None
        volts = setting.numbers[2] if setting.name == "DV" else None
        at = "" if volts is None else f" at {volts:g} V"
        return OutputFoundOn(
            f"{self.link.name}: channel {self.number} was found on{at}, and has to be off", volts, self
        )

    def _check_modules(self) -> None:
        models = [each.partition(",")[0].strip() for each in self.link.ask("UNT?").split(";")]
        slots = [slot for slot, model in enumerate(models, 1) if model in _SMU_MODELS]
        for smu in self.smus:
            if smu.number not in slots:
                raise self.fault(
                    f"has no SMU in slot {smu.number}, but in {slots}. A channel is the number of its slot, and not "
                    "that of its label. Correct source.channel or source.spare_channels"
                )
