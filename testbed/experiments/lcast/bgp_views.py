"""The Lcast paper's Figure 3: AS hops in the ITR's local view, against those in the whole graph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address
from pathlib import Path
from random import Random
from typing import Any

import numpy as np

from controllers.arrays import Matrix
from controllers.lcast.as_map import AsMap
from testbed.engine.stable_paths import StablePaths
from testbed.sweeps.summary import figures
from testbed.sweeps.summary.figures import Estimate, markdown
from topologies import Topology
from traffic.trace.places import client_sites


@dataclass(frozen=True)
class Views:
    """The AS hops between each pair of the sites that may have clients."""

    local: Matrix
    whole: Matrix

    @property
    def increase(self) -> Matrix:
        return self.local - self.whole

    def figures(self) -> dict[str, float]:
        """Return the means over the pairs, if there are any."""
        pairs = {
            "view_hops": self.whole,
            "view_hops_added": self.increase,
            "view_share_equal": self.increase == 0,
            "view_share_within_2": self.increase <= 2,
        }
        return {key: float(values.mean()) for key, values in pairs.items() if values.size}


def measure(topology: Topology, source: int, most: int | None = None, seed: int = 1) -> Views:
    """Compare the hops between sites in the source's local view with those in the whole map.

    The local view is the `AsMap` that `bgp` makes of the source's routes to those sites.

    Where there are more sites than `most`, that many are drawn.
    """
    from scipy.sparse.csgraph import shortest_path

    sites, routes = client_sites(topology, source), StablePaths(topology, "shortest")
    if most and len(sites) > most:
        sites = Random(f"{seed}/views").sample(sites, most)
    addresses = {node: str(IPv4Address(n)) for n, node in enumerate([source, *sites], 1)}
    table = {f"{addresses[site]}/32": routes.path(source, site) for site in sites}
    _, *rlocs = addresses.values()
    local = AsMap(addresses[source], table).all_hops(rlocs, rlocs)

    ranks = {node: rank for rank, node in enumerate(topology.nodes)}
    rows = [ranks[site] for site in sites]
    whole = shortest_path(_adjacency(topology, ranks), directed=False, indices=rows)[:, rows]
    pairs = np.triu_indices(len(sites), 1)
    return Views(local[pairs], whole[pairs])


def _adjacency(topology: Topology, ranks: dict[int, int]) -> Any:
    from scipy.sparse import csr_matrix

    a, b = zip(*((ranks[link.a], ranks[link.b]) for link in topology.links), strict=True)
    return csr_matrix((np.ones(len(a)), (a, b)), shape=(len(ranks), len(ranks)))


def report(seeds: Sequence[Views], stem: Path, title: str) -> str:
    """Plot all the seeds' pairs together, and return the table of their means."""
    if not all(views.local.size for views in seeds):
        return "The local view is not compared, since there is no pair of sites."
    figure, (increase, lengths) = figures.panels(2, title)
    curves = (increase, "increase", ""), (lengths, "whole", "global"), (lengths, "local", "local")
    for (panel, key, label), colour in zip(curves, figures.COLOURS, strict=False):
        counts = np.bincount(np.concatenate([getattr(v, key) for v in seeds]).astype(int))
        panel.plot(counts.cumsum() / counts.sum(), "o-", color=colour, label=f"{label} view")
    increase.set(xlabel="AS hops that the local view adds", ylabel="Share of pairs, cumulative")
    lengths.set(xlabel="AS hops", ylabel="Share of pairs, cumulative")
    lengths.legend()
    figures.save(figure, stem)
    claims = (
        ("Hops in the global view", "view_hops", "3.5"),
        ("Hops that the local view adds", "view_hops_added", "1.1"),
        ("Share of pairs with none added", "view_share_equal", "about 0.2"),
        ("Share with at most 2 added", "view_share_within_2", "0.99"),
    )
    rows = [views.figures() for views in seeds]
    body = [(name, f"{Estimate.over(rows, key):.2f}", paper) for name, key, paper in claims]
    return markdown([("Figure 3, over pairs of sites", "Simulated", "Paper"), *body])
