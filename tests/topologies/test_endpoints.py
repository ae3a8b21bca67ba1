from itertools import pairwise

import pytest

from tests.topologies.graphs import graph
from topologies import Link, TopologyError, choose_endpoints, load, path_from, routes_to, to_json


@pytest.mark.parametrize("name", ["topo207", "tiny"])
def test_default_endpoints_straddle_the_focus_link_even_in_an_export(name, read):
    topology = read(to_json(load(name)).replace(name, "renamed"))
    for seed in range(100):
        source, receivers = choose_endpoints(topology, seed, 2)
        assert (1, 6) in pairwise(path_from(routes_to(topology, receivers[0]), source))
        assert (6, 1) in pairwise(path_from(routes_to(topology, source), receivers[0]))


def test_the_seed_fixes_the_choice_and_more_receivers_extend_it():
    topology = load("topo207")
    source, everyone = choose_endpoints(topology, 1, 206)
    assert sorted((source, *everyone)) == list(topology.nodes)
    assert choose_endpoints(topology, 1, 10) == (source, everyone[:10])
    assert choose_endpoints(topology, 2, 10) != (source, everyone[:10])


def test_given_endpoints_are_kept():
    tiny = load("tiny")
    assert choose_endpoints(tiny, 1, [7, 2], source=5) == (5, (7, 2))
    assert choose_endpoints(tiny, 1, [1, 2, 3, 4, 6, 7]) == (5, (1, 2, 3, 4, 6, 7))


def test_endpoints_share_a_component():
    islands = graph(Link(1, 2, 1), Link(3, 4, 1), Link(4, 5, 1))
    source, receivers = choose_endpoints(islands, 1, 2)
    assert {source, *receivers} == {3, 4, 5}
    assert choose_endpoints(islands, 1, [1]) == (2, (1,))
    with pytest.raises(TopologyError, match="no path between as1 and as5"):
        choose_endpoints(islands, 1, [5], source=1)


@pytest.mark.parametrize(
    ("receivers", "source", "message"),
    [
        (7, None, "room for 6 receivers besides the source, not 7"),
        (-1, None, "not -1"),
        ([2, 2], 1, "as2 is listed as a receiver more than once"),
        ([1], 1, "as1 is the source"),
        ([99], None, "no as99"),
        (1, 99, "no as99"),
        (range(1, 8), None, "no AS left to be the source"),
    ],
)
def test_impossible_choices(receivers, source, message):
    with pytest.raises(TopologyError, match=message):
        choose_endpoints(load("tiny"), 1, receivers, source)
