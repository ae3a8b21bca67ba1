"""The two ends of the unicast connections between islands.

The receiver asks for a tunnel and ends it, and the sender serves whoever asks. So make-before-break
is a local rule: keep every old tunnel until `linger_s` after a new way in is up. That is the time
for the rest of the new path to form, and for the packets on the old one to arrive.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from controllers.im.messages import EgressAlive, Subscribe, Unsubscribe
from controllers.im.station import Station


@dataclass
class Feed:
    heard_at: float
    """When the egress bridge last gave a sign of life, or else when it was first asked."""
    answered: bool = False
    release_at: float = math.inf


class Upstream:
    """The tunnels that bring the stream to this peer."""

    def __init__(self, station: Station) -> None:
        self.station = station
        self.egress: str | None = None
        """The egress bridge that is wanted. The other feeds wait to be replaced."""
        self.feeds: dict[str, Feed] = {}

    @property
    def bridged(self) -> bool:
        return self.egress is not None and self.feeds[self.egress].answered

    @property
    def silence_s(self) -> float:
        return self.station.now - self.feeds[self.egress].heard_at if self.egress else 0.0

    def want(self, egress: str | None) -> None:
        if egress != self.egress:
            self.egress = egress
            if egress:
                self.feeds[egress] = Feed(self.station.now)
                self.station.send(egress, Subscribe())

    def replaced(self) -> None:
        """Let the former feeds go after a while, since the island has a new way in."""
        release_at = self.station.now + self.station.parameters.linger_s
        for egress, feed in self.feeds.items():
            if egress != self.egress:
                feed.release_at = min(feed.release_at, release_at)

    def heard(self, egress: str) -> None:
        if not (feed := self.feeds.get(egress)):
            self.station.send(egress, Unsubscribe())
            return
        feed.heard_at, feed.answered = self.station.now, True
        if egress == self.egress:
            self.replaced()

    def data_arrived(self, ages_s: Mapping[str, float]) -> None:
        """Take each egress bridge's latest packet as its heartbeat."""
        for egress, feed in self.feeds.items():
            if (at := self.station.now - ages_s.get(egress, math.inf)) > feed.heard_at:
                self.heard(egress)
                feed.heard_at = at

    def beat(self, refresh: bool) -> None:
        station = self.station
        for egress, feed in list(self.feeds.items()):
            silent = station.timed_out(feed.heard_at)
            if egress != self.egress and (silent or station.now >= feed.release_at):
                del self.feeds[egress]
                station.send(egress, Unsubscribe())
            elif refresh or silent or not feed.answered:
                station.send(egress, Subscribe())

    def close(self) -> None:
        for egress in self.feeds:
            self.station.send(egress, Unsubscribe())


class Downstream:
    """The paper's bridge connectivity list: the peers that this one sends the stream to."""

    def __init__(self, station: Station) -> None:
        self.station = station
        self.children: dict[str, float] = {}
        """The time at which each child last subscribed."""

    def subscribe(self, child: str) -> None:
        if child not in self.children:
            self.station.send(child, EgressAlive())
        self.children[child] = self.station.now

    def unsubscribe(self, child: str) -> None:
        self.children.pop(child, None)

    def beat(self, has_data: bool = False) -> None:
        for child, subscribed_at in list(self.children.items()):
            if self.station.expired(subscribed_at):
                del self.children[child]
            elif not has_data:
                self.station.send(child, EgressAlive())
