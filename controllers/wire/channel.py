"""A channel on the wire: its source's address, then its group's."""

from __future__ import annotations

from functools import lru_cache
from ipaddress import IPv4Address

from controllers.agent import Channel


@lru_cache(maxsize=4096)
def pack_channel(channel: Channel) -> bytes:
    return IPv4Address(channel.source).packed + IPv4Address(channel.group).packed


@lru_cache(maxsize=4096)
def unpack_channel(addresses: bytes) -> Channel:
    return Channel(str(IPv4Address(addresses[:4])), str(IPv4Address(addresses[4:])))
