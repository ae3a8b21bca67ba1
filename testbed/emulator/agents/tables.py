"""A data plane's part in the agents' process, where agents' actions become forwarding state."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from socket import socket
from typing import Any, Protocol

from controllers import protocol
from controllers.agent import Action, Event
from testbed.emulator.agents.line_card import CardMaps
from testbed.emulator.agents.station import Station


class Loop(Protocol):
    """What `Tables` may use of the loop that runs the agents."""

    protocol: protocol.Protocol
    parameters: Any
    clients: dict[str, Station]

    def routers(self) -> list[Station]: ...

    def listen(self, readable: socket, read: Callable[[], None]) -> None: ...

    def dispatch(self, station: Station, events: Iterable[Event]) -> None: ...

    def count(self, station: Station, sent: str) -> None: ...

    def tell_other_processes(self, method: str, *arguments: object) -> None: ...


class Tables:
    """Made in the run's main process, and sent to the agents'. This base class holds nothing."""

    is_divisible = False
    """Whether several processes may each have a copy, and use it for their own ASes."""

    @property
    def descriptors(self) -> list[int]:
        """Those that the agents' process has to inherit."""
        return []

    @property
    def line_cards(self) -> CardMaps | None:
        """The maps of `line_card.bpf.h`, if the routers' program includes it."""
        return None

    def open(self, loop: Loop) -> None:
        """The first call in the agents' process."""
        self._loop = loop

    def attach(self, station: Station) -> None:
        """An agent is about to start."""

    def apply(self, station: Station, action: Action) -> Sequence[Event] | None:
        """Returns the events that answer the action, or `None` if it is not one of this plane's."""
        return None

    def is_probe(self, packet: bytes) -> bool:
        """Say whether the plane itself had a host send a packet, which then announces nothing."""
        return False

    def routes_changed(self, router: Station) -> None:
        """A router has started, or one of the unicast routes that it watches has changed."""

    def clear(self, node: int) -> None:
        """An AS has crashed."""

    def controller_restarted(self) -> None:
        """The Ryu process is about to be replaced by one with no memory."""
