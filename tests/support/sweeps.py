import signal
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from testbed.cli import sweep_job
from testbed.cli.main import main
from testbed.errors import BadInput
from testbed.sweeps.execution import job, task
from testbed.sweeps.execution.transfer import pack, unpack
from testbed.sweeps.execution.workers import Workers
from tests.support.runs import CHECKOUT


@pytest.fixture
def command(tmp_path, capfd, monkeypatch):
    """Runs `testbed` in the test's folder. Returns the status and all that it printed."""
    monkeypatch.setattr(signal, "signal", lambda number, handler: None)
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as ending:
            main(line.split())
        return ending.value.code or 0, "".join(capfd.readouterr())

    return run


@pytest.fixture
def own_files(tmp_path, monkeypatch):
    """A ring, and a protocol that imports a module, which imports another."""
    (tmp_path / "ring.txt").write_text("".join(f"{n} {n % 5 + 1}\n" for n in range(1, 6)))
    example = (CHECKOUT / "examples/my_protocol.py").read_text()
    assert "REFRESH_S = 1.0" in example
    imported = example.replace("REFRESH_S = 1.0", "from own_timers import REFRESH_S")
    (tmp_path / "mine.py").write_text(imported)
    (tmp_path / "own_timers.py").write_text("from own_base import SECOND as REFRESH_S")
    (tmp_path / "own_base.py").write_text("SECOND = 1.0")
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for name in "own_timers", "own_base":
        sys.modules.pop(name, None)


@pytest.fixture
def in_this_process(monkeypatch):
    """Has a sweep's own `measure` called without the half second that a process takes to start."""

    def perform(order):
        with TemporaryDirectory() as scratch, monkeypatch.context() as patch:
            unpack(order.files, Path(scratch))
            patch.chdir(scratch)
            try:
                for _, arguments in order.checks:
                    sweep_job._check(arguments, with_machine=False)
                if order.checks:
                    return job.Result("here", None)
                task.perform(order.task, *sweep_job._keywords([*order.run, "--out=made"]))
            except BadInput as error:
                return job.Result("here", str(error), is_refused=True)
            return job.Result("here", None, folder=pack(Path("made")))

    monkeypatch.setattr(job, "perform", perform)
    monkeypatch.setattr(Workers, "run", lambda _, jobs, **__: ((n, j()) for n, j in jobs.items()))
