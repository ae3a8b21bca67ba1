import csv

import pytest

from tests.topologies.readers.test_readers import SAVED_AS
from topologies import load, neighbour_role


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


@pytest.mark.slow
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
    ("name", "nodes", "links"),
    [
        ("rocketfuel/1239/latencies.intra", 315, 972),
        ("rocketfuel/1239/weights.intra", 315, 972),
        ("rocketfuel/1755.r0.cch", 172, 381),
        ("generators/brite-as.brite", 1_000, 2_000),
        ("generators/brite-bottomup.brite", 100, 200),
        ("generators/inet.txt", 3_500, 6_146),
        ("generators/ts100-0.alt", 100, 187),
    ],
)
def test_router_maps_under_any_name(shared_data, read, name, nodes, links):
    topology = load(str(shared_data / name))
    assert (len(topology.nodes), len(topology.links)) == (nodes, links)
    assert read(SAVED_AS["gzip"]((shared_data / name).read_text())).links == topology.links


def test_a_rocketfuel_folder_is_its_two_files(shared_data):
    folder = shared_data / "rocketfuel/1239"
    both, latencies, weights = (
        load(str(folder / name)) for name in ("", "latencies.intra", "weights.intra")
    )
    assert [link.delay_ms for link in both.links] == [link.delay_ms for link in latencies.links]
    assert [link.cost for link in both.links] == [link.cost for link in weights.links]


def test_steiner_problems(shared_data):
    for row in csv.DictReader((shared_data / "steiner/optima.csv").read_text().splitlines()):
        problem = load(str(shared_data / "steiner" / row["file"]))
        counts = [len(problem.nodes), len(problem.links), len(problem.terminals)]
        assert counts == [int(row[name]) for name in ("nodes", "edges", "terminals")]
