"""A member's measurements of the peers that the Map-Server names."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from controllers.agent import Action, Channel, SetTimer
from controllers.lcast.messages import Neighbour, Purpose, Reply, Status
from controllers.lcast.prober import Prober
from controllers.lcast.site import Site
from controllers.lcast.timer import Timer


class Survey:
    def __init__(self, site: Site, channel: Channel) -> None:
        self._site = site
        self._channel = channel
        self._peers: dict[str, Prober] = {}
        self._has_changed = False

    def __contains__(self, rloc: str) -> bool:
        return rloc in self._peers

    @property
    def has_news(self) -> bool:
        """Return whether a status has changed, and no peer is pending any more."""
        return self._has_changed and all(
            peer.status is not Status.PENDING for peer in reversed(self._peers.values())
        )

    @property
    def results(self) -> tuple[Neighbour, ...]:
        peers = self._peers.values()
        return tuple(peer.neighbour for peer in peers if peer.status is not Status.PENDING)

    @property
    def is_idle(self) -> bool:
        return not self._peers

    def take_news(self) -> bool:
        """Return `has_news`, and clear it."""
        if not self.has_news:
            return False
        self._has_changed = False
        return True

    def follow(self, rlocs: Sequence[str], now: float) -> Iterator[Action]:
        """Measure `rlocs` from now on, and no others."""
        self._peers = {rloc: peer for rloc, peer in self._peers.items() if rloc in rlocs}
        for rloc in rlocs:
            if rloc not in self._peers:
                self._peers[rloc] = Prober(self._site, self._channel, rloc)
                yield from self.probe(rloc, now)

    def probe(self, rloc: str, now: float) -> Iterator[Action]:
        if peer := self._peers.get(rloc):
            timers, before = self._site.timers, peer.status
            yield peer.ask(Purpose.PROBE, now)
            self._has_changed |= peer.status is not before
            wait_s = timers.survey_interval_s if peer.status is Status.DOWN else timers.retry_s
            yield SetTimer(Timer(self._channel, "peer", rloc), wait_s)

    def answered(self, rloc: str, reply: Reply, now: float) -> Iterator[Action]:
        if peer := self._peers.get(rloc):
            before = peer.status
            if peer.accept(reply, now):
                self._has_changed |= peer.status is not before
                wait_s = self._site.timers.survey_interval_s
                yield SetTimer(Timer(self._channel, "peer", rloc), wait_s)
