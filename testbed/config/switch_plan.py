"""The datapath ids, port numbers and host addresses of a network of switches, as in Mininet.

A topology from Mininet brings its own. Any other gets those that `mn --mac` gives its export: the
hosts are 10.0.0.1, 10.0.0.2 and so on, and a switch has its host on port 1 and then its neighbours.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from ipaddress import IPv4Interface, ip_address
from itertools import count

from testbed.config.addressing import MOST_HOSTS, Addresses, AddressPlan
from testbed.errors import BadInput
from topologies import Node, Topology, as_name
from topologies.model import SwitchHost, mininet_addresses

_PORTS, _DPIDS = range(1, 0xFF00), range(1, 1 << 64)
_MAC = re.compile(r"[0-9a-f][02468ace](:[0-9a-f]{2}){5}", re.IGNORECASE)


@dataclass(frozen=True)
class HostPort:
    """A host, and where it is plugged in."""

    node: int
    place: int
    """The host's place among its switch's hosts, from 0."""
    port: int
    address: str
    length: int
    mac: str
    is_spare: bool
    """Whether Mininet would have no such host. It is built only if the run needs one there."""


def _distinct(wanted: Sequence[int | None], allowed: range) -> Iterator[int]:
    """Yield each number, or the lowest free one in place of any that is missing or unusable."""
    asked, given = set(wanted), set()
    free = (number for number in count(1) if number not in asked)
    for number in wanted:
        yield number if number and number in allowed and number not in given else next(free)
        given.add(number)


class SwitchPlan(AddressPlan):
    def __init__(self, topology: Topology) -> None:
        super().__init__(topology)
        nodes = list(topology.nodes.values())
        wanted = [node.switch.dpid if node.switch else node.id for node in nodes]
        self.dpids = dict(zip(topology.nodes, _distinct(wanted, _DPIDS), strict=True))
        self.notes = [
            f"{topology.names.shown(node)} has no datapath id of its own, so it gets {dpid}"
            for (node, dpid), asked in zip(self.dpids.items(), wanted, strict=True)
            if dpid != asked
        ]
        self.ports: dict[int, dict[int, int]] = {}
        """Each switch's port towards each of its neighbours."""
        self.hosts: dict[int, list[HostPort]] = {}
        """Each switch's hosts. The first sends or receives the stream."""
        self._homes: dict[str, int] = {}

        given = {h.ip.partition("/")[0] for n in nodes if n.switch for h in n.switch.hosts}
        usual = map(mininet_addresses, count(sum(len(n.hosts) for n in nodes if n.switch) + 1))
        self._free = (pair for pair in usual if pair[0].partition("/")[0] not in given)
        named = {node.id for node in nodes if node.hosts} or topology.host_sites
        for node in sorted(nodes, key=lambda node: node.id not in named):
            self._add(node, topology.neighbours(node.id), is_spare=node.id not in named)

    def _add(self, node: Node, neighbours: Sequence[int], is_spare: bool) -> None:
        if len(node.hosts) > MOST_HOSTS:
            raise BadInput(f"a switch can have {MOST_HOSTS} hosts, not {len(node.hosts)}")
        known = {host.name: host for host in node.switch.hosts} if node.switch else {}
        hosts = [
            known.get(name) or SwitchHost(name, 0 if is_spare else place + 1, *next(self._free))
            for place, name in enumerate(node.hosts or [f"the host of {as_name(node.id)}"])
        ]
        trunks = dict(node.switch.ports) if node.switch else {}
        wanted = [*map(trunks.get, neighbours), *(host.port for host in hosts)]
        ports = _distinct(wanted, _PORTS)
        self.ports[node.id] = {far: next(ports) for far in neighbours}
        self.hosts[node.id] = [
            HostPort(node.id, place, next(ports), *self._claim(node.id, host), is_spare)
            for place, host in enumerate(hosts)
        ]

    def _claim(self, node: int, host: SwitchHost) -> tuple[str, int, str]:
        """Check a host's addresses, and return its IP address, prefix length and MAC address."""
        try:
            own = IPv4Interface(host.ip if "/" in host.ip else f"{host.ip}/8")
        except ValueError:
            raise BadInput(
                f"{host.name}'s ip is {host.ip!r}; expected one like 10.0.0.1/8"
            ) from None
        if not _MAC.fullmatch(host.mac):
            raise BadInput(f"{host.name}'s mac is {host.mac!r}; expected a unicast MAC address")
        if (address := str(own.ip)) in self._homes:
            raise BadInput(f"{host.name} has the address {address}, and so has another host")
        self._homes[address] = node
        return address, own.network.prefixlen, host.mac.lower()

    def _addresses_of(self, node: int) -> Addresses:
        return replace(super()._addresses_of(node), host=self.hosts[node][0].address)

    def owner(self, address: str | int) -> int | None:
        """Return the switch of the host that has an address."""
        return self._homes.get(address if isinstance(address, str) else str(ip_address(address)))

    site_of = owner
