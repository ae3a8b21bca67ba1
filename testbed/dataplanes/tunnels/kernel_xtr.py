"""`--xtr kernel`: an xTR's `Replicate` state in the maps of `xtr.bpf.c`."""

from __future__ import annotations

import socket
import struct
from dataclasses import dataclass, field
from pathlib import Path

from controllers.agent import Channel, Replicate
from controllers.wire.ethernet import multicast_mac
from testbed.config.addressing import Addresses, packed_mac_for
from testbed.emulator.kernel import bpf, tc
from testbed.emulator.kernel.merge import window_size
from testbed.emulator.kernel.namespace import Namespace

_FROM_THE_SITE = "0.0.0.0"
_MOST_CHILDREN = 4096
"""The verifier refuses a loop that is twice as long."""


def _key(interface: int, parent: str, channel: Channel) -> bytes:
    addresses = map(socket.inet_aton, (parent, channel.source, channel.group))
    return struct.pack("I", interface) + b"".join(addresses)


@dataclass(frozen=True)
class XtrTable:
    """One xTR's share of the routes. `uplink` and `lan` are its interfaces' indexes."""

    routes: bpf.Map
    own: Addresses
    uplink: int
    lan: int
    _keys: dict[Channel, set[bytes]] = field(default_factory=dict)

    def apply(self, state: Replicate) -> None:
        old, channel = self._keys.pop(state.channel, set()), state.channel
        if state.children or state.deliver:
            tunnels = {_key(self.uplink, parent, channel) for parent in state.parents}
            self._keys[channel] = tunnels or {_key(self.lan, _FROM_THE_SITE, channel)}
            for key in self._keys[channel]:
                self.routes.put(key, self._ways_out(state))
        for key in old - self._keys.get(channel, set()):
            self.routes.discard(key)

    def _ways_out(self, state: Replicate) -> bytes:
        own = self.own
        return struct.pack(
            "II4s12s12sI",
            self.uplink,
            self.lan if state.deliver and state.parents else 0,  # The source's site has it already.
            socket.inet_aton(own.rloc),
            packed_mac_for(own.router) + packed_mac_for(own.rloc),
            multicast_mac(socket.inet_aton(state.channel.group)) + packed_mac_for(own.gateway),
            len(state.children),
        ) + b"".join(map(socket.inet_aton, state.children))

    def clear(self) -> None:
        for channel in list(self._keys):
            self.apply(Replicate(channel))

    def parents(self, channel: Channel) -> list[str]:
        """The RLOCs that the kernel accepts `channel` from."""
        named = ((key, socket.inet_ntoa(key[4:8])) for key, _ in self.routes.items())
        return [rloc for key, rloc in named if key == _key(self.uplink, rloc, channel)]


class KernelXtrs:
    def __init__(self, sites: int, slow: int = 1) -> None:
        most_children = min(max(256, 1 << sites.bit_length()), _MOST_CHILDREN)
        source = Path(__file__).with_name("xtr.bpf.c")
        self._object = bpf.Object(
            source, {"MOST_CHILDREN": most_children, "SLOW": slow}, window_size()
        )
        self.routes = self._object.map("routes")

    def attach(self, xtr: Namespace) -> None:
        for interface in "uplink", "lan":
            tc.Hooks(xtr, interface).run_on_input(self._object.program("forward"))

    def close(self) -> None:
        self._object.close()
