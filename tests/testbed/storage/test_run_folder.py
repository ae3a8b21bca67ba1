import json
import os
import time
from contextlib import closing
from pathlib import Path

import pytest

from testbed.storage.files import new_folder
from testbed.storage.run_folder import RunFolder


def test_runs_in_the_same_second_get_folders_of_their_own(tmp_path, monkeypatch):
    monkeypatch.setattr(time, "strftime", lambda _: "now")
    folders = [new_folder("topohub:zoo/Geant", tmp_path) for _ in range(2)]
    assert folders == [tmp_path / "now-topohub-zoo-Geant", tmp_path / "now-topohub-zoo-Geant-2"]


def test_an_event_is_on_disk_at_once_and_ignored_after_the_end(tmp_path):
    events = tmp_path / "events.jsonl"
    with closing(RunFolder(tmp_path, "run")) as folder:
        folder.log({"event": "ready"})
        assert json.loads(events.read_text()) == {"event": "ready"}
    folder.log({"event": "late"})
    assert "late" not in events.read_text()


def test_a_failed_write_leaves_the_earlier_file_whole(tmp_path):
    with closing(RunFolder(tmp_path, "run")) as folder:
        folder.write("results.json", "whole")
        (folder.path / "results.json.partial").mkdir()
        with pytest.raises(IsADirectoryError):
            folder.write("results.json", "new")
    assert (tmp_path / "results.json").read_text() == "whole"


def test_what_the_run_makes_and_nothing_else_goes_to_the_sudo_user(tmp_path, monkeypatch):
    owners = {}

    def chown(path, *owner, follow_symlinks):
        owners[Path(path).lstat().st_ino] = owner

    monkeypatch.setattr(os, "chown", chown)
    monkeypatch.setenv("SUDO_UID", "1234")
    monkeypatch.setenv("SUDO_GID", "56")
    with closing(RunFolder(tmp_path / "new" / "out", "run")) as folder:
        folder.open("logs/bird.log").close()
        folder.write("results.json", "{}")
    assert len(owners) == 6
    assert owners == {path.stat().st_ino: (1234, 56) for path in tmp_path.rglob("*")}


@pytest.mark.skipif(not hasattr(os, "O_TMPFILE"), reason="only Linux can name an open file")
def test_the_results_take_the_reserves_own_room(tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.storage.run_folder.write_file", None)  # It would need new room.
    with closing(RunFolder(tmp_path, "run")) as folder:
        folder.write_in_reserve("results.json", "{}")
    assert (tmp_path / "results.json").read_text() == "{}"
