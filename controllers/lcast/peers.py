"""Tells each member whom to measure, at a pace that the control plane can bear."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator

from controllers.lcast.overlay import Overlay
from controllers.lcast.pace import Pace
from controllers.lcast.parameters import Timers
from controllers.wire.family import sort_key

MAX_PEERS = 24
"""How many peers a member measures at once. With IPv4 RLOCs, their RTTs fit in 1,500 bytes."""


class Peers:
    def __init__(self, overlay: Overlay) -> None:
        self.is_waiting = False
        """Whether some pairs have been held back."""
        self._overlay = overlay
        self._pace = Pace()
        self._measuring: set[str] = set()

    def assign(self, pairs: Iterable[tuple[str, str]], timers: Timers, now: float) -> Iterator[str]:
        """Give each member its peers, and yield the members that have new ones.

        A member also watches those it has lost, or they would count as unreachable for ever.
        """
        measured_ms, wanted = self._overlay.rtts.measured_ms, defaultdict(list)
        for rloc, peer in dict.fromkeys(pairs):
            is_known = measured_ms(rloc, peer) is not None
            if not (is_known and timers.measure_once):
                wanted[rloc].append((is_known, sort_key(peer), peer))
        self.is_waiting = False
        entries = self._overlay.entries
        concerned = wanted.keys() | self._overlay.bereaved | self._measuring
        self._measuring = set()
        for rloc in filter(concerned.__contains__, entries):
            entry = entries[rloc]
            reachable = (
                peer for _, _, peer in sorted(wanted[rloc]) if peer not in entry.unreachable
            )
            peers = (*sorted(entry.unreachable, key=sort_key), *reachable)[:MAX_PEERS]
            new = set(peers).difference(entry.peers)
            if new and self._pace.is_spent(now):
                self.is_waiting = True
                peers, new = entry.peers, set()
            entry.peers = peers
            if peers:
                self._measuring.add(rloc)
            if new:
                self._pace.spend(len(new), timers.pairs_per_s, now)
                yield rloc
