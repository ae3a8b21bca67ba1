import pickle
from functools import partial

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
