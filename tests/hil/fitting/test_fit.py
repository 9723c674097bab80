import statistics
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.fitting.reading.measurement_file import FileOptions, record_of_file
from tests.helpers import fit_runs
from tests.helpers.chips import ONE_DEVICE, lab, sim
from tests.helpers.workbooks import as_workbook

DEVICE = ONE_DEVICE | {"r_min": 5e3, "r_start": 8e3, "r_max": 5e5, "v_threshold": 0.65, "beta": 1.2e4}
SWEEP = {"protocol": "iv-sweep", "volts": [0, -2, 2, 0], "step_volts": 0.1, "write_seconds": 0.02}


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_one_noisy_device_to_five_percent(seed):
    fitted = hil.fit(hil.run(SWEEP, lab(**DEVICE, read_noise=1e-3, seed=seed)).log, out="fitted.toml")
    assert (fitted.model, fitted.origin) == ("bms", "simulated")
    assert (fitted.chip["v_threshold"], fitted.chip["beta"]) == pytest.approx((0.65, 1.2e4), rel=0.05)
    assert "r_max" in fitted.undetermined
    assert hil.dry_run({"protocol": "pulse-train"}, "fitted.toml", chips=1).go


@pytest.mark.parametrize("seed", [1, 2, 7])
def test_a_bcm_device_is_told_from_a_bms_one(seed):
    campaign = {"protocol": "iv-sweep", "volts": [0, -5, 5, 0], "step_volts": 0.25, "write_seconds": 0.01}
    bench = sim(preset="paper-bcm", **ONE_DEVICE, r_start=1500, read_noise=1e-3, seed=seed)
    fitted = hil.fit(hil.run(campaign, bench).log)
    assert (fitted.described, fitted.model) == (True, "bcm")
    assert fitted.residual < 5e-3


@pytest.mark.parametrize("number", [0, 1])
def test_a_hidden_chip_from_its_log_alone(number, tmp_path):
    errors, pulses, real = fit_runs.hidden_chip(tmp_path, number)
    assert statistics.median(errors) < 0.25
    assert real.verified
    assert pulses.low <= real.pulses <= pulses.high


def test_a_chip_that_never_moved_is_not_fitted():
    fitted = hil.fit(hil.run(SWEEP | {"volts": [-0.5, 0.5]}, lab(**DEVICE, read_noise=1e-3)).log)
    assert (fitted.described, fitted.chip) == (False, None)
    assert "nothing to fit" in fitted.findings[0]


def test_a_refused_fit_disowns_the_bench_file_of_an_earlier_one():
    bench = lab(**DEVICE, read_noise=1e-3)
    hil.fit(hil.run(SWEEP, bench).log, out="fitted.toml")
    earlier = Path("fitted.toml").read_text()
    refused = hil.fit(hil.run(SWEEP | {"volts": [-0.5, 0.5]}, bench).log, out="fitted.toml")
    assert "fitted.toml is from an earlier fit" in " ".join(refused.notes)
    assert (refused.bench, Path("fitted.toml").read_text()) == (None, earlier)


VOLTS = np.concatenate([np.linspace(0, 1, 21), np.linspace(1, -1, 41), np.linspace(-1, 0, 21)])


@pytest.mark.parametrize(
    ("amps", "finding"),
    [(VOLTS / np.where(VOLTS > 0, 1e3, 2e4), "rectifies"), (np.sinh(4 * VOLTS) / 1e4, "not proportional")],
)
def test_what_neither_model_does_is_said(amps, finding):
    np.savetxt("iv.csv", np.column_stack([VOLTS, amps]), delimiter=",", header="V (V),I (A)")
    fitted = hil.fit("iv.csv", out="fitted.toml")
    assert finding in " ".join(fitted.findings)
    assert (Path("fitted.png").exists(), Path("fitted.toml").exists()) == (True, False)


def test_abrupt_switching_is_said_even_where_a_model_can_follow_it():
    low = (np.arange(len(VOLTS)) >= 14) & (np.arange(len(VOLTS)) < 54)
    np.savetxt("iv.csv", np.column_stack([VOLTS, VOLTS / np.where(low, 1e3, 3e4)]), delimiter=",", header="V (V),I (A)")
    fitted = hil.fit("iv.csv")
    assert "switches abruptly" in " ".join([*fitted.findings, *fitted.notes])


@pytest.mark.parametrize(
    ("name", "rows", "finding"),
    [("switchbox_iv.txt", 615, "rectifies"), ("switchbox_iv_time.txt", 363, "plain resistor")],
)
def test_a_labs_own_files(cli, shared, name, rows, finding):
    path = shared / "measurements" / name
    printed = cli("fit --json", path)
    assert (printed.status, printed.json["points"], printed.json["described"]) == (1, rows, False)
    assert finding in printed.json["findings"][1]
    assert Path(printed.json["plot"]).exists()
    Path("resaved.csv").write_text(path.read_text().replace("\t", ";").replace(".", ","), encoding="utf-16")
    assert cli("fit resaved.csv --json").json["findings"] == printed.json["findings"]


POINTS = [(0.5, 1.817e-3), (1.5, 4.25e-3), (-0.5, -2.5e-3), (-1.25, -6.75e-3)]


def lines(header, row):
    return header + "".join(row(k, volts, amps) for k, (volts, amps) in enumerate(POINTS))


BARE = lines("", lambda k, v, i: f"{v} {i * 1e6}\n")
LAYOUTS = {
    "no header": (BARE, {"columns": {"volts": 1, "amps": 2}, "units": {"amps": "uA"}}),
    "trailing commas": (lines("Smu1.V[1][1],Smu1.I[1][1],\r\n", lambda k, v, i: f"{v},{i},\r\n"), {}),
    "a derived column": (lines("V1,I1,absI\n", lambda k, v, i: f"{v},{i},{abs(i)}\n"), {}),
    "a late clock": (lines(" Time , Voltage , Current \n", lambda k, v, i: f"{900 + k},{v},{i}\n"), {}),
    "a preamble": (
        lines(
            "Sample: 7\nRange: 1, 2\n\nV,I,Note,V\n", lambda k, v, i: f"{v:+08.3f},{i * 1e3:+08.3f}E-03,,{v:+08.3f}\n"
        ),
        {},
    ),
    "a commented header": (lines("# voltage current\n", lambda k, v, i: f"{v} {i}\n"), {}),
    "units and decimal commas": (
        lines("U [mV];I (µA)\n", lambda k, v, i: f"{v * 1e3};{i * 1e6}\n".replace(".", ",")),
        {},
    ),
}


def points_of(path, **options):
    record = record_of_file(Path(path), FileOptions(**options))
    return np.column_stack([record.volts, record.amps])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_that_labs_use(layout):
    text, options = LAYOUTS[layout]
    Path("data.txt").write_bytes(text.encode("cp1252"))
    assert points_of("data.txt", **options) == pytest.approx(np.array(POINTS))


def test_a_workbook_with_a_pair_of_columns_for_each_sweep():
    second = [*POINTS[:3], ("--", "--")]
    headers = [["Sweep 1", None, "Sweep 2", None], ["Voltage", "Current"] * 2, ["V", "A"] * 2]
    Path("data.xlsx").write_bytes(as_workbook([*headers, *([*a, *b] for a, b in zip(POINTS, second, strict=True))]))
    assert points_of("data.xlsx") == pytest.approx(np.array(POINTS + POINTS[:3]))


@pytest.mark.parametrize(
    ("text", "options", "remedy"),
    [
        (BARE, {}, "--columns volts=1,amps=2"),
        (BARE, {"columns": {"volts": 1, "amps": 2}}, "--units amps="),
        ("V,I\n" + BARE.replace(" ", ","), {}, "--units amps="),
        (lines("V,I1,I2\n", lambda k, v, i: f"{v},{i},{2 * i}\n"), {}, "--columns amps=2"),
        ("V;I (mA)\n1,000;2,000\n2,000;4,000\n", {}, "--decimal"),
        ("V,I (furlong)\n1,0.1\n2,0.2\n", {}, "not a known unit"),
        ("V,I\n1,0.1\n2,oops\n3,0.3\n", {}, "row 3: 'oops'"),
    ],
)
def test_what_is_ambiguous_is_never_guessed(text, options, remedy):
    Path("data.txt").write_text(text)
    with pytest.raises(hil.InputError, match=remedy):
        points_of("data.txt", **options)
