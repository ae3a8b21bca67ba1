"""The command with real runs, on this machine's cores and on Dask."""

import os
import shutil

import pytest

from testbed import Testbed
from tests.support.runs import CHECKOUT, results_in

SIMULATED = "[options]\nengine = simulate\nsource = as2\nreceivers = as7\n"


@pytest.mark.slow
def test_a_run_with_the_users_files_is_the_same_as_by_hand(sweep, table, tmp_path):
    shutil.copy(CHECKOUT / "examples/my_protocol.py", tmp_path / "=mine.py")
    shutil.copy(CHECKOUT / "topologies/data/tiny.json", tmp_path / "map.json")
    commands = "link as1 as6 down\n wait recovered\n px open('note', 'w').write('hello')"
    status, printed = sweep(
        f"[sweep]\nseeds = 4\ncommands = {commands}\n{SIMULATED}topology = map.json\n"
        "[vary]\nprotocol = '=mine.py'",
        *("--jobs", "2"),
    )
    assert status == 0, printed
    options = {"protocol": str(tmp_path / "=mine.py"), "source": "as2", "receivers": "as7"}
    with Testbed("tiny", engine="simulate", seed=4, out=tmp_path / "hand", **options) as t:
        t.link("as1", "as6", "down")
        t.wait_recovered()
    (row,) = table("runs.csv")
    assert float(row["recovery_ms"]) == results_in(t.folder)["failures"][0]["recovery_ms"] > 0
    assert row["protocol"] == "'=mine.py"
    assert (tmp_path / "out" / row["folder"] / "written/note").read_text() == "hello"
    assert (tmp_path / "out/simulated.png").stat().st_size > 10_000


def test_a_bad_line_of_the_script_is_found_before_any_run(sweep, tmp_path):
    text = f"[sweep]\nseeds = 1\ncommands = tree\n link as2 as7 down\n{SIMULATED}topology = tiny"
    status, printed = sweep(text, "--jobs", "1")
    assert status == 2
    assert "seed 1: [sweep] commands, line 2: " in printed
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_dask_worker_without_root_is_named_before_any_run(sweep, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
        text = "[sweep]\nseeds = 1\n[options]\ntopology = tiny"
        status, printed = sweep(text, "--scheduler", cluster.scheduler_address)
        assert status == 2
        assert f"the worker at {cluster.workers[0].address}" in printed
        assert "without root" in printed
