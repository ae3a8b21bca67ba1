"""Where a site takes a stream from, by what other sites' peers send."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from controllers.agent import Relay
from testbed.config.experiment import Experiment
from testbed.engine.observations import Stream


def upstreams(
    relays: Sequence[tuple[int, Relay]], stream: Stream, node: int, experiment: Experiment
) -> list[int]:
    """Return the sites that feed `node`. Where tunnels go both ways, those towards the sender."""
    if stream.number == 1:
        return among(relays, node, experiment)
    ways = {site: site for site in among(relays, node, experiment)}
    for site in (found := list(ways)):
        for further in among(relays, site, experiment):
            if further != node and further not in ways:
                ways[further] = ways[site]
                found.append(further)
    return [ways[stream.source]] if stream.source in ways else []


def among(relays: Iterable[tuple[int, Relay]], node: int, experiment: Experiment) -> list[int]:
    """Return the other sites whose peers send to one at `node`, or to its island."""
    island, owner = experiment.islands, experiment.addresses.owner
    return [
        site
        for site, relay in relays
        if site != node
        if node in map(owner, relay.children) or (relay.to_island and island[site] == island[node])
    ]
