"""IGMP or MLD, whichever an address family has. Both carry the messages of `igmp`."""

from __future__ import annotations

from controllers.wire import igmp, mld
from controllers.wire.family import IPV4, Family, family_of


def encode(message: igmp.Message, source: str) -> bytes:
    """Return the whole IP packet in which `source` sends `message`."""
    return (igmp.encode if family_of(source) is IPV4 else mld.encode)(message, source)


def decode(packet: bytes, family: Family) -> igmp.IgmpPacket:
    """Read a whole IP packet of this family, or raise `MalformedMessage`."""
    return (igmp.decode if family is IPV4 else mld.decode)(packet)
