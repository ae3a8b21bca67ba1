"""What routers' agents learn from their kernels: each link's carrier, and the routes they watch."""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from controllers.agent import SITE, Event, LinkChanged, RouteChanged
from testbed.emulator.agents.sockets import Port
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.announcements import LINKS, ROUTES, Announcements
from testbed.emulator.kernel.namespace import Namespace

_UP_WITH_CARRIER = 0x1 | 0x10000

LinkNews = Iterable[tuple[int, int]]
"""A list of interfaces, each with its flags."""


class NetlinkListener:
    """The listener to the kernel's news for all the routers of a process.

    It hears of routes only where one is watched.
    """

    def __init__(self) -> None:
        self.links = Announcements[int](Namespace.create("link-news", {}), LINKS)
        self.routes = Announcements[int](Namespace.create("route-news", {}), ROUTES)
        self.monitors: dict[int, NetlinkMonitor] = {}

    def events(self) -> Iterator[tuple[int, Iterator[Event]]]:
        """Yield each router that has news, with its events."""
        news: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        for node, link in self.links.read():
            news[node] += [(link.interface, link.flags)] if link.is_of_link else []
        for node, _ in self.routes.read():
            news.setdefault(node, [])
        lost_links, lost_routes = self.links.has_lost_some, self.routes.has_lost_some
        self.links.has_lost_some = self.routes.has_lost_some = False
        for node in list(self.monitors if lost_links or lost_routes else news):
            if monitor := self.monitors.get(node):
                yield node, monitor.events([*news[node], *(monitor.links() if lost_links else ())])


class NetlinkMonitor:
    """One router's view of its links and routes.

    The kernel makes no announcement for routes that go with their link, so routes are looked up
    after any news. Links are asked about only if news was lost, since that waits for a lock which a
    failing link holds.
    """

    def __init__(
        self, listener: NetlinkListener, node: int, home: Namespace, ports: Mapping[int, Port]
    ) -> None:
        self._listener, self._node, self._home = listener, node, home
        self._neighbours = {port.index: n for n, port in ports.items() if n != SITE}
        self._down: set[int] = set()
        self.routes: dict[str, int | None] = {}
        listener.links.add(node, home)
        listener.monitors[node] = self

    def watch(self, address: str) -> RouteChanged:
        self._listener.routes.add(self._node, self._home)
        self.routes[address] = self._next_hop(address)
        return RouteChanged(address, self.routes[address])

    def links(self) -> LinkNews:
        """Return the router's interfaces with their present flags."""
        infos = (linux.link_info(self._home.control, index) for index in self._neighbours)
        return [struct.unpack_from("4xiI", info) for info in infos]

    def events(self, links: LinkNews) -> Iterator[Event]:
        for index, flags in links:
            up = flags & _UP_WITH_CARRIER == _UP_WITH_CARRIER
            if index in self._neighbours and up == (index in self._down):
                self._down ^= {index}
                yield LinkChanged(self._neighbours[index], up)
        for address, old in list(self.routes.items()):
            if (new := self._next_hop(address)) != old:
                self.routes[address] = new
                yield RouteChanged(address, new)

    def _next_hop(self, address: str) -> int | None:
        index = linux.route_interface(self._home.control, address, linux.MULTICAST_MARK)
        return self._neighbours.get(index)

    def close(self) -> None:
        del self._listener.monitors[self._node]
        self._home.close()
