"""How many viewers each AS has."""

from __future__ import annotations

from collections import Counter
from itertools import accumulate

from testbed.config.islands import in_random_order
from topologies import Topology
from traffic.trace import Trace


def spread_evenly(viewers: int, topology: Topology, source: int, seed: int) -> Counter[int]:
    """Deal the viewers out to the ASes but the source's, in a random order."""
    nodes = in_random_order(topology.nodes.keys() - {source}, f"{seed}/viewers")
    each, left = divmod(viewers, len(nodes))
    return +Counter({node: each + (place < left) for place, node in enumerate(nodes)})


def at_the_peak(trace: Trace) -> Counter[int]:
    """Return the viewers of a trace's first channel, at the first instant at which it has most."""
    sessions = [session for session in trace.sessions if session.channel == trace.channels[0]]
    changes = [(session.start_s, 1, session.node) for session in sessions]
    changes += [(s.end_s, -1, s.node) for s in sessions if s.end_s is not None]
    changes.sort()
    totals = list(accumulate(change for _, change, _ in changes))
    viewers = Counter[int]()
    for _, change, node in changes[: totals.index(max(totals)) + 1]:
        viewers[node] += change
    return +viewers
