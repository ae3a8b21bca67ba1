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
        """The next hop towards each path's root. It is `SITE` at the root itself."""
        self.wanted: defaultdict[int, dict[int, int]] = defaultdict(dict)
        """The share under each label that each neighbour, and `SITE`, has asked for."""
        self._asked: dict[int, dict[int, int]] = {}
        self._forwarding: dict[int, ForwardLabelled] = {}
        self._settled_hops: list[int | None] | None = None
        """The next hops that the state was laid out for, until a branch comes or goes."""
        self._resized: dict[int, None] = {}
        """The incoming labels on whose branches a share has changed since."""

    def __bool__(self) -> bool:
        return any(self.wanted.values())

    def requested(self, child: int, request: Request) -> None:
        known, shares = self.wanted[child], request.shares
        has_all = (
            list(shares) == list(known) if request.is_complete else shares.keys() <= known.keys()
        )
        if has_all and GONE not in shares.values():
            for label, share in shares.items():
                if known[label] != share:
                    known[label] = share
                    self._resized[self._incoming(label)] = None
            return
        self._settled_hops = None
        shares = {**({} if request.is_complete else known), **shares}
        self.wanted[child] = {
            label: share
            for label, share in shares.items()
            if share != GONE and path_of(label) < len(self.next_hops)
        }

    def settle(self) -> list[Action]:
        """Bring the forwarding state and the requests upstream up to date."""
        is_laid_out = self._settled_hops == self.next_hops
        actions = self._resize() if is_laid_out else list(self._lay_out())
        self._resized.clear()
        return actions

    def _resize(self) -> list[Action]:
        """Only shares have changed, as they do in every period of the optimiser."""
        wanted, channel = self.wanted, self._channel
        actions: list[Action] = []
        changes: dict[int, dict[int, int]] = {}
        for label in self._resized:
            if (state := self._forwarding.get(label)) is None:
                continue
            branches = tuple([Branch(far, out, wanted[far][out]) for far, out, _ in state.branches])
            self._forwarding[label] = ForwardLabelled(
                channel, label, parent := state.upstream, branches
            )
            actions.append(self._forwarding[label])
            if parent and (share := max([b.share for b in branches])) != self._asked[parent][label]:
                self._asked[parent][label] = changes.setdefault(parent, {})[label] = share
        for parent in sorted(changes):
            actions.append(self._ask(parent, changes[parent]))
        return actions

    def _lay_out(self) -> Iterator[Action]:
        self._settled_hops = list(self.next_hops)
        outputs: defaultdict[int, list[Branch]] = defaultdict(list)
        for child, shares in self.wanted.items():
            for label, share in shares.items():
                outputs[self._incoming(label)].append(Branch(child, label, share))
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

    def _incoming(self, label: int) -> int:
        """The label under which a branch's symbols reach this router."""
        path = path_of(label)
        return label_of(path, 0) if self.next_hops[path] == SITE else label

    def _ask(self, parent: int, shares: Mapping[int, int], is_complete: bool = False) -> Action:
        payload = encode(self._channel, Request(shares, is_complete))
        return SendToNeighbour(parent, payload, "request-refresh" if is_complete else "request")
