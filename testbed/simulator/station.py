"""What the simulator holds for an agent, and the count of all agents' messages."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

from controllers.agent import Agent, Context, SendDatagram, SetTimer
from controllers.protocol import Role
from topologies import Link

COORDINATOR = 0

Pending = tuple[SetTimer, float]
"""A timer, and when it was set."""


@dataclass(eq=False, slots=True)
class Station:
    """One life of an agent."""

    agent: Agent
    role: Role
    node: int
    address: str
    party: int
    """The party that the agent's messages count for."""
    timers: dict[Hashable, Pending] = field(default_factory=dict)
    """The latest timer of each key. Any other in the queue is stale."""
    routes: dict[str, int | None] = field(default_factory=dict)
    """The next hop that it was last told of, for each address that it watches."""
    links: Mapping[int, Link] = field(default_factory=dict)
    """The links of the agent's AS, by neighbour."""
    skips: bool = False
    """Whether any of the agent's timers may be being skipped."""
    needs_review: bool = False
    """Whether the agent's next event may change what a skipped timer stands for."""
    context: Context | None = None


class DatagramTap(Protocol):
    """An observer that is told of datagrams, as a capture would be. `party` is a `Station`'s."""

    def sent(self, party: int, sender: Context, datagram: SendDatagram, now: float) -> int:
        """Return a mark, which `arrived` is given if the datagram reaches an agent."""

    def arrived(self, party: int, mark: int, now: float) -> None:
        """Note that the datagram with this mark has reached an agent."""


class Tally:
    """The counts of all the agents' messages."""

    def __init__(self, sites: Iterable[int]) -> None:
        self.messages: defaultdict[str, int] = defaultdict(int)
        """The number of messages sent, by kind."""
        self.computed = Counter[str]()
        """The part of `messages` that was skipped, and only counted."""
        self.handled = defaultdict(int, dict.fromkeys((COORDINATOR, *sites), 0))
        """Messages sent and received, by the `COORDINATOR` and by each AS's other agents."""

    @contextmanager
    def left_as_it_is(self) -> Iterator[None]:
        """Restore `messages` and `handled` after a block, so that its messages are not counted."""
        messages, handled = dict(self.messages), dict(self.handled)
        yield
        self.messages.clear()
        self.messages.update(messages)
        self.handled.clear()
        self.handled.update(handled)
