"""What an agents' process is told of each agent that it is to run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from controllers.agent import Context
from controllers.protocol import Role
from testbed.emulator.agents.sockets import Port


@dataclass(frozen=True)
class Placement:
    role: Role | None
    """The agent's role, or `None` for a site's IGMP querier."""
    context: Context
    namespace: str
    ports: Mapping[int, Port] = field(default_factory=dict)
    dpid: int = 0
    """The switch that the agent acts through, if any."""
    lan: int = 0
    """The index of the interface that a querier's hosts are behind."""
    announcing: tuple[str, str] | None = None
    """The address for notices of a querier that serves users' groups, and the directory's."""
