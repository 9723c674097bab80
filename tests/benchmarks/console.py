"""How soon a click at the console shows its result, on the simulator."""

import statistics
import subprocess
import time

import hil
from tests.helpers.browser import ConsolePage, chromium
from tests.helpers.kill_runs import HIL

# By the browser's own clock: from the click to its outcome under the button, and to the end of the last redrawing.
_TIMED_CLICK = """
const [name, boxes, done] = arguments, turn = desk.turn, times = {};
const plainDraw = draw, waiting = new Set(boxes), began = performance.now();
draw = async (box, charts) => {
  const hasOutcome = "text" in times;
  await plainDraw(box, charts);
  if (!hasOutcome || !waiting.delete(box) || waiting.size) return;
  draw = plainDraw;
  requestAnimationFrame(() => done([times.text, performance.now() - began]));
};
const seen = new MutationObserver(() => {
  if (desk.turn === turn || desk.busy) return;
  times.text = performance.now() - began;
  seen.disconnect();
});
seen.observe(byId("entries"), {childList: true});
byId(name).click();
"""
_BUTTONS = ("do-read", "do-reset-pulse", "do-set-pulse", "do-reset-sweep", "do-set-sweep")


def click(folder, rounds=6):
    hil.init(folder)
    formed = ("--set", "chip.unformed=0")
    with chromium(folder / "profile") as browser:
        _time(browser, folder / "device.toml", formed, _BUTTONS * rounds, ["sweeps", "history"])
        _time(browser, folder / "crossbar.toml", (), ("do-read-all", *_BUTTONS) * rounds, ["map", "sweeps", "history"])


def _time(browser, bench, more, buttons, boxes):
    command = [*HIL, "console", "--bench", str(bench), "--set", "kind=sim", "--log", str(bench.parent), *more]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as console:
        try:
            page = ConsolePage(browser, console.stdout.readline().strip())
            page.wait_for("!!document.querySelector('#history .plot')?.data")
            times = []
            for button in buttons:
                time.sleep(1)
                times.append(browser.execute_async_script(_TIMED_CLICK, button, boxes))
        finally:
            console.terminate()
    for what, each in zip(("its outcome", "every plot"), zip(*times, strict=True), strict=True):
        spread = f"median {statistics.median(each):.0f} ms, at most {max(each):.0f} ms"
        print(f"{bench.name}, {len(each)} clicks, {what}: {spread}")
