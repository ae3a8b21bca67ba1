"""Unicast and broadcast between hosts, on a map that may have loops.

No switch floods. The controller itself hands a broadcast to the ports that may have hosts, and only
if it came from the port where its sender was first seen. So a copy that comes back goes no further.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import networkx as nx

from controllers.agent import Action
from controllers.sdn.multicast import PRIORITY
from controllers.sdn.tables import Tables
from controllers.switch import FlowEntry, Output, PacketOut, Port
from controllers.wire import frames


class Unicast:
    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._hosts: dict[str, Port] = {}
        """By Ethernet address."""
        self._owners: dict[str, str] = {}
        """The Ethernet address of each IP address that ARP has shown."""
        self._routed: dict[str, Port] = {}
        """The hosts that have been sent to, and so have a flow on every switch."""

    def deliver(
        self, graph: nx.DiGraph[int], way_in: Port, frame: bytes, edge: Iterable[Port]
    ) -> Iterator[Action]:
        """Pass on a frame that no flow has. `edge` is the ports that may have hosts."""
        fields = frames.fields(frame)
        sender, to = fields["eth_src"], fields["eth_dst"]
        is_first_hop = way_in in edge and self._hosts.setdefault(sender, way_in) == way_in
        if is_first_hop and "arp_spa" in fields:
            self._owners[fields["arp_spa"]] = sender
        if to in self._hosts and to not in self._routed:
            self._routed[to] = self._hosts[to]
            yield from self._route(graph, to)
        asked = self._owners.get(fields.get("arp_tpa", ""), "")
        known = self._hosts.get(to) or self._hosts.get(asked)
        ports = [known] if known and known != way_in else edge if is_first_hop else ()
        yield from (PacketOut(p.switch, (Output(p.number),), frame) for p in ports if p != way_in)

    def reroute(self, graph: nx.DiGraph[int]) -> Iterator[Action]:
        for host in self._routed:
            yield from self._route(graph, host)

    def close(self, port: Port) -> Iterator[Action]:
        for host in [host for host, place in self._hosts.items() if place == port]:
            del self._hosts[host]
            self._routed.pop(host, None)
            yield from self._tables.replace(host)

    def _route(self, graph: nx.DiGraph[int], host: str) -> Iterator[Action]:
        home, port = self._routed[host]
        ports = {near: graph[near][far]["port"] for near, far in nx.bfs_predecessors(graph, home)}
        outputs = ({home: port} | ports).items()
        flows = (FlowEntry(at, PRIORITY, {"eth_dst": host}, Output(out)) for at, out in outputs)
        return self._tables.replace(host, flows)
