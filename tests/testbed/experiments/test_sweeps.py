"""Sweeps on several cores and on Dask, and the scripts that make the papers' figures."""

import os
import pickle
import runpy
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from testbed import BadInput, RunFailed, bootstrap
from testbed.sweeps.execution.workers import Workers
from testbed.sweeps.functions import Sweep
from tests.support.runs import CHECKOUT

CASES = [{"number": number} for number in range(6)]
SQUARES = [{"number": number, "square": number**2} for number in range(6)]


def square(case, folder):
    return {"square": case["number"] ** 2}


def die_once(mark, case, folder):
    if case["number"] == 3 and not Path(mark).exists():
        Path(mark).touch()
        os._exit(1)
    return square(case, folder)


def die(case, folder):
    os._exit(1)


@pytest.mark.slow
def test_an_interrupted_sweep_keeps_its_runs(tmp_path):
    def interrupted(case, folder):
        if case["number"] == 4:
            raise KeyboardInterrupt
        return square(case, folder)

    with pytest.raises(KeyboardInterrupt):
        Sweep(tmp_path, {}).run(CASES, interrupted)
    made = []
    rows = Sweep(tmp_path, {}).run(CASES, lambda *run: made.append(run[0]) or square(*run))
    assert (rows, made) == (SQUARES, CASES[4:])
    with pytest.raises(BadInput, match="holds a sweep"):
        Sweep(tmp_path, {"other": 1})


def test_a_lost_process_loses_no_run(tmp_path):
    measure = partial(die_once, tmp_path / "died")
    assert Sweep(tmp_path, {}).run(CASES, measure, Workers(2)) == SQUARES
    assert (tmp_path / "died").exists()


def test_a_run_that_kills_every_process_is_an_error(tmp_path):
    with pytest.raises(RunFailed, match="keep dying"):
        Sweep(tmp_path, {}).run(CASES[:1], die, Workers(2))


@pytest.mark.slow
def test_a_lost_dask_worker_loses_no_run(tmp_path):
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        workers = Workers(scheduler=cluster.scheduler_address)
        assert Sweep(tmp_path, {}).run(CASES, partial(die_once, tmp_path / "d"), workers) == SQUARES
    assert (tmp_path / "d").exists()


def assert_written(folder, plot):
    assert "Paper" in (folder / "table.md").read_text()
    assert (folder / plot).stat().st_size > 10_000


@pytest.mark.slow
def test_a_script_runs_as_a_program_on_several_cores(tmp_path):
    options = "internet:300", "--leaves", "20", "40", "--runs", "1", "--jobs", "2"
    command = [sys.executable, CHECKOUT / "scripts/gcmr_scale.py", *options, "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert_written(tmp_path, "internet-300.png")


@pytest.fixture
def run_here(monkeypatch):
    """A script as a program, but with this process's imports. Jobs are pickled as for workers."""

    def run_jobs(workers, jobs, **_):
        return [(name, job()) for name, job in pickle.loads(pickle.dumps(jobs)).items()]

    def run(script, *options):
        monkeypatch.setattr(sys, "argv", [script, *map(str, options)])
        with pytest.raises(SystemExit) as ending:
            runpy.run_path(CHECKOUT / "scripts" / script, run_name="__main__")
        return ending.value.code or 0

    monkeypatch.setattr(Workers, "run", run_jobs)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(bootstrap, "use_checkout_venv", lambda module: None)
    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "options", "plot"),
    [
        (
            "lcast_scale",
            "--topology internet:20 --clients 60 --fanouts 2 --traces tai --systems lat cim",
            "tai-details.png",
        ),
        ("beam", "--quick --groups 20 --thresholds 0.1 --seconds 20", "beam.png"),
        ("multipath", "--quick --seconds 10 --models NM-IIb DVMRP", "multipath.png"),
        ("island_multicast", "--engine simulate --quick --sizes 6 12", "islands.png"),
    ],
)
def test_a_script_writes_its_plots_and_a_table_beside_the_papers(
    run_here, tmp_path, script, options, plot
):
    assert run_here(f"{script}.py", *options.split(), "--out", tmp_path) == 0
    assert_written(tmp_path, plot)


@pytest.mark.slow
def test_each_repair_of_gcmr_is_run_for_each_failure(run_here, tmp_path):
    options = "--topology", "internet:20", "--receivers", 4, "--runs", 1, "--out", tmp_path
    assert run_here("gcmr_repair.py", *options) == 0
    assert len(list(tmp_path.glob("runs/*.json"))) == 4


def test_gcmr_and_pim_cost_what_the_graph_says(tmp_path):
    import networkx as nx  # Not above, since each worker of the tests above imports this file.

    from testbed.experiments.gcmr import scale as gcmr_scale

    def cost(system):
        case = {"map": "m", "system": system, "seed": 1}
        run = gcmr_scale.measure({"m": "internet:400"}, [60], case, tmp_path / system)
        return run["points"][0]["cost"]

    experiment = gcmr_scale.testbed_for("internet:400", 60, "pim", 1, tmp_path).experiment
    graph, source = experiment.topology.graph, experiment.source
    hops, greedy, shortest = nx.shortest_path_length(graph, source), {source}, {source}
    for leaf in experiment.receivers:
        greedy.update(nx.multi_source_dijkstra(graph, greedy, leaf)[1])
        while leaf not in shortest:
            shortest.add(leaf)
            leaf = min(graph[leaf], key=lambda far: (hops[far], far))
    assert cost("pim") == len(shortest) - 1
    assert cost("gcmr") == pytest.approx(len(greedy) - 1, rel=0.05)  # Ties differ.
