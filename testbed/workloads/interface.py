"""A workload, and the little that it may do to a run."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from testbed.config.experiment import Experiment
from testbed.engine.interface import AgentControl, FaultControl, PlaneReader, RouteReader, Scheduler
from testbed.engine.observations import Stream
from topologies import Topology


class _Engine(Scheduler, AgentControl, FaultControl, PlaneReader, RouteReader, Protocol): ...


class Run(Protocol):
    """The part of `Testbed` that a workload uses."""

    experiment: Experiment
    topology: Topology
    streams: list[Stream]
    listeners: list[Callable[[dict[str, Any]], None]]

    @property
    def engine(self) -> _Engine: ...

    @property
    def changed_s(self) -> float: ...

    def add_channel(self, source: int) -> int: ...

    def join(self, name: int, channel: int, timeout_s: float) -> float | None: ...

    def wait(self, seconds: float) -> None: ...

    def wait_until(self, condition: Callable[[], object], timeout_s: float) -> bool: ...

    def messages(self) -> dict[str, int]: ...


class Workload(ABC):
    sites: Sequence[int] = ()
    """The ASes whose hosts it uses."""
    may_overload = False
    """Whether full links may keep the stream from a receiver, with nothing wrong."""

    @abstractmethod
    def __init__(self, experiment: Experiment) -> None:
        """Plan it, and raise `BadInput` if it is impossible."""

    @abstractmethod
    def start(self, t: Run) -> None:
        """Start the workload, once the first stream's receivers have joined."""

    @abstractmethod
    def stop(self) -> None: ...

    @abstractmethod
    def metrics(self) -> dict[str, Any]: ...
