"""A running agent, with its sockets and its timers."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

from controllers.agent import Agent
from controllers.keepalives import Offload
from controllers.protocol import Role
from testbed.emulator.agents.netlink import NetlinkMonitor
from testbed.emulator.agents.packet_tap import PacketTap
from testbed.emulator.agents.sockets import DatagramSocket, LinkSocket


@dataclass(eq=False)
class Station:
    """A running agent, and what the host holds for it."""

    agent: Agent
    node: int
    role: Role | None
    dpid: int = 0
    datagrams: DatagramSocket | None = None
    links: LinkSocket | None = None
    netlink: NetlinkMonitor | None = None
    tap: PacketTap | None = None
    """The packet tap: a querier's is on its site's LAN, and a router's on its links."""
    address: str = ""
    """The agent's address, as in its `Context`."""
    timers: dict[Hashable, int] = field(default_factory=dict)
    """The serial number of each key's latest timer. Any other in the heap is stale."""
    offload: Offload | None = None
    """The keep-alives that the line card is handling for the agent."""

    @property
    def inputs(self) -> list[DatagramSocket | LinkSocket | PacketTap]:
        """Return the agent's sockets and tap, from which its packets are read."""
        return [source for source in (self.datagrams, self.links, self.tap) if source]
