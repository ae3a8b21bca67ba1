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
        self.has_news = False

    @property
    def results(self) -> tuple[Neighbour, ...]:
        peers = self._peers.values()
        return tuple(peer.neighbour for peer in peers if peer.status is not Status.PENDING)

    @property
    def is_idle(self) -> bool:
        return not self._peers

    def take_news(self) -> bool:
        """Whether a status has changed. It is told once, when no peer is pending any more."""
        if not self.has_news or any(p.status is Status.PENDING for p in self._peers.values()):
            return False
        self.has_news = False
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
            self.has_news |= peer.status is not before
            wait_s = timers.survey_interval_s if peer.status is Status.DOWN else timers.retry_s
            yield SetTimer(Timer(self._channel, "peer", rloc), wait_s)

    def answered(self, rloc: str, reply: Reply, now: float) -> Iterator[Action]:
        if peer := self._peers.get(rloc):
            before = peer.status
            if peer.accept(reply, now):
                self.has_news |= peer.status is not before
                wait_s = self._site.timers.survey_interval_s
                yield SetTimer(Timer(self._channel, "peer", rloc), wait_s)
