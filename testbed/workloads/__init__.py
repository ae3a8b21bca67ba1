"""What a protocol's paper runs beside the first stream, and the figures that it takes of that."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from testbed.api import Testbed
    from testbed.settings import Experiment


class Workload(ABC):
    sites: Sequence[int] = ()
    """The ASes whose hosts it uses."""
    may_overload = False
    """Whether full links may keep the stream from a receiver, with nothing wrong."""

    @abstractmethod
    def __init__(self, experiment: Experiment) -> None:
        """Plan it, and raise `BadInput` if it is impossible."""

    @abstractmethod
    def start(self, t: Testbed) -> None:
        """Called once the first stream's receivers have joined."""

    @abstractmethod
    def stop(self) -> None: ...

    @abstractmethod
    def metrics(self) -> dict[str, Any]: ...


def plan(name: str, experiment: Experiment) -> Workload:
    """The `WORKLOAD` of the module that a protocol names."""
    workload: Workload = import_module(f"{__name__}.{name}").WORKLOAD(experiment)
    return workload
