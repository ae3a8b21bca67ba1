"""What a campaign does to a network, one prompt command at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace

from topologies import as_name

FAULTS = "link down", "link drop", "node down", "host down"


@dataclass(frozen=True)
class Step:
    verb: str
    nodes: tuple[int, ...] = ()
    state: str = ""
    host: str = ""
    channel: int = 1
    """The channel that a join or a leave is for."""

    @property
    def kind(self) -> str:
        return f"{self.verb} {self.state}".strip()

    @property
    def arguments(self) -> str:
        names = [self.host] if self.host else map(as_name, self.nodes)
        last = self.state if self.channel == 1 else str(self.channel)
        return " ".join([*names, last]).strip()

    @property
    def repair(self) -> Step:
        return replace(self, state="up")

    def __str__(self) -> str:
        return f"{self.verb} {self.arguments}".strip()


REST = Step("rest")
"""The step with no command, which watches the network until stale soft state has expired."""
