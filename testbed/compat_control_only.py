"""The classes with which a release replayed the control plane alone, on top of the simulator.

`compat.MODULES` leads here from the modules of `testbed.experiments.lcast.control_only`.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any
from weakref import finalize

import networkx as nx
import numpy as np

from testbed.api.testbed import Testbed
from testbed.config.experiment import Experiment
from testbed.experiments.lcast.control_load import ControlLoad
from testbed.simulator.network import HOP_S
from testbed.simulator.underlay import Underlay
from testbed.workloads.replay import AFTERMATH_S
from traffic.trace import Session

SOURCE = 0
"""The source's place among the sites."""


@dataclass(eq=False)
class Host:
    """An agent and the place where it runs."""

    address: str
    site: int
    party: int
    agent: Any
    timers: dict[Hashable, tuple[float, int]] = field(default_factory=dict)
    queued_s: dict[Hashable, float] = field(default_factory=dict)


class World:
    """A run with no stream, whose caller makes the clients join and leave."""

    def __init__(self, experiment: Experiment, underlay: Underlay) -> None:
        assert experiment.trace
        self._t = t = without_stream(experiment)
        load, running = ControlLoad(t), ExitStack()
        running.enter_context(t.unrecorded())
        finalize(self, running.close)
        self.tally, self.classifier, self.as_joins = load.tally, load.classifier, 0
        self.clients: Counter[int] = Counter()
        self.now, self.end_s = 0.0, experiment.trace.duration_s + AFTERMATH_S
        self._sites = {node: site for site, node in enumerate(experiment.sites)}

    def change(self, session: Session, is_join: bool) -> None:
        """Have a client join or leave."""
        site = self._sites[session.node]
        self.as_joins += not self.clients[site]
        self.clients[site] += 1 if is_join else -1
        if is_join:
            self._t._members.clients.add(session.node, session.client)
        else:
            self._t._members.clients.remove(session.client)

    def run(self, until_s: float) -> None:
        self._t.engine.wait(lambda: False, max(0, until_s - self._t.engine.now()))
        self.now = until_s

    def tunnels(self) -> Mapping[int, Iterable[int]]:
        """Return the sites that take the stream from each site."""
        found: dict[int, list[int]] = {}
        hops = self._t.engine.trace(self._t.streams[0]).hops
        for start, end in dict.fromkeys(hop.tunnel for hop in hops if hop.tunnel):
            found.setdefault(self._sites[start], []).append(self._sites[end])
        return found

    def state(self) -> tuple[int, int]:
        """Return how many members share the load, and how many pairs are measured."""
        states = self._t.engine.agent_states().values()
        peers, pairs = (sum(s.get(key, 0) for s in states) for key in ("peers", "pairs_measured"))
        return peers or len(+self.clients), pairs


LcastWorld = CimWorld = World


def without_stream(experiment: Experiment) -> Testbed:
    """Return the same experiment as a control-only simulation."""
    changes = {"engine": "simulate", "control_only": True, "trace": experiment.trace}
    return Testbed(**vars(experiment.settings) | changes)


def measure(
    tunnels: Mapping[int, Iterable[int]], clients: Mapping[int, int], underlay: Underlay
) -> dict[str, float]:
    """Return the stretch, cost and depth of the tree that some tunnels between sites make."""
    graph: nx.DiGraph[int] = nx.DiGraph({SOURCE: [], **tunnels})
    delays_s, paths = nx.single_source_dijkstra(
        graph, SOURCE, weight=lambda a, b, _: underlay.delay_s(a, b)
    )
    assert isinstance(delays_s, dict) and isinstance(paths, dict)
    if not (sites := [site for site in paths if clients.get(site) and site != SOURCE]):
        return {}
    weights = np.array([clients[site] for site in sites])
    unicast = np.array([underlay.hops(SOURCE, site) for site in sites])
    hops = [sum(map(underlay.hops, paths[site], paths[site][1:])) for site in sites] / unicast
    stretches = [(delays_s[s] + 2 * HOP_S) / underlay.delay_s(SOURCE, s) for s in sites]
    by_client = np.sort(np.repeat(stretches, weights))
    links = sum(underlay.hops(a, b) for a in paths for b in tunnels.get(a, ()))
    figures = {
        "latency_stretch": by_client.mean(),
        "latency_stretch_p95": by_client[int(0.95 * len(by_client))],
        "hop_stretch": np.average(hops, weights=weights),
        "tree_cost": links / (weights @ unicast),
        "depth": np.average([len(paths[site]) - 1 for site in sites], weights=weights),
        "as_latency_stretch": np.mean(stretches),
        "as_hop_stretch": np.mean(hops),
    }
    return {key: float(value) for key, value in figures.items()}
