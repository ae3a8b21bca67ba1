"""The querier's timers, events and actions. It is in `querier`, which is slow to import."""

from __future__ import annotations

from dataclasses import dataclass, replace

from controllers.agent import (
    Action,
    Channel,
    Event,
    MembershipChanged,
    PacketArrived,
    SourceStarted,
)

__all__ = [
    "FAST",
    "PAPER",
    "QUERIER_TIMERS",
    "REPLAY",
    "ChannelAnnounced",
    "IgmpReceived",
    "Notify",
    "QuerierTimers",
    "SendIgmp",
]


@dataclass(frozen=True)
class QuerierTimers:
    """The timers of an IGMP querier. The defaults are those of RFC 3376, section 8."""

    robustness: int = 2
    query_interval_s: float = 125.0
    response_s: float = 10.0
    startup_interval_s: float = 31.25
    startup_response_s: float = 10.0
    last_member_interval_s: float = 1.0
    queries_on_leave: bool = True
    """Whether a channel outlasts its last version 3 host by `last_member_s` (section 6.4.2)."""

    @property
    def last_member_s(self) -> float:
        return self.robustness * self.last_member_interval_s

    @property
    def membership_s(self) -> float:
        return self.robustness * self.query_interval_s + self.response_s


PAPER = QuerierTimers()
"""The querier's timers as RFC 3376 gives them."""
FAST = QuerierTimers(
    query_interval_s=10.0,
    response_s=2.0,
    startup_interval_s=1.0,
    startup_response_s=0.1,
    last_member_interval_s=0.5,
    queries_on_leave=False,
)
"""The querier's timers under `--timers fast`."""
REPLAY = replace(FAST, query_interval_s=30.0, response_s=15.0)
"""The querier's timers while a trace is replayed.

Thousands of clients answer each query, and need time to do it in.
"""
QUERIER_TIMERS = {"fast": FAST, "paper": PAPER, "replay": REPLAY}
"""The sets of querier's timers, by name."""
QUERIER_TIMERS["paper, immediate leave"] = replace(PAPER, queries_on_leave=False)


@dataclass(frozen=True)
class IgmpReceived(Event):
    """A packet from the site, from its IP header on. Under IPv6, it is MLD."""

    packet: bytes


@dataclass(frozen=True)
class ChannelAnnounced(Event):
    """A channel is known, so that a join of its group with no source includes it (SSM mapping).

    This holds for past and future joins.
    """

    channel: Channel


@dataclass(frozen=True)
class SourcesDiscovered(Event):
    """The known sources have changed of a group that has had no `ChannelAnnounced`.

    `sources` has them all.
    """

    group: str
    sources: frozenset[str]


@dataclass(frozen=True)
class SendIgmp(Action):
    """Send a whole IP packet to the site. `kind` is the name it is counted under."""

    packet: bytes
    kind: str


@dataclass(frozen=True)
class Notify(Action):
    """Hand `event` to the protocol's agent at this site."""

    event: MembershipChanged | SourceStarted | PacketArrived
