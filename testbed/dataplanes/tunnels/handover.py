"""Passing the stream between an xTR's LAN and the programs of SRT or RIST, over its loopback.

Each of their messages is one whole IP packet. Hosts thus get the source's very packets, which are
measured as any flow's are.
"""

from __future__ import annotations

import socket
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

from controllers.agent import Action, Channel, Event, Replicate
from controllers.wire.channel import pack_channel
from controllers.wire.ethernet import multicast_mac
from controllers.wire.family import IPV4
from testbed.config.experiment import Experiment
from testbed.config.transports import LARGEST_BYTES
from testbed.dataplanes.tunnels.kernel_xtr import XtrTable
from testbed.dataplanes.tunnels.tables import KernelTables
from testbed.emulator.agents.station import Station
from testbed.emulator.kernel.interfaces import XTR_LAN
from testbed.emulator.kernel.namespace import MountedNamespace
from traffic.receiver import arrivals, stamp_arrivals

RECEIVED_PORT = 7000


def sending_ports(experiment: Experiment) -> dict[str, int]:
    """Return the port at which a sender takes its packets, by the RLOC that it sends them to."""
    rlocs = (experiment.addresses[node].rloc for node in experiment.topology.nodes)
    return {rloc: port for port, rloc in enumerate(rlocs, RECEIVED_PORT + 1)}


class HandoverTables(KernelTables):
    """It is in the agents' process, which has real-time priority."""

    is_divisible = False

    def __init__(self, tables: Mapping[int, XtrTable], experiment: Experiment) -> None:
        super().__init__(tables)
        self._source, self._ports = experiment.source, sending_ports(experiment)
        self._channel = Channel(experiment.addresses[self._source].host, IPV4.group(0))
        self._states: dict[int, Replicate] = {}
        self._sockets: dict[int, tuple[socket.socket, socket.socket]] = {}

    def add_site(self, node: int, path: str) -> None:
        """Begin to pass packets on, at the xTR whose namespace is at a path."""
        if node in self._sockets:
            return
        xtr, is_source = MountedNamespace(f"xtr{node}", path), node == self._source
        local = xtr.open_socket(socket.AF_INET, socket.SOCK_DGRAM)
        lan = xtr.open_socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        local.bind(("127.0.0.1", RECEIVED_PORT))
        lan.bind((XTR_LAN, IPV4.ether_type * is_source))
        self._sockets[node] = local, lan
        stamp_arrivals(incoming := lan if is_source else local)
        self._loop.listen(incoming, partial(self._pass_on, node, incoming))

    def apply(self, station: Station, action: Action) -> Sequence[Event] | None:
        if isinstance(action, Replicate) and action.channel == self._channel:
            self._states[station.node] = action
        return super().apply(station, action)

    def clear(self, node: int) -> None:
        super().clear(node)
        self._states.pop(node, None)

    def _pass_on(self, node: int, incoming: socket.socket) -> None:
        (local, lan), ends = self._sockets[node], pack_channel(self._channel)
        state = self._states.get(node, Replicate(self._channel))
        site = XTR_LAN, IPV4.ether_type, 0, 0, multicast_mac(ends[IPV4.size :])
        with suppress(OSError):  # A crashed site's interfaces are down.
            for packet, *_ in arrivals(incoming, LARGEST_BYTES + 1):
                if packet[12:20] == ends and len(packet) <= LARGEST_BYTES:
                    for child in state.children:
                        local.sendto(packet, ("127.0.0.1", self._ports[child]))
                    if state.deliver:
                        lan.sendto(packet, site)
