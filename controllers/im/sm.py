"""Subnet Multicast: the source sends one copy to a representative of each subnet."""

from dataclasses import replace

from controllers import im
from controllers.im import sm_mst
from controllers.protocol import Role


class Star(im.Coordinator):
    def parent_for(self, leader: str, root: str) -> str:
        return root

    def tree_from(self, root: str) -> dict[str, str]:
        return {leader: root for leader in self.leaders if leader != root}

    def probes_for(self, leader: str) -> tuple[str, ...]:
        return ()


PROTOCOL = replace(sm_mst.PROTOCOL, name="sm", agents={Role.PEER: im.Peer, Role.COORDINATOR: Star})
