"""The colours of the page's map."""

import pytest

import hil
from hil.views.web.state import PageState

ARRAY = {"inputs": 4, "bulk": 0, "outputs": 4}


def map_of(chip, before=lambda bench: None):
    """The values at the ends of its scale, and the cells that it marks."""
    with hil.open_bench({"kind": "sim", "chip": ARRAY | chip, "bias": {"read": "ground"}}, log="map.sqlite") as bench:
        before(bench)
        ohms = {(each.input, each.output): each.ohms for each in bench.scan("all")}
    (chart,) = PageState(bench.log).map(None)
    _, cells, *marks = chart["data"]
    marked = {pair for mark in marks for pair in zip(mark["y"], mark["x"], strict=True)}
    return ohms, (cells["zmin"], cells["zmax"]), marked


def test_dead_devices_are_marked_and_the_scale_is_that_of_the_rest():
    ohms, ends, marked = map_of({"preset": "analog", "stuck_open": 0.07, "stuck_short": 0.1, "seed": 7})
    working = {pair: each for pair, each in ohms.items() if 1e3 < each < 1e6}
    assert min(ohms.values()) < 1e3 and max(ohms.values()) > 1e6
    assert marked == ohms.keys() - working.keys()
    assert ends == pytest.approx((min(working.values()), max(working.values())))


def test_the_one_device_that_is_formed_is_on_the_scale():
    ohms, ends, marked = map_of({"preset": "filament"}, lambda bench: bench.pulse(1, 2, 3.5, 0.01, 1e-4))
    assert not marked
    assert 10 ** ends[0] == pytest.approx(ohms[1, 2])
