"""The forwarding state that agents set, and where it sends a packet next."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

from controllers.agent import SITE, Action, Channel, Forward, MapGroup, Replicate
from testbed.addressing import AddressPlan
from testbed.simulator.network import Network, Way


class Kind(Enum):
    ROUTER = auto()
    XTR = auto()
    PEER = auto()
    ISLAND = auto()
    """A site, as it hears its island's multicast."""
    PLAYER = auto()
    """A site of peers, which plays the first copy that any of them gets."""
    RECEIVER = auto()


class Place(NamedTuple):
    """Where a packet is acted on."""

    kind: Kind
    node: int
    address: str = ""


class Leg(NamedTuple):
    """A copy's journey to the next place."""

    start: int
    to: Place
    path: tuple[int, ...] = ()
    """Its way, unless it follows the unicast routes."""
    is_tunnel: bool = False
    packet: Hashable = None
    """Legs that name the same packet are one copy until their ways part."""

    def way(self, network: Network) -> Way:
        if self.path:
            return network.along(self.path, self.to.node)
        return network.unicast(self.start, self.to.node)


def within(node: int, kind: Kind, address: str = "") -> Leg:
    return Leg(node, Place(kind, node, address), (node,))


Change = tuple[Channel | None, Place]
"""A place whose legs may now differ, for one channel or for all."""


class Plane(ABC):
    """One kind of forwarding. A place of `Kind.RECEIVER` is never asked for its legs."""

    def entrance(self, source: int, channel: Channel) -> Leg:
        """The leg by which the source's packets come in."""
        return Leg(SITE, Place(Kind.ROUTER, source), (source,))

    @abstractmethod
    def legs(self, channel: Channel, arrival: Leg) -> Sequence[Leg]: ...

    @abstractmethod
    def apply(self, node: int, address: str, action: Action) -> Sequence[Change] | None:
        """Carry out an agent's action. `None` says that it is of another kind of plane."""

    @abstractmethod
    def wipe(self, node: int) -> Sequence[Change]: ...

    @abstractmethod
    def upstreams(self, channel: Channel, node: int) -> Sequence[int]: ...

    def forwarding(self) -> Iterator[tuple[int, Forward]]:
        return iter(())

    def mappings(self) -> Iterator[tuple[int, MapGroup]]:
        return iter(())

    def links_changed(self) -> Sequence[Change]:
        return ()


class NativePlane(Plane):
    def __init__(self) -> None:
        self._states: defaultdict[int, dict[Channel, Forward]] = defaultdict(dict)

    def legs(self, channel: Channel, arrival: Leg) -> Sequence[Leg]:
        node = arrival.to.node
        state = self._states[node].get(channel)
        if state is None or state.upstream != arrival.start:
            return ()
        return [
            Leg(node, Place(Kind.ROUTER, far), (node, far)) if far else within(node, Kind.RECEIVER)
            for far in state.downstream
        ]

    def apply(self, node: int, address: str, action: Action) -> Sequence[Change] | None:
        if not isinstance(action, Forward):
            return None
        outputs = tuple(sorted(set(action.downstream) - {action.upstream}))
        self._states[node][action.channel] = Forward(action.channel, action.upstream, outputs)
        if action.upstream is None or not outputs:
            del self._states[node][action.channel]
        return [(action.channel, Place(Kind.ROUTER, node))]

    def wipe(self, node: int) -> Sequence[Change]:
        self._states.pop(node, None)
        return [(None, Place(Kind.ROUTER, node))]

    def upstreams(self, channel: Channel, node: int) -> Sequence[int]:
        state = self._states[node].get(channel)
        return [state.upstream] if state and state.upstream else []

    def forwarding(self) -> Iterator[tuple[int, Forward]]:
        return ((node, s) for node, states in self._states.items() for s in states.values())


class XtrPlane(Plane):
    def __init__(self, plan: AddressPlan) -> None:
        self._plan = plan
        self._states: defaultdict[int, dict[Channel, Replicate]] = defaultdict(dict)

    def entrance(self, source: int, channel: Channel) -> Leg:
        return Leg(SITE, Place(Kind.XTR, source), (source,))

    def legs(self, channel: Channel, arrival: Leg) -> Sequence[Leg]:
        node = arrival.to.node
        state = self._states[node].get(channel)
        if state is None or arrival.start not in (self.upstreams(channel, node) or [SITE]):
            return ()
        children = filter(None, map(self._plan.owner, state.children))
        tunnels = [Leg(node, Place(Kind.XTR, child), is_tunnel=True) for child in children]
        return tunnels + [within(node, Kind.RECEIVER)] * bool(state.deliver and state.parents)

    def apply(self, node: int, address: str, action: Action) -> Sequence[Change] | None:
        if not isinstance(action, Replicate):
            return None
        self._states[node][action.channel] = action
        if not (action.children or action.deliver):
            del self._states[node][action.channel]
        return [(action.channel, Place(Kind.XTR, node))]

    def wipe(self, node: int) -> Sequence[Change]:
        self._states.pop(node, None)
        return [(None, Place(Kind.XTR, node))]

    def upstreams(self, channel: Channel, node: int) -> Sequence[int]:
        state = self._states[node].get(channel)
        return list(filter(None, map(self._plan.owner, state.parents))) if state else []
