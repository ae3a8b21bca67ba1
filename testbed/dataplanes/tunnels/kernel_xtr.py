"""`--xtr kernel`: an xTR's `Replicate` state in the maps of `xtr.bpf.c`."""

from __future__ import annotations

import struct
from dataclasses import dataclass, field
from pathlib import Path

from controllers.agent import Channel, Replicate
from controllers.wire.ethernet import multicast_mac
from controllers.wire.family import Family, family_of
from testbed.config.addressing import Addresses, packed_mac_for
from testbed.dataplanes.router_tables import channel_key
from testbed.dataplanes.tunnels.tunnel import versions
from testbed.emulator.kernel import bpf, tc
from testbed.emulator.kernel.merge import window_size
from testbed.emulator.kernel.namespace import Namespace

_MOST_CHILDREN = 4096
"""The verifier refuses a loop that is twice as long."""


def _key(interface: int, parent: str, channel: Channel) -> bytes:
    return channel_key(interface, channel) + family_of(parent).pack(parent)


def _ethernet(to: bytes, sender: str, family: Family) -> bytes:
    return to + packed_mac_for(sender) + family.ether_type.to_bytes(2, "big")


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
            no_parent = family_of(self.own.rloc).unspecified
            self._keys[channel] = tunnels or {_key(self.lan, no_parent, channel)}
            for key in self._keys[channel]:
                self.routes.put(key, self._ways_out(state))
        for key in old - self._keys.get(channel, set()):
            self.routes.discard(key)

    def _ways_out(self, state: Replicate) -> bytes:
        own, outer, inner = self.own, family_of(self.own.rloc), state.channel.family
        return struct.pack(
            f"II{outer.size}s14s14sI",
            self.uplink,
            self.lan if state.deliver and state.parents else 0,  # The source's site has it already.
            outer.pack(own.rloc),
            _ethernet(packed_mac_for(own.router), own.rloc, outer),
            _ethernet(multicast_mac(inner.pack(state.channel.group)), own.gateway, inner),
            len(state.children),
        ) + b"".join(map(outer.pack, state.children))

    def clear(self) -> None:
        for channel in list(self._keys):
            self.apply(Replicate(channel))

    def parents(self, channel: Channel) -> list[str]:
        """Return the RLOCs that the kernel accepts `channel` from."""
        start, unpack = channel_key(self.uplink, channel), family_of(self.own.rloc).unpack
        keys = (key for key, _ in self.routes.items() if key.startswith(start))
        return [unpack(key.removeprefix(start)) for key in keys]


class KernelXtrs:
    def __init__(self, sites: int, slow: int = 1, ip: str = "4") -> None:
        most_children = min(max(256, 1 << sites.bit_length()), _MOST_CHILDREN)
        source = Path(__file__).with_name("xtr.bpf.c")
        defines = {"MOST_CHILDREN": most_children, "SLOW": slow, **versions(ip)}
        self._object = bpf.Object(source, defines, window_size())
        self.routes = self._object.map("routes")

    def attach(self, xtr: Namespace) -> None:
        for interface in "uplink", "lan":
            tc.Hooks(xtr, interface).run_on_input(self._object.program("forward"))

    def close(self) -> None:
        self._object.close()
