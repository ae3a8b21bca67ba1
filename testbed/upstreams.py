"""Where an AS takes a stream from, under forwarding that keeps no such state at the AS itself."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from controllers.agent import Relay
from testbed.settings import Experiment


def along(paths: Iterable[Sequence[int]], node: int) -> list[int]:
    """The ASes just before `node` on these paths."""
    return list({path[path.index(node) - 1] for path in paths if node in path[1:]})


def among(relays: Iterable[tuple[int, Relay]], node: int, experiment: Experiment) -> list[int]:
    """The other sites whose peers send to one at `node`, or to its island."""
    island, owner = experiment.islands, experiment.addresses.owner
    return [
        site
        for site, relay in relays
        if site != node
        if node in map(owner, relay.children) or (relay.to_island and island[site] == island[node])
    ]
