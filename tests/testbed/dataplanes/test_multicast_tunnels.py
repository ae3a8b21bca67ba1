"""Lcast's tunnels over an underlay that has multicast in some places."""

import pytest

from testbed import Testbed
from testbed.errors import BadInput
from tests.support.runs import flow, lost, settled_tree

STAR = {"protocol": "lcast", "source": "as2", "receivers": ["as3", "as5", "as7"]}
MULTICAST = {"tunnels": "multicast"}


def simulated(out, share, **options):
    options = STAR | {"parameters": MULTICAST} | options
    return Testbed("tiny", engine="simulate", multicast_share=share, out=out, **options)


def test_children_in_their_parents_island_share_one_copy(tmp_path):
    trees = []
    for share in 0, 1:
        with simulated(tmp_path / str(share), share) as t:
            t.wait(2)
            trees.append(t.tree())
            assert ("no island spans two routers" in str(t.experiment.notes)) == (share == 0)
            assert t.why("as7") == "as7 gets the stream: as2 > as1 > as6 > as7"
    unicast, multicast = trees
    assert unicast.parent == multicast.parent == dict.fromkeys(STAR["receivers"], "as2")
    assert len(set(multicast.links)) == len(multicast.links) < len(unicast.links)


def test_a_switch_is_refused(tmp_path):
    with pytest.raises(BadInput, match="kernel's xTRs"):
        Testbed("tiny", xtr="ovs", parameters=MULTICAST, out=tmp_path, **STAR)


@pytest.mark.root
def test_the_papers_options_work_together_in_the_emulator(tmp_path):
    options = {"offers": 2, "leave": "unreachable", "view": "global", "rtrs": "as1", "fanout": 2}
    parameters = options | MULTICAST
    with simulated(tmp_path / "simulated", 1, parameters=parameters) as t:
        t.wait(5)
        expected = t.tree()
    assert "as1" in expected.parent.values()
    with Testbed("tiny", multicast_share=1, parameters=parameters, out=tmp_path / "e", **STAR) as t:
        tree = settled_tree(t, lambda tree: sorted(tree.links) == sorted(expected.links))
        assert tree.parent == expected.parent
        t.set(fanout=1)
        chain = settled_tree(t, lambda tree: len(set(tree.parent.values())) == 4)
        t.leave(relay := next(name for name in chain.reached if name in chain.parent.values()))
        settled_tree(t, lambda tree: relay not in tree.parent)
        flow(t)
        assert lost(t) == {}
        assert t.engine.counts()["reports"]["parent-lost"] == 1
