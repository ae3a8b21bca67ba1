import json

import networkx as nx
import pytest

from topologies import Link, Node, Relationship, Topology, TopologyError, load, to_json

# Users keep such files. This text must never be edited to suit a change.
VERSION_1 = """{"directed": false, "multigraph": false,
"graph": {"topology_format": 1, "name": "old", "delay_model": "x", "focus_link": ["as7", "as2"]},
"nodes": [{"id": "as2", "label": "K\\u00f6ln", "latitude": 50.9, "longitude": 7.0},
          {"id": "as7"}, {"id": "as10"}, {"id": "as11"}, {"id": "as12"}],
"edges": [{"source": "as2", "target": "as7", "delay_ms": 1.5, "loss": 1e-07,
           "bandwidth_mbps": 10.0, "cost": 0.0, "provider": "as7"},
          {"source": "as2", "target": "as10", "delay_ms": 0.0, "provider": "as2"},
          {"source": "as7", "target": "as10", "delay_ms": 2.0, "relationship": "peer"},
          {"source": "as7", "target": "as11", "delay_ms": 3.0, "relationship": "sibling"},
          {"source": "as10", "target": "as11", "delay_ms": 4.0}]}"""

EVERY_FIELD = Topology(
    "old",
    [Node(2, "Köln", 50.9, 7.0), Node(7), Node(10), Node(11), Node(12)],
    [
        Link(2, 7, 1.5, 1e-7, 10, Relationship.CUSTOMER, 0),
        Link(2, 10, 0, relationship=Relationship.PROVIDER),
        Link(7, 10, 2, relationship=Relationship.PEER),
        Link(7, 11, 3, relationship=Relationship.SIBLING),
        Link(10, 11, 4),
    ],
    delay_model="x",
    focus_link=(7, 2),
)


def test_version_1_still_opens(read):
    assert read(VERSION_1) == EVERY_FIELD


def test_round_trip(read):
    for topology in (EVERY_FIELD, load("abilene"), load("internet:50")):
        assert read(to_json(topology)) == topology


def test_round_trip_through_networkx_which_may_swap_ends(read):
    document = json.loads(to_json(EVERY_FIELD))
    document["nodes"].reverse()
    graph = nx.node_link_graph(document, edges="edges")
    assert read(json.dumps(nx.node_link_data(graph, edges="edges"))) == EVERY_FIELD


def test_a_later_version_is_refused(read):
    with pytest.raises(TopologyError, match="topology_format is 4"):
        read(VERSION_1.replace('"topology_format": 1', '"topology_format": 4'))
