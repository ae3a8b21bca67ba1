"""Time limits and Ctrl-C, here and on a loopback cluster whose workers have other folders."""

import csv
import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from testbed import RunFailed
from testbed.sweeps.execution import process
from testbed.sweeps.execution.workers import Workers
from testbed.sweeps.folder import fingerprint
from testbed.sweeps.functions import Sweep
from tests.support.runs import CHECKOUT, eventually

pytestmark = pytest.mark.slow

SIMULATED = "[options]\nengine = simulate\ntopology = tiny\nprotocol = pim\n"
DEAF = "import os, signal; signal.signal(15, signal.SIG_IGN); signal.signal(2, signal.SIG_IGN)"
HANG = DEAF + "; open('{}', 'a').write(f'{{os.getpid()}} '); signal.pause()"


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """Its worker starts in another folder, which has a stale copy of the user's module."""
    from distributed import LocalCluster

    elsewhere = tmp_path_factory.mktemp("worker")
    (elsewhere / "own_base.py").write_text("raise ValueError('stale')")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(elsewhere)
        patch.syspath_prepend(elsewhere)
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        cluster = LocalCluster(n_workers=1, threads_per_worker=2, memory_limit="1GB", **loopback)
    with cluster:
        yield cluster.scheduler_address


@pytest.fixture(params=["here", "cluster"])
def place(request):
    return request.getfixturevalue("scheduler") if request.param == "cluster" else None


def have_ended(pids):
    for pid in pids.read_text().split():
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE:
                return False
    return True


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_stuck_run_of_own_code_is_recorded_and_costs_no_other(command, tmp_path, place):
    (mark := tmp_path / "hangs").touch()
    (tmp_path / "own.py").write_text(
        "from pathlib import Path\n"
        "def measure(run):\n"
        f"    if run['seed'] == 1 and Path('{mark}').exists():\n"
        f"        {HANG.format(tmp_path / 'pids')}\n"
        "    return {'figure': 1}\n"
        "def report(results):\n"
        "    return ['the table']\n"
    )
    (tmp_path / "s.ini").write_text(
        "[sweep]\nseeds = 1-3\ncode = own.py\n[options]\nengine = simulate"
    )
    line = f"sweep s.ini --out out {f'--scheduler {place}' if place else '--jobs 2'}"
    status, printed = command(f"{line} --time-limit 8")
    assert (status, "1 of 3 runs failed or are stuck" in printed) == (1, True)
    made = rows(tmp_path / "out/runs.csv")
    assert [row["status"] for row in made] == ["stuck", "finished", "finished"]
    assert "stopped after 8 s; give a longer --time-limit" in made[0]["problem"]
    assert have_ended(tmp_path / "pids") and not (tmp_path / "out/table.md").exists()
    mark.unlink()
    status, printed = command(line)
    assert (status, "2 of 3 runs are kept" in printed, "the table" in printed) == (0, True, True)
    assert {row["status"] for row in rows(tmp_path / "out/runs.csv")} == {"finished"}


def test_a_stuck_run_of_a_function_ends_its_sweep(tmp_path, place):
    def measure(case, folder):
        exec(HANG.format(tmp_path / "pids"))

    with pytest.raises(RunFailed, match=r"1 was stopped after 6 s; give a longer --time-limit"):
        Sweep(tmp_path, {}).run([{"number": 1}], measure, Workers(2, place, time_limit_s=6))
    assert have_ended(tmp_path / "pids")


def test_a_run_that_ignores_sigterm_is_recorded_as_stuck(command, tmp_path, place, monkeypatch):
    monkeypatch.setattr(process, "_GRACE_S", 0.1)
    monkeypatch.setattr("testbed.sweeps.execution.running.check", lambda *_: None)
    hang = HANG.format(tmp_path / "pids")
    (tmp_path / "s.ini").write_text(f"[sweep]\nseeds = 1\ncommands = px {hang}\n{SIMULATED}")
    where = f"--scheduler {place}" if place else "--jobs 1"
    status, printed = command(f"sweep s.ini --out out --time-limit 5s {where}")
    assert (status, "(seed 1) were stuck" in printed) == (1, True)
    assert [row["status"] for row in rows(tmp_path / "out/runs.csv")] == ["stuck"]
    assert (tmp_path / "out/runs/1-seed1.1/output.txt").exists()


def test_resilience_goes_on_after_a_protocol_that_is_stuck(command, own_files, monkeypatch):
    monkeypatch.setattr(process, "_GRACE_S", 0.1)
    (own_files / "own_base.py").write_text(
        "import os, signal\nSECOND = 1.0\nif os.path.exists('../job.json'):\n    signal.pause()"
    )
    monkeypatch.setattr("testbed.sweeps.execution.running.check", lambda *_: None)
    line = "experiment resilience tiny --engine simulate --receivers 1 --kind link-down --out a"
    status, printed = command(f"{line} --protocol mine.py --protocol pim --jobs 1 --time-limit 10")
    assert (status, "protocol=mine.py: 1 of 1 runs (seed 1) were stuck" in printed) == (1, True)
    assert [row["status"] for row in rows(own_files / "a/runs.csv")] == ["stuck", "finished"]


def test_ctrl_c_ends_every_run_and_keeps_the_finished(tmp_path, place):
    """The last run is sending a large folder back, and the one before it hears no signal."""
    (tmp_path / "quick").write_text("")
    (tmp_path / "deaf").write_text(f"px {HANG.format(pids := tmp_path / 'pids')}")
    (tmp_path / "large").write_text("px open('big', 'wb').write(bytes(30_000_000))")
    vary = "[vary]\nscript = quick deaf large"
    (tmp_path / "s.ini").write_text(f"[sweep]\nseeds = 1\n{SIMULATED}{vary}")
    (scratch := tmp_path / "scratch").mkdir()
    where = ["--scheduler", place] if place else ["--jobs", "2"]

    def is_sending():
        for worker in psutil.Process(sweep.pid).children():
            with suppress(OSError):
                if "pipe_write" in Path(f"/proc/{worker.pid}/wchan").read_text():
                    return True
        sent = [*scratch.glob("*/answer*"), *tmp_path.glob("out/runs/3-*")]
        return bool(place or sent)

    with subprocess.Popen(
        [sys.executable, "-m", "testbed", "sweep", "s.ini", "--out", "out", *where],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(CHECKOUT), "TMPDIR": str(scratch)},
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as sweep:
        try:
            kept = tmp_path / "out/runs/1-quick-seed1.json"
            eventually(lambda: kept.exists() and pids.exists() and is_sending(), 120)
            os.killpg(sweep.pid, signal.SIGINT)
            assert sweep.wait(60) == 1
        finally:
            sweep.kill()
        assert sweep.stderr.read().strip() == b"interrupted; what had finished is kept"
    assert json.loads(kept.read_text())[0]["error"] is None
    eventually(lambda: have_ended(pids) and not any(scratch.glob("testbed-*")))


@pytest.mark.parametrize(
    "line",
    [
        "fault-campaign ring.txt --protocol mine.py --faults 0 --receivers 1",
        "lcast-replay --engine simulate --topology tiny --trace day.csv --fanouts 2 --systems rnd",
        "lcast-scale --topology tiny --clients 20 --fanouts 2 --traces tai --systems lat"
        " --control-only --latencies wide.txt",
    ],
    ids=lambda line: line.split()[0],
)
def test_an_experiments_inputs_reach_the_workers(command, own_files, scheduler, monkeypatch, line):
    monkeypatch.setattr("testbed.sweeps.summary.figures.save", lambda *_: None)
    (own_files / "day.csv").write_text("client,as,start,end\n1,7,0,60\n2,3,5,90\n3,5,9,70\n")
    (own_files / "wide.txt").write_text("".join(f"{n} {n + 1}\n" for n in range(1, 20)))
    for out, where in ("there", f"--scheduler {scheduler}"), ("here", "--jobs 1 --time-limit 0"):
        status, printed = command(f"experiment {line} --out {out} {where}")
        assert status == 0, printed
    here, there = (own_files / out / "runs.csv" for out in ("here", "there"))
    assert rows(here) == rows(there) != []


def test_a_protocols_modules_reach_the_workers(command, own_files, scheduler):
    text = f"[sweep]\nseeds = 1\n{SIMULATED}".replace("pim", "mine.py")
    (own_files / "s.ini").write_text(text)
    status, printed = command(f"sweep s.ini --scheduler {scheduler}")
    assert status == 0, printed


def test_a_file_too_large_for_the_worker_costs_no_result(command, tmp_path, scheduler):
    large = "px open('large', 'wb').truncate(200_000_000)"
    (tmp_path / "s.ini").write_text(f"[sweep]\nseeds = 1\ncommands = {large}\n{SIMULATED}")
    status, printed = command(f"sweep s.ini --out out --scheduler {scheduler}")
    assert (status, "runs/1-seed1.1 lacks written/large" in printed) == (0, True)
    assert [row["status"] for row in rows(tmp_path / "out/runs.csv")] == ["finished"]


def test_a_worker_with_other_code_is_named_before_any_run(
    command, tmp_path, scheduler, monkeypatch
):
    code = fingerprint.code_digests() | {"controllers/pim/__init__.py": "mended"}
    monkeypatch.setattr(fingerprint, "code_digests", lambda: code)
    (tmp_path / "s.ini").write_text(f"[sweep]\nseeds = 1\n{SIMULATED}")
    status, printed = command(f"sweep s.ini --out out --scheduler {scheduler}")
    assert (status, (tmp_path / "out").exists()) == (2, False)
    assert re.search(r"the worker at tcp:.*\(controllers/pim/__init__.py\)", printed)
