"""Which inputs a pattern turns on, which output its label has, and what is refused before any pulse."""

import numpy as np
import pandas as pd
import pytest

import hil
from hil.settings.plan import Documents
from protocols.patterns.task import task_of
from tests.helpers.patterns import array, learning, stack

TWO = [[1, 0, "a"], [0, 1, "b"]]


def task(campaign, bench=None):
    plan = Documents.read(campaign, bench or array(3, 4)).plan()
    plan.check()
    return task_of(plan.stages[0].settings, plan.bench.info())


@pytest.mark.parametrize(
    ("given", "labels", "outputs"),
    [
        ([3, 0, 2, 1], [0, 1, 2, 3], [0, 1, 2, 3]),
        ([3.0, "1"], [1, 3], [1, 3]),
        ([4, 3, 2, 1], [1, 2, 3, 4], [0, 1, 2, 3]),
        ([10, 9, -1], [-1, 9, 10], [0, 1, 2]),
        (["dog", "Emu", " cat", "DOG"], ["cat", "dog", "Emu"], [0, 1, 2]),
        (["Zo\u00eb", "Zoe\u0308", "x"], ["x", "Zo\u00eb"], [0, 1]),
        (["a", "A", 1], [1, "A", "a"], [0, 1, 2]),
    ],
)
def test_labels_get_their_outputs(given, labels, outputs):
    found = task(learning([[1, 0, label] for label in given]))
    assert (found.labels, found.outputs) == (labels, outputs)


def test_given_labels_are_in_the_order_of_the_outputs():
    found = task(learning(TWO, labels=["b", "unused", "a"]))
    assert found.training.right.tolist() == [2, 0]


@pytest.mark.parametrize(
    "table",
    [
        np.array([[True, False, 0], [False, True, 1]]),
        np.column_stack([np.eye(2), ["0", "1"]]),
        pd.DataFrame({"x": [1, 0], "y": [False, True], "label": ["0", "1"]}),
    ],
)
def test_arrays_and_data_frames_are_tables(table):
    found = task(learning(table))
    assert (found.training.pixels.tolist(), found.labels) == ([[1, 0], [0, 1]], [0, 1])


def test_an_input_is_on_from_the_threshold_upwards():
    found = task(learning([[8, 7.9, 0], [-3, 16, 1]], test_patterns=[[0, 8, 1]], threshold=8))
    assert (found.training.pixels.tolist(), found.test.pixels.tolist()) == ([[1, 0], [0, 1]], [[0, 1]])


@pytest.mark.parametrize(
    ("campaign", "words"),
    [
        (learning([[0, 16, 0], [3, 0, 1]]), "pattern 1 has 16 for input 1.*threshold = 8"),
        (learning([[0, 16, 0], [9, 0, 1]], test_patterns=[[0, 1, 0]], threshold=8), "all of test_patterns alike"),
        (learning([[0, 0, 0], [0, 0, 1]]), "every pattern is blank"),
        (learning([[1, 0, 0, 0, 1], [0, 1, 0, 0, 0]]), "4 columns before the label, and the chip has 3 inputs"),
        (learning(TWO, test_patterns=[[1, "a"]]), "test_patterns: has 1 columns"),
        (learning(TWO, test_patterns=[[1, 0, "c"]]), "label 'c', which no output has"),
        (learning([[1, 0, label] for label in range(5)]), "5 labels .* 4 outputs"),
        (learning([[1, 0, "a"], [0, 1, "a"]]), "every pattern has the label 'a'"),
        (learning([[1, 0, "a"], [0, "b"]]), "row 2 has 2 columns"),
        (learning([[1, np.nan, 0]]), "row 1 has nan"),
        (learning([[1, 0, None]]), "row 1 has no label"),
        (learning(TWO, labels=["a", "b", "a"]), "one label twice"),
        (learning(TWO, min_ohms=1e4, max_ohms=9e3), "max_ohms must be"),
        (learning(TWO, max_failed=1), "max_failed: is a key of"),
        (learning("missing.csv"), "missing.csv: there is no such file"),
        ({"protocol": "test-patterns"}, "patterns: is missing"),
        ({"protocol": "test-patterns", "test_patterns": TWO}, "Give labels, or the training's patterns too"),
        ({"protocol": "program-weights", "weights": np.ones((2, 3))}, "Transposed, they would fit"),
        ({"protocol": "program-weights", "weights": [[0, 0]]}, "are all 0"),
        ({"protocol": "multiply", "weights": [[1], [2]], "vectors": [1, 2, 3]}, "each has 3 values"),
    ],
)
def test_what_does_not_fit_is_refused(campaign, words):
    with pytest.raises(hil.InputError, match=words):
        task(campaign)


@pytest.mark.parametrize(
    ("campaign", "bench", "words"),
    [
        (learning(TWO), stack() | {"bias": {}}, 'bias.read = "ground"'),
        (learning(TWO, max_volts=4), array(limits={"max_volts": 3}), "limits.max_volts"),
        (learning(TWO, set_compliance_amps=1e-3), stack(), "set_compliance_amps: is for single devices"),
        ({"protocol": "program-weights", "weights": [[1]]}, stack(), "need a plain or 1T1R array"),
    ],
)
def test_what_the_bench_cannot_do_is_refused(campaign, bench, words):
    with pytest.raises(hil.InputError, match=words):
        task(campaign, bench)
