"""A 4225-PMU: its commands, and the remote module that joins one of its channels or an SMU to the chip."""

from collections.abc import Callable
from functools import partial

from sim_backend.emulator.instruments.keithley_4200a_smus import Smu
from sim_backend.emulator.instruments.keithley_4225_outputs import PulseOutput
from sim_backend.emulator.instruments.keithley_4225_waveforms import EACH_MEAN, MOST_POINTS, Program, PulseTimes
from sim_backend.emulator.languages.kxci import Arguments, KxciInstrument, refusal
from sim_backend.emulator.world import figures
from sim_backend.emulator.world.supply import Supply

_CHANNELS = (1, 2)
_TO_PMU, _TO_SMU = 0, 2
_FIXED_RANGE = 2
_MOST_VALUES, _MOST_SEQUENCES, _MOST_AT_A_TIME = 128, 512, 2048
# The least and the most of each array of a sequence.
_ARRAYS = {
    "TIME": (10e-9, 1),
    "STARTV": (-40, 40),
    "STOPV": (-40, 40),
    "MEAS:TYPE": (0, 4),
    "MEAS:START": (0, 1),
    "MEAS:STOP": (0, 1),
    "SSR": (0, 1),
    "TRIG": (0, 1),
}


class PulseCard:
    """With no pulser in the rack, `smu` is wired straight to the chip, and both outputs are open."""

    def __init__(self, owner: KxciInstrument, smu: Smu, second_smu: Smu) -> None:
        self._owner = owner
        self._has_modules = "kxci-no-remote-modules" not in owner.variants
        self._init_moves_modules = "kxci-init-moves-modules" in owner.variants
        self._wired_channel = owner.spec.pulser_channel if self._has_modules else None
        self._smu = smu
        self._second_smu = second_smu if self._init_moves_modules and second_smu.unit.wired else None
        self._outputs = {number: PulseOutput(owner, number) for number in _CHANNELS}
        self.option = "PMU1RPM1-2" if self._has_modules else "PMU1"
        if "kxci-old-clarius" not in owner.variants:
            self._add_commands()

    def power_on(self) -> None:
        self.reset()
        for output in self._outputs.values():
            output.compensates_load = False
        self._put_modules_on_the_pmu()

    def reset(self, segment_arb: bool = False) -> None:
        self._abort()
        self._segment_arb = segment_arb
        self._count, self._measurement = 1, EACH_MEAN
        for output in self._outputs.values():
            output.reset()

    def _add_commands(self) -> None:
        owner = self._owner
        owner.setting(":PMU:INIT", self._initialise)
        owner.setting(":PMU:RPM:CONFIGURE", self._configure_module)
        owner.setting(":PMU:MEASURE:MODE", lambda given: setattr(self, "_measurement", given.whole(0, 4)))
        owner.setting(":PMU:PULSE:BURST:COUNT", lambda given: setattr(self, "_count", given.whole(1, 10_000)))
        owner.setting(":PMU:SAMPLE:RATE", lambda given: given.number(1e3, 200e6))
        owner.setting(":PMU:EXECUTE", lambda _: self._execute())
        owner.command(":PMU:ABORT", lambda _: self._abort())
        owner.command(":PMU:OUTPUT:STATE", lambda given: self._output(given).enable(bool(given.whole(0, 1))))
        owner.command(":PMU:TEST:STATUS?", lambda _: str(int(any(each.running for each in self._outputs.values()))))
        owner.command(":PMU:DATA:COUNT?", lambda given: str(len(self._output(given).points)))
        owner.command(":PMU:DATA:GET", self._data)
        owner.setting(":PMU:LLEC:CONFIGURE", partial(self._switch, "compensates_load"))
        owner.setting(":PMU:RETAIN:CONFIG", partial(self._switch, "retains_program"))
        self._for_program("CONNECTION:COMP", lambda _, given: (given.whole(1, 3), given.whole(0, 1)))
        self._for_program("LOAD", lambda program, given: setattr(program, "load_ohms", given.number(1, 1e7)))
        self._for_program("SOURCE:RANGE", _set_volts_range)
        self._for_program("MEASURE:RANGE", self._set_amps_range)
        self._for_program("MEASURE:PIV", _choose_means)
        self._for_program("TIMES:PIV", _set_window)
        self._for_program("PULSE:TRAIN", _set_levels, segment_arb=False)
        self._for_program("PULSE:TIMES", _set_times, segment_arb=False)
        for ending, adds in (("", False), (":ADD", True)):
            self._for_program(f"SARB:WFM:SEQ:LIST{ending}", partial(_list_sequences, adds), segment_arb=True)
            for name in _ARRAYS:
                self._for_program(f"SARB:SEQ:{name}{ending}", partial(_fill_array, name, adds), segment_arb=True)

    def _for_program(
        self, name: str, change: Callable[[Program, Arguments], object], segment_arb: bool | None = None
    ) -> None:
        """A setting of one channel, which may be valid in only one of the two modes."""

        def obey(given: Arguments) -> None:
            if segment_arb not in (None, self._segment_arb):
                raise refusal(-965)
            change(self._output(given).program, given)

        self._owner.setting(f":PMU:{name}", obey)

    def _output(self, given: Arguments) -> PulseOutput:
        return self._outputs[given.whole(_CHANNELS[0], _CHANNELS[-1])]

    def _switch(self, name: str, given: Arguments) -> None:
        setattr(self._output(given), name, bool(given.whole(0, 1)))

    def _set_amps_range(self, program: Program, given: Arguments) -> None:
        is_fixed = given.whole(0, 2) == _FIXED_RANGE
        amps = given.number(0, 0.8) if is_fixed or given else 0.0
        least = 0.0 if self._has_modules else 1e-2
        program.amps_range = figures.PMU_AMPS.holding(max(amps, least)).nominal if is_fixed else None

    def _configure_module(self, given: Arguments) -> None:
        name, mode = given.word(), given.whole(0, 3)
        if name not in (f"PMU1-{number}" for number in _CHANNELS):
            raise refusal(-969)
        if self._move_module(int(name[-1]), mode):
            self._owner.spend(figures.RPM_RELAY_SECONDS)

    def _initialise(self, given: Arguments) -> None:
        self.reset(bool(given.whole(0, 1)))
        if self._init_moves_modules:
            self._put_modules_on_the_pmu()

    def _put_modules_on_the_pmu(self) -> None:
        for channel in _CHANNELS:
            self._move_module(channel, _TO_PMU)

    def _move_module(self, channel: int, mode: int) -> bool:
        """Whether the relays on the source's line had to move."""
        if channel != self._wired_channel:
            if self._second_smu:
                self._second_smu.unit.wired = mode == _TO_SMU
            return False
        circuit, unit, output = self._owner.circuit, self._smu.unit, self._outputs[channel]
        if (unit.wired, output.wired) == (mode == _TO_SMU, mode == _TO_PMU):
            return False
        if circuit.supply.level or (unit.output and unit.level):
            circuit.hazard("hot-switch")
        circuit.set_supply(Supply(isolated=True))
        unit.wired, output.wired = mode == _TO_SMU, mode == _TO_PMU
        unit.apply()
        return True

    def _abort(self) -> None:
        for output in self._outputs.values():
            output.enable(False)

    def _execute(self) -> None:
        """Nothing is put out unless every channel's settings are good."""
        enabled = [each for each in self._outputs.values() if each.enabled]
        if not enabled:
            raise refusal(-967)
        waveforms = [
            each.program.segment_arb()
            if self._segment_arb
            else each.program.pulse_train(self._count, self._measurement)
            for each in enabled
        ]
        for output in self._outputs.values():
            output.points.clear()
        for output, loops in zip(enabled, waveforms, strict=True):
            output.start(loops, top_with_base=not self._segment_arb)

    def _data(self, given: Arguments) -> str:
        points = self._output(given).points
        first = given.whole(0, MOST_POINTS) if given else 0
        count = given.whole(1, _MOST_AT_A_TIME) if given else _MOST_AT_A_TIME
        names = [given.word() for _ in range(len(given))]
        chosen = points[first : first + count]
        if chosen and not set(names) <= chosen[0].keys():
            raise refusal(-969)
        return ";".join(",".join(point[name] for name in names or point) for point in chosen)


def _set_volts_range(program: Program, given: Arguments) -> None:
    volts = given.whole(10, 40)
    if volts not in (10, 40):
        raise refusal(-969)
    program.volts_range = volts


def _choose_means(program: Program, given: Arguments) -> None:
    program.measures_top, program.measures_base = bool(given.whole(0, 1)), bool(given.whole(0, 1))


def _set_window(program: Program, given: Arguments) -> None:
    program.window = given.number(0, 1), given.number(0, 1)


def _set_levels(program: Program, given: Arguments) -> None:
    program.levels = given.number(-40, 40), given.number(-40, 40)


def _set_times(program: Program, given: Arguments) -> None:
    times = given.numbers(0, 1, most_count=5)
    if len(times) < 4:
        raise refusal(-969)
    program.times = PulseTimes(*times)


def _fill_array(name: str, adds: bool, program: Program, given: Arguments) -> None:
    sequence = given.whole(1, _MOST_SEQUENCES)
    values = given.numbers(*_ARRAYS[name], most_count=_MOST_VALUES)
    arrays = program.arrays[sequence]
    arrays[name] = arrays.get(name, []) + values if adds else values


def _list_sequences(adds: bool, program: Program, given: Arguments) -> None:
    listed = list(program.sequence_list) if adds else []
    while given:
        listed.append((given.whole(1, _MOST_SEQUENCES), given.whole(1, 1e12)))
    if any(sequence not in program.arrays for sequence, _ in listed):
        raise refusal(-961)
    program.sequence_list = listed
