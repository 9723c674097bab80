"""A bad bench file gets all its errors at once, and a model is understood as its front panel has it."""

from pathlib import Path

import pytest

import hil
from hil.examples import EXAMPLES
from hil.settings.plan import load_bench
from tests.helpers.racks import rack


def errors_of(mistakes):
    text = (EXAMPLES / "crossbar.toml").read_text("utf-8")
    for right, wrong in mistakes.items():
        assert right in text
        text = text.replace(right, wrong, 1)
    Path("bench.toml").write_text(text, "utf-8")
    with pytest.raises(hil.InputError) as raised:
        load_bench("bench.toml")
    lines = str(raised.value).split("\n")
    assert all(line.startswith("bench.toml: ") for line in lines)
    return lines


def test_every_table_has_its_say():
    lines = errors_of(
        {
            "bulk = 0": "bulk = 0\nread_nose = 0.1",
            'write = "half"': 'write = "haf"',
            "max_volts = 3.0": 'max_volts = "3 A"',
            "max_amps = 0.01": "max_amps = -1",
            "max_pulses = 20000": "",
            "keithley-2612b": "keithley-9999",
            '"keithley-707b"': '"707B"\nsetle_seconds = 1',
            "nplc = 1.0": "nplc = 100",
            "1A01..1A08": "1A01..1A07",
            "2B01..2B08": "2Z01..2Z08",
            "2D01..2D08": "2C01..2C08",
        }
    )
    assert sorted(line.split(": ")[1] for line in lines) == [
        *("bias.write", "chip.read_nose", "limits", "limits.max_amps", "limits.max_volts", "matrix.setle_seconds"),
        *("reads.nplc", "source.model", "wiring.ammeter", "wiring.second", "wiring.source"),
    ]


def test_what_does_not_fit_together_is_said_with_the_rest():
    lines = errors_of({"keithley-2612b": "2450", "nplc = 1.0": "npcl = 1.0", "1A01..1A08": "1A01..1A07"})
    assert [line.split(": ")[1][:10] for line in lines] == ["reads.npcl", "bias.write", "wiring.sou"]


def test_a_misspelt_size_does_not_make_the_wiring_wrong():
    (line,) = errors_of({"inputs = 8": "input = 8"})
    assert "Did you mean inputs?" in line


def test_every_line_that_is_not_toml_is_named():
    lines = errors_of({'"keithley-2612b"': "2612B", "nplc = 1.0": "nplc = 1,0", "max_volts = 3.0": "max_volts = 3 V"})
    remedies = [line.rpartition("`. ")[2][:18] for line in lines]
    assert remedies == ["Put a number with ", 'Put text in "quote', "Write numbers with"]


@pytest.mark.parametrize(
    ("typed", "model"),
    [
        ("2602B", "keithley-2602b"),
        ("Keithley Model 2602B", "keithley-2602b"),
        (2450, "keithley-2450"),
        ("Agilent B2902A", "keysight-b2902a"),
    ],
)
def test_a_model_as_its_front_panel_has_it(typed, model):
    assert load_bench(rack(source={"model": typed})).resolved()["source"]["model"] == model


def test_another_model_of_the_family_is_only_suggested():
    with pytest.raises(hil.InputError, match="'2602A' is not known"):
        load_bench(rack(source={"model": "2602A"}))
