"""What the emulator asks of its unicast forwarding: speakers, a model of them, or switches."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from testbed.emulator.routing.session_logs import SessionChange
from testbed.engine.faults import LinkState
from testbed.engine.shaping import Direction, Shaping
from topologies import Link

Stage = Callable[[str], AbstractContextManager[Callable[[int], None]]]
"""A function that, given a stage's name, shows the user how many routers have been through it."""


class Routing(ABC):
    """The unicast routing of an emulated run. Its methods are in the order of a run."""

    origins: set[int]
    """The ASes that announce their prefix."""

    @abstractmethod
    def launch(self, stage: Stage) -> None:
        """Start the routing, once the routers and their links have been built."""

    @abstractmethod
    def converge(self, stage: Stage, logs: Path) -> None:
        """Wait until every kernel has its routes. `logs` is the run's folder of logs."""

    @abstractmethod
    def announce(self, node: int) -> None:
        """Add an AS to `origins`."""

    def set_links(self, states: Mapping[Link, LinkState], change: Callable[[], int]) -> int:
        """Call `change`, which changes the links, and return its instant in ns since the epoch."""
        return change()

    def set_shaping(self, new: Mapping[Direction, Shaping]) -> Sequence[str]:
        """React to a link's new shaping, and return any notes for the user."""
        return ()

    @abstractmethod
    def crash(self, node: int) -> None: ...

    @abstractmethod
    def start(self, node: int) -> None:
        """Restart a router's routing after a crash."""

    @abstractmethod
    def session_changes(self) -> Sequence[SessionChange]:
        """Return the sessions' changes since the last call, in order of time."""

    @abstractmethod
    def has_sessions(self, node: int) -> bool: ...

    @abstractmethod
    def as_paths(self, node: int) -> dict[str, tuple[int, ...]]:
        """Return the best routes of `node`'s table, from its own AS on; none if it has crashed."""

    @abstractmethod
    def offers(self, node: int, origin: int) -> dict[int, tuple[int, ...]]:
        """Return the AS path to `origin` that `node` holds from each neighbour."""

    @abstractmethod
    def updates_received(self, node: int) -> int:
        """Return how many announcements and withdrawals a router has had on its live sessions."""

    @abstractmethod
    def shell_functions(self, node: int) -> str:
        """Return the shell functions by which a speaker's client reaches this router's speaker."""

    def check(self) -> None:  # noqa: B027
        """Look for trouble. It is called a few times a second, once `converge` has returned."""

    def messages(self) -> Counter[str]:
        """Count, by kind, the routing's messages that are the multicast protocol's too."""
        return Counter()

    def warnings(self) -> list[str]:
        """Return the reasons that it knows of not to trust the run's figures."""
        return []

    def lateness(self) -> Counter[str]:
        """Return how many `routes` a model wrote on the traffic's ways, and how many `late`."""
        return Counter()

    def prepare_to_stop(self) -> None:  # noqa: B027
        """Prepare for the run's processes to be killed."""

    @abstractmethod
    def close(self) -> None:
        """Release what the routing holds, after the run's processes have ended."""
