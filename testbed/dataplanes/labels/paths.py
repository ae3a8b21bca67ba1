"""Where labelled forwarding state takes a channel. No one packet of a coded stream shows that."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from controllers.agent import SITE, WHOLE_SHARE, Channel, ForwardLabelled
from controllers.wire.labels import label_of
from testbed.engine.loops import find_cycle
from testbed.engine.observations import Hop, Stream, Trace

Table = Mapping[tuple[int, Channel, int], ForwardLabelled]
"""Every router's state, by the router, the channel and the label."""
_MOST_PATHS, _TTL = 8, 64
_MOST_VISITS = 32
"""To one entry of the table. A loop with a fork would double its copies on each lap."""


class Copy(NamedTuple):
    """A path's symbols on one link, or into a site."""

    node: int
    far: int
    share: float
    """The copy's share of the stream's rate, as the routers thin it."""
    survival: float
    """The share of the symbols that the links before this one have not dropped."""
    trail: tuple[int, ...]
    """The routers that the copy has passed, this one included."""


def copies(
    table: Table, source: int, channel: Channel, survival: Callable[[int, int], float]
) -> Iterator[Copy]:
    """Yield a channel's copies, each after the one that it is made from."""
    entrances = (Copy(SITE, source, 1.0, 1.0, ()),) * _MOST_PATHS
    queue = [(label_of(path, 0), 1.0, copy) for path, copy in enumerate(entrances)]
    visits: dict[tuple[int, int], int] = {}
    for label, left, (upstream, node, share, _, trail) in queue:
        state = table.get((node, channel, label))
        if not state or state.upstream != upstream or len(trail) == _TTL:
            continue
        visits[node, label] = visit = visits.get((node, label), 0) + 1
        if visit > _MOST_VISITS:
            continue
        trail = (*trail, node)
        for far, onward, most in state.branches:
            if most:
                yield (copy := Copy(node, far, min(share, most / WHOLE_SHARE), left, trail))
                if far and (spared := survival(node, far)):
                    queue.append((onward, left * spared, copy))


def trace(table: Table, stream: Stream, broken: Iterable[tuple[int, int]], now: float) -> Trace:
    """Return a trace that has a hop for each path on each link that it uses at all."""
    out = {ends for a, b in broken for ends in ((a, b), (b, a))}
    found = copies(table, stream.source, stream.channel, lambda *ends: ends not in out)
    hops = [Hop(c.node, c.far or None, None) for c in found if (c.node, c.far) not in out]
    sites = {hop.upstream for hop in hops if hop.downstream is None}
    members = stream.members
    reached = frozenset(n for n, r in members.items() if n in sites and r.is_served(now))
    return Trace(tuple(hops), reached, frozenset(members) - reached)


def find_loop(table: Table, stream: Stream, broken: Iterable[tuple[int, int]]) -> list[int]:
    """Return the routers of a loop that one of the stream's paths goes round, if any does."""
    out = {ends for a, b in broken for ends in ((a, b), (b, a))}

    def onward(arrival: tuple[int, int, int]) -> list[tuple[int, int, int]]:
        upstream, node, label = arrival
        state = table.get((node, stream.channel, label))
        branches = state.branches if state and state.upstream == upstream else ()
        return [(node, far, k) for far, k, most in branches if most and (node, far) not in out]

    starts = [(SITE, stream.source, label_of(path, 0)) for path in range(_MOST_PATHS)]
    return [node for _, node, _ in find_cycle(starts, onward)]


def upstreams(table: Table, channel: Channel, node: int) -> list[int]:
    states = (state for (at, of, _), state in table.items() if (at, of) == (node, channel))
    return list(dict.fromkeys(state.upstream for state in states if state.upstream))
