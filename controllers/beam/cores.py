"""Which routers are cores, and which of them is a group's."""

from __future__ import annotations

from collections.abc import Container, Sequence
from typing import TypeVar

from controllers.beam.parameters import Baseline
from topologies import Topology

T = TypeVar("T")


def choose_cores(topology: Topology, parameters: Baseline) -> list[int]:
    """Return the routers with most links, outside the stub domains if there are any."""
    stubs = topology.host_sites
    candidates = [node for node in topology.nodes if node not in stubs] or list(topology.nodes)
    return sorted(sorted(candidates, key=topology.degree, reverse=True)[: parameters.cores])


def default_core(group: int, cores: Sequence[T], lost: Container[T] = ()) -> T | None:
    """Return a group's core by the paper's hash, or the next core if that one is lost.

    The hash is the group modulo the number of cores.
    """
    for step in range(len(cores)):
        if (core := cores[(group + step) % len(cores)]) not in lost:
            return core
    return None
