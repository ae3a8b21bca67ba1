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

    def routers(self) -> list[Station]:
        """Return the stations of the routers' agents in this process."""

    def listen(self, readable: socket, read: Callable[[], None]) -> None:
        """Call `read` whenever a socket has something to read."""

    def dispatch(self, station: Station, events: Iterable[Event]) -> None:
        """Hand events to a station's agent, and carry out its actions."""

    def count(self, station: Station, sent: str) -> None:
        """Count a message of this kind as sent by a station."""

    def tell_other_processes(self, method: str, *arguments: object) -> None:
        """Call a method of the loop in each of the other processes that run agents."""


class Tables:
    """A data plane's forwarding state, as the agents' process writes it.

    It is made in the run's main process, and sent to the agents'. This base class holds nothing.
    """

    is_divisible = False
    """Whether several processes may each have a copy, and use it for their own ASes."""

    @property
    def descriptors(self) -> list[int]:
        """Return the file descriptors that the agents' process has to inherit."""
        return []

    @property
    def line_cards(self) -> CardMaps | None:
        """Return the maps of `line_card.bpf.h`, if the routers' program includes it."""
        return None

    def open(self, loop: Loop) -> None:
        """Take the agents' loop. This is the first call in the agents' process."""
        self._loop = loop

    def attach(self, station: Station) -> None:
        """Prepare for an agent that is about to start."""

    def apply(self, station: Station, action: Action) -> Sequence[Event] | None:
        """Carry out an action, and return the events that answer it.

        The result is `None` if the action is not one of this plane's.
        """
        return None

    def is_probe(self, packet: bytes) -> bool:
        """Say whether the plane itself had a host send a packet, which then announces nothing."""
        return False

    def routes_changed(self, router: Station) -> None:
        """React to a router's start, or to a change in a unicast route that it watches."""

    def clear(self, node: int) -> None:
        """Remove the state of an AS that has crashed."""

    def controller_restarted(self) -> None:
        """Prepare for the Ryu process to be replaced by one with no memory."""
