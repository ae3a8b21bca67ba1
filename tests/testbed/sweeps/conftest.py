import csv
import signal

import pytest

from testbed.cli.main import main
from tests.support.sweeps import command, in_this_process, own_files  # noqa: F401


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
