"""`Replicate` state, for xTRs in the kernel or for the Ryu app to put into switches."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from controllers import igmp
from controllers.agent import Action, Channel, Event, Replicate
from testbed.dataplanes.tunnels.kernel_xtr import XtrTable
from testbed.dataplanes.tunnels.merge import MergeTable
from testbed.emulator.agents.station import Station
from testbed.emulator.agents.switch_channel import LineEnd
from testbed.emulator.agents.tables import Loop, Tables


class KernelTables(Tables):
    is_divisible = True

    def __init__(self, tables: Mapping[int, XtrTable]) -> None:
        """They are all in one map."""
        self._tables = tables

    @property
    def descriptors(self) -> list[int]:
        return [next(iter(self._tables.values())).routes.descriptor]

    def apply(self, station: Station, action: Action) -> Sequence[Event] | None:
        if not isinstance(action, Replicate):
            return None
        self._tables[station.node].apply(action)
        return ()

    def clear(self, node: int) -> None:
        self._tables[node].clear()


class SwitchTables(Tables):
    """The tables of the xTRs' OpenFlow switches.

    It calls `XtrApp`'s methods over a line, and remembers what each switch should hold.
    """

    def __init__(self, line: int, merges: Mapping[int, MergeTable] | None = None) -> None:
        """`merges` are by AS, and all in one map."""
        self._descriptor, self._merges = line, merges or {}
        self._states: defaultdict[int, dict[Channel, Replicate]] = defaultdict(dict)
        self._queriers: dict[int, Station] = {}
        """By switch. A querier hears and sends IGMP or MLD through OpenFlow."""

    @property
    def descriptors(self) -> list[int]:
        return [self._descriptor, *{table.parents.descriptor for table in self._merges.values()}]

    def open(self, loop: Loop) -> None:
        super().open(loop)
        self._line = LineEnd(self._descriptor)
        loop.listen(self._line.socket, self._read_packets)

    def attach(self, station: Station) -> None:
        if station.role is None:
            self._queriers[station.dpid] = station

    def apply(self, station: Station, action: Action) -> Sequence[Event] | None:
        if isinstance(action, Replicate):
            self._states[station.dpid][action.channel] = action
            self._merge(station.node, action)  # Before the switch can accept a second parent.
            self._line.send("replicate", station.dpid, action)
        elif isinstance(action, igmp.SendIgmp):
            self._line.send("send_igmp", station.dpid, action.packet)
        else:
            return None
        return ()

    def clear(self, node: int) -> None:
        for dpid in [dpid for dpid, querier in self._queriers.items() if querier.node == node]:
            del self._queriers[dpid]
            for channel in self._states.pop(dpid, {}):
                self._merge(node, Replicate(channel))
            self._line.send("clear", dpid)

    def controller_restarted(self) -> None:
        for dpid, states in self._states.items():
            for state in states.values():
                self._line.send("replicate", dpid, state)

    def _merge(self, node: int, state: Replicate) -> None:
        if self._merges:
            self._merges[node].apply(state)

    def _read_packets(self) -> None:
        for dpid, packet in self._line.messages():
            if dpid in self._queriers:
                self._loop.dispatch(self._queriers[dpid], [igmp.IgmpReceived(packet)])
