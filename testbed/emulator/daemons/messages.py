"""Counting the PIM and IGMP that daemons send and hear, under the names that our agents use."""

from __future__ import annotations

import socket
import threading
from collections import Counter
from collections.abc import Hashable

from controllers.wire import MalformedMessage, pim, pim_register
from controllers.wire.family import IPV4
from testbed.config.addressing import AddressPlan
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.interfaces import SITE_INTERFACE
from testbed.emulator.kernel.namespace import Namespace
from traffic.receiver import arrivals, stamp_arrivals

_PROTOCOL_AT, _WHOLE, _IGMP_QUERY = 9, 0xFFFF, b"\x11"
_ETHER_TYPE = 0xFFFFF000
_ONLY_PIM_AND_IGMP: list[linux.Instruction] = [
    (0x20, 0, 0, _ETHER_TYPE),
    (0x15, 0, 4, IPV4.ether_type),  # not IPv4: reject
    (0x30, 0, 0, _PROTOCOL_AT),
    (0x15, 1, 0, pim.IP_PROTOCOL),
    (0x15, 0, 1, socket.IPPROTO_IGMP),
    (0x06, 0, 0, _WHOLE),  # accept
    (0x06, 0, 0, 0),  # reject
]


class Namer:
    """A classifier that names PIM messages.

    A Join is a refresh if the one before it on its link still holds.
    """

    def __init__(self) -> None:
        self._held_until_s: dict[Hashable, float] = {}

    def name(self, data: bytes, sender: str, destination: str, at_s: float) -> str:
        try:
            if destination != pim.ALL_PIM_ROUTERS:
                unicast = pim_register.decode(data, sender, destination)
                if isinstance(unicast, pim_register.RegisterStop):
                    return "register-stop"
                return "register" if unicast.packet else "null-register"
            message = pim.decode(data, sender)
        except MalformedMessage:
            return "other-pim"
        return "hello" if isinstance(message, pim.Hello) else self._join(message, sender, at_s)

    def _join(self, message: pim.JoinPrune, sender: str, at_s: float) -> str:
        joined = [(sender, each.group, s) for each in message.groups for s in each.joined]
        pruned = [(sender, each.group, s) for each in message.groups for s in each.pruned]
        is_refresh = all(self._held_until_s.get(key, 0) > at_s for key in joined)
        self._held_until_s |= dict.fromkeys(joined, at_s + message.holdtime_s)
        self._held_until_s |= dict.fromkeys(pruned, 0)
        is_shared = not any(source.is_source_specific for *_, source in joined or pruned)
        kind = "prune" if not joined else "join-refresh" if is_refresh else "join"
        return "shared-" * is_shared + kind


class MessageCounter:
    def __init__(self, plan: AddressPlan) -> None:
        self._plan, self._namer = plan, Namer()
        self._taps: dict[int, socket.socket] = {}
        self._counts = {name: Counter[str]() for name in ("messages", "handled", "igmp")}
        self._lock = threading.Lock()

    def listen(self, node: int, router: Namespace) -> None:
        with self._lock:
            if node not in self._taps:
                self._taps[node] = tap = router.open_socket(socket.AF_PACKET, socket.SOCK_DGRAM)
                stamp_arrivals(tap)
                linux.attach_filter(tap, _ONLY_PIM_AND_IGMP)
                linux.listen_everywhere(tap)

    def counts(self) -> dict[str, Counter[str]]:
        """Read the packets that are waiting, and return the totals."""
        with self._lock:
            for node, tap in self._taps.items():
                for packet, at_ns, (interface, _, kind, *_) in arrivals(tap, _WHOLE):
                    self._count(node, packet, at_ns / 1e9, interface, kind)
            return {name: counts.copy() for name, counts in self._counts.items()}

    def close(self) -> None:
        with self._lock:
            while self._taps:
                self._taps.popitem()[1].close()

    def _count(self, node: int, packet: bytes, at_s: float, interface: str, kind: int) -> None:
        data, is_sent = packet[4 * (packet[0] & 15) :], kind == socket.PACKET_OUTGOING
        if packet[_PROTOCOL_AT] == socket.IPPROTO_IGMP:
            if interface == SITE_INTERFACE and (not is_sent or data.startswith(_IGMP_QUERY)):
                self._counts["igmp"]["igmp-query" if is_sent else "received"] += 1
            return
        fields = IPV4.source_field, IPV4.destination_field
        sender, destination = (IPV4.unpack(packet[field]) for field in fields)
        own_end = self._plan.owner(sender if is_sent else destination)
        is_passing = destination != pim.ALL_PIM_ROUTERS and own_end not in (node, None)
        if is_passing or not (interface == SITE_INTERFACE or interface.startswith("to-")):
            return
        self._counts["handled"]["members"] += 1
        if is_sent:
            self._counts["messages"][self._namer.name(data, sender, destination, at_s)] += 1
