"""Putting the model's routes into the routers' kernels, many to a system call."""

from __future__ import annotations

import errno
import struct
from collections.abc import Iterable, Mapping
from functools import cache
from ipaddress import ip_network

from controllers.wire.family import Family, Network
from testbed.config.addressing import AddressPlan
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.linux import attribute
from testbed.emulator.kernel.namespace import Namespace
from testbed.errors import RunFailed

_RTM_NEWROUTE, _RTM_DELROUTE = 24, 25
_REQUEST, _CREATE_OR_REPLACE = 0x1, 0x500
_RTA_DST, _RTA_OIF, _RTA_GATEWAY, _RTA_PRIORITY, _RTA_PREFSRC = 1, 4, 5, 6, 7
_MAIN_TABLE, _BY_BGP = 254, 186
_UNICAST, _UNREACHABLE = 1, 7
_METRIC = attribute(_RTA_PRIORITY, struct.pack("I", 32))
"""BIRD's, so that a route that the user adds comes first here too."""
_WITH_THEIR_LINK = {errno.ESRCH, errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTUNREACH}
"""The kernel removes a link's routes as it goes down, and refuses new ones until it is up."""


def _head(
    kind: int, family: Family, prefix: Network, route_type: int, more_bytes: int = 0
) -> bytes:
    fields = family.socket_family, prefix.prefixlen, _MAIN_TABLE, _BY_BGP, route_type
    body = struct.pack("BBxxBBxB4x", *fields) + _METRIC
    body += attribute(_RTA_DST, prefix.network_address.packed)
    flags = _REQUEST | (_CREATE_OR_REPLACE if kind == _RTM_NEWROUTE else 0)
    return struct.pack("IHH8x", 16 + len(body) + more_bytes, kind, flags) + body


class KernelRoutes:
    def __init__(
        self, plan: AddressPlan, routers: Mapping[int, Namespace], has_peers: bool
    ) -> None:
        """With `has_peers`, an AS also announces its clients' addresses."""
        self._plan, self._routers, self._has_peers = plan, routers, has_peers
        self._heads = cache(self._heads_for)

    def write(self, node: int, next_hops: Iterable[tuple[int, int | None]]) -> None:
        """Set a router's next hop to each origin. `None` is no route, and `node` is its own."""
        messages, tails = [], {}
        for origin, hop in next_hops:
            for adding, removing, own in self._heads(origin):
                if hop is None or hop == node:
                    messages.append(own if hop else removing)
                    continue
                if hop not in tails:
                    tails[hop] = self._by_way_of(node, hop)
                messages.append(adding + tails[hop])
        router = self._routers[node]
        for error in linux.netlink_tell(router.control, messages):
            if error.errno not in _WITH_THEIR_LINK:
                raise RunFailed(f"cannot write a route in {router.name}: {error.strerror}")

    def _heads_for(self, origin: int) -> list[tuple[bytes, bytes, bytes]]:
        clients = [self._plan.clients(origin)] if self._has_peers else []
        family = self._plan.family
        hop_bytes = 16 + 2 * family.size
        return [
            (
                _head(_RTM_NEWROUTE, family, prefix, _UNICAST, hop_bytes),
                _head(_RTM_DELROUTE, family, prefix, _UNICAST),
                _head(_RTM_NEWROUTE, family, prefix, _UNREACHABLE),
            )
            for prefix in (ip_network(self._plan[origin].prefix), *clients)
        ]

    def _by_way_of(self, node: int, hop: int) -> bytes:
        plan = self._plan
        return (
            attribute(_RTA_OIF, struct.pack("I", plan.index(node, hop)))
            + attribute(_RTA_GATEWAY, plan.family.pack(plan.link_address(hop, node)))
            + attribute(_RTA_PREFSRC, plan.family.pack(plan[node].router))
        )
