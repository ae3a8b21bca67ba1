"""What an agents' process is told of each agent that it is to run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from controllers.agent import Context
from controllers.protocol import Role
from testbed.emulator.agent_io import Port
from testbed.emulator.kernel_xtr import XtrTable


@dataclass(frozen=True)
class Placement:
    role: Role | None
    """`None` for a site's IGMP querier."""
    context: Context
    namespace: str
    ports: Mapping[int, Port] = field(default_factory=dict)
    dpid: int = 0
    """The switch that it acts through, if any."""
    table: XtrTable | None = None
    """For an xTR in the kernel."""
