"""What the files already show to be past a limit."""

import pytest

import hil


def test_a_refusal_counts_the_pulses_of_all_values():
    loops = {"protocol": "iv-loop", "vary": {"cycles": [1, 2, 3]}}
    with pytest.raises(hil.LimitError, match=r" 12 pulses are past"):
        hil.run(loops, {"kind": "sim", "chip": {"preset": "filament"}, "limits": {"max_pulses": 3}})


def test_the_chips_own_gate_levels_are_held_against_the_limit_before_the_first_stage():
    chip = {"preset": "1t1r", "inputs": 1, "outputs": 1, "gate_read_volts": 2.0}
    bench = {"kind": "sim", "chip": chip, "limits": {"max_gate_volts": 2.2}}
    loops = {"protocol": "iv-loop"}
    with pytest.raises(hil.LimitError, match=r"stage 1: gate_reset_volts: a gate of 2\.5 V"):
        hil.run({"stage": [{"protocol": "form"}, loops]}, bench)
    lowered = loops | {"vary": {"gate_reset_volts": [2.1, 2.2]}}
    assert hil.run({"stage": [{"protocol": "form"}, lowered]}, bench).status == "finished"
