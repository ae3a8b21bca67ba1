"""Sending and receiving Lcast's messages.

Most differ from an earlier one in nothing but the nonce and the MAC. So each is laid out, or
parsed, only once; after that, those two fields are all that is written, or read and checked.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, TypeVar

from controllers.agent import DatagramReceived, Report, SendDatagram
from controllers.lcast import layout
from controllers.lcast.messages import Message, Notify, Purpose, Register, Reply, Request
from controllers.wire import MalformedMessage, lisp
from controllers.wire.family import IPV4, Family, family_of
from controllers.wire.lisp.authentication import MAC_OFFSET, Algorithm, sign, verify

T = TypeVar("T")

_ALGORITHM = Algorithm.HMAC_SHA_256_128
_NONCE, _MAC = slice(4, 12), slice(MAC_OFFSET, MAC_OFFSET + _ALGORITHM.mac_bytes)
_TYPE_AND_FLAGS, _BODY = slice(_NONCE.start), slice(_NONCE.stop, None)
_NO_MAC = bytes(_ALGORITHM.mac_bytes)
_MESSAGES = Request, Reply, Register, Notify
_SIGNED = Register, Notify
_SIGNED_TYPES = 3, 4
_MOST_REMEMBERED = 50_000

_written: dict[Hashable, tuple[bytes, bytes, str]] = {}
"""The bytes on either side of the nonce, with no MAC, and the message's kind."""
_parsed: dict[Hashable, Message] = {}


def send(to: str, message: Message, secret: bytes) -> SendDatagram:
    """Return the action that sends `message`."""
    if not (known := _written.get(key := _all_but_the_nonce(message))):
        written, kind = layout.write(message)
        payload = lisp.encode(written, secret)
        if not _is_lookup(message):
            _remember(_written, key, (payload[: _NONCE.start], _after_the_nonce(payload), kind))
        return SendDatagram(to, payload, kind)
    before, after, kind = known
    payload = before + message.nonce.to_bytes(8, "big") + after
    if isinstance(message, _SIGNED):
        payload = sign(payload, _ALGORITHM, secret)
    return SendDatagram(to, payload, kind)


def hand_over(to: str, message: Message) -> SendDatagram:
    """Return the action that sends `message` unencoded, as `Context.skips_encoding` allows."""
    if type(message) is Notify and message.linger_s:
        message = replace(message, linger_s=round(message.linger_s * 1000) / 1000)
    return SendDatagram(to, message, layout.kind_of(message))  # type: ignore[arg-type]


def receive(datagram: DatagramReceived, secret: bytes, sites: Family = IPV4) -> Message | Report:
    """Return the message in `datagram`, or the report of why it is dropped.

    Its channel must be of the `sites`' family, and its RLOCs of its sender's.
    """
    payload: bytes | Message = datagram.payload
    if isinstance(payload, _MESSAGES):
        return payload
    try:
        message = _parse(datagram.payload, secret, family_of(datagram.sender), sites)
    except lisp.AuthenticationFailed as error:
        return Report("unauthentic", f"from {datagram.sender}: {error}")
    except MalformedMessage as error:
        return Report("malformed", f"from {datagram.sender}: {error}")
    if isinstance(message, Request) and message.rloc != datagram.sender:
        return Report("unauthentic", f"from {datagram.sender}: a request for {message.rloc}")
    return message


def _parse(payload: bytes, secret: bytes, core: Family, sites: Family) -> Message:
    key = payload[_TYPE_AND_FLAGS] + _after_the_nonce(payload), core, sites
    if known := _parsed.get(key):
        if isinstance(known, _SIGNED):
            verify(payload, payload[_MAC], _ALGORITHM, secret)
        return _with_nonce(known, int.from_bytes(payload[_NONCE], "big"))
    decoded = lisp.decode(payload, secret)
    message = layout.read(decoded, core, sites)
    if isinstance(decoded, lisp.MapRequest | lisp.MapReply) or _is_signed_as_ours(payload, secret):
        _remember(_parsed, key, message)
    return message


def _with_nonce(message: Message, nonce: int) -> Message:
    """`dataclasses.replace`, without the cost of setting a frozen class's fields one by one."""
    if isinstance(message, Request):
        return Request(message.purpose, message.channel, nonce, message.rloc)
    if isinstance(message, Reply):
        purpose, channel = message.purpose, message.channel
        return Reply(purpose, channel, nonce, message.rloc, message.granted, message.offers)
    copy = object.__new__(type(message))
    copy.__dict__.update(message.__dict__, nonce=nonce)
    return copy


def _is_signed_as_ours(payload: bytes, secret: bytes) -> bool:
    """Others may sign in other ways, or leave bytes at the end unsigned."""
    unsigned = payload[: _NONCE.stop] + _after_the_nonce(payload)
    return sign(unsigned, _ALGORITHM, secret) == payload


def _all_but_the_nonce(message: Message) -> Hashable:
    if isinstance(message, Request):
        return message.purpose, message.channel.source, message.channel.group, message.rloc
    if isinstance(message, Reply):
        source, group = message.channel.source, message.channel.group
        return message.purpose, source, group, message.rloc, message.granted, message.offers
    if isinstance(message, Register):  # A registration's own equality leaves out its measurements.
        member = message.registration
        measured = [(n.rloc, n.status, n.rtt_ms) for n in (*member.uplinks, *member.peers)]
        return member, *measured
    return type(message), *{**vars(message), "nonce": 0}.values()


def _after_the_nonce(payload: bytes) -> bytes:
    if payload and payload[0] >> 4 in _SIGNED_TYPES and len(payload) >= _MAC.stop:
        return payload[_NONCE.stop : _MAC.start] + _NO_MAC + payload[_MAC.stop :]
    return payload[_BODY]


def _is_lookup(message: Message) -> bool:
    """Its nonce is inside another packet, under a checksum."""
    return isinstance(message, Request) and message.purpose is Purpose.LOOKUP


def _remember(cache: dict[Any, T], key: Hashable, value: T) -> None:
    if len(cache) >= _MOST_REMEMBERED:
        cache.clear()
    cache[key] = value
