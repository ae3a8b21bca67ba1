"""What BEAM's workload reads of shared trees, in either engine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence

from controllers.agent import MapGroup
from testbed.engine.interface import PlaneReader


class SharedTrees(ABC):
    @abstractmethod
    def mappings(self) -> Sequence[tuple[int, MapGroup]]:
        """Return every router's mapping of groups to trees, from the forwarder itself."""

    @abstractmethod
    def probe(self, senders: Mapping[str, int]) -> Mapping[str, Counter[int]]:
        """Send each group a packet from an AS's host, and count the copies that each AS's get."""


def shared_trees(engine: PlaneReader) -> SharedTrees:
    assert isinstance(engine.plane, SharedTrees)
    return engine.plane
