import json
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas
import pytest

import hil
from hil.settings.plan import Documents
from hil.studies.sweeps import sweep as sweeping
from hil.studies.sweeps.sweep import Sweep
from protocols.registry import RELEASES
from tests.helpers import racks
from tests.helpers.chips import sim

CAMPAIGN, BENCH = {"protocol": "mistakes", "map": "random", "max_steps": 100}, sim(read_noise=1e-5)
VARY = {"chip.bulk": [10, 40]}


def test_results_depend_on_the_seed_and_not_on_the_workers():
    alone = hil.sweep(CAMPAIGN, BENCH, chips=12, vary=VARY, jobs=1)
    assert hil.sweep(CAMPAIGN, BENCH, chips=12, vary=VARY, jobs=2) == alone
    assert hil.sweep(CAMPAIGN | {"seed": 50}, BENCH, chips=12, vary=VARY, jobs=1) != alone


def test_tables_plot_and_one_chip_again_with_a_log(cli, examples):
    settings = "learn.toml --bench sim.toml --set map=random --set chip.read_noise=1e-4 --json"
    printed = cli(f"sweep {settings} --chips 5 --jobs 1 --out out --vary protocol=mistakes,push-pull --set margin=0.02")
    assert [(point["protocol"], point["chips"]) for point in printed.json] == [("mistakes", 5), ("push-pull", 5)]
    assert {"learned", "verified", "correct", "verified_but_wrong", "median_pulses"} < printed.json[0].keys()
    chips = pandas.read_csv("out/chips.csv")
    assert chips.groupby("protocol").pulses.sum().tolist() == [point["total_pulses"] for point in printed.json]
    assert Path("out/sweep.png").read_bytes().startswith(b"\x89PNG")
    again = cli(f"run {settings} --set protocol=mistakes --sweep-chip 3").json
    assert (again["pulses"], again["reads"]) == (chips.pulses[3], chips.reads[3])


def test_a_campaign_with_nothing_to_learn_is_not_counted_as_failing(cli, examples):
    Path("map.toml").write_text('protocol = "resistance-map"')
    command = "sweep map.toml --bench sim.toml --chips 2 --jobs 1 --vary chip.bulk=5,10"
    for point in cli(f"{command} --json").json:
        assert [point[key] for key in ("learned", "verified", "verified_high")] == [None] * 3
        assert (point["median_pulses"], point["median_reads"] > 0) == (0, True)
    assert "nothing to learn" in cli(command).out


def test_it_counts_failed_stages_and_destroyed_devices(cli):
    Path("form.toml").write_text('protocol = "form"\nstep_volts = 0.2')
    Path("device.toml").write_text('kind = "sim"\nchip.preset = "filament"')
    command = "sweep form.toml --bench device.toml --chips 3 --jobs 1 --vary compliance_amps=1e-4,5e-3 --out out"
    keys = ("succeeded", "failed_stages", "destroyed", "device_yield")
    assert [[point[key] for key in keys] for point in cli(f"{command} --json").json] == [[3, 0, 0, 1], [0, 3, 3, 0]]
    assert pandas.read_csv("out/chips.csv").destroyed.tolist() == [0, 0, 0, 1, 1, 1]
    assert "destroyed" in cli(command).out


def test_an_interrupted_sweep_continues(mocker):
    whole, trial, calls = hil.sweep(CAMPAIGN, BENCH, chips=8, vary=VARY, jobs=1), sweeping.run_trial, []

    def interrupted_once(plan):
        calls.append(plan)
        if len(calls) == 11:
            raise KeyboardInterrupt
        return trial(plan)

    mocker.patch.object(sweeping, "run_trial", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        hil.sweep(CAMPAIGN, BENCH, chips=8, vary=VARY, jobs=1, out="out")
    with Path("out/progress.jsonl").open("a") as file:
        file.write('{"point": 1, "chi')
    assert hil.sweep(CAMPAIGN, BENCH, chips=8, vary=VARY, jobs=1, out="out") == whole
    assert len(calls) == 17
    with pytest.raises(hil.InputError, match="other settings"):
        hil.sweep(CAMPAIGN, sim(), chips=8, vary=VARY, jobs=1, out="out")


def test_on_a_dask_cluster_with_a_worker_killed():
    distributed = pytest.importorskip("distributed")
    whole, progress = hil.sweep(CAMPAIGN, BENCH, chips=300, jobs=1), Path("out/progress.jsonl")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=0, protocol="tcp://", **loopback) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--nthreads", "1"]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard", "--no-nanny"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        ended, saved_at_the_kill = threading.Event(), []

        def kill_one():
            while not ended.is_set() and not (progress.exists() and progress.read_text().count("\n") > 1):
                time.sleep(0.005)
            workers[0].kill()
            saved_at_the_kill.append(progress.read_text().count("\n"))

        killer = threading.Thread(target=kill_one)
        try:
            cluster.wait_for_workers(2, timeout=120)
            killer.start()
            assert hil.sweep(CAMPAIGN, BENCH, chips=300, scheduler=cluster.scheduler_address, out="out") == whole
        finally:
            ended.set()
            for worker in workers:
                worker.kill()
                worker.wait()
    assert 1 < saved_at_the_kill[0] < 300


@pytest.mark.parametrize(
    ("name", "released"),
    list(
        zip(
            list(racks.RACKS)[:5],  # those that it had
            ["52ab4c870903a88d", "cbec2ef06fe91f7b", "12baa6ba6824baf0", "caf05fa620f6f9b4", "16a745f7a6b47651"],
            strict=True,
        )
    ),
)
def test_the_folder_of_the_first_releases_sweep_is_still_its_own(name, released):
    documents = Documents.read({"protocol": "mistakes", "map": [1, 2, 0]}, racks.rack(name))
    assert Sweep.of(documents, {}, 1).fingerprint() == released
    assert Sweep.of(documents.overridden({"source.pulse_overhead_seconds": 0.002}), {}, 1).fingerprint() != released


@pytest.mark.parametrize(("preset", "released"), [("analog", "c01c73386469b3f4"), ("filament", "8b4d56d5f62a5a2f")])
def test_and_so_is_that_of_the_second_releases_on_its_nonlinear_presets(preset, released):
    hold = {"protocol": "hold", "map": "identity", "checks": 1, "interval_seconds": 1}
    documents = Documents.read(hold, {"kind": "sim", "chip": {"preset": preset}})
    assert Sweep.of(documents, {}, 1).fingerprint() == released
    for change in ({"chip.filamentary": preset == "analog"}, {"chip.spread_loss": 0.01}):
        assert Sweep.of(documents.overridden(change), {}, 1).fingerprint() != released


def test_so_is_that_of_its_characterisation(examples):
    Path("progress.jsonl").write_text('{"format": 1, "sweep": "db0b8e333bb64527"}\n')
    assert Sweep.begun_earlier(Documents.read("characterise.toml", "lab.toml"), {}, 1, lambda _: Path())


def test_a_sweep_that_the_first_release_began_goes_on_with_its_rule(cli, examples):
    Path("begun").mkdir()
    Path("begun/progress.jsonl").write_bytes(Path(__file__).with_name("first_release_progress.jsonl").read_bytes())
    assert "Continuing: 1 of 2" in cli("sweep learn.toml --bench sim.toml --chips 2 --jobs 1 --out begun").err
    assert pandas.read_csv("begun/chips.csv").pulses.tolist() == [89, 83]  # as that release gives
    cli("sweep learn.toml --bench sim.toml --chips 2 --jobs 1 --out fresh")
    assert pandas.read_csv("fresh/chips.csv").pulses.tolist() != [89, 83]


SECOND_RELEASE_SWEEPS = Path(__file__).with_name("second_release_sweeps.jsonl").read_text("utf-8").splitlines()


@pytest.mark.parametrize("begun", list(map(json.loads, SECOND_RELEASE_SWEEPS)), ids=lambda begun: begun["name"])
def test_so_does_one_that_the_second_release_began(begun, mocker):
    """Each has what that release saved of the first chip, and the pulses that it gave to both."""
    Path("begun").mkdir()
    Path("begun/progress.jsonl").write_text(begun["progress"])
    mocker.patch("hil.studies.sweeps.plot.plot_sweep")
    run_trial = mocker.spy(sweeping, "run_trial")
    (point,) = hil.sweep(begun["campaign"], begun["bench"], chips=2, jobs=1, out="begun")
    assert (point["chips"], point["examined"]) == (2, 1)
    pulses = pandas.read_csv("begun/chips.csv").pulses.tolist()
    assert pulses[0] == begun["pulses"][0]
    if "source" not in begun["bench"]:  # the figures for an instrument's noise may be corrected
        assert pulses[1] == begun["pulses"][1]
    ((plan,),) = [call.args for call in run_trial.call_args_list]
    assert [stage.protocol for stage in plan.stages] == [RELEASES[1][stage.protocol.name] for stage in plan.stages]
