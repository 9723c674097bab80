"""`hil init` for the models and the array that a user names."""

import tomllib
from pathlib import Path

import pytest

import hil
from drivers.instruments import registry
from hil.settings.plan import load_bench

SOURCES = [model for model in registry.models("source") if model != "qcodes"]
MATRICES = [model for model in registry.models("matrix") if model != "qcodes"]


def written(folder=".", **named):
    hil.init(folder, **named)
    return Path(folder) / "bench.toml"


def test_every_source_and_every_matrix_gives_a_bench_file():
    for source in SOURCES:
        assert load_bench(written(source, source=source)).resolved()["source"]["model"] == source
    assert load_bench(written("cell", source="B2902A", preset="1t1r")).info().gates
    for matrix in MATRICES:
        info = load_bench(written(matrix, source="2612B", matrix=matrix, ammeter="6485", size="5x4")).info()
        assert (info.inputs, info.outputs, info.read_bias, info.write_bias) == (5, 4, "ground", "half")


@pytest.mark.parametrize(
    ("named", "bias"),
    [
        ({"source": "2602B", "matrix": "3706A", "ammeter": "DMM6500", "size": "15x2"}, ("ground", "half")),
        ({"source": "2400", "matrix": "707B", "size": (2, 11)}, ("float", "float")),
        ({"source": "B1500A", "matrix": "B2201A", "ammeter": "B1500A", "size": "2 X 3"}, ("ground", "half")),
        ({"source": "2450", "matrix": "34980A", "size": "3x2", "preset": "1T1R"}, ("float", "float")),
    ],
)
def test_its_wiring_reaches_the_pair_that_is_named(named, bias):
    """On the emulated rack, whose relays are those of the makers' manuals, the last pair reads as it is simulated."""
    path = written(**named)
    with hil.open_bench(path, emulate=True) as rack, hil.open_bench(path, overrides={"kind": "sim"}) as simulated:
        last = rack.info.inputs - 1, rack.info.outputs - 1
        assert (rack.info.read_bias, rack.info.write_bias) == bias
        if rack.info.gates:  # an unformed cell shows nothing
            for bench in (rack, simulated):
                bench.pulse(*last, 3.5, "10 ms", gate_volts=1.7)
        assert rack.read(*last).ohms == pytest.approx(simulated.read(*last).ohms, rel=0.3 if rack.info.gates else 0.03)


def test_all_that_is_wrong_is_said_at_once_and_nothing_is_written(cli):
    printed = cli("init new --source 2999 --size 8y8 --ammeter 12 --preset x")
    assert printed.status == 2
    assert all(f"init: {key}: " in printed.err for key in ("source", "size", "ammeter", "preset"))
    assert "128 columns" in cli("init new --source 2450 --matrix 707B --size 64x64").err
    assert "size: is missing" in cli("init new --source 2450 --matrix 707B").err
    assert not Path("new").exists()


def test_an_edited_file_is_never_replaced(examples):
    Path("form.toml").write_text("# mine")
    assert hil.init(".", source="2450") == [Path("bench.toml")]
    with pytest.raises(hil.InputError, match="is not overwritten"):
        hil.init(".", source="2400")
    assert Path("form.toml").read_text() == "# mine"
    assert tomllib.loads(Path("bench.toml").read_text("utf-8"))["source"]["model"] == "keithley-2450"
