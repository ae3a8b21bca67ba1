"""One channel's paths at one router. A router asks the next hop towards a path's root for the
largest share that anyone below it wants.

A label names a path and a leg. Path 0 is the source's own, and the others its overlay nodes'. Leg 0
runs from the source to the path's root, and leg 1 is the root's tree. Where there is no multicast,
each receiver has a leg of its own from the root, so that no two share a copy.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from controllers.agent import SITE, Action, Branch, Channel, ForwardLabelled, SendToNeighbour
from controllers.multipath.messages import GONE, Request, encode
from controllers.wire.labels import label_of, leg_of, path_of

__all__ = ["TREE", "Branches", "label_of", "path_of"]

TREE = 1


class Branches:
    def __init__(self, channel: Channel, next_hops: Sequence[int | None]) -> None:
        self._channel = channel
        self.next_hops = list(next_hops)
        """Towards each path's root. It is `SITE` at the root itself."""
        self.wanted: defaultdict[int, dict[int, int]] = defaultdict(dict)
        """The share under each label that each neighbour, and `SITE`, has asked for."""
        self._asked: dict[int, dict[int, int]] = {}
        self._forwarding: dict[int, ForwardLabelled] = {}

    def __bool__(self) -> bool:
        return any(self.wanted.values())

    def requested(self, child: int, request: Request) -> None:
        shares = {**({} if request.is_complete else self.wanted[child]), **request.shares}
        self.wanted[child] = {
            label: share
            for label, share in shares.items()
            if share != GONE and path_of(label) < len(self.next_hops)
        }

    def settle(self) -> Iterator[Action]:
        """Bring the forwarding state and the requests upstream up to date."""
        outputs: defaultdict[int, list[Branch]] = defaultdict(list)
        for child, shares in self.wanted.items():
            for label, share in shares.items():
                is_root = self.next_hops[path := path_of(label)] == SITE
                outputs[label_of(path, 0) if is_root else label].append(Branch(child, label, share))
        asked: defaultdict[int, dict[int, int]] = defaultdict(dict)
        before, self._forwarding = self._forwarding, {}
        for label, branches in outputs.items():
            parent = self.next_hops[path_of(label) if leg_of(label) else 0]
            if parent is None:
                continue
            if parent != SITE:
                asked[parent][label] = max(branch.share for branch in branches)
            state = before.pop(label, None)
            if not (state and state.upstream == parent and state.branches == tuple(branches)):
                yield (state := ForwardLabelled(self._channel, label, parent, tuple(branches)))
            self._forwarding[label] = state
        yield from (ForwardLabelled(self._channel, label) for label in before)
        for parent in sorted(asked.keys() | self._asked.keys()):
            old, new = self._asked.get(parent, {}), asked.get(parent, {})
            if old != new:
                changes = {label: share for label, share in new.items() if old.get(label) != share}
                yield self._ask(parent, changes | dict.fromkeys(old.keys() - new.keys(), GONE))
        self._asked = dict(asked)

    def refresh(self) -> Iterator[Action]:
        return (self._ask(parent, shares, True) for parent, shares in self._asked.items())

    def _ask(self, parent: int, shares: Mapping[int, int], is_complete: bool = False) -> Action:
        payload = encode(self._channel, Request(shares, is_complete))
        return SendToNeighbour(parent, payload, "request-refresh" if is_complete else "request")
