"""One simulated switch's flows and groups, and what they do with a packet."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Hashable, Iterator, Mapping
from typing import Any

from controllers.switch import IN_PORT, Change, Delete, FlowEntry, GroupEntry, Output, ToGroup


class Pipeline:
    def __init__(self) -> None:
        self._flows: defaultdict[object, dict[Hashable, FlowEntry]] = defaultdict(dict)
        """By the IPv4 destination that they match, if any."""
        self._groups: dict[int, GroupEntry] = {}

    def flows(self) -> list[FlowEntry]:
        return [flow for flows in self._flows.values() for flow in flows.values()]

    def rules(self) -> list[str]:
        return [str(entry) for entry in (*self.flows(), *self._groups.values())]

    def change(self, change: Change) -> None:
        match change:
            case Delete(FlowEntry() as flow):
                self._flows[flow.match.get("ipv4_dst")].pop(flow.key, None)
            case Delete(GroupEntry(id=number)):
                self._groups.pop(number, None)
                for flow in self.flows():
                    if flow.action == ToGroup(number):
                        self.change(Delete(flow))
            case Change(FlowEntry() as flow):
                self._flows[flow.match.get("ipv4_dst")][flow.key] = flow
            case Change(GroupEntry() as group):
                self._groups[group.id] = group

    def outputs(self, packet: Mapping[str, Any], live: Container[int]) -> list[Output]:
        """List the copies of a packet, which is given as its fields and its `in_port`."""
        flows = (f for key in (packet.get("ipv4_dst"), None) for f in self._flows[key].values())
        matching = (flow for flow in flows if flow.match.items() <= packet.items())
        if not (flow := max(matching, key=lambda flow: flow.priority, default=None)):
            return []
        way_in, address = packet["in_port"], packet["eth_src"]
        return [
            Output(way_in if output.port == IN_PORT else output.port, output.eth_src or address)
            for output in self.run(flow.action, live)
            if output.port != way_in
        ]

    def run(self, action: Output | ToGroup, live: Container[int]) -> Iterator[Output]:
        if isinstance(action, Output):
            yield action
        elif group := self._groups.get(action.id):
            usable = [
                b for b, port in zip(group.buckets, group.watched, strict=False) if port in live
            ]
            for bucket in usable[:1] if group.watched else group.buckets:
                yield from self.run(bucket, live)
