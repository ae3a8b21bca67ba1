"""What the nodes of `t.net` are called, and which of them a user's name means."""

from __future__ import annotations

import re

from topologies import Topology, as_name

_NUMBERED = re.compile(r"(as|h)([1-9]\d*)")


class NodeNames:
    """The names of a run's Mininet nodes.

    A topology from Mininet has named hosts, and its nodes keep their names. Others get ours.
    """

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self.are_users = any(node.hosts for node in topology.nodes.values())

    def router(self, node: int) -> str:
        label = self._topology.nodes[node].label
        if self.are_users and label and not _NUMBERED.fullmatch(label):
            names = self._topology.names
            if names.labelled(label) == [node] and not names.is_host(label):
                return label
        return as_name(node)

    def hosts(self, node: int) -> tuple[str, ...]:
        """Return the names of an AS's hosts.

        A switch without hosts has one by our name, unless the user has taken that.
        """
        if named := self._topology.nodes[node].hosts:
            return named
        is_taken = self.are_users and self._topology.names.is_host(f"h{node}")
        return (f"as{node}-host" if is_taken else f"h{node}",)

    def own_name(self, name: str) -> str:
        """Return the name of the Mininet node that a name or a label stands for.

        A label such as `h2` stands for its AS's host, and any other label for its router.
        """
        topology, numbered = self._topology, _NUMBERED.fullmatch(name)
        is_ours = numbered and int(numbered[2]) in topology.nodes
        if not (is_ours or topology.names.labelled(name)):
            return name
        node = topology.find(name)
        hosts = self.hosts(node)
        if name in hosts:
            return name
        if topology.names.is_host(name):
            return next((host for host in hosts if host.casefold() == name.casefold()), hosts[0])
        return hosts[0] if re.fullmatch(r"h\d+", name) else self.router(node)
