import bz2
import gzip
import lzma

import pytest

from tests.topologies.graphs import pairs
from tests.topologies.samples import AS_REL, EVERY_FORMAT, GML, GRAPHML, JSON
from topologies import Link, Relationship, TopologyError, neighbour_role


def test_gml(read):
    topology = read(GML)
    assert [node.label for node in topology.nodes.values()] == ["Köln [DE]", "Zürich", "2"]
    assert read(GML.replace(" [DE]", "\xa0[DE]")) == topology
    assert pairs(topology) == [(1, 2), (2, 3)]
    assert topology.link(1, 2).bandwidth_mbps == 10_000
    assert [link.delay_ms for link in topology.links] == pytest.approx([413 / 200] * 2, abs=0.01)
    assert topology.delay_model.endswith("on 1 of 2 links")


def test_graphml(read):
    topology = read(GRAPHML)
    assert topology.links == (Link(1, 2, 2), Link(2, 3, 7))
    assert (topology.find("Köln"), topology.find("n2")) == (1, 3)
    greek = GRAPHML.replace("utf-8", "iso-8859-7").replace("Köln", "Αθήνα")
    assert read(greek.encode("iso-8859-7")).nodes[1].label == "Αθήνα"


def test_node_link(read):
    assert read(JSON).links == read(JSON.replace("links", "edges")).links == (Link(5, 9, 3),)
    d3 = read('{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}')
    assert (pairs(d3), d3.find("b")) == ([(1, 2)], 2)


@pytest.mark.parametrize(
    "content",
    [
        AS_REL,
        'sep=|\n"9"|"5"|"-1"\n"5"|"7"|"0"\n',
        "9|5|-1|bgp\n5|7|0|mlp\n",
        "5 9 -1\n9 5 1\n5 7 0\n7 5 0\n",
        "# -1 if AS1 is a customer of AS2\n5\t9\t-1\n5\t7\t0\n",
        "source,target,relationship\n9,5,p2c\n5,7,peer\n",
    ],
)
def test_every_way_to_say_that_9_is_the_provider_of_5(read, content):
    topology = read(content)
    assert [neighbour_role(topology, 5, other) for other in (7, 9)] == ["peer", "provider"]


def test_early_as_rel_has_siblings_and_dotted_numbers(read):
    topology = read("1 3.5 -1\n3.5 1 1\n1 2 2\n2 1 2\n")
    assert list(topology.nodes) == [1, 2, 196_613]
    assert topology.link(1, 2).relationship is Relationship.SIBLING


@pytest.mark.parametrize(
    "content",
    [
        "1 2 1.5\n2 7 30",
        "1 2 1,5\n2 7 30\n",
        "as1\tas2\t1.5  # note\n\nas7\tas2\t30\n",
        "1 2 4\n2 1 1.5\n2 2 1\n2 7 30\n",
        "# from to latency\n1 2 1500us\n2 7 0.03s\n",
        "sep=;\nMy network\n;;\nFrom;To;Delay (ms);\n1;2;1,5;\n2;7;30;\n",
        '"delay_us","note","dst","src"\n"1500","a, b","2","1"\n"30000","","7.0","2.0"\n',
        ",a,b,delay\n0,1,2,1.5\n1,2,7,30\n",
        "1 2 {'delay': 1.5}\n2 7 {'delay': 30, 'colour': 'red'}\n",
        "source,target,dist\n1,2,300\n2,7,6000\n",
    ],
)
def test_edge_lists(read, content):
    assert read(content).links == (Link(1, 2, 1.5), Link(2, 7, 30))


def test_edge_list_columns(read):
    topology = read("source target delay loss bw weight\n1 2 5 2% 1Gbps 3\n2 3 5 0.5 10 1\n")
    assert topology.links == (Link(1, 2, 5, 0.02, 1000, cost=3), Link(2, 3, 5, 0.5, 10))


def test_a_first_line_is_a_link_unless_it_is_a_header_or_the_counts(read):
    assert read("a b\nb c\n").find("a") == 1
    assert pairs(read("left right\n4 5\n")) == [(4, 5)]
    assert pairs(read("4 5\n1 2\n2 3\n3 4\n1 4\n1 3\n")) == [(1, 2), (1, 3), (1, 4), (2, 3), (3, 4)]


def test_ids_that_are_not_all_positive_are_renumbered_in_file_order(read):
    assert [node.label for node in read("5 0\n0 3\n").nodes.values()] == ["5", "0", "3"]


def test_synthetic_delays_vary_and_depend_only_on_the_ends(read):
    topology = read("1 2\n2 3\n3 4\n")
    assert topology.delay_model.startswith("synthetic")
    assert len({link.delay_ms for link in topology.links if 2 <= link.delay_ms <= 20}) == 3
    assert read("4 3\n").link(3, 4) == topology.link(3, 4)


SAVED_AS = {
    "bom": lambda content: content.encode("utf-8-sig"),
    "utf-16": lambda content: content.encode("utf-16"),
    "utf-16 unmarked": lambda content: content.encode("utf-16-be"),
    "utf-32": lambda content: content.encode("utf-32"),
    "cp1252": lambda content: content.encode("cp1252"),
    "mixed": lambda content: content.encode().replace("ü".encode(), b"\xfc", 1),
    "decomposed": lambda content: content.replace("ü", "u\u0308", 1).encode(),
    "crlf": lambda content: content.replace("\n", "\r\n").encode(),
    "cr": lambda content: content.replace("\n", "\r").encode(),
    "gzip": lambda content: gzip.compress(content.encode("utf-16")),
    "bzip2": lambda content: bz2.compress(content.encode()),
    "xz": lambda content: lzma.compress(content.encode()),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_how_a_file_was_saved_does_not_matter(read, form):
    for content in EVERY_FORMAT:
        assert read(SAVED_AS[form](content)) == read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no nodes or links"),
        (b"PK\x03\x04", "not a text file"),
        (gzip.compress(b"1 2\n", mtime=0)[:-6], "broken gzip"),
        ("1 2\n3\n", "line 2: expected a link in 2 columns"),
        ("1 2 3 4\n", "line 1: .* needs a header"),
        ("1 2 slow\n", "line 1: delay is 'slow'"),
        ("1,2\n#REF!,3\n", "line 2: column 1 should name a node"),
        ("source target delay loss\n1 2 0.1\n", "line 2: expected a link in 4 columns"),
        ("source,target,loss\n1,2,500\n", "line 2: loss is '500'; expected 0 to 1, or such as 2%"),
        ("source,target,bw\n1,2,5MB/s\n", "line 2: bw is '5MB/s'"),
        ("source;target;bw\n1;2;1,000\n", "line 2: '1,000' is ambiguous"),
        ("source;target;bw\n1;2;1,5\n2;3;2.500\n", "line 3: '2.500' is ambiguous"),
        ("1|2|-1\n2|3|7\n", "line 2: .*'2\\|3\\|7'"),
        ("1|2|-1\n2|1|-1\n", "line 2: 1 and 2 were given another relationship"),
        ("9.0|5.0|-1.0\n", "line 1: expected AS.AS.CODE"),  # 9.0 would be AS 589824
        ("n/a|2|-1\n2|3|0\n", "line 1: expected AS.AS.CODE"),
        ("target,delay_ms\nParis,1.5\n", "needs a source and a target"),
        ("1,2,-1\n2,3,0\n", "-1 could mean"),
        (GML[:-1], "line 1: 'graph \\[' is never closed"),
        (GML.replace("target 2", "target 8"), "line 9: a link ends at '8'"),
        (GML.replace("id 2", "id 1"), "line 5: node '1' is declared twice"),
        (GML.replace("50.94", "150"), "line 3: latitude is '150'"),
        (GRAPHML[:-20], "line 9: broken XML"),
        ("\n" + GRAPHML.replace('source="n2"', ""), "line 9: edge has no source"),
        (GML.replace("&ouml", "&#" + "9" * 5000), "line 3: too long a character code"),
        (JSON.replace("{", "\n{").replace("9}", "5}"), "line 4: node 2: .* declared twice"),
        ("<html></html>", "not GraphML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><graphml/>', "entities"),
        (JSON[:-1], "line 1: broken JSON"),
        (JSON.replace("3", "Infinity"), "line 1: edge 1: latency is inf"),
        ('{"nodes": []}', 'needs "edges"'),
        ("[]", "must be an object"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_broken_files_get_one_line_naming_the_file_and_the_cause(read, content, message):
    with pytest.raises(TopologyError, match=f"/map: .*{message}") as caught:
        read(content)
    assert "\n" not in str(caught.value)
