"""The MAC of Map-Register, Map-Notify and Map-Notify-Ack (RFC 9301, section 5.6)."""

from __future__ import annotations

import hmac
from enum import IntEnum

from controllers.wire import MalformedMessage

MAC_OFFSET = 16


class AuthenticationFailed(MalformedMessage):
    """A message is well formed, but was not signed with our key."""


class Algorithm(IntEnum):
    """The algorithms that authenticate a message."""

    NONE = 0
    HMAC_SHA_1_96 = 1
    HMAC_SHA_256_128 = 2

    @property
    def mac_bytes(self) -> int:
        return (0, 12, 16)[self]


_HASHES = {Algorithm.HMAC_SHA_1_96: "sha1", Algorithm.HMAC_SHA_256_128: "sha256"}


def sign(message: bytes, algorithm: Algorithm, key: bytes | None) -> bytes:
    """Return `message`, whose MAC field is zero, with that field filled in."""
    if algorithm is Algorithm.NONE:
        return message
    if key is None:
        raise ValueError(f"signing with {algorithm.name} needs a key")
    mac = hmac.digest(key, message, _HASHES[algorithm])[: algorithm.mac_bytes]
    return _with_mac(message, mac)


def verify(message: bytes, mac: bytes, algorithm: Algorithm, key: bytes) -> None:
    """Check that `mac` signs `message`, which ends with its last locator.

    Deployed routers send the whole digest where the RFC truncates it. Both are accepted, but no
    other length: a sender who could choose a short one could guess it.
    """
    if algorithm is Algorithm.NONE:
        raise AuthenticationFailed("the message is not signed")
    digest = hmac.digest(key, _with_mac(message, bytes(len(mac))), _HASHES[algorithm])
    expected = digest if len(mac) == len(digest) else digest[: algorithm.mac_bytes]
    if not hmac.compare_digest(mac, expected):
        raise AuthenticationFailed("wrong MAC")


def _with_mac(message: bytes, mac: bytes) -> bytes:
    return message[:MAC_OFFSET] + mac + message[MAC_OFFSET + len(mac) :]
