"""An overlay's figures from its forwarding tables, for a run that sends no packet."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from testbed.engine.observations import Deliveries, Stream
from testbed.measure.statistics import rounded

_FIGURES = (
    *("latency_stretch", "latency_stretch_p95", "hop_stretch", "tree_cost", "stress"),
    *("depth", "as_latency_stretch", "as_hop_stretch"),
    *("core_latency_stretch", "core_latency_stretch_p95"),
)


def measure_deliveries(found: Deliveries, stream: Stream) -> dict[str, Any]:
    """Return a timeline's figures of the tree, and the tunnels between the source and a client.

    A key that starts with `as_` is a mean over ASes. The other means are over clients. One that
    starts with `core_` leaves out the hosts' links.
    """
    copies = Counter((a, b) if a < b else (b, a) for a, b in found.links).values()
    children = Counter(site.parent for site in found.sites.values()).values()
    counts = {"ases_reached": len(found.sites), "most_children": max(children, default=0)}
    counts["max_stress"] = max(copies, default=0)
    if not found.sites:
        return counts | dict.fromkeys(_FIGURES)
    clients = np.array([max(1, stream.clients[node]) for node in found.sites])
    columns = np.array([*found.sites.values()]).T
    _, depths, latencies_s, hops, unicast_s, unicast_hops, core_s, unicast_core_s = columns
    in_core = np.sort(np.repeat(core_s / unicast_core_s, clients))
    by_client = np.sort(np.repeat(latencies_s / unicast_s, clients))
    figures = {
        "latency_stretch": by_client.mean(),
        "latency_stretch_p95": by_client[int(0.95 * len(by_client))],
        "core_latency_stretch": in_core.mean(),
        "core_latency_stretch_p95": in_core[int(0.95 * len(in_core))],
        "hop_stretch": np.average(hops / unicast_hops, weights=clients),
        "tree_cost": len(found.links) / (clients @ unicast_hops),
        "stress": len(found.links) / len(copies),
        "depth": np.average(depths, weights=clients),
        "as_latency_stretch": np.mean(latencies_s / unicast_s),
        "as_hop_stretch": np.mean(hops / unicast_hops),
    }
    return counts | {key: rounded(float(value)) for key, value in figures.items()}
