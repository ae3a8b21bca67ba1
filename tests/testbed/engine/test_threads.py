"""No thread of a run dies unnoticed, no listener's error is lost, and no wait outlasts its time."""

import ast
import math

import pytest

from testbed import Testbed
from testbed.engine.threads import Worker, start_thread
from testbed.errors import BadInput, RunFailed
from tests.support.runs import CHECKOUT, flow

OPTIONS = {"protocol": "pim", "source": "as2", "receivers": ["as7"], "rate": "500k"}
ENGINES = ["simulate", pytest.param("emulate", marks=pytest.mark.root)]
OWN_THREADS = {
    "engine/threads.py": "it reports",
    "emulator/kernel/sandbox.py": "the caller reads each result",
    "emulator/kernel/pipe.py": "the caller reads each result",
    "emulator/kernel/parallel.py": "the caller reads each result",
    "emulator/observe/taps.py": "it only closes sockets",
    "emulator/mininet/shell.py": "it only awaits a process",
    "dataplanes/tunnels/emulated.py": "the plane reads the result",
    "api/run.py": "it only halts the streams",
}


def test_a_run_starts_no_thread_whose_error_would_be_lost():
    found, package = set(), CHECKOUT / "testbed"
    for file in package.rglob("*.py"):
        if (name := file.relative_to(package)).parts[0] in ("sweeps", "cli"):
            continue  # These run sweeps' processes, which their callers watch.
        for node in ast.walk(ast.parse(file.read_text())):
            for used in [node.func] if isinstance(node, ast.Call) else getattr(node, "bases", ()):
                if ast.unparse(used).split(".")[-1] in ("Thread", "Timer", "ThreadPoolExecutor"):
                    found.add(name.as_posix())
    assert found == set(OWN_THREADS)


def test_a_thread_or_a_job_that_raises_is_reported_with_its_line():
    causes = []
    start_thread("reader", lambda: {}["key"], causes.append).join()
    with Worker("errands", causes.append, expected=(KeyError,)) as worker:
        worker.submit(lambda: {}["expected"])
        worker.submit(lambda: 1 / 0)
    reader, errands = causes
    assert reader.startswith("the run's reader thread failed: test_threads.py, line ")
    assert errands.endswith("ZeroDivisionError: division by zero")


def raising_once_at(kind):
    errors = [KeyError("a typo")]

    def listener(event):
        if event["event"] == kind and errors:
            raise errors.pop()

    return listener


@pytest.mark.parametrize("engine", ENGINES)
def test_a_listeners_error_reaches_the_caller_and_the_counts_go_on(engine, tmp_path):
    heard, t = [], Testbed("tiny", engine=engine, out=tmp_path, **OPTIONS)
    t.listeners += raising_once_at("outcome"), raising_once_at("stopped"), heard.append
    with pytest.raises(KeyError, match="a typo"), t:
        t.link("as1", "as6", "down")
        with pytest.raises(KeyError, match="a typo"):
            t.wait(30)
        flow(t)
        assert t.wait_recovered().recovery_ms
    assert {"outcome", "stopped"} <= {event["event"] for event in heard}
    assert t.results()["error"] is None
    assert (tmp_path / "report.html").exists()


@pytest.mark.root
def test_an_error_in_the_watcher_ends_the_run_with_its_results(tmp_path, monkeypatch):
    with (
        pytest.raises(RunFailed, match=r"the run's watcher thread failed: .*ZeroDivisionError"),
        Testbed("tiny", out=tmp_path, **OPTIONS) as t,
    ):
        monkeypatch.setattr(t.engine.bgp, "session_changes", lambda: 1 / 0)
        t.wait(30)
    assert "watcher" in t.results()["error"]


@pytest.mark.parametrize("timeout_s", [0, 0.1, 0.7])
@pytest.mark.parametrize("wait", ["wait_recovered", "wait_steady"])
def test_no_wait_outlasts_its_timeout(simulated, wait, timeout_s):
    with simulated(**OPTIONS) as t:
        t.link("as1", "as6", "drop")
        began_s = t.engine.now()
        getattr(t, wait)(timeout_s)
        assert t.engine.now() - began_s == pytest.approx(timeout_s)
        assert any("is incomplete" in note for note in t.notes) == (wait == "wait_recovered")


def test_a_timeout_that_would_never_run_out_is_refused(simulated):
    with simulated(**OPTIONS) as t, pytest.raises(BadInput, match="not nan"):
        t.wait_until(lambda: t.engine.now() > 60, math.nan)
