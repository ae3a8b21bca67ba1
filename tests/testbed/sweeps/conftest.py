import csv
import signal
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from testbed.cli import sweep_job
from testbed.cli.main import main
from testbed.errors import BadInput
from testbed.sweeps.execution import job, task
from testbed.sweeps.execution.transfer import pack, unpack
from testbed.sweeps.execution.workers import Workers
from tests.support.sweeps import command, own_files  # noqa: F401


def command_status(*words):
    with pytest.raises(SystemExit) as ending:
        main(list(map(str, words)))
    return ending.value.code


@pytest.fixture
def sweep(tmp_path, capfd, monkeypatch):
    """Runs `testbed sweep` on a text, into `out`. Returns the status and all that it printed."""
    monkeypatch.setattr(signal, "signal", lambda number, handler: None)

    def run(text, *options):
        (file := tmp_path / "sweep.ini").write_text(text)
        status = command_status("sweep", file, "--out", tmp_path / "out", *options)
        return status, "".join(capfd.readouterr())

    return run


@pytest.fixture
def table(tmp_path):
    return lambda name: list(csv.DictReader((tmp_path / "out" / name).read_text().splitlines()))


@pytest.fixture
def in_this_process(monkeypatch):
    """Has a sweep's own `measure` called without the half second that a process takes to start."""

    def perform(order):
        with TemporaryDirectory() as scratch, monkeypatch.context() as patch:
            unpack(order.files, Path(scratch))
            patch.chdir(scratch)
            try:
                task.perform(order.task, *sweep_job._keywords([*order.run, "--out=made"]))
            except BadInput as error:
                return job.Result("here", str(error), is_refused=True)
            return job.Result("here", None, folder=pack(Path("made")))

    monkeypatch.setattr(job, "perform", perform)
    monkeypatch.setattr(Workers, "run", lambda _, jobs, **__: ((n, j()) for n, j in jobs.items()))
