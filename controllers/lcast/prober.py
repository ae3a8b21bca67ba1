"""RLOC probing: the reachability and round-trip time of one other node."""

from __future__ import annotations

from collections import deque

from controllers.agent import Channel, SendDatagram
from controllers.lcast.messages import Neighbour, Purpose, Reply, Request, Status
from controllers.lcast.site import Site

_MAX_IN_FLIGHT = 64
_RTT_SAMPLES = 3


class Prober:
    """The prober of one RLOC, which sends it requests and matches the replies.

    Any reply clears the count of misses, however many requests were sent after the one it answers.
    So a long round trip is no miss, and neither is a pause of our own process.
    """

    def __init__(self, site: Site, channel: Channel, rloc: str) -> None:
        self._site = site
        self._channel = channel
        self._rloc = rloc
        self._sent_at: dict[int, float] = {}
        self._rtts_ms: deque[float] = deque(maxlen=_RTT_SAMPLES)
        self._unanswered = 0
        self._refused = False

    @property
    def was_ever_up(self) -> bool:
        return bool(self._rtts_ms)

    @property
    def is_silent(self) -> bool:
        return self._unanswered > self._site.timers.probe_misses

    @property
    def is_answering(self) -> bool:
        """Return whether the RLOC is up, and would be so with one more request unanswered."""
        is_near_silence = self._unanswered >= self._site.timers.probe_misses
        return bool(self._rtts_ms) and not (self._refused or is_near_silence)

    @property
    def status(self) -> Status:
        if self._refused or self.is_silent:
            return Status.DOWN
        return Status.UP if self._rtts_ms else Status.PENDING

    @property
    def neighbour(self) -> Neighbour:
        """Return what probing has shown of the RLOC.

        Queues only ever add to an RTT, so the least of the latest samples is the truest.
        """
        if (status := self.status) is not Status.UP:
            return Neighbour(self._rloc, status)
        return Neighbour(self._rloc, status, round(min(self._rtts_ms) * 1000) / 1000)  # As sent.

    def ask(self, purpose: Purpose, now: float) -> SendDatagram:
        nonce = self._site.request_nonce()
        self._sent_at[nonce] = now
        if len(self._sent_at) > _MAX_IN_FLIGHT:
            del self._sent_at[next(iter(self._sent_at))]
        self._unanswered += 1
        return self._site.send(self._rloc, Request(purpose, self._channel, nonce, self._site.rloc))

    def accept(self, reply: Reply, now: float) -> bool:
        """Take `reply` into account, if it answers one of our requests."""
        if (sent_at := self._sent_at.pop(reply.nonce, None)) is None:
            return False
        self._unanswered = 0
        self._refused = not reply.granted
        if reply.granted:
            self._rtts_ms.append((now - sent_at) * 1000)
        return True
