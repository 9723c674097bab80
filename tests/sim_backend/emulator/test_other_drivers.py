"""QCoDeS's and PyMeasure's own drivers, unchanged, as independent clients."""

from contextlib import closing

import pytest
from pymeasure.instruments import keithley as pymeasure
from qcodes.instrument_drivers import Keithley, Keysight

SOURCE_ON = ":SENS:CURR:PROT 1e-3;:FORM:ELEM CURR;:SOUR:VOLT 0.1;:OUTP ON"


def qcodes_driver(kind, lab, role):
    return closing(kind(role, lab.rack.addresses[role], visalib="@py", device_clear=False))


def pymeasure_driver(kind, lab, role):
    driver = kind(lab.rack.addresses[role], visa_library="@py", read_termination="\n")
    return closing(driver.adapter), driver


@pytest.fixture
def routed(make_lab):
    def make(source):
        lab = make_lab(source, ideal=False)
        lab.route(source=0, ground=3)
        return lab, pytest.approx(0.1 / lab.ohms(), rel=0.01)

    return make


def test_qcodes_2400(routed):
    lab, amps = routed("keithley-2400")
    with qcodes_driver(Keithley.Keithley2400, lab, "source") as smu:
        smu.mode("VOLT")
        smu.compliancei(1e-3)
        smu.rangev(2)
        smu.nplci(0.1)
        smu.volt(0.1)
        smu.output(True)
        assert (smu.curr(), smu.volt()) == (amps, 0.1)
        smu.snapshot(update=True)
        assert smu.ask(":SYST:ERR?") == '0,"No error"'


def test_qcodes_2450(routed):
    lab, amps = routed("keithley-2450")
    with qcodes_driver(Keithley.Keithley2450, lab, "source") as smu:
        smu.source.function("voltage")
        smu.sense.function("current")
        smu.source.limit(1e-3)
        smu.source.voltage(0.1)
        smu.output_enabled(True)
        assert (smu.sense.current(), smu.source.limit_tripped()) == (amps, False)
        smu.source.sweep_setup(0, 0.1, 3)
        assert smu.sense.sweep()[-1] == amps
        assert smu.ask(":SYST:ERR:COUN?") == "0"


def test_qcodes_2600b(routed):
    lab, amps = routed("keithley-2600b")
    with qcodes_driver(Keithley.Keithley2602B, lab, "source") as smu:
        smu.smua.mode("voltage")
        smu.smua.limiti(1e-3)
        smu.smua.volt(0.1)
        smu.smua.output("on")
        assert smu.smua.curr() == amps
        smu.smua.timetrace_npts(3)
        smu.smua.timetrace_dt(0.1)
        assert list(smu.smua.timetrace()) == [amps] * 3
        smu.reset()
        assert float(smu.ask("errorqueue.count")) == 0


def test_qcodes_3706a(make_lab):
    lab = make_lab(matrix="keithley-3706a")
    with qcodes_driver(Keithley.Keithley3706A, lab, "matrix") as matrix:
        matrix.close_channel("1102")
        matrix.close_channel("1205")
        assert matrix.get_closed_channels("allslots") == ["1102", "1205"]
        assert lab.source.numbers(f"{SOURCE_ON};:READ?;:OUTP OFF") == [pytest.approx(0.1 / lab.ohms(1, 1))]
        matrix.open_channel("allslots")
        assert matrix.get_closed_channels("allslots") is None
        assert float(matrix.ask("errorqueue.count")) == 0


@pytest.mark.filterwarnings("error::UserWarning")
def test_qcodes_34980a(make_lab):
    lab = make_lab(matrix="keysight-34980a")
    with qcodes_driver(Keysight.Keysight34980A, lab, "matrix") as frame:
        card = frame.module[1]
        card.protection_mode("AUTO0")
        card.connect_paths([(1, 2), (2, 5)])
        assert card.are_closed([(1, 2), (2, 5), (1, 1)]) == [True, True, False]
        assert lab.source.numbers(f"{SOURCE_ON};:READ?;:OUTP OFF") == [pytest.approx(0.1 / lab.ohms(1, 1))]
        frame.disconnect_all()
        assert card.is_open(1, 2)


def test_qcodes_dmm6500(make_lab):
    lab = make_lab(ammeter="keithley-dmm6500")
    lab.route(source=0, ammeter=3)
    lab.source.do(SOURCE_ON)
    with qcodes_driver(Keithley.Keithley6500, lab, "ammeter") as meter:
        meter.mode("dc current")
        meter.range(1e-3)
        meter.nplc(0.1)
        assert (meter.amplitude(), meter.range()) == (pytest.approx(0.1 / lab.ohms()), 1e-3)
        assert meter.ask(":SYST:ERR:COUN?") == "0"


def test_pymeasure_2400(routed):
    lab, amps = routed("keithley-2400")
    link, smu = pymeasure_driver(pymeasure.Keithley2400, lab, "source")
    with link:
        smu.source_mode = "voltage"
        smu.compliance_current = 1e-3
        smu.source_voltage = 0.1
        assert smu.current == amps
        assert lab.rack.output_on
        assert smu.check_errors() == []


def test_pymeasure_2450(routed):
    lab, amps = routed("keithley-2450")
    link, smu = pymeasure_driver(pymeasure.Keithley2450, lab, "source")
    with link:
        smu.apply_voltage(voltage_range=2, compliance_current=1e-3)
        smu.measure_current()
        smu.source_voltage = 0.1
        smu.enable_source()
        assert smu.current == amps
        assert smu.check_errors() == []


@pytest.mark.filterwarnings("ignore:It is not known whether:FutureWarning")
def test_pymeasure_2600b(routed):
    lab, amps = routed("keithley-2600b")
    link, smu = pymeasure_driver(pymeasure.Keithley2600, lab, "source")
    with link:
        smu.ChA.apply_voltage(voltage_range=1, compliance_current=1e-3)
        smu.ChA.source_voltage = 0.1
        smu.ChA.source_output = "ON"
        assert smu.ChA.current == amps
        assert smu.next_error[0] == 0


def test_pymeasure_dmm6500(make_lab):
    lab = make_lab(ammeter="keithley-dmm6500")
    lab.route(source=0, ammeter=3)
    lab.source.do(SOURCE_ON)
    link, meter = pymeasure_driver(pymeasure.KeithleyDMM6500, lab, "ammeter")
    with link:
        meter.measure_current(1e-3)
        assert (meter.current, meter.mode) == (pytest.approx(0.1 / lab.ohms()), "current")
        assert meter.check_errors() == []
