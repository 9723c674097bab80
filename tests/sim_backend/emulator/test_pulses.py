import numpy as np
import pytest

from sim_backend.chips.bench import SimBench
from sim_backend.emulator.rack import Event

SETUP_2400 = ":OUTP:SMOD ZERO;:SENS:CURR:PROT 0.01;RANG 0.01;NPLC 0.01;:SYST:AZER OFF;:SOUR:VOLT:RANG 2;"
OVERHEAD_2400 = 50e-6 + 0.01 / 50 + 185e-6 + 0.3e-3
RANGES = {
    "keithley-2400": SETUP_2400,
    "keithley-2450": ":SOUR:VOLT:ILIM 0.01;RANG 2;:SENS:CURR:RANG 0.01;:OUTP ON;:OUTP OFF",
    "keithley-2600b": "smua.source.rangev=6 smua.measure.rangei=0.01 smua.source.output=1 smua.source.output=0",
}
SETUP_2450 = (
    ":OUTP:VOLT:SMOD ZERO;:SENS:CURR:NPLC 0.01;AZER OFF;:SOUR:VOLT:DEL 0;READ:BACK OFF;:SOUR:VOLT -2;"
    ":TRIG:LOAD 'Empty';:TRIG:BLOC:SOUR:STAT 1, ON;"
)
SETUP_2600B = "smua.measure.nplc=0.01 smua.measure.autozero=1 smua.source.levelv=-1e-18 smua.source.output=1 "
TIMER_2600B = (
    "t = smua.trigger t.source.listv({-2}) t.source.action=smua.ENABLE t.measure.action=smua.ENABLE "
    "t.measure.i(smua.nvbuffer1) trigger.timer[1].delay=%r trigger.timer[1].passthrough=false "
    "trigger.timer[1].stimulus=t.ARMED_EVENT_ID t.endpulse.action=smua.SOURCE_IDLE "
    "t.endpulse.stimulus=trigger.timer[1].EVENT_ID "
)


@pytest.fixture
def ranged(make_lab):
    """A lab whose source has taken its ranges before any relay closes."""

    def make(model, **settings):
        lab = make_lab(model, **settings)
        lab.source.do(RANGES[model])
        return lab

    return make


def recipes(width):
    delay = f":SOUR:DEL {width - OVERHEAD_2400!r};"
    return {
        "2400 auto-off": ("keithley-2400", f"{SETUP_2400}{delay}:SOUR:CLE:AUTO ON;:SOUR:VOLT -2;:INIT"),
        "2400 list": (
            "keithley-2400",
            f"{SETUP_2400}{delay}:SOUR:VOLT:MODE LIST;:SOUR:LIST:VOLT -2,0;:TRIG:COUN 2;:OUTP ON;:INIT",
        ),
        "2450": (
            "keithley-2450",
            f"{SETUP_2450}:TRIG:BLOC:MEAS 2;:TRIG:BLOC:DEL:CONS 3, {width - 1.6e-3!r};"
            ":TRIG:BLOC:SOUR:STAT 4, OFF;:INIT",
        ),
        "2600B timer": ("keithley-2600b", SETUP_2600B + TIMER_2600B % width + "t.initiate()"),
        "2600B simple": (
            "keithley-2600b",
            f"{SETUP_2600B}smua.source.levelv=-2 delay({width - 2e-4!r}) smua.measure.i() smua.source.levelv=0",
        ),
    }


@pytest.mark.parametrize("delays", [False, True])
@pytest.mark.parametrize("recipe", recipes(5e-3))
def test_a_pulse_equals_the_simulated_bench(ranged, recipe, delays):
    model, line = recipes(5e-3)[recipe]
    lab = ranged(model, delays=delays, chip={"series_ohms": 20.0, "write_noise": 0.1})
    before = lab.chip.resistances
    lab.route(source=1, ground=5)
    lab.source.do(line)
    pulse = SimBench(lab.twin).pulse(1, 2, -2.0, 5e-3)
    assert lab.rack.events == [Event("drive", 1, 2, -2.0, pytest.approx(5e-3), pytest.approx(pulse.amps))]
    assert not np.array_equal(lab.chip.resistances, before)
    np.testing.assert_allclose(lab.chip.resistances, lab.twin.resistances, rtol=1e-10)


@pytest.mark.parametrize("recipe", recipes(0.06))
def test_a_pulse_ends_by_itself_when_the_client_dies(ranged, recipe):
    model, line = recipes(0.06)[recipe]
    lab = ranged(model, delays=True)
    lab.route(source=0, ground=3)
    lab.source.write(line)
    lab.source.close()
    lab.until(lambda: lab.drives)
    lab.rack.close()
    assert [(event.event, event.seconds) for event in lab.rack.events] == [("drive", pytest.approx(0.06))]


@pytest.mark.parametrize("recipe", recipes(900.0))
def test_stopping_the_rack_does_not_wait_for_a_pulse(ranged, recipe):
    model, line = recipes(900.0)[recipe]
    lab = ranged(model, delays=True)
    lab.route(source=0, ground=3)
    lab.source.write(line)
    lab.rack.close()
    assert [(event.event, event.seconds) for event in lab.rack.events] == [("drive", pytest.approx(900))]


@pytest.mark.parametrize(
    ("functions", "seconds"),
    [("", 50e-6 + 3 * 0.020185 + 1.8e-3), (":SENS:FUNC 'VOLT';", 50e-6 + 4 * 0.020185 + 2.3e-3)],
)
def test_2400_auto_zero_lengthens_the_pulse(make_lab, functions, seconds):
    lab = make_lab()
    lab.route(source=0, ground=3)
    lab.source.ask(f"{functions}:OUTP:SMOD ZERO;:SOUR:DEL 0.005;:SOUR:CLE:AUTO ON;:SOUR:VOLT 0.1;:READ?")
    assert lab.drives[0].seconds == pytest.approx(0.005 + seconds)


def test_a_2600b_pulse_lasts_until_its_reading_is_done(ranged):
    lab = ranged("keithley-2600b")
    lab.route(source=0, ground=3)
    lab.source.do(SETUP_2600B + TIMER_2600B % 1e-3 + "smua.measure.nplc=1 smua.measure.autozero=1 t.initiate()")
    assert lab.drives[0].seconds == pytest.approx(0.02)


def test_not_waiting_for_the_trigger_model_cuts_the_pulse_short(ranged):
    lab = ranged("keithley-2600b")
    lab.route(source=0, ground=3)
    lab.source.do(SETUP_2600B + TIMER_2600B % 5e-3 + "t.initiate() delay(0.001) smua.source.output=0")
    assert [event.seconds for event in lab.drives] == [pytest.approx(1e-3)]


def test_a_pulse_whose_end_never_comes_stays_on_until_the_output_goes_off(ranged):
    lab = ranged("keithley-2600b")
    lab.route(source=0, ground=3)
    lab.source.write(SETUP_2600B + TIMER_2600B % 5e-3 + "trigger.timer[1].stimulus=0")
    lab.source.write("t.initiate() waitcomplete() print('done')")
    assert (lab.source.ask("print('next')"), lab.drives) == ("next", [])
    lab.source.do("smua.abort()")
    assert (lab.rack.output_volts, lab.drives) == (-2, [])
    lab.source.do("smua.source.output=0")
    assert [event.volts for event in lab.drives] == [-2]


@pytest.mark.parametrize(("variants", "stays_on"), [((), True), (("abort-switches-off",), False)])
def test_aborting_the_2450(ranged, variants, stays_on):
    lab = ranged("keithley-2450", delays=True, variants=variants)
    assert lab.source.ask(recipes(900.0)["2450"][1] + ";:TRIG:STAT?").startswith("RUNNING;")
    assert lab.source.ask(":ABOR;:TRIG:STAT?").startswith("ABORTED;")
    assert lab.rack.output_on == stays_on


@pytest.mark.parametrize(
    ("recipe", "waiting", "break_in", "stop"),
    [
        ("2400 auto-off", ";*WAI", "\x03", ":ABOR;:OUTP OFF"),
        ("2600B timer", " waitcomplete()", "abort", "smua.abort() smua.source.output=0"),
    ],
)
def test_only_a_clear_or_the_abort_message_breaks_in_on_a_wait(ranged, recipe, waiting, break_in, stop):
    model, line = recipes(900.0)[recipe]
    lab = ranged(model, delays=True)
    lab.route(source=0, ground=3)
    lab.source.write(line + waiting)
    lab.until(lambda: lab.rack.output_on)
    lab.source.write(stop)
    lab.source.write("*IDN?")
    with pytest.raises(TimeoutError):
        lab.source.read(timeout=0.1)
    assert lab.drives == []
    lab.source.write(break_in)
    lab.source.write(stop)
    lab.until(lambda: lab.drives)
    assert lab.drives[0].seconds < 800


@pytest.mark.parametrize(
    ("change", "seconds"),
    [("", 5e-4), ("smua.source.levelv=0", 4e-4), ("smua.measure.nplc=0.02 smua.measure.autozero=0", 12e-4)],
)
def test_a_change_of_polarity_shortens_a_2600b_pulse_and_a_new_aperture_stretches_it(ranged, change, seconds):
    lab = ranged("keithley-2600b")
    lab.route(source=0, ground=3)
    lab.source.do(f"{SETUP_2600B}{TIMER_2600B % 5e-4} {change} t.initiate()")
    assert lab.drives[0].seconds == pytest.approx(seconds)
