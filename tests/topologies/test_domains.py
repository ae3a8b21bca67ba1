import json
from dataclasses import replace
from random import Random

import networkx as nx
import pytest

from topologies import (
    Link,
    Node,
    Relationship,
    Topology,
    TopologyError,
    load,
    routes_to,
    to_json,
    to_mininet_script,
    with_domains,
)
from topologies.command import main
from topologies.sampling import connected_sample

PEER, PROVIDER, CUSTOMER = Relationship.PEER, Relationship.PROVIDER, Relationship.CUSTOMER


def line(*values):
    """Routers in a row, each with its value of `owner`."""
    nodes = [
        Node(n, attributes=() if value is None else (("owner", str(value)),))
        for n, value in enumerate(values, 1)
    ]
    return Topology("line", nodes, [Link(n, n + 1, 1) for n in range(1, len(values))])


def each_as_is_connected(topology):
    return all(nx.is_connected(topology.graph.subgraph(r)) for r in topology.ases.values())


def test_one_makes_any_map_an_as_with_the_same_routers_and_no_relationships():
    plain, one = load("topo207"), load("topo207", domains="one")
    assert one.ases == {64512: tuple(plain.nodes)} and one.size_in_words == "207 routers in 1 AS"
    assert one.links == tuple(replace(link, relationship=None) for link in plain.links)
    assert one.notes == (f"relationships are ignored within an AS, on {len(plain.links)} links",)
    assert not plain.is_router_level and plain.size_in_words == "207 ASes"


def test_as_numbers_are_kept_and_other_values_become_labels():
    grouped = with_domains(line("AS3356", "3356.0", 64512, "Belgium", 0, 2**32), "OWNER")
    assert grouped.ases == {3356: (1, 2), 64512: (3,), 64513: (4,), 64514: (5,), 64515: (6,)}
    assert [n.as_label for n in grouped.nodes.values()][2:] == [None, "Belgium", "0", str(2**32)]
    assert "Belgium, 0 and 4294967296" in grouped.notes[0]


def test_routers_without_the_attribute_and_the_parts_of_an_as_become_ases():
    grouped = with_domains(line(7, None, None, 7, 7, None), "owner")
    assert grouped.ases == {7: (4, 5), 64512: (1,), 64513: (2, 3), 64514: (6,)}
    assert grouped.find_as("7 part 2") == 64512
    missing, split = grouped.notes
    assert "missing at 3 routers (as2, as3 and as6)" in missing and "7 (2 parts)" in split


def test_an_as_that_comes_in_parts_is_split_without_the_option():
    nodes = [Node(1, asn=5, as_label="x"), Node(2, asn=6), Node(3, asn=5, as_label="x")]
    split = with_domains(Topology("t", nodes, line(1, 2, 3).links), None)
    assert [n.as_label for n in split.nodes.values()] == ["x", None, "x part 2"]
    assert len(split.ases) == 3 and with_domains(split, None) is split


def test_an_unknown_attribute_lists_those_that_exist():
    with pytest.raises(TopologyError, match=r"has 'asn'; they have owner\. For a single AS"):
        with_domains(line(1, 2), "asn")
    with pytest.raises(TopologyError, match="needs one or a node attribute"):
        with_domains(line(1, 2), " ")


@pytest.mark.parametrize(
    ("first", "second", "agreed", "note"),
    [
        (PROVIDER, CUSTOMER, (PROVIDER, CUSTOMER), None),
        (PROVIDER, None, (PROVIDER, CUSTOMER), "takes that of the others"),
        (PROVIDER, PROVIDER, (PEER, PEER), "made peers: 10-20"),
    ],
)
def test_links_between_two_ases_agree(first, second, agreed, note):
    links = [Link(1, 2, 1, relationship=first), Link(3, 4, 1, relationship=second)]
    ring = Topology(
        "t", line(10, 20, 20, 10).nodes.values(), [*links, Link(2, 3, 1), Link(1, 4, 1)]
    )
    grouped = with_domains(ring, "owner")
    assert (grouped.link(1, 2).relationship, grouped.link(3, 4).relationship) == agreed
    assert note in grouped.notes[0] if note else not grouped.notes


def test_the_same_sibling_leads_on_every_link():
    nodes = [Node(n, asn=asn) for n, asn in enumerate((10, 20, 20, 10, 30), 1)]
    siblings = [Link(a, b, 1, relationship=Relationship.SIBLING) for a, b in ((1, 2), (3, 4))]
    others = [Link(2, 3, 1), Link(1, 4, 1), Link(3, 5, 1, relationship=PEER)]
    topology = Topology("t", nodes, siblings + others)
    for left in topology, topology.without(nodes=[5]):
        acting = [left.acting_relationship(left.link(k.a, k.b)) for k in siblings]
        assert acting == [CUSTOMER, PROVIDER]


@pytest.mark.parametrize(
    ("asns", "kinds", "error"),
    [
        ((1, None, 1), (None, None), "as2 has no asn"),
        ((1, 1, 2), (PEER, PEER), "within AS 1"),
        ((1, 2, 1), (PROVIDER, PROVIDER), "different relationships"),
        ((1, 1, 2**32 - 1), (None, None), "asn must be from 1"),
    ],
)
def test_a_topology_refuses_ases_that_make_no_sense(asns, kinds, error):
    links = [Link(n, n + 1, 1, relationship=kind) for n, kind in enumerate(kinds, 1)]
    with pytest.raises(TopologyError, match=error):
        Topology("t", [Node(n, asn=asn) for n, asn in enumerate(asns, 1)], links)


def test_an_as_is_found_by_number_or_label():
    grouped = with_domains(line(3356, "Belgium"), "owner")
    assert {grouped.find_as(name) for name in (3356, "3356", "AS3356", "as 3356")} == {3356}
    assert grouped.shown_as(grouped.find_as("belgium")) == "AS 64512 (Belgium)"
    with pytest.raises(TopologyError, match=r"no AS 1 in line, which has 3356 and 64512 \(Belg"):
        grouped.find_as("1")
    with pytest.raises(TopologyError, match="as a whole is domain:3356"):
        grouped.find("as3356")
    assert load("tiny").find_as("as2") == 2


WRITERS = {
    "graphml": nx.write_graphml,
    "gml": nx.write_gml,
    "gexf": nx.write_gexf,
    "json": lambda g, path: path.write_text(json.dumps(nx.node_link_data(g, edges="edges"))),
    "pajek": nx.write_pajek,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_files_attribute_groups_its_routers_and_its_metrics_become_costs(kind, tmp_path):
    graph = nx.path_graph("abcd")
    nx.set_node_attributes(graph, dict(zip("abcd", ("EU", "EU", "NA", "NA"), strict=True)), "Zone")
    if kind != "pajek":
        nx.set_edge_attributes(graph, 7, "metric")
    WRITERS[kind](graph, path := tmp_path / "map")
    grouped, plain = load(path, domains="zone"), load(path)
    assert grouped.ases[grouped.find_as("NA")] == (3, 4) and len(grouped.ases) == 2
    assert {link.cost for link in grouped.links} == {1 if kind == "pajek" else 7}
    assert {link.cost for link in plain.links} == {1} and not plain.is_router_level
    assert with_domains(plain, "Zone").ases == grouped.ases


def test_rocketfuel_has_locations_and_weights(tmp_path):
    rows = "San+Jose,+CA1 San+Jose,+CA2 {}\nSan+Jose,+CA2 Rome3 {}\n"
    (tmp_path / "weights.intra").write_text(rows.format(2.5, 4))
    (tmp_path / "latencies.intra").write_text(rows.format(1, 40))
    grouped = load(tmp_path, domains="location")
    assert grouped.ases[grouped.find_as("San Jose, CA")] == (1, 2)
    assert [link.cost for link in grouped.links] == [2.5, 4]


def test_transit_stub_has_an_as_for_each_domain():
    grouped = load("transit-stub:2x3,4x5", domains="domain")
    assert [len(routers) for routers in grouped.ases.values()] == [3, 3, 5, 5, 5, 5]
    assert grouped.host_sites == load("transit-stub:2x3,4x5").host_sites


def test_an_export_keeps_the_ases_in_a_version_that_older_readers_refuse(tmp_path):
    grouped = with_domains(line(3356, 3356, 'Côte "d"\n'), "owner")
    (path := tmp_path / "map.json").write_text(to_json(grouped))
    assert load(path) == grouped and '"topology_format": 3' in path.read_text()
    path.write_text(to_json(grouped).replace("3356", '"x"'))
    with pytest.raises(TopologyError, match="line 6: node 1: its AS is 'x'"):
        load(path)


def test_mininet_keeps_the_ases_and_can_group_by_an_option(tmp_path):
    pytest.importorskip("mininet")
    grouped = with_domains(line(3356, 3356, "Belgium"), "owner")
    (path := tmp_path / "map.py").write_text(to_mininet_script(grouped))
    assert load(path).as_graph.nodes == grouped.as_graph.nodes and load(path).ases == grouped.ases
    path.write_text(to_mininet_script(grouped).replace("as_number", "asn"))
    assert load(path, domains="asn").ases == grouped.ases


def test_info_counts_the_ases(capsys):
    assert main(["info", "transit-stub:1x2,2x3", "--domains", "domain", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["nodes"], facts["ases"], facts["links_between_ases"]) == (8, 3, 2)
    assert facts["by_as"]["64512"] == {"label": "transit1", "routers": ["as1", "as2"]}


@pytest.mark.parametrize("seed", range(20))
def test_samples_of_random_ases_are_connected_within_and_between(seed):
    random = Random(seed)
    graph = nx.connected_watts_strogatz_graph(40, 4, 0.3, seed=seed)
    owners = line(*(random.randint(1, 1 + seed % 5) for _ in graph))
    links = [Link(min(edge) + 1, max(edge) + 1, 1) for edge in graph.edges]
    grouped = with_domains(Topology("t", owners.nodes.values(), links), "owner")
    assert each_as_is_connected(grouped)
    for size in 2, random.randint(3, 39), 40:
        sample = connected_sample(grouped, size, seed)
        assert [len(part) for part in sample.components()] == [size]
        assert each_as_is_connected(sample)


def is_valley_free_throughout(topology):
    graph = topology.as_graph
    return all(len(routes_to(graph, n, "valley-free")) == len(graph.nodes) for n in graph.nodes)


def test_all_the_pops_make_one_internet_of_an_affordable_size():
    whole = load("pops:98")
    assert whole.size_in_words == "5751 routers in 98 ASes" and len(whole.links) < 20_000
    assert len(whole.components()) == 1 and is_valley_free_throughout(whole)
    assert "Chicago" in {whole.nodes[n].label for n in whole.ases[3356]}
    between = [k for k in whole.links if {whole.asn(k.a), whole.asn(k.b)} == {3356, 7018}]
    assert len(between) == 4 and all(link.delay_ms <= 0.2 for link in between)
    for seed in range(3):
        sample = connected_sample(whole, 300, seed)
        assert [len(part) for part in sample.components()] == [300] and len(sample.ases) >= 10
        assert min(map(len, sample.ases.values())) >= 4
        assert each_as_is_connected(sample) and is_valley_free_throughout(sample)


def test_pops_are_seeded():
    first = load("pops:5", seed=2)
    assert first == load("pops:5", seed=2) and first.ases.keys() != load("pops:5").ases.keys()
    assert len(first.ases) == 5 and "are assumed" in first.notes[0]


def test_pops_take_relationships_from_a_file(tmp_path):
    (path := tmp_path / "rel.txt").write_text("3356|680|-1\n680|559|-1\n559|3356|-1\n680|137|0\n")
    four = load(f"pops:4,{path}")
    assert list(four.ases) == [137, 559, 680, 3356] and four.name == "pops:4,rel.txt"
    assert four.as_graph.link(137, 680).relationship is PEER
    assert four.as_graph.link(559, 680).relationship is CUSTOMER
    assert "its own provider" in four.notes[1] and is_valley_free_throughout(four)


def test_bad_pops_are_refused(tmp_path):
    (path := tmp_path / "rel.txt").write_text("1|2|-1\n")
    for spec, error in {
        "pops:99": "from 1 to 98",
        "pops:x": "a number of ASes",
        f"pops:3,{path}": "no relationship between two",
        f"pops:3,{path}x": "rel.txtx",
    }.items():
        with pytest.raises(TopologyError, match=error):
            load(spec)
