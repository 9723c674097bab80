import pytest

from drivers.bench import READ_SCHEMES, WRITE_SCHEMES
from drivers.bench.gates import Gates
from drivers.bench.lines import Lines


def lines(layout=None, read="float", inputs=3, **gates):
    described = Gates(layout, 2.5, 1.7, 2.5, **gates) if layout else None
    return Lines(inputs, 4, READ_SCHEMES[read], WRITE_SCHEMES["float"], described)


@pytest.mark.parametrize(
    ("layout", "driven", "on", "off"),
    [("inputs", 1, 1, (0, 2)), ("outputs", 1, 3, (0, 1, 2)), ("word-lines", 3, 1, (0, 2))],
)
def test_one_gate_is_on_and_all_others_are_held_off(layout, driven, on, off):
    levels = lines(layout).write((1, 3))
    assert (levels.timed.inputs, levels.grounded.outputs) == ((driven,), (3,))
    assert (levels.gates_on, levels.gates_off) == ((on,), off)


@pytest.mark.parametrize(("polarity", "volts"), [("positive", -2.6), ("negative", 2.4)])
def test_a_swap_keeps_the_voltage_across_the_pair_and_the_sign_of_the_lines(polarity, volts):
    chip = lines("inputs", line_polarity=polarity)
    assert chip.swaps([0.0, volts]) and not chip.swaps([0.0, -volts])
    levels = chip.write((1, 3), swapped=True)
    assert (levels.timed.inputs, levels.timed.outputs, levels.timed.volts(volts)) == ((), (3,), -volts)
    assert (levels.grounded.inputs, levels.grounded.outputs, levels.current_sign) == ((1,), (), -1)


def test_a_pattern_drives_its_inputs_and_grounds_the_rest():
    levels = lines(read="ground").pattern([2, 0], output=1)
    assert (levels.timed.inputs, levels.grounded.inputs, levels.grounded.outputs) == ((0, 2), (1,), (0, 1, 2, 3))
    assert levels.measured == (1,)


def test_a_pattern_on_word_lines_is_its_gates():
    levels = lines("word-lines").pattern([2, 0], output=1)
    assert (levels.timed.inputs, levels.gates_on, levels.gates_off) == ((1,), (0, 2), (1,))


def test_a_pattern_needs_grounded_lines_or_gates():
    assert "bias.read" in lines().pattern_refusal
    assert lines(read="ground").pattern_refusal == lines("outputs").pattern_refusal == ""


@pytest.mark.parametrize(
    ("gates", "volts", "refusal"),
    [
        ({}, [0.0, -2.6], ""),
        ({}, [1.0, -1.0], "both signs"),
        ({"line_polarity": "both"}, [-2.6], "would turn on the NMOS"),
        ({"line_polarity": "both", "off_volts": -2.6}, [2.4, -2.6], ""),
        ({"transistor": "pmos"}, [-2.6], "would turn on the PMOS"),
        ({"transistor": "pmos", "off_volts": 3.3}, [-2.6], ""),
        ({"transistor": "pmos", "line_polarity": "negative"}, [2.4], ""),
    ],
)
def test_no_write_turns_on_the_gates_that_are_held_off(gates, volts, refusal):
    found = lines("inputs", **gates).write_refusal(volts)
    assert refusal in found if refusal else not found


def test_a_lone_cell_may_have_a_bipolar_drain():
    assert lines("inputs", inputs=1, line_polarity="both").write_refusal([2.0, -2.0]) == ""


def test_a_strong_read_cannot_drive_a_line_the_wrong_way():
    assert lines("inputs").read_refusal(-0.2) == lines("inputs").read_refusal(1.0) == ""
    assert "line_polarity" in lines("inputs").read_refusal(-1.0)
