"""BIER in the kernel. `bier.bpf.c` is the program."""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

from controllers.agent import SITE, Channel, Forward
from testbed.dataplanes.bit_strings.tables import BierTables
from testbed.dataplanes.bit_strings.upstreams import along
from testbed.dataplanes.forwarder import RouterPlane, RouterProgram
from testbed.engine.observations import Stream, routed_path


class BierForwarder(RouterProgram):
    SOURCE, TABLES, MAPS = Path(__file__).with_name("bier.bpf.c"), BierTables, ("routes", "bifts")
    NEEDS_ROUTERS = True

    def entries(self) -> Iterator[tuple[int, Forward]]:
        """Yield each ingress's state for each channel.

        Only an ingress has state for a channel, and that names no neighbour.
        """
        for key, _ in self.routes.items():
            channel = Channel(socket.inet_ntoa(key[4:8]), socket.inet_ntoa(key[8:]))
            yield self._ports[struct.unpack_from("I", key)[0]][0], Forward(channel, SITE)


class BierPlane(RouterPlane[BierForwarder]):
    PROGRAM = BierForwarder

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        next_hop = self._parts.core.next_hop
        return along((routed_path(next_hop, stream.source, far) for far in stream.members), node)


PLANE = BierPlane
