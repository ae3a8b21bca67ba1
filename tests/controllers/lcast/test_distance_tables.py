"""Distances that are worked out when they are needed, against tables that hold them all."""

from itertools import product
from random import Random

import networkx as nx
import pytest

from controllers.lcast import as_map, detours, distance_tables, rtts
from controllers.lcast.strategies import Strategy
from scripts.benchmarks.lcast_members import planned


@pytest.mark.parametrize("strategy", ["bgp", "lat", "hybrid"])
def test_blocks_give_the_tree_that_a_whole_table_does(strategy, monkeypatch):
    whole, sizes, weights = planned(strategy, 80, 3), [], Strategy._weights

    def counted(self, sources, targets):
        sizes.append(len(sources) * len(targets))
        return weights(self, sources, targets)

    monkeypatch.setattr(Strategy, "_weights", counted)
    monkeypatch.setattr(distance_tables, "MOST_CELLS", 400)
    monkeypatch.setattr(as_map, "_KEPT_BYTES", 50)
    assert list(planned(strategy, 80, 3).items()) == list(whole.items())
    assert max(sizes) <= 400 + 80


@pytest.mark.parametrize(("many", "cells"), [(0, 0), (250, 0), (250, 400)])
def test_an_estimate_is_the_rtt_or_the_shortest_detour(many, cells, monkeypatch):
    monkeypatch.setattr(distance_tables, "MOST_CELLS", cells)
    monkeypatch.setattr(rtts, "_MANY", many)
    random, names, table, known = Random(1), list("abcdefghijklmnop"), rtts.Rtts(), {}

    def expected(a, b):
        vias = [via for via in names if (a, via) in known and (via, b) in known]
        detours = (known[a, via] + known[via, b] for via in vias)
        return known.get((a, b)) or min(detours, default=rtts.UNKNOWN_MS)

    for step in range(60):
        a, b = random.sample(names, 2)
        known[a, b] = known[b, a] = random.randint(1, 99)
        table.record(a, b, known[a, b])
        if step % 10 == 9:
            table.forget(a)
            known = {pair: ms for pair, ms in known.items() if a not in pair}
        rows = [[expected(a, b) for b in names[:5]] for a in names]
        assert table.estimates_ms(names, names[:5]).tolist() == rows
        assert [table.estimate_ms(a, names[0]) for a in names] == [row[0] for row in rows]
        assert table.pairs == len(known) / 2


def test_estimates_stay_right_as_the_members_outgrow_the_kept_detours(monkeypatch):
    monkeypatch.setattr(distance_tables, "MOST_CELLS", 100)
    monkeypatch.setattr(detours, "_FEW", 4)
    random, table = Random(2), rtts.Rtts()
    for size in range(2, 14):
        names = list(map(str, range(size)))
        for _ in range(4):
            table.record(*random.sample(names, 2), random.randint(1, 99))
        some = random.sample(names, random.randint(1, size))
        rows = [[table.estimate_ms(a, b) for b in names] for a in some]
        assert table.estimates_ms(some, names).tolist() == rows


@pytest.mark.parametrize("size", [2, 3, 30])
def test_hops_by_way_of_the_core_are_the_shortest(size):
    random = Random(size)
    graph = nx.Graph((node, random.randint(1, node - 1)) for node in range(2, size + 1))
    paths = {f"10.{n}.0.0/16": tuple(nx.shortest_path(graph, 1, n)) for n in graph}
    if size > 3:
        paths["11.0.0.0/8"] = 1, size, size - 1
        nx.add_path(graph, paths["11.0.0.0/8"])
    view, addresses = as_map.AsMap("10.1.0.1", paths), [f"10.{n}.0.1" for n in graph]
    hops = [nx.shortest_path_length(graph, a, b) for a, b in product(graph, graph)]
    assert view.all_hops(addresses, addresses).ravel().tolist() == hops
    assert [view.hops(a, b) for a, b in product(addresses, addresses)] == hops
    unknown = view.all_hops(["12.0.0.1"], ["12.0.0.2", *addresses])
    assert set(unknown.ravel()) == {as_map.UNKNOWN_HOPS}
