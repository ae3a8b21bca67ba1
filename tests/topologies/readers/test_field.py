"""Small stand-ins, in tests/field, for the kinds of file that people publish."""

from pathlib import Path

import pytest

from topologies import Topology, load

FIELD = Path(__file__).resolve().parents[2] / "field"


def by_name(topology: Topology, field: str = "delay_ms") -> dict[str, object]:
    names = {node.id: node.label or str(node.id) for node in topology.nodes.values()}
    return {
        "-".join(sorted((names[link.a], names[link.b]))): getattr(link, field)
        for link in topology.links
    }


@pytest.mark.parametrize(
    ("file", "nodes", "links"),
    [
        ("2-dpid.csv", 4, ["1-2", "2-3", "3-4"]),
        ("4-header-as1-as2.csv", 3, ["10-20", "20-30"]),
        ("4-header-u-v.csv", 3, ["s1-s2", "s2-s3"]),
        ("4-counts.txt", 5, ["1-2", "2-3", "3-4", "3-5"]),
        ("4-comment.txt", 3, ["s1-s2", "s2-s3"]),
    ],
)
def test_files_without_delays(file, nodes, links):
    topology = load(str(FIELD / file))
    assert (len(topology.nodes), list(by_name(topology))) == (nodes, links)
    assert "delays are invented" in topology.notes[-1]


@pytest.mark.parametrize(
    ("file", "field", "values", "said"),
    [
        ("2-ports.csv", "delay_ms", {"s1-s2": 5, "s2-s3": 7, "s1-s3": 9}, "ignored: src_port, dst"),
        ("2-link-id.csv", "delay_ms", {"A-B": 5, "B-C": 7, "A-C": 9}, "from node_a and node_b"),
        ("4-header-as1-as2-delay.csv", "delay_ms", {"10-20": 5, "20-30": 7}, "taken as ms"),
        ("4-comment.txt", "bandwidth_mbps", {"s1-s2": 100, "s2-s3": 1000}, "taken as Mbit/s"),
        ("5-link-delay.csv", "delay_ms", {"A-B": 80, "B-C": 120}, "delays from link_delay"),
        ("5-link-delay.csv", "bandwidth_mbps", {"A-B": 10, "B-C": 10}, "bandwidths from link_bw"),
        ("6-mininet-loss.csv", "loss", {"s1-s2": 0.01, "s2-s3": 0}, "taken as percentages"),
        ("6-mininet-loss-half.csv", "loss", {"s1-s2": 0.5, "s2-s3": 0}, "is 50% (write 0.5%"),
        ("7-bars.txt", "delay_ms", {"1-2": 5, "2-3": 7}, "delays from column 3"),
        ("7-networkx-comma.csv", "delay_ms", {"1-3": 5, "1-2": 7, "2-4": 9}, "delays from delay"),
        ("7-networkx-numpy.txt", "delay_ms", {"1-2": 5.5}, "delays from delay"),
    ],
)
def test_files_with_numbers(file, field, values, said):
    topology = load(str(FIELD / file))
    assert by_name(topology, field) == values
    assert said in topology.notes[0]
    assert len(topology.notes) <= 2
