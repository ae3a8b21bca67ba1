"""Graphviz, GEXF, Pajek, Matrix Market, SNDlib and workbooks, and the files that are only named."""

import bz2
import io
import random
import struct
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import networkx as nx
import openpyxl
import pytest
import scipy.io

from tests.topologies.links_by_name import delays_by_name, links_by_name
from topologies import Relationship, TopologyError, load
from topologies.readers.formats import dot

NAMES = ["h1", "h2", "s1", "New York", "O'Hare", "Zürich", "東京", "a&b", "10.0.0.1", "x,y", "node"]


def random_graph(rng):
    size = rng.randint(4, 9)
    graph = nx.gnm_random_graph(size, size, rng.randrange(99))
    nx.add_path(graph, range(size))
    for _, _, given in graph.edges(data=True):
        values = [("delay", rng.randint(1, 99) / 4), ("weight", rng.randint(2, 9)), ("hue", "red")]
        given.update(rng.sample(values, 3))
    names = rng.choice([NAMES, list(map(str, range(9))), list(map(str, range(100, 999)))])
    return nx.relabel_nodes(graph, dict(enumerate(rng.sample(names, size))))


def as_dot(graph):
    lines = [
        f'"{a}" -- "{b}" [' + ", ".join(f'{name}="{v}"' for name, v in given.items()) + "];"
        for a, b, given in graph.edges(data=True)
    ]
    return "\n".join(["graph G {", *lines, "}"])


def as_gexf(graph):
    return "\n".join(nx.generate_gexf(graph))


def as_pajek(graph):
    for _, _, given in graph.edges(data=True):
        given["delay"] = str(given["delay"])  # networkx writes only text
    return "\n".join(nx.generate_pajek(graph))


def as_workbook(graph):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["hue", "source", "weight", "target", "delay"])
    for a, b, given in graph.edges(data=True):
        book.active.append([given["hue"], a, given["weight"], b, given["delay"]])
    book.save(file)
    return file.getvalue()


def as_sndlib(graph, coordinates="pixel"):
    nodes = "".join(
        f"<node id={quoteattr(name)}><coordinates><x>{x}</x><y>0</y></coordinates></node>"
        for x, name in enumerate(graph)
    )
    links = "".join(
        f'<link id="L"><source>{escape(a)}</source><target>{escape(b)}</target>'
        "<preInstalledModule><capacity>40.0</capacity><cost>0.0</cost></preInstalledModule>"
        f"<routingCost>{weight}</routingCost><additionalModules><addModule><capacity>99</capacity>"
        "</addModule></additionalModules></link>"
        for a, b, weight in graph.edges(data="weight", default=0.0)
    )
    return (
        '<?xml version="1.0"?>\n<network xmlns="http://sndlib.zib.de/network"><networkStructure>'
        f'<nodes coordinatesType="{coordinates}">{nodes}</nodes><links>{links}</links>'
        "</networkStructure><demands><demand><source>p</source><target>q</target></demand>"
        "</demands></network>"
    )


@pytest.mark.parametrize("write", [as_dot, as_gexf, as_pajek, as_workbook, as_sndlib])
@pytest.mark.parametrize("seed", range(6))
def test_random_graphs_read_back(read, write, seed):
    graph = random_graph(random.Random(seed))
    links = links_by_name(read(write(graph.copy())))
    written = {tuple(sorted((a, b))): given for a, b, given in graph.edges(data=True)}
    assert links.keys() == written.keys()
    for ends, given in written.items():
        assert links[ends].cost == given["weight"]
        assert write is as_sndlib or links[ends].delay_ms == given["delay"]


@pytest.mark.parametrize("seed", range(8))
def test_random_matrix_market_files_read_back(read, tmp_path, seed):
    graph = nx.convert_node_labels_to_integers(random_graph(random.Random(seed)), 1)
    values, file = nx.to_scipy_sparse_array(graph, weight="delay"), io.BytesIO()
    symmetry = "general" if seed & 1 else "symmetric"
    scipy.io.mmwrite(file, values.toarray() if seed & 2 else values, symmetry=symmetry)
    written = {tuple(sorted(map(str, ends))): value for *ends, value in graph.edges(data="delay")}
    links = links_by_name(read(file.getvalue()))
    assert {ends: link.cost for ends, link in links.items()} == written
    assert delays_by_name(load(str(tmp_path / "map"), matrix="one-way")) == written


def test_matrix_market_with_the_network_repositorys_banner(read):
    topology = read("%MatrixMarket matrix coordinate pattern symmetric\n% c\n4 4 2\n2 1\n3 2\n")
    assert (len(topology.nodes), set(links_by_name(topology))) == (4, {("1", "2"), ("2", "3")})


def test_graphviz_defaults_chains_ports_and_subgraphs(read):
    topology = read(
        '/* m */ digraph "a b"\n{ charset="latin1"; z -> a [delay=1]; edge [delay="3ms", len=9]\n'
        'a:p1 -> {b c} -> d; subgraph cluster_x { d [label="Zürich\\n\\N"] } }'
    )
    pairs = [("a", "b"), ("a", "c"), ("Zürich d", "b"), ("Zürich d", "c")]
    assert delays_by_name(topology) == {("a", "z"): 1} | dict.fromkeys(pairs, 3)


def test_a_graphviz_caption_does_not_hide_a_hosts_name(read):
    topology = read('graph { s1 -- h1; h1 [label="10.0.0.1"] }')
    assert set(links_by_name(topology)) == {("h1", "s1")}


def test_graphviz_without_its_library_names_the_extra(read, monkeypatch):
    monkeypatch.setattr(dot, "find_spec", lambda name: None)
    with pytest.raises(TopologyError, match=r"extra `graphviz`.* pip install 'pygraphviz"):
        read("graph { a -- b }")


GEXF = """<gexf xmlns="http://gexf.net/1.3"><graph defaultedgetype="undirected">
<attributes class="edge"><attribute id="0" title="delay" type="float"><default>7</default>
</attribute><attribute id="1" title="relationship" type="string"/></attributes>
<nodes><node id="0" label="A"/><node id="1" label="B"/></nodes><edges><edge source="1" target="0">
<attvalues><attvalue for="1" value="p2c"/></attvalues></edge></edges></graph></gexf>"""


def test_gexf_keeps_defaults_and_which_end_is_the_source(read):
    link = links_by_name(read(GEXF))["A", "B"]
    assert (link.delay_ms, link.relationship) == (7, Relationship.CUSTOMER)


@pytest.mark.parametrize(
    "links",
    [
        '*Arcs :1 "x"\n1 2\n% a comment\n*Edges :2 "y"\n1 3 1 c Blue\n',
        "*Edgeslist\n1 2 3\n",
        "*Matrix\n0 1.0 1\n0 0 0\n0 0 0\n",
        "*Edges\n1 2\n1 3\n*Partition p\n*Vertices 3\n1\n2\n2\n",
    ],
)
@pytest.mark.parametrize("vertices", ["", '1 "a"\n2 "a" 0.1 0.2 0.5\n3 O\'Hare\n'])
def test_pajek_sections(read, vertices, links):
    topology = read(f"*Network n\n*Vertices 3\n{vertices}{links}")
    assert [(link.a, link.b, link.cost) for link in topology.links] == [(1, 2, 1), (1, 3, 1)]
    assert topology.nodes[3].label == ("O'Hare" if vertices else None)


def test_sndlib_has_installed_capacity_and_geographic_delays(read):
    topology = read(as_sndlib(nx.path_graph("AB"), "geographical"))
    (link,) = topology.links
    assert (topology.nodes[2].longitude, link.bandwidth_mbps, link.cost) == (1, 40, 1)
    assert link.delay_ms == pytest.approx(111.2 / 200, rel=0.01)


MARKET = "%%MatrixMarket matrix coordinate real general\n"
MRT = struct.pack("!IHHI", 1_700_000_000, 13, 1, 8) + bytes(8)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("graph {\n a -- -- b }", "syntax error in line 2"),
        ("graph { a -- 10b }", "badly delimited number"),
        ("graph { a -- b }\ngraph { c -- d }", "more than one graph"),
        (GEXF.replace('target="0"', 'target="9"'), "'9', which is not a node"),
        (GEXF.replace('id="1" label', 'id="0" label'), "declared twice"),
        (GEXF[:-9], "line 5: broken XML"),
        ('<!DOCTYPE gexf [<!ENTITY a "b">]>' + GEXF, "entities"),
        ("<gexf>" + "<a>" * 200, "nested deeper"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3: '3' is not one of the 2 vertices"),
        ("*Vertices 2\n*Edges\n1 2 1,5\n", "line 3: the weight is '1,5'"),
        ("*Vertices 999999999\n", "limit of"),
        (MARKET + "2 3 1\n1 2 5\n", "not square"),
        (MARKET + "3 3 2\n1 2 5\n", "broken Matrix Market"),
        (MARKET + "3 3 1\n1 2 1,5\n", "line 3: expected 3 numbers"),
        (MARKET + "3 3 1\n1 2 -5\n", "negative"),
        (MARKET + "9 9 999999999\n", "limit of"),
        (as_sndlib(nx.empty_graph("AB")), "without links"),
        ("name: lab\ntopology:\n  nodes:\n    r1:\n      kind: linux\n", "containerlab"),
        ('r1[0]="A"\nr2[0]="A"\n', "Kathará"),
        (MRT, "MRT dump"),
        (bz2.compress(MRT), "MRT dump"),
        ("TABLE_DUMP2|1700000000|B|192.0.2.1|64500|10.0.0.0/8|64500 64501|IGP\n", "bgpdump"),
        ("TIME: 01/02/24 00:00:00\nTYPE: BGP4MP/MESSAGE/Update\n", "bgpdump"),
        ("from mininet.topo import Topo\n", "Mininet script"),
        ("?SNDlib native format; type: network\nNODES (\n)\n", "SNDlib's native"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_a_file_that_is_not_read_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(TopologyError, match=cause):
        read(content)


def test_a_git_lfs_pointer_is_refused_by_name():
    with pytest.raises(TopologyError, match=r"Git LFS pointer.*git lfs pull"):
        load(str(Path(__file__).parents[3] / "field" / "8-lfs-pointer.csv"))
