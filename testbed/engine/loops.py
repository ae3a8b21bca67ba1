"""Finding a forwarding loop, naming its routers, and ending a run in which it stays."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

from testbed.config.experiment import Experiment
from testbed.engine.threads import Fail
from topologies import Topology, as_name

Step = TypeVar("Step", bound=Hashable)

_LONGEST_S = 5.0
_AFTER_A_CHANGE_S = {"fast": 30.0, "paper": 400.0}
"""Stale state can close a loop until it times out, so a protocol has as long as to recover."""


def find_cycle(starts: Iterable[Step], onward: Callable[[Step], Iterable[Step]]) -> list[Step]:
    """Return a short cycle that can be reached from `starts`, or an empty list."""
    graph: dict[Step, list[Step]] = {}
    waiting = list(starts)
    for step in waiting:
        if step not in graph:
            graph[step] = list(onward(step))
            waiting += graph[step]
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return _shortest_cycle(graph, error.args[1][0])
    return []


def _shortest_cycle(graph: Mapping[Step, Sequence[Step]], start: Step) -> list[Step]:
    paths, seen = deque([[start]]), {start}
    while start not in graph[(path := paths.popleft())[-1]]:
        paths += [[*path, step] for step in graph[path[-1]] if step not in seen]
        seen.update(graph[path[-1]])
    return path


def loop_name(topology: Topology, routers: Sequence[int]) -> str:
    """Return a name such as `as1 > as6 > as9 > as1`, which starts at the lowest."""
    first = routers.index(min(routers))
    names = " > ".join(map(as_name, [*routers[first:], *routers[: first + 1]]))
    return topology.names.with_labels(names)


class LoopWatch:
    """A watch that notes the first loop, and fails the run if loops outlast a reconvergence."""

    def __init__(self, experiment: Experiment, note: Callable[[str], None], fail: Fail) -> None:
        self._experiment, self._note, self._fail = experiment, note, fail
        self._since_s: float | None = None
        self._excused_until_s = 0.0
        self._latest: str | None = None

    def network_changed(self, now: float) -> None:
        experiment = self._experiment
        settling_s = experiment.protocol.settling_s(experiment.parameters) or 0
        self._excused_until_s = now + max(_AFTER_A_CHANGE_S[experiment.settings.timers], settling_s)

    def add(self, routers: Sequence[int], now: float) -> None:
        """Take the routers of a loop that exists now, in order. There are none if none does."""
        if not routers:
            self._since_s = None
            return
        loop = loop_name(self._experiment.topology, routers)
        if self._latest is None:
            self._note(f"at {now:.2f} s, the stream goes round a forwarding loop: {loop}")
        self._latest, self._since_s = loop, now if self._since_s is None else self._since_s
        if now >= max(self._since_s + _LONGEST_S, self._excused_until_s):
            lasted_s = now - self._since_s
            self._fail(f"the stream has gone round a forwarding loop for {lasted_s:.0f} s: {loop}")

    def warnings(self) -> list[str]:
        is_looping = self._since_s is not None
        return [f"the stream is going round a forwarding loop: {self._latest}"] * is_looping
