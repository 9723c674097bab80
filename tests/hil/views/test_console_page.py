"""The console as its user has it: a command, a browser and an emulated rack."""

import http.client
import json
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest

import hil
from hil.benches.emulation import emulated
from hil.settings.plan import load_bench
from tests.helpers import racks
from tests.helpers.browser import ConsolePage, chromium
from tests.helpers.chips import lab
from tests.helpers.kill_runs import HIL


def posted(address, turn, path="", **headers):
    """The status of a command that would pulse the chip."""
    parts = urlsplit(address)
    command = {"turn": turn, "form": "reset-pulse", "pair": [0, 0], "values": {"volts": "-1", "seconds": "0.01"}}
    connection = http.client.HTTPConnection(parts.hostname, parts.port)
    headers = {"Content-Type": "application/json"} | {key.replace("_", "-"): text for key, text in headers.items()}
    connection.request("POST", path or f"{parts.path}command", json.dumps(command), headers)
    return connection.getresponse().status


def test_a_device_is_formed_swept_and_pulsed_by_hand(tmp_path, examples):
    with chromium(tmp_path / "profile") as browser, emulated(load_bench("device.toml")) as emulation:
        rack = emulation.rack
        emulation.write_bench(Path("rack.toml"))
        command = [*HIL, "console", "--bench", "rack.toml", "--log", "hand.sqlite"]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as console:
            try:
                address = console.stdout.readline().strip()
                page = ConsolePage(browser, address)
                page.choose_stage("form")
                page.fill("form-compliance_amps", "100 uA")
                page.fill("form-step_volts", "0.25")
                assert "forming voltage" in page.click("run-stage")
                page.click("do-reset-sweep")
                assert "in compliance from" in page.click("do-set-sweep")
                racks.until(lambda: page.points("sweeps") > 100 and page.points("history"))

                before = len(racks.writes(rack.events))
                page.fill("reset-pulse-volts", "-1400 mV")
                page.click("do-reset-pulse", twice=True)
                page.fill("set-pulse-volts", "9 V")
                assert "past limits.max_volts" in page.click("do-set-pulse")
                assert "past limits.max_volts" in page.text("#pulse .answer")
                page = ConsolePage(browser, address)  # a reload
                assert browser.find_element("id", "reset-pulse-volts").get_property("value") == "-1400 mV"
                assert not browser.get_log("browser")

                turn = page.turn()
                assert posted(address, turn - 2) == posted(address, turn, Content_Type="text/plain") == 409
                assert posted(address, turn, "/command") == posted(address, turn, "/guess/command") == 403
                assert posted(address, turn, Origin="http://127.0.0.1:1") == posted(address, turn, Origin="null") == 403
                assert posted(address, turn, Host=f"example.test:{urlsplit(address).port}") == 403
                (pulse,) = racks.writes(rack.events)[before:]
                assert pulse.volts == pytest.approx(-1.4, abs=0.01)
                campaign = browser.execute_script("return fetch('campaign').then(answer => answer.text())")

                page.fill("reset-pulse-count", "5000")
                page.click("do-reset-pulse", wait=False)
                racks.until(lambda: len(racks.writes(rack.events)) > before + 2)
                (server,) = psutil.Process(console.pid).children()
                server.kill()
                assert console.wait(60) == 3
            finally:
                console.kill()
        assert not rack.output_on and not racks.hazards(rack.events)
        logged = hil.read_log("hand.sqlite").query("op != 'read' and abs(volts) > 0.15")
        truth = racks.writes(rack.events)
        assert [each.volts for each in truth] == pytest.approx(list(logged["volts"]), abs=0.01)
        assert [each.seconds for each in truth] == pytest.approx(list(logged["seconds"]), rel=0.2)
    replayed = hil.replay("hand.sqlite")
    assert replayed.identical and replayed.decisions
    Path("again.toml").write_text(campaign, "utf-8")
    again = hil.run("again.toml", "device.toml", overrides={"kind": "sim"})
    assert again.succeeded and [each.protocol for each in again.stages] == ["form", "sequence"]
    assert again.stages[1].pulses == 3


def test_a_page_that_watches_has_no_way_to_the_chip():
    with hil.open_bench(lab(), log="hand.sqlite") as bench, hil.watch(bench.log) as page:
        bench.read(0, 0)
        assert posted(page.address, 0) == posted(page.address, 0, f"{urlsplit(page.address).path}abort") == 404
    assert list(hil.read_log(bench.log)["op"]) == ["read"]
