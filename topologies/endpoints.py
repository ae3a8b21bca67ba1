"""The seeded choice of a run's source and receivers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from random import Random

from topologies.model import Topology, TopologyError, as_name
from topologies.routing import path_from, routes_to


def choose_endpoints(
    topology: Topology, seed: int, receivers: int | Sequence[int], source: int | None = None
) -> tuple[int, tuple[int, ...]]:
    """Return a source, and distinct receivers that are connected to it.

    `receivers` is a count or the ASes themselves. A larger count extends a smaller one's choice.
    If the topology has a focus link, the default source is on its near side and the first
    receiver drawn is across it. If it has stub domains, only their routers are drawn.
    """
    random = Random(f"endpoints {seed}")
    given = () if isinstance(receivers, int) else tuple(map(topology.find, receivers))
    source = _draw_source(topology, given, random) if source is None else topology.find(source)
    reachable = routes_to(topology, source).keys() - {source}

    if not isinstance(receivers, int):
        _check_receivers(source, given, reachable)
        return source, given
    if receivers < 0:
        raise TopologyError(f"the number of receivers must be 0 or more, not {receivers}")
    others = sorted(reachable & topology.host_sites)
    if receivers > len(others):
        raise TopologyError(
            f"{topology.name} has room for {len(others)} receivers besides the source, "
            f"not {receivers}"
        )
    random.shuffle(others)
    if (across := _first_across(topology, source, others)) is not None:
        others.remove(across)
        others.insert(0, across)
    return source, tuple(others[:receivers])


def _draw_source(topology: Topology, receivers: Sequence[int], random: Random) -> int:
    components = [c for c in topology.components() if not receivers or receivers[0] in c]
    candidates = sorted(components[0].difference(receivers)) if components else []
    if not candidates:
        raise TopologyError(f"{topology.name} has no AS left to be the source")
    candidates = [node for node in candidates if node in topology.host_sites] or candidates
    if topology.focus_link is not None:
        behind = _behind(topology, *topology.focus_link)
        candidates = [node for node in candidates if node in behind] or candidates
    return random.choice(candidates)


def _behind(topology: Topology, near: int, far: int) -> set[int]:
    """The ASes besides `near` that would be farther from `far` without the link between them."""
    before = routes_to(topology, far)
    after = routes_to(topology.without(links=[(near, far)]), far)
    farther = {node for node in before if node not in after or after[node].hops > before[node].hops}
    return farther - {near}


def _check_receivers(source: int, receivers: Sequence[int], reachable: set[int]) -> None:
    for receiver, count in Counter(receivers).items():
        if receiver == source:
            raise TopologyError(f"{as_name(source)} is the source, so it cannot be a receiver")
        if count > 1:
            raise TopologyError(f"{as_name(receiver)} is listed as a receiver more than once")
        if receiver not in reachable:
            raise TopologyError(f"no path between {as_name(source)} and {as_name(receiver)}")


def _first_across(topology: Topology, source: int, candidates: Sequence[int]) -> int | None:
    """The first candidate whose routes from and to the source both use the focus link.

    Both matter: unicast data follows the one, and reverse-path joins the other.
    """
    if topology.focus_link is None:
        return None
    ends = set(topology.focus_link)

    def crosses(path: list[int]) -> bool:
        return any({a, b} == ends for a, b in pairwise(path))

    back = routes_to(topology, source)
    for node in candidates:
        if crosses(path_from(back, node)) and crosses(path_from(routes_to(topology, node), source)):
            return node
    return None
