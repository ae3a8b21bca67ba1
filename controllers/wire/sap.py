"""A site's notice that it sends to a group or listens to one, as SAP (RFC 2974) with SDP."""

from __future__ import annotations

import re
from dataclasses import dataclass
from zlib import crc32

from controllers.agent import Channel
from controllers.wire import MalformedMessage
from controllers.wire.family import IPV4, IPV6, Family, family_of
from controllers.wire.reader import Reader

UDP_PORT = 9875
_VERSION_1, _FROM_IPV6, _DELETION = 0x20, 0x10, 0x04
_PAYLOAD_TYPE = b"application/sdp\0"
_GROUP = re.compile(r"^c=IN IP[46] ([^/\s]+)", re.MULTILINE)
_SOURCE = re.compile(r"^a=source-filter: incl IN IP[46] \S+ (\S+)", re.MULTILINE)


@dataclass(frozen=True)
class Notice:
    channel: Channel
    """What the site sends or, if it is any-source, what the site listens to."""
    has_ended: bool = False


def encode(notice: Notice, origin: str) -> bytes:
    channel, family = notice.channel, family_of(origin)
    kind = f"IN IP{channel.family.version}"
    lines = [
        "v=0",
        f"o=- {crc32(str(channel).encode())} 0 IN IP{family.version} {origin}",
        f"s={channel}",
        f"c={kind} {channel.group}" + "/255" * (channel.family is IPV4),
        "t=0 0",
    ]
    if channel.is_any_source:
        lines += ["a=recvonly"]
    else:  # RFC 4570
        lines += "a=sendonly", f"a=source-filter: incl {kind} {channel.group} {channel.source}"
    description = "".join(f"{line}\r\n" for line in lines).encode()
    flags = _VERSION_1 | _FROM_IPV6 * (family is IPV6) | _DELETION * notice.has_ended
    identifier = (crc32(description) % 0xFFFF + 1).to_bytes(2, "big")
    return bytes([flags, 0]) + identifier + family.pack(origin) + _PAYLOAD_TYPE + description


def decode(data: bytes, family: Family) -> Notice:
    """Read a notice about a group of this family, or raise `MalformedMessage`."""
    reader = Reader(data)
    flags, authentication_words = reader.unpack("!BB2x")
    reader.take((IPV6 if flags & _FROM_IPV6 else IPV4).size + 4 * authentication_words)
    is_plain = flags & ~(_FROM_IPV6 | _DELETION) == _VERSION_1
    if not is_plain or reader.take(len(_PAYLOAD_TYPE)) != _PAYLOAD_TYPE:
        raise MalformedMessage("not plain SDP in SAP version 1")
    description = reader.take(reader.remaining).decode("latin-1")
    group, source = _GROUP.search(description), _SOURCE.search(description)
    try:
        texts = source[1] if source else family.unspecified, group[1] if group else ""
        channel = Channel(*(family.unpack(family.pack(text)) for text in texts))
    except ValueError as error:
        raise MalformedMessage(f"in SAP, {error}") from None
    if not family.is_routed(channel.group):
        raise MalformedMessage(f"in SAP, {channel.group} is not a routed group")
    return Notice(channel, bool(flags & _DELETION))
