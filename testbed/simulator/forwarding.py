"""The forwarding state that agents set, and where it sends a packet next."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from enum import Enum, auto
from typing import NamedTuple

from controllers.agent import SITE, Action, Channel
from testbed.simulator.network import Network, Way


class Kind(Enum):
    """The kinds of place at which a packet is acted on."""

    ROUTER = auto()
    OUTPUT = auto()
    """A merging router's way out to the neighbour that its address names."""
    XTR = auto()
    PEER = auto()
    ISLAND = auto()
    """A site, as it hears its island's multicast."""
    PLAYER = auto()
    """A site of peers, which plays the first copy that any of them gets."""
    RECEIVER = auto()

    __hash__ = object.__hash__  # Enum's own is written in Python, and each place is looked up.


class Place(NamedTuple):
    """A place at which a packet is acted on."""

    kind: Kind
    node: int
    address: str = ""


class Leg(NamedTuple):
    """A copy's journey to the next place."""

    start: int
    to: Place
    path: tuple[int, ...] = ()
    """The leg's path, unless it follows the unicast routes."""
    is_tunnel: bool = False
    packet: Hashable = None
    """What identifies the packet.

    Legs that name the same packet are one copy until their ways part.
    """
    sender: str = ""
    """The peer that sent it by unicast."""

    def way(self, network: Network) -> Way:
        """Return the way that the copy takes through the network."""
        if self.path:
            return network.along(self.path, self.to.node)
        return network.unicast(self.start, self.to.node)

    def ttl_after(self, ttl: int) -> int:
        """Return the copy's TTL at the end of the leg."""
        return ttl - 1


class Immediate(Leg):
    """A leg of no delay, from where a router or an xTR accepts a packet to where it merges."""

    def way(self, network: Network) -> Way:
        return Way(self.path, True, delay_s=0.0, seconds_a_bit=0.0, share=1.0, until_s=math.inf)

    def ttl_after(self, ttl: int) -> int:
        return ttl


def within(node: int, kind: Kind, address: str = "") -> Leg:
    """Return a leg to another place in the same AS."""
    return Leg(node, Place(kind, node, address), (node,))


def router_output(node: int, far: int) -> Leg:
    """Return the leg from a router to a neighbour, or to its own `SITE`."""
    return Leg(node, Place(Kind.ROUTER, far), (node, far)) if far else within(node, Kind.RECEIVER)


Change = tuple[Channel | None, Place]
"""A place whose legs may now differ, for one channel or for all."""


class Forwarding(ABC):
    """What flows and agents need of a data plane. A `Kind.RECEIVER` is never asked for its legs."""

    def entrance(self, source: int, channel: Channel) -> Leg:
        """Return the leg by which the source's packets come in."""
        return Leg(SITE, Place(Kind.ROUTER, source), (source,))

    def host_ends(self, leg: Leg) -> tuple[bool, bool]:
        """Say whether a leg starts over a host's link, and whether it ends over one."""
        return leg.start == SITE, leg.to.kind is Kind.RECEIVER

    def way(self, leg: Leg, network: Network) -> Way:
        """Return a leg's whole way, with the hosts' links that it crosses."""
        way = leg.way(network)
        return network.with_hosts(way, *self.host_ends(leg)) if network.topology.host_links else way

    @abstractmethod
    def legs(self, channel: Channel, arrival: Leg) -> Sequence[Leg]:
        """Return the legs on which copies leave the place at which `arrival` ends."""

    @abstractmethod
    def apply(self, node: int, address: str, action: Action) -> Sequence[Change] | None:
        """Carry out an agent's action. `None` says that it is of another kind of plane."""

    @abstractmethod
    def wipe(self, node: int) -> Sequence[Change]:
        """Remove all of an AS's state, and return what has changed."""

    def flow_changed(self, channel: Channel, arrival: Leg, is_present: bool) -> None:  # noqa: B027
        """React as packets begin or cease to reach a router, a peer or an island by this leg."""

    def links_changed(self) -> Sequence[Change]:
        """React to a change in the links, and return what has changed in the forwarding."""
        return ()
