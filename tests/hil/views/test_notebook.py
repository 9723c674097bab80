"""Results as a notebook shows them."""

import copy
import dataclasses
import pickle
from pathlib import Path

import hil
from tests.helpers.chips import lab

DEVICE = {"kind": "sim", "chip": {"preset": "filament", "unformed": 0}}


def test_a_stage_and_a_sweep_show_their_plots_even_with_no_log():
    with hil.open_bench(DEVICE) as bench:
        sweep = bench.sweep(0, 0, [0.1, 0.2, 0.3, 0.2, 0.1], "1 ms")
        loops = bench.run("iv-loop", cycles=2, set_compliance_amps="100 uA")
    assert bench.log is None and not list(Path().rglob("*.sqlite"))
    assert '<img alt="I-V"' in sweep._repr_html_()
    shown = loops._repr_html_()
    assert all(part in shown for part in ("SIMULATED", '<img alt="I-V', "HRS", "Table: each cycle"))


def test_a_result_stays_a_plain_value_and_users_text_stays_text():
    def own(bench, settings, choices):
        return {"<b>": "<script>"}

    result = hil.run(own, lab(), log="run.sqlite")
    shown = result._repr_html_()
    assert "Finished" in shown and "&lt;script&gt;" in shown and "<script>" not in shown
    assert pickle.loads(pickle.dumps(result)) == copy.deepcopy(result) == result == hil.resume("run.sqlite")
    assert list(dataclasses.asdict(result)["stages"][0]) == list(vars(result.stages[0]))
    Path("run.sqlite").unlink()
    assert "there is no such log" in result.stages[0]._repr_html_()
