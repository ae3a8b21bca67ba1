"""Showing an agent some of the multicast packets that arrive, whether they are forwarded or not.

The kernel's filter mutes a channel on an interface once the agent has seen a packet of it, so a
stream costs the agents' process one packet for each `SamplePackets`, at any rate.
"""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice

from controllers.agent import SITE, Channel, Event, PacketArrived
from controllers.igmp import IgmpReceived
from controllers.wire.channel import pack_channel, unpack_channel
from controllers.wire.ethernet import multicast_mac
from controllers.wire.family import IPV4, Family
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.namespace import Namespace

_SOL_PACKET, _IGNORE_OUTGOING = 263, 23
_LOAD, _LOAD_BYTE, _AND, _TIMES, _XOR_X, _TO_X, _RETURN = 0x20, 0x30, 0x54, 0x24, 0xAC, 0x07, 0x06
_IF_EQUAL, _IF_ABOVE = 0x15, 0x25
_PROTOCOL, _INTERFACE = 0xFFFFF000, 0xFFFFF008
"""The offsets at which a filter reads a packet's EtherType and its interface's index."""
_WHOLE, _DROP = 0xFFFF, (_RETURN, 0, 0, 0)
_MULTIPLIER = 0x9E3779B1
_MOST_MUTED = 250
"""A socket's filters share 20 kB. The packets of any further channels are all read."""
_BATCH = 256


def _routed_only(family: Family) -> list[linux.Instruction]:
    group = family.destination_field.start
    if family is IPV4:
        is_routed, is_beyond = (_IF_ABOVE, 1, 0, 0xE00000FF), (_IF_ABOVE, 0, 1, 0xEFFFFFFF)
        return [(_LOAD, 0, 0, group), is_routed, _DROP, is_beyond, _DROP]
    is_group = (_LOAD_BYTE, 0, 0, group), (_IF_EQUAL, 1, 0, 0xFF), _DROP
    scope = (_LOAD_BYTE, 0, 0, group + 1), (_AND, 0, 0, 0x0F)
    return [*is_group, *scope, (_IF_ABOVE, 1, 0, 2), _DROP]


def _digest(index: int, channel: Channel) -> int:
    """Return the number that `_digesting` computes for a channel's packets on an interface."""
    for (word,) in struct.iter_unpack("!I", pack_channel(channel)):
        index = (index * _MULTIPLIER) % 2**32 ^ word
    return index


def _digesting(family: Family) -> Iterator[linux.Instruction]:
    yield _LOAD, 0, 0, _INTERFACE
    for offset in range(family.source_field.start, family.header_size, 4):
        yield from ((_TIMES, 0, 0, _MULTIPLIER), (_TO_X, 0, 0, 0))
        yield from ((_LOAD, 0, 0, offset), (_XOR_X, 0, 0, 0))


class PacketTap:
    def __init__(
        self, home: Namespace, family: Family, ports: Mapping[int, int], hears_igmp: bool = False
    ) -> None:
        """`ports` has the index of the interface towards each neighbour, or else only `SITE`'s."""
        self._family, self._ports, self._hears_igmp = family, ports, hears_igmp
        self._neighbours = {index: neighbour for neighbour, index in ports.items()}
        self._igmp_fields = linux.igmp_fields(0, family)
        self._ignored: set[int] = set()
        self._muted: set[int] = set()
        self._copied: set[int] = set()
        self.socket = home.open_socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        self.socket.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, 1)
        self.socket.setsockopt(socket.SOL_SOCKET, linux.SO_RCVBUFFORCE, 4 << 20)
        self.socket.setblocking(False)
        self._filter()
        linux.listen_everywhere(self.socket, ports.get(SITE, 0))

    def ignore(self, channel: Channel) -> None:
        """Show no packet of a channel from the site."""
        self._ignored.add(_digest(self._ports[SITE], channel))
        self._filter()

    def copy(self, channel: Channel, is_on: bool) -> None:
        """Begin or end showing every packet of a channel from the site."""
        digest = _digest(self._ports[SITE], channel)
        (self._copied.add if is_on else self._copied.discard)(digest)
        self._muted.discard(digest)
        self._filter()

    def sample(self) -> None:
        """Show the next packet of each channel."""
        if self._muted:
            self._muted.clear()
            self._filter()

    def send(self, packet: bytes, neighbour: int = SITE) -> None:
        """Send a whole multicast packet out of one interface."""
        mac = multicast_mac(packet[self._family.destination_field])
        with suppress(OSError):  # The link is down or too narrow, and the packet lost.
            name = linux.interface_name(self.socket, self._ports[neighbour])
            self.socket.sendto(packet, (name, self._family.ether_type, 0, 0, mac))

    def events(self) -> Iterator[Event]:
        family, seen = self._family, set()
        for _ in range(_BATCH):
            try:
                packet, (name, *_) = self.socket.recvfrom(_WHOLE)
                index = self._ports.get(SITE) or linux.interface_index(self.socket, name)
            except OSError:  # No more is waiting, or the link has just gone down.
                break
            if all(packet.startswith(value, at) for at, value in self._igmp_fields.items()):
                yield IgmpReceived(packet)
                continue
            channel = unpack_channel(packet[family.source_field.start : family.header_size], family)
            seen.add(digest := _digest(index, channel))
            if index in self._neighbours and digest not in self._ignored:
                yield PacketArrived(channel, self._neighbours[index], packet)
        if news := seen - self._copied - self._muted:  # By now the agent has asked for its copies.
            self._muted |= news
            self._filter()

    def close(self) -> None:
        self.socket.close()

    def _filter(self) -> None:
        family = self._family
        program = [(_LOAD, 0, 0, _PROTOCOL), (_IF_EQUAL, 1, 0, family.ether_type), _DROP]
        program += linux.matching(self._igmp_fields, _WHOLE * self._hears_igmp, 0)[:-1]
        program += *_routed_only(family), *_digesting(family)
        for digest in islice((*self._ignored, *self._muted), _MOST_MUTED):
            program += (_IF_EQUAL, 0, 1, digest), _DROP
        linux.attach_filter(self.socket, [*program, (_RETURN, 0, 0, _WHOLE)])
