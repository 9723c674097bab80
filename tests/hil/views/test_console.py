"""The console with no browser: what reaches the chip of an emulated rack, for each message of its page."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

import hil
from hil.benches.console_bench import ConsoleBench
from hil.benches.emulation import emulated
from hil.examples import EXAMPLES
from hil.log.header import Labels
from hil.log.requests import Requests
from hil.settings.plan import load_bench
from hil.settings.typed_keys import typed_table
from hil.views.web.commands import Commands, own_protocols
from hil.views.web.console import Console
from hil.views.web.kept_values import KeptValues
from protocols.registry import NEWEST
from sim_backend.emulator.world.settings import Fault
from tests.helpers import racks

PULSE = {"volts": "-2 V", "seconds": "5 ms"}
BENCHES = [path.stem for path in sorted(EXAMPLES.glob("*.toml")) if "[source]" in path.read_text("utf-8")]


class Desk:
    """In place of the page and its server."""

    def __init__(self, file, log, protocols):
        self.bench = ConsoleBench(file, Path(log), Labels(), emulate=False)
        commands = Commands(self.bench, own_protocols(protocols))
        self.console = Console(self.bench, commands, KeptValues(Path("bench.toml")))
        self.server_ends = threading.Event()
        self.thread = threading.Thread(target=self._serve)
        self.thread.start()

    def _serve(self):
        self.result, self.error = self.bench.end(self.console.serve(self))

    def answer_messages(self, answer):
        self.server_ends.wait()

    def ask(self, what):
        return self.console.answer({"ask": what})

    def send(self, form, values, pair=(0, 1), read=None, turn=None):
        turn = self.ask("commands")["turn"] if turn is None else turn
        command = {"turn": turn, "form": form, "pair": pair, "values": values, "read": read or {}}
        return self.console.answer({"ask": "command", "command": command})

    def outcome(self):
        racks.until(lambda: not self.ask("commands")["busy"])
        return self.ask("commands")["entries"][-1]["outcome"]

    def do(self, *command, **more):
        assert "refusal" not in self.send(*command, **more)
        return self.outcome()


@contextmanager
def desk_at(bench, overrides=None, log="hand.sqlite", protocols=()):
    desk = Desk(load_bench(bench, overrides), log, protocols)
    try:
        yield desk
    finally:
        if desk.thread.is_alive():
            Requests(Path(log)).ask("stop")
        desk.thread.join()
        desk.server_ends.set()


@contextmanager
def on_a_rack(**tables):
    with racks.served(reads={"watch_paths": False}, **tables) as emulation, desk_at(emulation.table) as desk:
        yield emulation.rack, desk


def is_safe(rack):
    return not rack.output_on and not rack.closed


def writes(rack):
    return racks.writes(rack.events)


def test_a_turn_is_had_once_however_many_ask_for_it():
    with on_a_rack() as (rack, desk):
        with ThreadPoolExecutor(6) as tabs:
            answers = list(tabs.map(lambda _: desk.send("set-pulse", PULSE, turn=0), range(6)))
        desk.outcome()
        assert sum("refusal" not in answer for answer in answers) == 1
        for turn in (0, -1, 2):
            assert "nothing more was sent" in desk.send("set-pulse", PULSE, turn=turn)["refusal"]
        assert len(writes(rack)) == 1
        assert is_safe(rack)
    assert (desk.result.status, desk.result.pulses, desk.error) == ("finished", 1, None)


def test_a_refusal_puts_nothing_on_the_chip_and_ends_nothing():
    too_high_a_read = {"volts": "1 V", "after_writes": "true"}
    refused = [
        ("past limits.max_volts", "set-pulse", PULSE | {"volts": "9 V"}, {}),
        ("past limits.max_pulse_seconds", "set-pulse", PULSE | {"seconds": "5"}, {}),
        ("past limits.max_amps", "set-pulse", PULSE | {"compliance_amps": "1 A"}, {}),
        ("past limits.max_pulses", "set-pulse", PULSE | {"count": "4"}, {}),
        ("past limits.max_read_volts", "set-pulse", PULSE, {"read": too_high_a_read}),
        ("is not a unit like s", "set-pulse", PULSE | {"seconds": "5 mV"}, {}),
        ("decimal point", "set-pulse", PULSE | {"volts": "1,5 V"}, {}),
        ("one voltage", "set-sweep", PULSE | {"volts": "[1, 2]"}, {}),
        ("is refused", "set-pulse", PULSE | {"volts": "nan"}, {}),
        ("no pair", "set-pulse", PULSE, {"pair": (0, 3)}),
        ("of one pair", "set-pulse", PULSE, {"pair": "all"}),
        ("past limits.max_volts", "pulse-train", {"write_volts": "-9 V"}, {}),
    ]
    with on_a_rack(limits={"max_pulses": 3, "max_read_volts": 0.3}) as (rack, desk):
        for why, form, values, more in refused:
            outcome = desk.do(form, values, **more)
            assert outcome.startswith("Refused, and nothing was sent") and why in outcome
        for form, values in (("rule.py", {}), ("pulse-train", {"protocol": "rule.py"}), ("shuffle", {})):
            assert "no such form" in desk.send(form, values)["refusal"]
        assert "no command" in desk.console.answer({"ask": "command", "command": [0]})["refusal"]
        assert rack.events == []
        assert "Now " in desk.do("set-pulse", PULSE | {"count": "3"}, read={"after_writes": "true"})
        assert "max_pulses" in desk.do("set-pulse", PULSE)
        assert [(each.input, each.output, round(each.volts, 1)) for each in writes(rack)] == [(0, 1, -2.0)] * 3
    assert hil.replay("hand.sqlite").identical


def test_a_command_can_be_aborted_and_no_other_is_taken_meanwhile():
    with on_a_rack() as (rack, desk):
        desk.send("resistance-map", {"repeats": "100000"})
        racks.until(lambda: rack.events)
        assert "still under way" in desk.send("set-pulse", PULSE)["refusal"]
        desk.ask("abort")
        assert desk.outcome() == "Aborted"
        assert is_safe(rack)
        desk.ask("abort")  # too late, so it must not strike the next
        assert "Ω (" in desk.do("read", {})
        Requests(desk.bench.log).ask("pause")
        assert "paused" in desk.send("set-pulse", PULSE)["refusal"]
        assert not writes(rack)
    assert hil.replay("hand.sqlite").identical


def test_a_pulse_of_unknown_fate_ends_its_train_and_is_not_sent_again():
    with on_a_rack() as (rack, desk):
        desk.do("set-pulse", PULSE)
        rack.inject(Fault(kind="dropped-link", containing="INIT", when="after"))
        assert "Stopped at pulse 1. It may or may not have fired" in desk.do("set-pulse", PULSE | {"count": "5"})
        assert is_safe(rack)
        assert len(writes(rack)) == 2
        assert "Ω (" in desk.do("read", {})
    assert desk.result.unknown_pulses == 1


def test_the_loss_of_the_server_ends_a_stage_with_the_rack_safe():
    with on_a_rack() as (rack, desk):
        desk.send("resistance-map", {"repeats": "100000"})
        racks.until(lambda: rack.events)
        desk.server_ends.set()
        desk.thread.join()
        assert is_safe(rack)
        assert "has ended" in desk.send("set-pulse", PULSE)["refusal"]
    assert (desk.result.status, racks.hazards(rack.events)) == ("fault", [])


def test_the_last_values_are_there_for_the_next_console():
    def value(desk, form, key):
        forms = desk.ask("forms")
        return next(each["value"] for each in (forms["operations"] | forms["stages"])[form] if each["key"] == key)

    Path("rule.py").write_text("def rule(bench, settings, choices):\n    return {'r_ohms': bench.read(0, 0, .1).ohms}")
    bench = racks.rack() | {"kind": "sim"}
    with desk_at(bench, protocols=["rule.py"]) as desk:
        assert value(desk, "reset-pulse", "volts") == "-2 V"
        desk.do("reset-pulse", PULSE | {"volts": "-1800 mV"})
        assert desk.do("rule.py", {}).startswith("Done: r resistance")
        assert desk.do("resistance-map", {"vary": "read_volts = [50 mV, 100 mV]"}).startswith("Done")
    with desk_at(bench, log="next.sqlite") as desk:
        assert value(desk, "reset-pulse", "volts") == "-1800 mV"
        assert desk.ask("forms")["last_stage"] == "resistance-map"
        assert desk.ask("forms")["stages"].keys() == NEWEST.keys() - {"sequence"}
    assert hil.replay("hand.sqlite", protocol="rule.py").identical


@pytest.mark.parametrize("example", BENCHES)
def test_each_form_is_within_its_examples_limits_as_it_first_stands(example):
    with desk_at(EXAMPLES / f"{example}.toml", {"kind": "sim"}) as desk:
        forms = desk.ask("forms")
        for name, fields in forms["operations"].items():
            assert ("gate_volts" in [each["key"] for each in fields]) == (example == "1t1r")
            desk.do(name, {each["key"]: each["value"] for each in fields}, pair=(0, 0))
        assert {each["mood"] for each in desk.ask("commands")["entries"]} == {"good"}


def test_a_gate_that_is_typed_reaches_the_chip_within_its_limit():
    small = hil.init(".", source="B2902A", matrix="34980A", size="2x2", preset="1t1r")[-1]
    with emulated(load_bench(small)) as emulation, desk_at(emulation.table) as desk:
        assert "max_gate_volts" in desk.do("set-pulse", {"volts": "1 V", "seconds": "1 ms", "gate_volts": "5 V"})
        desk.do("set-pulse", {"volts": "1 V", "seconds": "1 ms", "gate_volts": "1200 mV"})
        (pulse,) = racks.writes(emulation.rack.events, read_volts=0.2)
    assert (pulse.input, pulse.output, pulse.gate_volts) == (0, 1, pytest.approx(1.2, abs=0.01))


@pytest.mark.parametrize(
    ("protocol", "key", "typed", "value"),
    [
        ("pulse-train", "volts", "\u22121.5 V, 1300 mV", ["-1.5 V", "1300 mV"]),
        ("pulse-train", "volts", "1,5", "1,5"),
        ("pulse-train", "pairs", "[0,1], [1, 0]", [[0, 1], [1, 0]]),
        ("pulse-train", "pairs", " All ", "All"),
        ("pulse-train", "vary", "write_seconds = [1 ms, 1e-2]", {"write_seconds": ["1 ms", 0.01]}),
        ("pulse-train", "vary", "pulses = {from = 1, to = 9, step = 4}", {"pulses": {"from": 1, "to": 9, "step": 4}}),
        ("push-pull", "map", "1,2,0", [1, 2, 0]),
        ("program-array", "targets", r"C:\data\targets, new.csv", r"C:\data\targets, new.csv"),
    ],
)
def test_values_as_they_are_typed_into_a_form(protocol, key, typed, value):
    assert typed_table(NEWEST[protocol].settings, {key: typed, "seed": " "}) == {key: value}
