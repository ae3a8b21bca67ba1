import pytest

from topologies import TopologyError, load, neighbour_role


@pytest.mark.parametrize(
    ("name", "nodes", "links", "components"),
    [
        ("Abilene", 11, 14, 1),
        ("Geant2012", 40, 61, 1),
        ("Cogentco", 197, 243, 1),
        ("Interoute", 110, 146, 1),
        ("Ntt", 47, 63, 16),
        ("Ai3", 10, 9, 1),
    ],
)
def test_topology_zoo(shared_data, name, nodes, links, components):
    gml, graphml = (load(str(shared_data / "zoo" / f"{name}.{end}")) for end in ("gml", "graphml"))
    assert (len(gml.nodes), len(gml.links), len(gml.components())) == (nodes, links, components)
    assert (gml.nodes, gml.links) == (graphml.nodes, graphml.links)


@pytest.mark.parametrize(
    ("name", "nodes", "links"),
    [
        ("19980101.as-rel.txt", 3_233, 5_773),
        ("20040101.as-rel.txt", 16_565, 38_943),
        ("as-rel.20080818.a0.01000.txt", 25_881, 52_407),
        ("20110101.as-rel.txt.bz2", 36_625, 105_495),
        ("20131101.as-rel.txt.bz2", 45_427, 159_049),
    ],
)
def test_caida(shared_data, name, nodes, links):
    topology = load(str(shared_data / "caida" / name))
    assert (len(topology.nodes), len(topology.links)) == (nodes, links)
    uunet = [neighbour_role(topology, 701, other) for other in topology.neighbours(701)]
    assert uunet.count("customer") > 0.8 * len(uunet)


def test_snap(shared_data):
    assert len(load(str(shared_data / "caida/snap-as19980201.txt")).nodes) == 3_311


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("rocketfuel/1239/latencies.intra", "Rocketfuel"),
        ("rocketfuel/1755.r0.cch", "Rocketfuel"),
        ("generators/brite-as.brite", "BRITE"),
        ("generators/inet.txt", "Inet"),
        ("generators/ts100-0.alt", "GT-ITM"),
        ("steiner/b01.stp", "SteinLib"),
        ("steiner/instance001.gr", "PACE"),
    ],
)
def test_other_formats_are_refused_by_name(shared_data, name, kind):
    with pytest.raises(TopologyError, match=f"{kind}.* files are not supported"):
        load(str(shared_data / name))
