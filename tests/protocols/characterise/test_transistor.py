"""A select transistor's own curves, against the simulated one."""

import tomllib

import pytest

import hil
from hil.examples import EXAMPLES
from tests.protocols.characterise.test_cells import run

STAGE = {"protocol": "transistor-curves"}
FORMED = {"unformed": 0.0, "x_start": 0.01, "transistor_ohms": 0.0, "transistor_gain": 2e-3}
PMOS = {"transistor": "pmos", "line_polarity": "negative", "set_line": "source"}
PMOS |= {"gate_read_volts": -2.5, "gate_set_volts": -1.7, "gate_reset_volts": -2.5}


@pytest.mark.parametrize("chip", [{}, {"gates": "outputs", "read_noise": 0.02}])
@pytest.mark.parametrize("threshold", [1.2, 1.4])
def test_it_gives_the_threshold_the_saturation_current_and_the_swing(chip, threshold):
    (result,), _, writes = run([STAGE], transistor_threshold_volts=threshold, **FORMED, **chip)
    found = result.results
    assert found["threshold_volts"] == pytest.approx(threshold, rel=0.05)
    assert found["set_amps"] == pytest.approx(2e-3 / 2 * (1.7 - threshold) ** 2, rel=0.1)
    assert found["swing_volts"] == pytest.approx(0.069, rel=0.2)
    assert len({row["gate_volts"] for row in found["output"]}) == 4
    assert max(abs(each.gate_volts) for each in writes) == 1.7


def test_a_pmos_has_a_negative_threshold():
    stage = STAGE | {"read_volts": -0.2}
    (result,), _, _ = run([stage], transistor_threshold_volts=1.3, **FORMED, **PMOS)
    assert result.results["threshold_volts"] == pytest.approx(-1.3, rel=0.1)


@pytest.mark.parametrize(
    ("chip", "why"),
    [({}, "unformed or open"), (FORMED | {"stuck_open": 1.0}, "unformed or open"), ({"stuck_short": 1.0}, "shorted")],
)
def test_a_cell_that_hides_its_transistor_gets_no_write_and_no_threshold(chip, why):
    (result,) = hil.run(STAGE, {"kind": "sim", "chip": {"preset": "1t1r", **chip}}).stages
    assert why in result.stopped
    assert (result.pulses, result.results["threshold_volts"]) == (0, None)


@pytest.mark.parametrize("limits", [{"max_volts": 2.5}, {"max_pulses": 4}])
def test_what_is_past_a_limit_is_refused_before_the_run(limits):
    """It takes one SET and four curves, at up to 2.6 V."""
    with pytest.raises(hil.LimitError, match=f"write_seconds: .*{next(iter(limits))}"):
        hil.run(STAGE, {"kind": "sim", "chip": {"preset": "1t1r", **FORMED}, "limits": limits})


def test_it_is_refused_without_gates():
    with pytest.raises(hil.InputError, match="no select transistors"):
        hil.run(STAGE, {"kind": "sim", "chip": {"preset": "filament"}})


def test_behind_a_rack():
    bench = tomllib.loads((EXAMPLES / "1t1r.toml").read_text("utf-8"))
    bench["chip"] |= FORMED | {"transistor_threshold_volts": 1.3}
    stage = STAGE | {"gate_step_volts": 0.1, "curves": 2, "step_volts": 0.4, "repeats": 1}
    (result,) = hil.run(stage, bench, emulate=True, log="run.sqlite").stages
    assert result.results["threshold_volts"] == pytest.approx(1.3, rel=0.05)
    assert result.results["set_amps"] == pytest.approx(2e-3 / 2 * 0.4**2, rel=0.1)
    assert hil.replay("run.sqlite").identical
