"""How the time of a report across devices grows with their number."""

import time

import hil

_DEAD_IN_TWENTY = {4: "chip.stuck_open", 13: "chip.stuck_short"}


def many_logs(folder):
    hil.init(folder)
    logs = []
    for number in range(200):
        changes = {"kind": "sim", "chip.seed": number}
        if flaw := _DEAD_IN_TWENTY.get(number % 20):
            changes[flaw] = 1
        log = folder / f"wafer/{number}.sqlite"
        logs.append(hil.run(folder / "form.toml", folder / "device.toml", log=log, overrides=changes).log)
    hil.report(logs[:2])  # loads Matplotlib, which is no part of either time
    for count in (20, 200):
        began = time.process_time()
        page = hil.report(logs[:count], folder / f"{count}.html").read_text("utf-8")
        seconds = time.process_time() - began
        said = page.partition('class="yield"><strong>')[2].partition("<")[0]
        print(f"{count} logs of 20 loops each: {seconds:.1f} s of CPU. {said}")
