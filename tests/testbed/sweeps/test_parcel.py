import pickle
import shlex
from functools import partial

import pytest

from testbed import BadInput
from testbed.sweeps.execution.parcel import carrying
from topologies import load


def links_of(common, other, case):
    return len(load(common["topology"]).links), load(common["topology"]).name, other, case


def test_a_job_finds_its_map_where_the_file_is_not(tmp_path):
    (path := tmp_path / "line.txt").write_text("1 2\n2 3\n")
    measure = partial(links_of, {"topology": str(path)}, "tiny")
    here, sent = measure(7), pickle.dumps(carrying([str(path), "tiny"], measure))
    path.unlink()
    assert pickle.loads(sent)(7) == here


def test_results_and_errors_name_the_users_own_path(tmp_path):
    def measure(path, is_refused):
        if is_refused:
            raise BadInput(f"{path} is no map")
        return {"command": shlex.join(["run", path]), "is_copy": path != str(given)}

    (given := tmp_path / "my line.txt").write_text("1 2\n")
    sent = carrying([str(given)], partial(measure, str(given)))
    assert sent(False) == {"command": f"run '{given}'", "is_copy": True}
    with pytest.raises(BadInput) as refusal:
        sent(True)
    assert str(refusal.value) == f"{given} is no map"
