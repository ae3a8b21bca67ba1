"""Multicast tunnels in the emulator: one copy for all the children in an xTR's island.

Its outer header is from the xTR's RLOC to a delivery group, which the routers forward as a channel.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from controllers.agent import SITE, Action, Channel, Event, Forward, Replicate
from testbed.config.addressing import AddressPlan
from testbed.config.islands import IslandTrees
from testbed.dataplanes.channels.tables import ChannelTables
from testbed.dataplanes.tunnels.kernel_xtr import XtrTable
from testbed.dataplanes.tunnels.tables import KernelTables
from testbed.emulator.agents.station import Station

_FIRST_GROUPS = {4: "232.255.0.0", 6: "ff3e::ffff:0"}
"""`tunnel.bpf.h` knows a delivery group by all but its last 16 bits."""


class UnderlayTables(KernelTables):
    def __init__(
        self, xtrs: Mapping[int, XtrTable], routers: ChannelTables, plan: AddressPlan
    ) -> None:
        super().__init__(xtrs)
        self._routers, self._plan = routers, plan
        self._trees: IslandTrees | None = None
        self._states: defaultdict[int, dict[Channel, Replicate]] = defaultdict(dict)
        """Each xTR's channels, in the order of their delivery groups."""
        self._branches: dict[Channel, set[int]] = {}
        """The routers that forward each delivery channel."""

    @property
    def descriptors(self) -> list[int]:
        return [*super().descriptors, *self._routers.descriptors]

    def apply(self, station: Station, action: Action) -> Sequence[Event] | None:
        if not isinstance(action, Replicate):
            return None
        self._replicate(station.node, action)
        return ()

    def clear(self, node: int) -> None:
        for channel in self._states[node]:
            self._replicate(node, Replicate(channel))

    def set_trees(self, trees: IslandTrees) -> None:
        self._trees = trees
        for node, states in self._states.items():
            for state in states.values():
                self._replicate(node, state)

    def _replicate(self, node: int, state: Replicate) -> None:
        assert self._trees is not None
        self._states[node][state.channel] = state
        family, number = self._plan.family, list(self._states[node]).index(state.channel)
        group = family.address(family.number(_FIRST_GROUPS[family.version]) + number)
        paths = {c: self._trees.path(node, self._plan.owner(c) or node) for c in state.children}
        self._route(Channel(self._plan[node].rloc, group), list(filter(None, paths.values())))
        far_ends = dict.fromkeys(group if path else child for child, path in paths.items())
        self._tables[node].apply(replace(state, children=tuple(far_ends)))

    def _route(self, delivery: Channel, paths: Sequence[tuple[int, ...]]) -> None:
        upstreams: dict[int, int] = {}
        outputs: defaultdict[int, set[int]] = defaultdict(set)
        for path in paths:
            for near, far in pairwise((SITE, *path, SITE)):
                upstreams[far] = near
                outputs[near].add(far)
        upstreams.pop(SITE, None)
        for router in self._branches.get(delivery, set()) | upstreams.keys():
            state = Forward(delivery, upstreams.get(router), tuple(outputs[router]))
            self._routers.table(router).apply(state)
        self._branches[delivery] = set(upstreams)
