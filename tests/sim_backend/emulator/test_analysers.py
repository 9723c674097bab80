"""The emulated 4200A and B1500A, driven by others' drivers and by their manuals' own rules."""

from contextlib import closing, contextmanager

import pytest
import pyvisa
from pymeasure.instruments.agilent import AgilentB1500
from pymeasure.instruments.keithley import Keithley4200
from qcodes.instrument_drivers.Keysight import KeysightB1500
from qcodes.instrument_drivers.Keysight.keysightb1500 import constants

from tests.helpers import analysers, racks

OHMS = 1e4
RESISTOR = {"preset": "lab", "inputs": 1, "bulk": 0, "outputs": 1, "r_min": OHMS, "r_max": OHMS, "series_ohms": 0.0}
AMPS = pytest.approx(0.1 / OHMS, rel=0.05)  # the B1500A begins with its shortest and noisiest readings
ONE_PULSE = [
    ":PMU:INIT 0",
    ":PMU:RPM:CONFIGURE PMU1-1, 0",
    ":PMU:PULSE:TRAIN 1, 0, 2",
    ":PMU:PULSE:TIMES 1, 10e-6, 5e-6, 1e-7, 1e-7",
    ":PMU:OUTPUT:STATE 1, 1",
]
THREE_SEGMENTS = [
    ":PMU:INIT 1",
    ":PMU:SARB:SEQ:STARTV 1, 1, 0, 1, 1",
    ":PMU:SARB:SEQ:STOPV 1, 1, 1, 1, 0",
    ":PMU:SARB:SEQ:TIME 1, 1, 50e-9, 1e-6, 50e-9",
    ":PMU:SARB:WFM:SEQ:LIST 1, 1, 1",
    ":PMU:OUTPUT:STATE 1, 1",
]


@contextmanager
def on_a_resistor(name, **tables):
    with analysers.served(analysers.fast(name, **tables) | {"chip": RESISTOR}) as emulation:
        yield emulation.rack
    assert [each for each in emulation.rack.events if each.event == "emulator-error"] == []


@contextmanager
def kxci():
    """Gives the rack, and a function that sends messages over LAN and returns the last one's reply."""
    with on_a_resistor("4200a") as rack:
        link = pyvisa.ResourceManager("@py").open_resource(
            rack.addresses["source"], read_termination="\0", write_termination="\0"
        )
        with closing(link):
            yield rack, lambda *messages: [link.query(each) for each in messages][-1]


def test_pymeasure_4200():
    with on_a_resistor("4200a", pulser=None) as rack:
        driver = Keithley4200(rack.addresses["source"], visa_library="@py")
        with closing(driver.adapter):
            assert driver.id.startswith("KI4200A")
            driver.clear()
            driver.smu1.voltage_setpoint = (1, 0.1, 1e-3)
            assert (driver.smu1.current, driver.smu1.voltage) == (AMPS, pytest.approx(0.1, abs=2e-3))
            driver.smu1.current_setpoint = (0, 2e-5, 2)
            assert driver.smu1.voltage == pytest.approx(2e-5 * OHMS, rel=0.02)
            driver.smu1.disable()
            assert (driver.status, rack.output_on) == (0, False)


def test_pymeasure_b1500():
    with on_a_resistor("b1500a") as rack:
        driver = AgilentB1500(rack.addresses["source"], visa_library="@py")
        with closing(driver.adapter):
            driver.reset()
            driver.initialize_all_smus()
            driver.data_format(21, mode=1)
            smu = driver.smu1
            smu.enable()
            smu.adc_type = "HRADC"
            smu.meas_range_current = "10 uA"
            smu.force("Voltage", "2 V", 0.1, 1e-3)
            assert (smu.series_resistor, smu.status["SMU1"]["Source Type"]) == (False, "Constant Voltage")

            driver.meas_mode("SPOT", smu)
            driver.send_trigger()
            driver.check_idle()
            assert float(driver.read()[5:]) == AMPS

            driver.meas_mode("STAIRCASE_SWEEP", smu)
            driver.sweep_timing(0, 0.001)
            driver.sweep_auto_abort(False, post="START")
            smu.staircase_sweep_source("Voltage", "LINEAR_SINGLE", "Auto Ranging", 0, 0.1, 3, 1e-3)
            driver.send_trigger()
            last_point = driver.read_channels(6)[-2:]
            assert [each[-1] for each in last_point] == [AMPS, 0.1]
            driver.force_gnd()


def test_qcodes_b1500():
    with on_a_resistor("b1500a") as rack, closing(KeysightB1500("spa", rack.addresses["source"], visalib="@py")) as spa:
        smu = spa.smu1
        smu.enable_outputs()
        smu.source_config(output_range=constants.VOutputRange.AUTO, compliance=1e-3)
        smu.voltage(0.1)
        assert (smu.current(), smu.is_enabled()) == (AMPS, True)

        spa.set_measurement_mode(constants.MM.Mode.STAIRCASE_SWEEP, channels=smu.channels)
        smu.setup_staircase_sweep(0.0, 0.1, 3, i_comp=1e-4, i_meas_range=constants.IMeasRange.FIX_100uA)
        spa.run_iv_staircase_sweep.set_names_labels_and_units(names=("amps",), labels=("amps",), units=("A",))
        ((*_, last),) = spa.run_iv_staircase_sweep()
        assert last == AMPS
        smu.disable_outputs()


def test_a_b1500a_has_no_clear_status_and_answers_queries_before_data():
    with on_a_resistor("b1500a") as rack:
        link = pyvisa.ResourceManager("@py").open_resource(rack.addresses["source"], read_termination="\r\n")
        with closing(link):
            link.write("*CLS")
            assert link.read_stb() & 32
            assert link.query("ERRX?") == '+100,"Undefined GPIB command."'
            assert link.query("ERRX?") == '+0,"No Error."'
            link.write("DV 1,0,0.1,1e-3")
            assert link.query("ERRX? 1") == "200"
            link.write("CN 1;DV 1,0,0.1,1e-3;MM 1,1;XE")
            assert (link.query("NUB?"), float(link.read()[3:])) == ("1", AMPS)
            link.clear()
            assert link.query("*LRN? 0") == "CL"


def test_a_plain_pulse_of_the_pmu_is_behind_50_ohms_and_is_forgotten_once_fired():
    with kxci() as (rack, say):
        assert say(*ONE_PULSE, ":PMU:EXECUTE", ":PMU:TEST:STATUS?") == "0"
        volts, amps = map(float, say(":PMU:DATA:GET 1, 0, 1, VH, IH").split(","))
        assert say(":PMU:EXECUTE", ":ERROR:LAST:GET").endswith("(-967)")
    assert (volts, amps) == pytest.approx((2 * OHMS / (OHMS + 50), 2 / (OHMS + 50)), rel=0.02)
    (pulse,) = racks.writes(rack.events)
    assert (pulse.volts, pulse.seconds, pulse.edge_seconds, pulse.source_ohms) == (2.0, 5e-6, 1e-7, 50.0)


def test_load_line_compensation_fires_trial_pulses_and_outlives_a_reset():
    with kxci() as (rack, say):
        say(":PMU:LLEC:CONFIGURE 1, 1", *ONE_PULSE, ":PMU:EXECUTE")
    assert sum(each.repeats for each in racks.writes(rack.events)) > 1


def test_moving_the_remote_module_under_voltage_is_a_hazard():
    with kxci() as (rack, say):
        say(":PMU:RPM:CONFIGURE PMU1-1, 2", "US;DV1,1,0.1,1e-4", ":PMU:RPM:CONFIGURE PMU1-1, 0", "DV1")
    assert [each.event for each in racks.hazards(rack.events)] == ["hot-switch"]


@pytest.mark.parametrize(
    ("messages", "code"),
    [
        (["TI9"], -979),
        (["CH1"], -975),
        (["DE", "DV1"], -974),
        (["DE", "HT 0"], -989),
        (["DV1,1,0.1234567890123,1e-3"], -993),
        (["MD ME1"], -986),  # at the start, SMU2 is in the test as a stepped current source
        ([":PMU:INIT 0", ":PMU:SARB:SEQ:TIME 1, 1, 1e-6"], -965),
        ([*ONE_PULSE, ":PMU:PULSE:TIMES 1, 1e-6, 0.9e-6, 1e-7, 1e-7", ":PMU:EXECUTE"], -967),
        ([*THREE_SEGMENTS, ":PMU:SARB:SEQ:STARTV 1, 1, 0, 1, 0.5", ":PMU:EXECUTE"], -956),
        ([*THREE_SEGMENTS, ":PMU:SARB:SEQ:TIME 1, 1, 1e-6, 1e-6", ":PMU:EXECUTE"], -958),
        ([*THREE_SEGMENTS, ":PMU:SARB:SEQ:TIME 1, 1, 0.1, 1e-6, 1e-6", ":PMU:EXECUTE"], -959),
        ([*THREE_SEGMENTS, ":PMU:SARB:WFM:SEQ:LIST 1, 2, 1"], -961),
    ],
)
def test_kxci_refuses_what_its_manual_forbids(messages, code):
    with kxci() as (rack, say):
        assert say(*messages) == "ACK"
        assert say(":ERROR:LAST:GET").endswith(f"({code})")
    assert racks.writes(rack.events) == []
