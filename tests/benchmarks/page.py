"""What the live page costs: on a very long log, and to the run that it shows."""

import contextlib
import statistics
import subprocess
import time

import psutil

import hil
from tests.helpers.browser import chromium
from tests.helpers.kill_runs import HIL, last_seq
from tests.helpers.racks import until

_DRAWN = "return ['map', 'stage', 'history'].every(box => document.querySelector(`#${box} .plot`)?.data)"


@contextlib.contextmanager
def _served(log):
    with subprocess.Popen([*HIL, "watch", str(log), "--web"], stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().strip(), psutil.Process(server.pid)
        finally:
            server.kill()


def long_page(folder):
    hil.init(folder)
    campaign = {"protocol": "endurance", "cycles": 500_000, "repeats": 9}
    log = hil.run(campaign, folder / "sim.toml", log=folder / "long.sqlite", overrides={"chip.read_noise": 1e-3}).log
    with chromium(folder / "profile") as browser:
        start = time.perf_counter()
        with _served(log) as (address, server):
            browser.get(address)
            until(lambda: time.sleep(0.05) or browser.execute_script(_DRAWN))
            opened, peak = time.perf_counter() - start, 0
            while "Still reading" in browser.find_element("id", "counts").text:
                peak = max(peak, server.memory_info().rss)
                time.sleep(0.2)
            counted, heap = (
                time.perf_counter() - start,
                browser.execute_script("return performance.memory.usedJSHeapSize"),
            )
    print(
        f"{last_seq(folder / 'long.sqlite'):,} operations: every chart is drawn {opened:.1f} s after the command, and "
        f"every row counted after {counted:.0f} s; the server takes {peak / 1e6:.0f} MB, the page {heap / 1e6:.0f} MB"
    )


def page_cost(folder, rounds=3):
    """Runs with the instruments' delays, with no page and with an open one in turn."""
    hil.init(folder)
    campaign, seconds = {"protocol": "pulse-train", "volts": [-1.5, 1.3], "pulses": 60}, {False: [], True: []}
    with chromium(folder / "profile") as browser:
        for number in range(2 * rounds):
            log, watched = folder / f"{number}.sqlite", bool(number % 2)
            with contextlib.ExitStack() as stack:
                browser.get(stack.enter_context(hil.watch(log)).address if watched else "about:blank")
                time.sleep(2)
                result = hil.run(
                    campaign, folder / "crossbar.toml", log=log, emulate=True, overrides={"emulator.delays": True}
                )
                assert not watched or browser.execute_script(_DRAWN)
            seconds[watched].append(result.bench_seconds)
    alone, watched = (statistics.median(each) for each in seconds.values())
    print(f"{alone:.1f} s alone, {watched:.1f} s with the page open: {watched / alone - 1:+.1%}; all: {seconds}")
