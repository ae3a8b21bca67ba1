"""What Lcast's agents say to each other. `wire` writes it as LISP."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TypeAlias

from controllers.agent import Channel


class Purpose(Enum):
    """What a Map-Request asks for."""

    LOOKUP = auto()
    """A parent, from the Map-Server."""
    JOIN = auto()
    KEEPALIVE = auto()
    """An RLOC probe of a parent, which also refreshes the join."""
    PROBE = auto()
    """An RLOC probe that only measures."""
    LEAVE = auto()
    SOLICIT = auto()
    """The Map-Server's request that an RTR look the channel up, and register for it."""

    __hash__ = object.__hash__  # Enum's own is written in Python, and each probe is looked up.


LOOKUP, KEEPALIVE, PROBE = Purpose.LOOKUP, Purpose.KEEPALIVE, Purpose.PROBE
"""Looking up a member of an `Enum` is slow, and every probe needs these."""


@dataclass(unsafe_hash=True)  # As in `controllers.agent`, only for speed.
class Request:
    """A Map-Request from `rloc`."""

    purpose: Purpose
    channel: Channel
    nonce: int
    rloc: str

    def reply(self, rloc: str | None, granted: bool = True) -> Reply:
        return Reply(self.purpose, self.channel, self.nonce, rloc, granted and rloc is not None)


@dataclass(unsafe_hash=True)
class Reply:
    """A Map-Reply. `rloc` is the parent found by a look-up, and otherwise the sender's own."""

    purpose: Purpose
    channel: Channel
    nonce: int
    rloc: str | None
    granted: bool
    offers: tuple[str, ...] = ()
    """The other parents that a look-up found."""


class Status(Enum):
    PENDING = auto()
    UP = auto()
    DOWN = auto()


@dataclass(unsafe_hash=True)
class Neighbour:
    """What probing has shown of another xTR. It has an RTT exactly when it is up."""

    rloc: str
    status: Status
    rtt_ms: float | None = field(default=None, compare=False)


@dataclass(unsafe_hash=True)
class Registration:
    """A member's state. Two are equal if they differ only in measurements, which can wait."""

    channel: Channel
    rloc: str
    clients: int = 0
    is_itr: bool = False
    parent: Neighbour | None = None
    former_parents: tuple[Neighbour, ...] = ()
    """The parents that the member still takes packets from, while it changes parent."""
    peers: tuple[Neighbour, ...] = field(default=(), compare=False)
    withdrawn: bool = False
    fanout: int | None = None
    """The most children that the member will have, if it has a bound of its own."""
    second: Neighbour | None = None
    """The member's second parent, under `protect=merge`."""
    offers: tuple[str, ...] = ()
    """The parents that the member may still turn to without asking."""
    is_rtr: bool = False

    @property
    def is_leaving(self) -> bool:
        return not (self.clients or self.is_itr or self.is_rtr)

    @property
    def uplinks(self) -> tuple[Neighbour, ...]:
        others = (self.second, *self.former_parents) if self.second else self.former_parents
        return (self.parent, *others) if self.parent else others

    @property
    def measured_pairs(self) -> list[tuple[str, str]]:
        """Return the pairs whose RTT it reports, each with the lower RLOC first."""
        own, others = self.rloc, (*self.uplinks, *self.peers)
        return [
            (own, n.rloc) if own < n.rloc else (n.rloc, own) for n in others if n.rtt_ms is not None
        ]


@dataclass(unsafe_hash=True)
class Register:
    """A Map-Register."""

    nonce: int
    registration: Registration


@dataclass(unsafe_hash=True)
class Notify:
    """A Map-Notify: the place of member `rloc`. It echoes that member's latest nonce."""

    nonce: int
    channel: Channel
    rloc: str
    parent: str | None = None
    linger_s: float = 0.0
    """How long to keep the former parents once `parent` has accepted. Under `protect=merge`,
    it runs from this message, and 0 means until further notice.
    """
    peers: tuple[str, ...] = ()
    """The members that the recipient is to measure."""
    second: str | None = None
    offers: tuple[str, ...] = ()
    """The parents of the Map-Reply that the recipient may still turn to."""


Message: TypeAlias = Request | Reply | Register | Notify
