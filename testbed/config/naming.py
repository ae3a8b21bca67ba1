"""Finding the ASes that a user names, and saying so where a name could mean another."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from controllers.protocol import Protocol
from topologies import Topology, TopologyError, as_name


def whole_as(topology: Topology, name: str | int) -> int | None:
    """Return the number of the AS that a name such as `domain:3356` means, if it has that form."""
    if not isinstance(name, str) or not name.lower().startswith("domain:"):
        return None
    return None if topology.names.labelled(name) else topology.find_as(name.partition(":")[2])


class NodeFinder:
    def __init__(self, topology: Topology, say: Callable[[str], None]) -> None:
        self._topology, self._say = topology, say

    def find(self, name: str | int) -> int:
        node = self._topology.find(name)
        if isinstance(name, str) and (remark := self._topology.names.remark(name)):
            self._say(remark)
        return node

    def one_for_each_as(
        self, receivers: Sequence[str | int], source: str | int | None
    ) -> list[str | int]:
        """Return the receivers, with only one of the hosts of each switch.

        Hosts of one switch are one receiver, which cannot be at the source's switch.
        """
        firsts: dict[int, str | int] = {} if source is None else {self.find(source): source}
        kept = []
        for name in receivers:
            first = firsts.setdefault(node := self.find(name), name)
            if first == name or not (self._is_host(first) and self._is_host(name)):
                kept.append(name)
            elif first == source:
                raise TopologyError(
                    f"{name} is in the same AS as the source {source},"
                    f" {self._topology.names.shown(node)}; choose a receiver at another switch"
                )
        return kept

    def _is_host(self, name: str | int) -> bool:
        return isinstance(name, str) and self._topology.names.is_host(name)

    def find_routers(self, name: str | int) -> tuple[str, tuple[int, ...]]:
        """Return the usual name of a router or of a whole AS, and the routers that it means."""
        if asn := whole_as(self._topology, name):
            return f"domain:{asn}", self._topology.ases[asn]
        return as_name(node := self.find(name)), (node,)

    def in_parameters(self, protocol: Protocol, given: Mapping[str, object]) -> dict[str, object]:
        """Return the values of `--set`, with each AS under the testbed's own name.

        Agents know no labels.
        """
        return {
            key: ",".join(self._in_item(key, item) for item in str(value).split(","))
            if key in protocol.node_lists
            else value
            for key, value in given.items()
        }

    def _in_item(self, key: str, item: str) -> str:
        """An item is a name, or a name, a colon and a number."""
        name, colon, number = item.rpartition(":")
        if not (colon and number.strip().isdecimal()):
            name, colon, number = item, "", ""
        try:
            return as_name(self.find(name)) + colon + number if name.strip() else item
        except TopologyError as error:
            self._say(f"{key}: {error}")  # The protocol decides whether it can do without.
            return item
