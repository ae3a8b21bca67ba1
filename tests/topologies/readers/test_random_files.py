"""Random graphs, written in many styles, are read back equal or refused with the way out."""

import json
import random

import networkx as nx
import pytest

from tests.topologies.readers.test_field import by_name
from topologies import TopologyError, load, neighbour_role

NAMES = ("{}", "s{}", "node{}", "10.0.0.{}", "of:{:016x}", "Köln{}")
ENDS = (
    *(("source", "target"), ("From", "To"), ("u", "v"), ("AS1", "AS2"), ("node_a", "node_b")),
    *(("src_dpid", "dst_dpid"), ("srcSwitch", "dstSwitch"), ("FromNodeId", "ToNodeId")),
)
UNKNOWN_ENDS = ("Von", "Nach")
PER_MS = {"delay": 1, "LinkDelay": 1, "latency_us": 1000, "rtt_ms": 2, "length_km": 200}
PER_MBPS = {"bw": 1, "link_bw": 1, "speed": 1, "capacity_kbps": 1000}
EXTRAS = ("link_id", "src_port", "dst_port", "index", "colour", "year", "type")


class Sample:
    def __init__(self, seed):
        self.random = rng = random.Random(seed)
        size, name = rng.randint(4, 9), rng.choice(NAMES)
        self.delay, self.rate = rng.choice(list(PER_MS)), rng.choice(list(PER_MBPS))
        first = rng.randint(0, 1)
        pairs = {(rng.randrange(node), node) for node in range(1, size) for _ in range(2)}
        self.links = [
            (*(name.format(n + first) for n in rng.sample(pair, 2)), *rng.sample(range(1, 99), 2))
            for pair in rng.sample(sorted(pairs), len(pairs))
        ]
        self.size, self.extras = size, rng.sample(EXTRAS, rng.randint(0, 3))

    def attributes(self, delay_ms, rate_mbps):
        given = [
            (self.delay, delay_ms * PER_MS[self.delay]),
            (self.rate, rate_mbps * PER_MBPS[self.rate]),
            *((name, self.random.randint(1, 4)) for name in self.extras),
        ]
        return dict(self.random.sample(given, len(given)))

    def check(self, topology, fields=("delay_ms", "bandwidth_mbps")):
        assert len(topology.nodes) == self.size
        for index, field in enumerate(fields, 2):
            expected = {"-".join(sorted(link[:2])): link[index] for link in self.links}
            assert by_name(topology, field) == expected


@pytest.mark.parametrize("heading", ["", "# ", "% Format: "])
def test_tables_with_named_columns(tmp_path, heading):
    for seed in range(120):
        sample, path = Sample(seed), tmp_path / "map"
        rng = sample.random
        ends = rng.choice(ENDS if heading else (*ENDS, UNKNOWN_ENDS))
        rows = [
            {ends[0]: a, ends[1]: b} | sample.attributes(*numbers)
            for a, b, *numbers in sample.links
        ]
        names, mark = rng.sample(list(rows[0]), len(rows[0])), rng.choice(" \t,;|")
        lines = [mark.join(str(row[name]) for name in names) for row in rows]
        path.write_text("\n".join([heading + mark.join(names), *lines]), encoding="utf-8")
        try:
            sample.check(load(str(path)))
        except TopologyError as error:
            assert ends == UNKNOWN_ENDS and "--columns" in str(error), seed
        sample.check(load(str(path), columns={"source": ends[0], "target": ends[1]}))


def test_lists_without_names(read):
    for seed in range(200):
        sample = Sample(seed)
        mark, size, links = sample.random.choice(" \t,;|"), sample.size, len(sample.links)
        top = sample.random.choice(["", "# a map\n", f"{size}\n", f"{size}{mark}{links}\n"])
        body = "".join(mark.join(map(str, link[:3])) + "\n" for link in sample.links)
        sample.check(read(top + body + sample.random.choice(["", "-1\n"])), ["delay_ms"])


@pytest.mark.parametrize(
    "write",
    [
        nx.generate_graphml,
        nx.generate_gml,
        nx.generate_edgelist,
        lambda graph: nx.generate_edgelist(graph, delimiter=","),
        lambda graph: [json.dumps(nx.node_link_data(graph, edges="links"))],
    ],
)
def test_what_networkx_writes(read, write):
    for seed in range(30):
        sample = Sample(seed)
        graph = nx.Graph((a, b, sample.attributes(*numbers)) for a, b, *numbers in sample.links)
        sample.check(read("\n".join(write(graph))))


def test_as_relationships(read):
    for seed in range(30):
        rng = random.Random(seed)
        codes = {(rng.randint(1, n - 1), n): rng.choice([-1, 0]) for n in range(2, 12)}
        seen_by = rng.choice(["", "|bgp"])
        topology = read("".join(f"{a}|{b}|{code}{seen_by}\n" for (a, b), code in codes.items()))
        roles = {(k.a, k.b): neighbour_role(topology, k.b, k.a) for k in topology.links}
        assert roles == {ends: "provider" if code else "peer" for ends, code in codes.items()}
