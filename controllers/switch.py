"""What a `CONTROLLER` agent hears from OpenFlow switches, and what it can tell them.

It is the part of OpenFlow 1.3 that the simulator models. A switch is named by its datapath id.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from controllers.agent import Action, Event

IN_PORT, CONTROLLER = 0xFFFFFFF8, 0xFFFFFFFD
"""OpenFlow's reserved ports.

A packet goes back the way it came only if its output says `IN_PORT`.
"""


class Port(NamedTuple):
    """One port of one switch."""

    switch: int
    number: int


@dataclass(frozen=True)
class Output:
    """Send the packet out of a port, with a new Ethernet source address if one is given."""

    port: int
    eth_src: str | None = None


@dataclass(frozen=True)
class ToGroup:
    """Hand the packet to a group entry."""

    id: int


@dataclass(frozen=True)
class FlowEntry:
    """An entry of table 0. `match` has OpenFlow's names of fields, each with an exact value."""

    switch: int
    priority: int
    match: Mapping[str, int | str]
    action: Output | ToGroup

    @property
    def key(self) -> tuple[object, ...]:
        """Return what identifies the entry, for `Modify` and `Delete`."""
        return self.switch, self.priority, *sorted(self.match.items())


@dataclass(frozen=True)
class GroupEntry:
    """A group that runs all its buckets or, if it watches a port for each, the first live one."""

    switch: int
    id: int
    buckets: tuple[Output | ToGroup, ...]
    watched: tuple[int, ...] = ()

    @property
    def key(self) -> tuple[object, ...]:
        """Return what identifies the entry, for `Modify` and `Delete`."""
        return self.switch, self.id


Entry = FlowEntry | GroupEntry
"""An entry of a switch's flow table or group table."""


@dataclass(frozen=True)
class SwitchConnected(Event):
    """A switch has connected to the controller."""

    switch: int
    live_ports: tuple[int, ...]


@dataclass(frozen=True)
class SwitchLost(Event):
    """A switch's connection to the controller has ended."""

    switch: int


@dataclass(frozen=True)
class PortChanged(Event):
    """A port has become live, or has ceased to be.

    A port is live while it has a carrier and, if it runs BFD, a session.
    """

    port: Port
    is_live: bool


@dataclass(frozen=True)
class PacketIn(Event):
    """A switch has sent the controller a frame that arrived on `port`."""

    port: Port
    frame: bytes


@dataclass(frozen=True)
class BarrierAnswered(Event):
    """A switch has answered the `Barrier` that had this `xid`."""

    switch: int
    xid: int


class Command(Action):
    """A message to one switch."""

    switch: int


@dataclass(frozen=True)
class Change(Command):
    """A command that changes one entry of a switch."""

    entry: Entry

    @property
    def switch(self) -> int:  # type: ignore[override]
        """Return the datapath id of the entry's switch."""
        return self.entry.switch


class Add(Change):
    """Add an entry. The groups that it uses must be there."""


class Modify(Change):
    """Replace the entry that has the same key."""


class Delete(Change):
    """Remove the entry that has the same key. A group takes with it the flows that use it."""


@dataclass(frozen=True)
class Clear(Command):
    """Remove all of a switch's flows and groups."""

    switch: int


@dataclass(frozen=True)
class PacketOut(Command):
    """Have a switch send a frame out of each of `outputs`."""

    switch: int
    outputs: tuple[Output, ...]
    frame: bytes


@dataclass(frozen=True)
class Barrier(Command):
    """Ask for a `BarrierAnswered` once a switch has done all that it was told before."""

    switch: int
    xid: int
