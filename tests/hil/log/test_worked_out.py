"""What exports add to the log's rows, and the workbook that holds all of a run."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas
import pytest

import hil
from hil.log.reader import LogReader
from tests.helpers.chips import sim

NAME = "=1+1"
LOOPS = {"protocol": "iv-loop", "cycles": 3, "step_volts": 0.1, "set_compliance_amps": 2e-4}


@pytest.fixture(scope="module")
def loops(tmp_path_factory):
    log = tmp_path_factory.mktemp("loops") / "run.sqlite"
    return hil.run(LOOPS, sim(preset="filament", unformed=0), log=log, chip=NAME)


def test_rows_have_their_resistance_conductance_and_cycle(loops):
    rows = hil.read_log(loops.log)
    reads, sweeps = rows[rows.op == "read"], rows[rows.op == "sweep"]
    with LogReader(loops.log) as log:
        assert reads.ohms.tolist() == [ohms for (ohms,) in log.rows("operations", log.ohms, "op = 'read'")]
    assert (reads.ohms * reads.siemens).tolist() == pytest.approx([1] * len(reads))
    each_cycle = loops.stages[0].results["each_cycle"]
    assert reads.groupby("cycle").ohms.max().tolist() == pytest.approx(each_cycle["high_ohms"], rel=0.02)
    assert sweeps.groupby("cycle").size().to_dict() == {1: 58, 2: 58, 3: 58}
    in_compliance = sweeps[sweeps.status == "compliance"]
    assert len(in_compliance) and in_compliance.ohms.isna().all()  # as its voltage is not the one asked for


def test_a_write_whose_current_is_shared_has_no_resistance():
    array = sim(preset="analog", inputs=2, bulk=0, outputs=2) | {"bias": {"read": "ground", "write": "half"}}
    rows = hil.read_log(hil.run({"protocol": "threshold", "steps": 3}, array).log)
    assert rows.groupby("op").ohms.count().astype(bool).to_dict() == {"pulse": False, "read": True}
    assert rows.cycle.isna().all()


def test_a_workbook_has_the_results_each_cycle_and_the_rows(loops):
    count = hil.export(loops.log, "run.xlsx")
    sheets = pandas.read_excel("run.xlsx", sheet_name=None)
    assert list(sheets) == ["results", "stage 0 each cycle", "operations", "run"]
    results = loops.stages[0].results
    found = sheets["results"].set_index("result")
    assert (found.value["HRS"], found.unit["HRS"]) == (pytest.approx(results["high_ohms"], rel=1e-14), "Ω")
    cycles = sheets["stage 0 each cycle"]
    assert (cycles.cycle.tolist(), set(cycles.origin)) == ([1, 2, 3], {"simulated"})
    for heading, name in {"SET voltage (V)": "v_set", "RESET voltage (V)": "v_reset", "LRS (Ω)": "low_ohms"}.items():
        logged = np.array(results["each_cycle"][name], dtype=float)
        assert cycles[heading].to_numpy() == pytest.approx(logged, rel=1e-14, nan_ok=True)
    assert len(sheets["operations"]) == count == len(hil.read_log(loops.log))
    cells = [cell for sheet in openpyxl.load_workbook("run.xlsx") for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value == NAME} == {"s"}


def test_a_workbook_that_was_saved_again_is_kept(loops):
    assert hil.export(loops.log, "run.xlsx") == hil.export(loops.log, "run.xlsx")
    openpyxl.load_workbook("run.xlsx").save("run.xlsx")
    with pytest.raises(hil.InputError, match="exists"):
        hil.export(loops.log, "run.xlsx")


def test_any_table_makes_a_sheet_and_too_many_rows_are_left_out_aloud(mocker, caplog):
    def own(bench, settings, choices):
        bench.scan([(0, 0), (0, 1), (0, 2)], 1e-4)
        return {f"I/V [{'long ' * 9}]{ending}": {"word": ["\x07", "=A1"]} for ending in "ab"}

    mocker.patch("hil.log.workbook._MOST_ROWS", 3)
    assert hil.export(hil.run(own, sim()).log, "run.xlsx") == 0
    sheets = pandas.read_excel("run.xlsx", sheet_name=None)
    assert [len(name) <= 31 for name in sheets] == [True] * 4
    assert list(sheets.values())[2].word.tolist() == ["\\x07", "=A1"]
    assert "more rows than a sheet" in caplog.text


def test_an_export_with_the_fewer_columns_of_an_earlier_hil_is_replaced(loops):
    hil.export(loops.log, "run.csv")
    whole = Path("run.csv").read_bytes()
    Path("run.csv").write_bytes(b"".join(b",".join(row.split(b",")[:18]) + b"\r\n" for row in whole.splitlines()))
    hil.export(loops.log, "run.csv")
    assert Path("run.csv").read_bytes() == whole
