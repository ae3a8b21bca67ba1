"""A site's LAN: a Linux bridge between its gateway and its hosts.

Like a Mininet switch with the default controller, it sends multicast to every port.
"""

from __future__ import annotations

from testbed.emulator.kernel import linux
from testbed.emulator.kernel.interfaces import Interface, add_bridge, add_veth
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.links.host_links import HostLinks, device_name

_PORT_MTU = 9216
"""Room for jumbo frames, so that the hosts' own MTUs are the limit."""


class Lan:
    def __init__(self, links: HostLinks, node: int, addresses: list[str]) -> None:
        """`addresses` are those of all the site's hosts, whether they are built or not."""
        self._links, self._node, self.addresses = links, node, addresses
        self._index = links.bridge_index(node)
        self._ports: list[Interface] = []
        add_bridge(links.bridges, device_name(self._index), self._index)

    def add_gateway(self, gateway: Namespace, interface: str, index: int, address: str) -> None:
        bridges, port = self._links.bridges, self._index + 1
        add_veth(bridges, device_name(port), gateway, interface, port, index)
        self._add_port(Interface(bridges, device_name(port)), address)

    def add_host(self, host: Namespace, address: str) -> None:
        self._add_port(self._links.attach(self._node, self.addresses.index(address), host), address)

    def _add_port(self, port: Interface, address: str) -> None:
        port.join_bridge(self._index, address)
        port.bring_up(_PORT_MTU)
        self._ports.append(port)

    def set_up(self, up: bool) -> None:
        linux.set_interface_up(self._links.bridges.control, device_name(self._index), up)

    def notice_carrier(self) -> None:
        for port in self._ports:
            port.notice_carrier()
