import fcntl
import os

import pytest

from testbed import BadInput
from testbed.sweeps.execution import job
from testbed.sweeps.execution.own_code import code_digests


def test_an_emulation_has_the_machine_to_itself_and_a_simulation_does_not(tmp_path, monkeypatch):
    def is_locked(*_):
        with job.LOCK.open("a") as other:
            try:
                fcntl.flock(other, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    monkeypatch.setattr(job, "LOCK", tmp_path / "lock")
    monkeypatch.setattr(job, "worker_problem", lambda *_: None)
    monkeypatch.setattr(job, "_perform_in", is_locked)
    assert job.perform(job.Job({}, is_emulated=True)) is True
    assert job.perform(job.Job({}, is_emulated=False)) is False


def test_an_unfit_worker_says_why(monkeypatch):
    with pytest.raises(BadInput, match=r"the testbed's code \(controllers/pim/__init__.py\)"):
        code = code_digests() | {"controllers/pim/__init__.py": "other"}
        job.perform(job.Job({}, is_emulated=False, code=code))
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(BadInput, match="cannot emulate without root"):
        job.perform(job.Job({}, is_emulated=True))
    with pytest.raises(BadInput, match=r"the sweep has 0\.0\.1"):
        job.perform(job.Job({}, is_emulated=False, version="0.0.1"))
