"""PIM's two unicast messages, Register and Register-Stop (RFC 7761, sections 4.9.3 and 4.9.4)."""

from __future__ import annotations

from dataclasses import dataclass
from struct import pack

from controllers.agent import Channel
from controllers.wire import MalformedMessage, pim
from controllers.wire.channel import pack_channel, unpack_channel
from controllers.wire.checksum import checksum, pseudo_header
from controllers.wire.family import IPV4, family_of, family_of_packet
from controllers.wire.reader import Reader

_REGISTER, _REGISTER_STOP = 0x21, 0x22
"""The first byte, which holds the version too."""
_NULL = 0x40000000
_REGISTER_HEADER_BYTES = 8
"""A Register's checksum covers no more."""


@dataclass(frozen=True)
class Register:
    channel: Channel
    packet: bytes | None = None
    """The packet, from its IP header on. A Null-Register has none."""


@dataclass(frozen=True)
class RegisterStop:
    channel: Channel
    """The channel whose Registers are to stop, which may be (*,G)."""


def encode(message: Register | RegisterStop, sender: str, destination: str) -> bytes:
    channel = message.channel
    if isinstance(message, RegisterStop):
        kind, inner = _REGISTER_STOP, b""
        body = pim.encode_masked(channel.group, 0) + pim.encode_unicast(channel.source)
    else:
        kind, inner = _REGISTER, message.packet or _dummy_packet(channel)
        body = pack("!I", 0 if message.packet else _NULL)
    total = _checksum(pack("!B3x", kind) + body, sender, destination)
    return pack("!BxH", kind, total) + body + inner


def decode(data: bytes, sender: str, destination: str) -> Register | RegisterStop:
    reader, family = Reader(data), family_of(destination)
    (kind,) = reader.unpack("!B3x")
    if kind not in (_REGISTER, _REGISTER_STOP):
        raise MalformedMessage("unicast PIM that is neither Register nor Register-Stop")
    covered = data[:_REGISTER_HEADER_BYTES] if kind == _REGISTER else data
    # Some routers sum the whole of a Register, and the RFC has that accepted too.
    if _checksum(covered, sender, destination) and _checksum(data, sender, destination):
        raise MalformedMessage("wrong PIM checksum")
    if kind == _REGISTER_STOP:
        group, _ = pim.decode_masked(reader, family)
        return RegisterStop(Channel(pim.decode_unicast(reader, family), group))
    (flags,), packet = reader.unpack("!I"), data[_REGISTER_HEADER_BYTES:]
    channel = unpack_channel(reader.take(family.header_size)[family.source_field.start :], family)
    if channel.is_any_source or not family.is_routed(channel.group):
        raise MalformedMessage(f"a Register for {channel}")
    if not flags & _NULL and family_of_packet(packet) is not family:
        raise MalformedMessage(f"a Register whose packet is not IPv{family.version}")
    return Register(channel, None if flags & _NULL else packet)


def one_hop_on(packet: bytes) -> bytes | None:
    """Return a packet with its TTL or hop limit lowered, or `None` if that has run out."""
    is_ipv4 = family_of_packet(packet) is IPV4
    result, ttl_at = bytearray(packet), 8 if is_ipv4 else 7
    if packet[ttl_at] <= 1:
        return None
    result[ttl_at] -= 1
    if is_ipv4:
        result[10:12] = bytes(2)
        result[10:12] = pack("!H", checksum(bytes(result[: 4 * (packet[0] & 15)])))
    return bytes(result)


def _checksum(data: bytes, sender: str, destination: str) -> int:
    if (family := family_of(sender)) is IPV4:
        return checksum(data)
    ends = family.pack(sender), family.pack(destination)
    return checksum(pseudo_header(*ends, pim.IP_PROTOCOL, len(data)) + data)


def _dummy_packet(channel: Channel) -> bytes:
    addresses = pack_channel(channel)
    if channel.family is IPV4:
        start = pack("!BxH5xB", 0x45, IPV4.header_size, pim.IP_PROTOCOL)
        return start + pack("!H", checksum(start + addresses)) + addresses
    empty_pim = pack("!2xH", _checksum(bytes(4), channel.source, channel.group))
    return pack("!B3xHBx", 0x60, len(empty_pim), pim.IP_PROTOCOL) + addresses + empty_pim
