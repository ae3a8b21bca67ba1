"""A channel on the wire: its source's address, then its group's."""

from __future__ import annotations

from functools import lru_cache

from controllers.agent import Channel
from controllers.wire.family import IPV4, Family


@lru_cache(maxsize=4096)
def pack_channel(channel: Channel) -> bytes:
    return channel.family.pack(channel.source) + channel.family.pack(channel.group)


@lru_cache(maxsize=4096)
def unpack_channel(addresses: bytes, family: Family = IPV4) -> Channel:
    return Channel(family.unpack(addresses[: family.size]), family.unpack(addresses[family.size :]))
