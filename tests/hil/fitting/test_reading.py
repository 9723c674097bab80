import io
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xlwt

import hil
from hil.fitting.reading.measurement_file import records_of_files
from hil.fitting.reading.options import FileOptions
from tests.helpers.workbooks import as_workbook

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
    "a header split in two ways": (lines("Time\tVoltage Current\n", lambda k, v, i: f"{k}\t{v}\t{i}\n"), {}),
    "full-width brackets": (lines("V\uff08V\uff09,I\uff08uA\uff09\n", lambda k, v, i: f"{v},{i * 1e6}\n"), {}),
    "an error in the first cell": (lines("t,V,I\n", lambda k, v, i: f"{'#N/A' if k == 2 else k},{v},{i}\n"), {}),
    "units in the cells": (lines("t,V,I\n", lambda k, v, i: f"{k} ms,{v} V,{i * 1e3}mA\n"), {}),
    "a grounded return": (lines("V1,I1,V2,I2\n", lambda k, v, i: f"{v},{i},0,{-i}\n"), {}),
    "a shunt": (
        lines("x-axis,1,2\nsecond,Volt,Volt\n", lambda k, v, i: f"{k},{v + 50 * i},{50 * i}\n"),
        {"shunt_ohms": 50},
    ),
    "KickStart": (
        lines(
            "Common Settings,,\n.NPLC,1,1\n\nIndex,Top Voltage (V),Top Current (A)\n", lambda k, v, i: f"{k},{v},{i}\n"
        )
        + "\nMin,-1.25,-0.007\nMax,1.5,0.004\nCV,5%,5%\n",
        {},
    ),
    "PyMeasure": (
        lines(
            "#Procedure: <iv.Sweep>\n#Parameters:\n#\tSteps: 4\n#Data:\nCurrent (A),Voltage (V)\n",
            lambda k, v, i: f"{i},{v}\n",
        ),
        {},
    ),
    "LabVIEW": (
        lines(
            "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\n***End_of_Header***\t\n\nChannels\t2\t\n"
            "Samples\t4\t4\nY_Unit_Label\tVolts\tAmps\nX0\t0\t0\nDelta_X\t0.1\t0.1\n***End_of_Header***\t\n"
            "X_Value\tVoltage\tCurrent\tComment\n",
            lambda k, v, i: f"\t{v}\t{i}\n",
        ),
        {},
    ),
    "EasyEXPERT, newest first": (
        "".join(
            "SetupTitle, Sweep\nTestParameter, Stop, 1.5, 0\nDimension1, 2, 2\nDataName, V1, I1\n"
            + "".join(f"DataValue, {v}, {i}\n" for v, i in part)
            for part in (POINTS[2:], POINTS[:2])
        ),
        {},
    ),
    "a commented header": (lines("# voltage current\n", lambda k, v, i: f"{v} {i}\n"), {}),
    "units and decimal commas": (
        lines("U [mV];I (µA)\n", lambda k, v, i: f"{v * 1e3};{i * 1e6}\n".replace(".", ",")),
        {},
    ),
}


def record_of(path, **options):
    (record,) = records_of_files([Path(path)], FileOptions(**options))
    return record


def points_of(path, **options):
    record = record_of(path, **options)
    return np.column_stack([record.volts, record.amps])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_that_labs_use(layout):
    text, options = LAYOUTS[layout]
    Path("data.txt").write_bytes(text.encode("cp1252" if "µ" in text else "utf-8"))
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
        ("V,I\n1,0.1\n(2),(0.2)\n3,0.3\n", {}, "row 3: '.2.'"),
        ("V,I\n1,0.1\n2,oops\n3,0.3\n", {}, "row 3: 'oops'"),
    ],
)
def test_what_is_ambiguous_is_never_guessed(text, options, remedy):
    Path("data.txt").write_text(text)
    with pytest.raises(hil.InputError, match=remedy):
        points_of("data.txt", **options)


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_clarius_runs_are_taken_in_the_order_of_their_numbers(suffix):
    sheets = {
        f"Run{number}": [["Time", "AI", "AV", "ID", "VSET"], *([k, i, v, abs(i), 0.7] for k, (v, i) in enumerate(part))]
        for number, part in ((10, POINTS[2:]), (9, POINTS[:2]))
    } | {"Calc": [], "Settings": [["Test Name", "sweep"], ["Steps", 4, 4]]}
    book, data = (openpyxl.Workbook() if suffix == "xlsx" else xlwt.Workbook()), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name) if suffix == "xlsx" else book.add_sheet(name)
        for (r, c), cell in np.ndenumerate(np.array([[*row, "", "", ""][:5] for row in rows], dtype=object)):
            sheet.cell(r + 1, c + 1, cell) if suffix == "xlsx" else sheet.write(r, c, cell)
    book.save(data)
    Path(f"data.{suffix}").write_bytes(data.getvalue())
    assert points_of(f"data.{suffix}") == pytest.approx(np.array(POINTS))


def writes_and_reads(record):
    writes = np.column_stack([record.volts, record.seconds])[record.seconds > 0]
    return writes.tolist(), (record.volts / record.amps)[record.seen].round().tolist()


OHMS = [9000.0, 8000.0, 7000.0, 6000.0]


def rows(header, row):
    return header + "".join(map(row, OHMS))


@pytest.mark.parametrize(
    ("text", "options", "reads"),
    [
        (
            rows(
                "pulse_v,pulse_width,num_applied,meas_v,i_0,i_1\n",
                lambda r: f"1.5,1e-5,200,0.2,{0.2 / r},{0.200001 / r}\n",
            ),
            {},
            2,
        ),
        (rows("tON (ms): 2\nVoltage (V),Current (A)\n", lambda r: f"1.5,0.001\n0,0\n0.1,{0.1 / r}\n"), {}, 1),
        (rows("G (uS)\n", lambda r: f"{1e6 / r}\n"), {"pulse_volts": [1.5], "seconds": 2e-3}, 1),
        (rows("ramp\n", lambda r: f"{0.1 / r}\n"), {"pulse_volts": [1.5], "seconds": 2e-3, "read_volts": 0.1}, 1),
    ],
)
def test_pulse_files(text, options, reads):
    Path("data.csv").write_text(text)
    writes, ohms = writes_and_reads(record_of("data.csv", **options))
    assert np.array(writes) == pytest.approx(np.array([[1.5, 2e-3]] * 4))
    assert ohms == np.repeat(OHMS, reads).tolist()


def test_one_refusal_names_all_that_is_missing_and_its_advice_works(cli):
    Path("data.csv").write_text("ramp\n" + "".join(f"{200 + k * k / 10}\n" for k in range(20)))
    refusal = cli("fit data.csv")
    advice = refusal.err.replace("\n", " ").partition("like ")[2]
    assert refusal.status == 2
    assert {"--pulse-volts", "--seconds", "--read-volts", "--units"} <= set(advice.split())
    assert cli(f"fit data.csv --model bms {advice}").status != 2


def test_an_arc_one_file_keeps_its_devices_apart_and_gives_their_variation():
    text = "session\ndate\nWordline,Bitline,Resistance,Amplitude (V),Pulse width (s),Tag,ReadTag,ReadVoltage\n"
    for line, ohms, threshold in ((1, 1e4, 0.9), (2, 5e4, 0.7)):
        text += f"{line},1,{ohms},0.5,0,S R2 V=0.5,R2,0.5\n"
        for volts in np.arange(0.6, 1.9, 0.1):
            ohms -= 1e3 * max(volts - threshold, 0)
            text += f"{line},1,{ohms},{volts:.1f},0.0001,P,R2,0.5\n"
    Path("arc.csv").write_text(text)
    fitted = hil.fit("arc.csv")
    assert list(fitted.devices) == ["1,1", "2,1"]
    assert [*fitted.chip["v_threshold"], *fitted.chip["beta"]] == pytest.approx([0.7, 0.9, 1e7, 1e7], rel=0.02)
    assert hil.fit("arc.csv", device="2,1").chip["r_start"] == pytest.approx(5e4, rel=1e-3)


def test_a_file_of_sets_and_one_of_resets_are_taken_in_turn():
    for name, sign in (("set.csv", 1), ("reset.csv", -1)):
        Path(name).write_text(
            "V1,I1,V2,I2\n" + "".join(f"{sign * v},{sign * v}e-3,{sign * v},{sign * v}e-4\n" for v in (1, 2))
        )
    (record,) = records_of_files([Path("set.csv"), Path("reset.csv")], FileOptions())
    assert record.amps[::2] == pytest.approx([1e-3, -1e-3, 1e-4, -1e-4])


def test_a_compliance_at_one_polarity_is_found_beside_a_larger_current_at_the_other():
    volts = np.interp(np.arange(80), (0, 20, 60, 80), (0, 1.5, -1.5, 0))
    amps = np.minimum(volts / 4e3, 1.5e-4)
    np.savetxt("iv.csv", np.column_stack([volts, amps]), delimiter=",", header="V (V),I (A)")
    limits = record_of("iv.csv").compliance_amps
    assert (set(limits[volts > 0].round(9)), set(limits[volts < 0])) == ({1.5e-4}, {np.inf})


def test_an_impossible_current_is_questioned_even_with_its_unit_given():
    Path("data.txt").write_text(BARE)
    with pytest.raises(hil.InputError, match=r"no device takes.*amps=uA"):
        points_of("data.txt", columns={"volts": 1, "amps": 2}, units={"amps": "A"})


def test_a_column_of_numbers_that_is_not_used_is_named():
    Path("data.txt").write_text(lines("Index,V,I,Gate leak,Who\n", lambda k, v, i: f"{k},{v},{i},{i / 9},me\n"))
    assert "these columns are not used: 4 (Gate leak)" in record_of("data.txt").notes
