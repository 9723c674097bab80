import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from pydantic import ValidationError

from drivers.bench import InputError
from sim_backend.chips.chip import Chip
from sim_backend.emulator.rack import EmulatedRack, InstrumentSpec, RackSpec
from sim_backend.emulator.world.settings import EmulatorSettings, Fault
from sim_backend.models.presets import chip_settings
from tests.helpers.manual import PROJECT

RACKS = [
    ("keithley-2400", "keithley-707b", "keithley-6485"),
    ("keithley-2450", "keysight-34980a", "keithley-dmm6500"),
    ("keithley-2600b", "keithley-3706a", "keithley-6487"),
    ("keithley-2600b", "keithley-708b", "keithley-6487"),
]
ROLES = ("source", "matrix", "ammeter")


@pytest.mark.parametrize("models", RACKS)
def test_identities_say_emulated_and_follow_the_seed(make_lab, models):
    labs = [make_lab(*models, seed=seed) for seed in (1, 1, 2)]
    for role, model in zip(ROLES, models, strict=True):
        first, same, other = (getattr(lab, role).ask("*IDN?") for lab in labs)
        assert first == same != other
        assert "EMULATED" in first.split(",")[2]
        assert model.split("-")[1].upper().replace("2600", "2602") in first.split(",")[1]


@pytest.mark.parametrize("delays", [False, True])
@pytest.mark.parametrize("models", RACKS[:3])
def test_a_dirty_rack_is_live_but_harmless_and_resets_clean(make_lab, models, delays):
    lab = make_lab(*models, dirty=True, delays=delays)
    assert lab.rack.output_on and len(lab.rack.closed) == 4
    for role in ROLES:
        assert getattr(lab, role).ask("*STB?") == "4"
        getattr(lab, role).do("*RST")
    assert (lab.rack.output_on, lab.rack.closed, lab.hazards) == (False, set(), [])
    assert [event.volts for event in lab.drives] == [0.02]
    assert np.array_equal(lab.chip.resistances, lab.twin.resistances)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"source": InstrumentSpec("keithley-707b")}, "no source 'keithley-707b'"),
        ({"source": InstrumentSpec("keithley-2600b", channel="c")}, "no channel 'c'"),
        ({"relays": {"1101": (0, "source")}}, "no channel '1101'"),
        ({"relays": {"1A01": (6, "source")}}, "terminal 6"),
        ({"relays": {"1A01": (0, "guard")}}, "'guard'"),
        ({"matrix": InstrumentSpec("keysight-34980a"), "layout": "2x2"}, "no layout"),
    ],
)
def test_a_bad_rack_is_refused(change, complaint):
    spec = {"source": InstrumentSpec("keithley-2400"), "matrix": InstrumentSpec("keithley-707b")}
    spec |= {"ammeter": None, "relays": {}, **change}
    with pytest.raises(InputError, match=complaint):
        EmulatedRack(Chip(chip_settings(preset="lab")), RackSpec(**spec), EmulatorSettings())


@pytest.mark.parametrize("fault", [Fault(kind="garbage", role="ammeter"), Fault(kind="stuck-relay", channel="9")])
def test_a_fault_needs_something_to_strike(make_lab, fault):
    with pytest.raises(InputError, match=fault.kind):
        make_lab(faults=[fault])


@pytest.mark.parametrize("variants", [("nonsense",), ("reply-cr", "reply-lf")])
def test_variants_are_validated(variants):
    with pytest.raises(ValidationError, match=variants[0]):
        EmulatorSettings(variants=variants)


def test_the_settings_import_nothing_heavy():
    code = "import sys, sim_backend.emulator.world.settings; print(sorted({'numba', 'lupa'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_without_ptys_a_serial_instrument_is_on_a_socket(make_lab, monkeypatch):
    monkeypatch.delattr(os, "openpty", raising=False)
    rack = make_lab(InstrumentSpec("keithley-2400", serial=True), InstrumentSpec("numato", serial=True)).rack
    assert rack.addresses["source"].startswith("TCPIP::127.0.0.1::")
    assert rack.addresses["matrix"].startswith("socket://127.0.0.1:")


def test_closing_hears_the_last_words_and_leaves_no_thread(make_lab):
    before = set(threading.enumerate())
    lab = make_lab(matrix=InstrumentSpec("numato", serial=True))
    lab.source.do(":SOUR:VOLT 0.1;:OUTP ON")
    lab.source.write(":OUTP OFF")
    lab.rack.close()
    lab.rack.close()
    assert (lab.rack.output_on, lab.hazards) == (False, [])
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("preset", ["lab", "analog"])
def test_nothing_is_left_to_compile_once_the_rack_serves(preset):
    script = f"""
import gc, hil
from numba.core.dispatcher import Dispatcher
from tests.helpers import racks

def compiled():
    return sum(len(each.signatures) for each in gc.get_objects() if isinstance(each, Dispatcher))

with racks.served(chip=dict(preset="{preset}")) as emulation:
    ready = compiled()
    with hil.open_bench(emulation.table) as bench:
        bench.pulse(0, 0, -3, 0.005)
    assert compiled() == ready > 0, ready
"""
    subprocess.run([sys.executable, "-c", script], check=True, env=os.environ | {"PYTHONPATH": str(PROJECT)})
