"""Rocketfuel's files, and those of the generators BRITE, Inet and GT-ITM."""

import gzip

import pytest

from tests.topologies.graphs import pairs
from tests.topologies.samples import BRITE, CCH, GT_ITM, INET, LATENCIES, WEIGHTS
from topologies import Link, TopologyError, load


def domains(topology):
    return [node.domain for node in topology.nodes.values()]


def test_a_lone_rocketfuel_file_is_told_by_its_numbers(read):
    latencies, weights = read(LATENCIES), read(WEIGHTS)
    assert latencies.links == (Link(1, 2, 40), Link(2, 3, 2))
    assert latencies.find("New+York,+NY2") == 2
    assert read(LATENCIES.replace(" 40", " 40.3")).link(1, 2).delay_ms == 40.3
    assert [link.cost for link in weights.links] == [7.5, 3]
    assert "taken as weights" in weights.delay_model


def test_a_rocketfuel_folder_is_told_by_its_names(tmp_path):
    with pytest.raises(TopologyError, match="a folder must hold"):
        load(str(tmp_path))
    (tmp_path / "weights.intra").write_text(WEIGHTS.replace("7.5", "7"), encoding="utf-16")
    assert [link.cost for link in load(str(tmp_path)).links] == [7, 3]
    (tmp_path / "latencies.intra.gz").write_bytes(gzip.compress(LATENCIES.encode()))
    assert load(str(tmp_path)).links == (Link(1, 2, 40, cost=7), Link(2, 3, 2, cost=3))


@pytest.mark.parametrize(
    ("extra", "message"),
    [("Boston3 Bonn4 1", "this link is not in latencies"), ("Boston3", "expected a link")],
)
def test_a_folders_error_names_the_file(tmp_path, extra, message):
    (tmp_path / "latencies.intra").write_bytes(LATENCIES.encode())
    (tmp_path / "weights.intra").write_bytes((WEIGHTS + extra).encode())
    with pytest.raises(TopologyError, match=f"weights.intra: line 5: {message}"):
        load(str(tmp_path))


def test_cch_leaves_out_what_is_outside_the_isp(read):
    topology = read(CCH)
    assert (list(topology.nodes), pairs(topology)) == ([7, 8, 12, 15], [(7, 8), (7, 12)])
    assert topology.find("edge.example.net") == 8
    assert read("-9 =192.0.2.7 r1\n" + CCH) == topology


def test_brite(read):
    topology = read(BRITE)
    assert topology.links == (Link(1, 2, 0.17, 0, 10), Link(2, 3, 2, 0, 0.00025))
    assert domains(topology) == [1, 1, 2]
    assert domains(read(BRITE.replace("RT_", "AS_"))) == [None] * 3
    assert domains(read(BRITE.replace("4\tRT", "-1\tRT"))) == [1, 1, None]


def test_inet(read):
    assert read(INET).links == (Link(1, 2, 2.5), Link(2, 3, 10))


def test_gt_itm(read):
    topology = read(GT_ITM)
    assert topology.links == (Link(1, 2, 6), Link(1, 4, 5), Link(2, 3, 2))
    assert domains(topology) == [None, 1, 1, 2]
    assert topology.find("S:0.0/1.0") == 4


def test_edge_lists_that_look_alike_stay_edge_lists(read):
    assert read("r1 r2 2.5\n").links == (Link(1, 2, 2.5),)
    headed = read("source target delay\nNew+York1 Boston2 2.5\n")
    assert headed.links == (Link(1, 2, 2.5),)
    counted = read("3 3\n0 1 5\n1 2 6\n2 0 7\n")
    assert [link.delay_ms for link in counted.links] == [5, 7, 6]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LATENCIES + "Boston3 Bonn4 far", "line 5: expected a link"),
        (LATENCIES + "Boston3 Bonn4 -1", "line 5: latency is '-1'"),
        (CCH.replace("<12>", "<13>"), "line 1: a link ends at '13'"),
        (CCH.replace("8 @T", "8 T"), "line 2: expected a router"),
        (CCH.replace("12 @", "8 @"), "line 3: node '8' is declared twice"),
        (BRITE.replace("3 Nodes", "4 Nodes"), "line 1: declares 4 nodes, but the file has 3"),
        (BRITE.replace("2 Edges", "3 Edges"), "line 1: declares 3 edges"),
        (BRITE.replace("0.17", "-3"), "line 11: delay is '-3'"),
        (BRITE[:-12], "line 12: expected an edge"),
        (BRITE.partition("Edges:")[0], "line 8: the file ends here; expected Edges:"),
        (INET.replace("3 2", "4 2"), "line 5: expected node 3 of 4"),
        (INET.replace("3 2", "3 5"), "line 1: declares 5 links, but the file has 2"),
        (INET.replace("1\t2\t", "1\t7\t"), "line 6: a link ends at '7'"),
        (GT_ITM.replace("1 2 2 1\n", ""), "line 2: declares 6 arcs"),
        (GT_ITM.replace("0 3 5 1", "0 3"), "line 12: expected an edge"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_broken_files_name_the_line(read, content, message):
    with pytest.raises(TopologyError, match=message):
        read(content)
