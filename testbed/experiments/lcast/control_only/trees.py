"""The Lcast paper's metrics, from the tunnels that are in place."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from heapq import heappop, heappush

import numpy as np

from testbed.experiments.lcast.control_only.underlay import Underlay
from testbed.experiments.lcast.control_only.world import SOURCE
from testbed.simulator.network import HOP_S

_LANS_S = 2 * HOP_S
"""From the source to its site's relay, and from the last relay to the client."""


def measure(
    tunnels: Mapping[int, Iterable[int]], clients: Mapping[int, int], underlay: Underlay
) -> dict[str, float]:
    """Those of `measure_overlay`, and the tunnels that a client is from the source.

    A key that starts with `as_` is a mean over ASes, where the others are means over clients.
    """
    firsts: dict[int, tuple[float, int, int]] = {}
    queue, links = [(_LANS_S, 0, 0, SOURCE)], 0
    while queue:
        latency_s, hops, depth, site = heappop(queue)
        if site not in firsts:
            firsts[site] = latency_s, hops, depth
            for child in tunnels.get(site, ()):
                links += (more := underlay.hops(site, child))
                later_s = latency_s + underlay.delay_s(site, child)
                heappush(queue, (later_s, hops + more, depth + 1, child))
    if not (reached := [site for site in firsts if clients.get(site) and site != SOURCE]):
        return {}
    weights = np.array([clients[site] for site in reached])
    latencies_s, all_hops, depths = np.array([firsts[site] for site in reached]).T
    stretches = latencies_s / [underlay.delay_s(SOURCE, site) for site in reached]
    unicast_hops = np.array([underlay.hops(SOURCE, site) for site in reached])
    by_client = np.sort(np.repeat(stretches, weights))
    figures = {
        "latency_stretch": by_client.mean(),
        "latency_stretch_p95": by_client[int(0.95 * len(by_client))],
        "hop_stretch": np.average(all_hops / unicast_hops, weights=weights),
        "tree_cost": links / (weights @ unicast_hops),
        "depth": np.average(depths, weights=weights),
        "as_latency_stretch": stretches.mean(),
        "as_hop_stretch": np.mean(all_hops / unicast_hops),
    }
    return {key: float(value) for key, value in figures.items()}
