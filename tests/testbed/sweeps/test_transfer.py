import pytest

from testbed import RunFailed
from testbed.sweeps.execution.transfer import pack, unpack


def test_a_folder_arrives_without_its_links(tmp_path):
    files = {"a": b"1", "logs/b.log": b"2"}
    unpack(files, tmp_path / "run")
    (tmp_path / "private").write_text("3")
    (tmp_path / "run/link").symlink_to(tmp_path / "private")
    assert pack(tmp_path / "run") == files


@pytest.mark.parametrize("name", ["../x", "a/../../x", "{}/x", "..\\x", "", "a\0"])
def test_a_name_that_leads_outside_writes_nothing(tmp_path, name):
    with pytest.raises(RunFailed, match="not a path inside"):
        unpack({"fine": b"", name.format(tmp_path): b""}, tmp_path / "run")
    assert list(tmp_path.iterdir()) == []
