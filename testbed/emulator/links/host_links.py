"""The links between hosts and their site's bridge, and the namespace that holds the bridges.

A link with delay, loss or a rate limit is two TAP devices joined by a delay line, as between
routers. A running delay line cannot be handed more devices, so all are made at the start, and the
host's end moves into the host when that is built. Any other link is a veth pair.
"""

from __future__ import annotations

from controllers.agent import SITE
from testbed.config.addressing import MOST_HOSTS
from testbed.config.experiment import Experiment
from testbed.emulator.kernel import drops, linux
from testbed.emulator.kernel.interfaces import HOST_INTERFACE, Interface, add_veth
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.links.delay_line import DelayLine
from topologies import HostLink, Node

_FIRST_INDEX, _INDEXES_A_SITE = 1 << 28, 256


def has_lan(node: Node) -> bool:
    """Say whether an AS's hosts need a bridge. One host on a plain link does not."""
    return len(node.hosts) > 1 or bool(node.host_links)


def device_name(index: int) -> str:
    return f"lan{index}"


class HostLinks:
    """The links between hosts and their routers.

    A host is known by its AS and its place among that AS's hosts, from 0.
    """

    def __init__(self, sandbox: Sandbox, experiment: Experiment) -> None:
        self._plan = experiment.addresses
        self.bridges = sandbox.namespace("lans")
        self.places = {
            link: (node.id, place)
            for node in experiment.topology.nodes.values()
            for place, host in enumerate(node.hosts[:MOST_HOSTS])
            if (link := node.host_link(host))
        }
        """The host of each shaped link. Such a link's first direction is towards the host."""
        self._shaped = set(self.places.values())
        self._host_taps: dict[int, Namespace] = {}
        seed, links = f"{experiment.settings.seed}/hosts", list(self.places)
        self.line = DelayLine(sandbox, links, self._taps, seed, "host-links") if links else None

    def bridge_index(self, node: int) -> int:
        """Return the index of a site's bridge. Its port towards the gateway has the next."""
        return _FIRST_INDEX + _INDEXES_A_SITE * self._plan.index(node, SITE)

    def _indexes(self, node: int, place: int) -> tuple[int, int]:
        """Return the indexes of a link's ends, the bridge's first.

        The first host's end has the one that it would without a bridge, which its agent uses.
        """
        port = self.bridge_index(node) + 2 + 2 * place
        return port, port + 1 if place else self._plan.index(node, SITE) + 1

    def _taps(self, link: HostLink) -> tuple[int, int]:
        with self.bridges.entered():
            port, end = (
                linux.open_tap(device_name(index), index)
                for index in self._indexes(*self.places[link])
            )
        return port, end

    def attach(self, node: int, place: int, host: Namespace) -> Interface:
        """Give a host its interface. Returns the link's other end."""
        port, end = self._indexes(node, place)
        if (node, place) in self._shaped:
            Interface(self.bridges, device_name(end)).move(host, HOST_INTERFACE)
            self._host_taps[end] = host
        else:
            add_veth(self.bridges, device_name(port), host, HOST_INTERFACE, port, end)
        return Interface(self.bridges, device_name(port))

    def plug(self, node: int, place: int, host: Namespace, switch: Namespace, name: str) -> None:
        """Give a host its interface, whose link ends at a port of a switch and not of a bridge."""
        if (node, place) in self._shaped:
            self.attach(node, place, host).move(switch, name)
        else:
            add_veth(switch, name, host, HOST_INTERFACE, *self._indexes(node, place))

    def drops(self) -> int:
        """Count the frames that the delay line did not collect in time."""
        ports = {self._indexes(*host)[0] for host in self._shaped}
        at_hosts = sum(drops.at_taps(host, {end}) for end, host in self._host_taps.copy().items())
        return at_hosts + drops.at_taps(self.bridges, ports) if ports else 0

    def close(self) -> None:
        if self.line:
            self.line.close()
