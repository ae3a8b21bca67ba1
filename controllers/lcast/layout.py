"""Lcast's messages as LISP control messages. docs/internals/lcast.md has the layout.

Each has one record, whose EID is the channel. A locator's multicast priority says what it is to
the member, and numbers that LISP has no field for follow its address as key/value LCAFs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

from controllers.agent import Channel
from controllers.lcast.messages import (
    Message,
    Neighbour,
    Notify,
    Purpose,
    Register,
    Registration,
    Reply,
    Request,
    Status,
)
from controllers.wire import MalformedMessage, lisp
from controllers.wire.family import IPV4, Family, family_of

T = TypeVar("T")

_ITR, _PREFERRED, _FORMER, _SECOND, _OFFERED, _UNUSABLE = 0, 1, 2, 3, 4, 255
"""Multicast priorities."""
_TTL_MINUTES = 3
_MAX_DIGITS = 12

_FLAGS = {  # probe, join, leave
    Purpose.LOOKUP: (False, False, False),
    Purpose.JOIN: (False, True, False),
    Purpose.KEEPALIVE: (True, True, False),
    Purpose.PROBE: (True, False, False),
    Purpose.LEAVE: (False, False, True),
}
_PURPOSES = {flags: purpose for purpose, flags in _FLAGS.items()}
_FLAGS[Purpose.SOLICIT] = _FLAGS[Purpose.LOOKUP]  # The S flag tells them apart.
_KINDS = {  # of the request, and of its reply
    Purpose.SOLICIT: ("solicit-map-request", "map-reply"),
    Purpose.LOOKUP: ("map-request", "map-reply"),
    Purpose.JOIN: ("join-request", "join-reply"),
    Purpose.KEEPALIVE: ("rloc-probe", "rloc-probe-reply"),
    Purpose.PROBE: ("rloc-probe", "rloc-probe-reply"),
    Purpose.LEAVE: ("leave-request", "leave-reply"),
}


def kind_of(message: Message) -> str:
    """Return the name that a message is counted under."""
    if isinstance(message, Request):
        return _KINDS[message.purpose][0]
    if isinstance(message, Reply):
        return _KINDS[message.purpose][1]
    return "map-register" if isinstance(message, Register) else "map-notify"


def write(message: Message) -> tuple[lisp.Message, str]:
    """Return the LISP message, and its kind."""
    kind = kind_of(message)
    match message:
        case Request():
            return _write_request(message), kind
        case Reply():
            return _write_reply(message), kind
        case Register():
            return _write_register(message), kind
        case Notify():
            return _write_notify(message), kind


def _write_request(request: Request) -> lisp.Message:
    probe, join, leave = _FLAGS[request.purpose]
    eid = _eid(request.channel, join, leave)
    smr = request.purpose is Purpose.SOLICIT
    written = lisp.MapRequest(request.nonce, (request.rloc,), (eid,), probe=probe, smr=smr)
    if request.purpose is Purpose.LOOKUP:
        # The inner header has the channel's family, so an IPv4 RLOC may have to be mapped into it.
        is_mapped = family_of(request.rloc) is not request.channel.family
        sender = f"::ffff:{request.rloc}" if is_mapped else request.rloc
        return lisp.EncapsulatedControl(sender, request.channel.source, written)
    return written


def _write_reply(reply: Reply) -> lisp.MapReply:
    probe, join, leave = _FLAGS[reply.purpose]
    eid = _eid(reply.channel, join, leave)
    if reply.rloc is None:
        record = lisp.MappingRecord(eid, (), 0, lisp.MappingAction.SEND_MAP_REQUEST)
    else:
        own = reply.purpose is not Purpose.LOOKUP
        locator = lisp.Locator(reply.rloc, local=own, probed=probe, reachable=reply.granted)
        locators = locator, *(_locator(offer, _OFFERED) for offer in reply.offers)
        record = lisp.MappingRecord(eid, locators, _TTL_MINUTES, authoritative=own)
    return lisp.MapReply(reply.nonce, (record,), probe=probe)


def _write_register(register: Register) -> lisp.MapRegister:
    member = register.registration
    priority = _ITR if member.is_itr else _UNUSABLE if member.is_leaving else _PREFERRED
    numbers = {} if member.fanout is None else {"fanout": member.fanout}
    numbers |= {"rtr": 1} if member.is_rtr else {}
    locators = (
        replace(_locator(member.rloc, priority, clients=member.clients, **numbers), local=True),
        *([_write_neighbour(member.parent, _PREFERRED)] if member.parent else []),
        *([_write_neighbour(member.second, _SECOND)] if member.second else []),
        *(_write_neighbour(former, _FORMER) for former in member.former_parents),
        *(_locator(offer, _OFFERED) for offer in member.offers),
        *(_write_neighbour(peer, _UNUSABLE) for peer in member.peers),
    )
    ttl_minutes = 0 if member.withdrawn else _TTL_MINUTES
    record = lisp.MappingRecord(_eid(member.channel), locators, ttl_minutes, authoritative=True)
    return lisp.MapRegister(
        register.nonce, (record,), want_notify=True, proxy_reply=True, merge=True
    )


def _write_neighbour(neighbour: Neighbour, priority: int) -> lisp.Locator:
    if neighbour.rtt_ms is not None:
        return _locator(neighbour.rloc, priority, rtt_us=round(neighbour.rtt_ms * 1000))
    return replace(_locator(neighbour.rloc, priority), reachable=neighbour.status != Status.DOWN)


def _write_notify(notify: Notify) -> lisp.MapNotify:
    linger_ms = round(notify.linger_s * 1000)
    locators = (
        lisp.Locator(notify.rloc, local=True),
        *([_locator(notify.parent, _PREFERRED, linger_ms=linger_ms)] if notify.parent else []),
        *([_locator(notify.second, _SECOND)] if notify.second else []),
        *(_locator(offer, _OFFERED) for offer in notify.offers),
        *(_locator(peer, _UNUSABLE) for peer in notify.peers),
    )
    record = lisp.MappingRecord(_eid(notify.channel), locators, _TTL_MINUTES)
    return lisp.MapNotify(notify.nonce, (record,))


@lru_cache(maxsize=1024)
def _eid(channel: Channel, join: bool = False, leave: bool = False) -> lisp.EidPrefix:
    bits = channel.family.bits
    info = lisp.MulticastInfo(channel.source, channel.group, join, leave, 0, bits, bits)
    return lisp.EidPrefix(info, bits)


@lru_cache(maxsize=1 << 15)
def _locator(rloc: str, priority: int, **numbers: int) -> lisp.Locator:
    pairs = [lisp.KeyValue(lisp.Name(key), lisp.Name(str(n))) for key, n in numbers.items()]
    address = lisp.AfiList((rloc, *pairs)) if pairs else rloc
    return lisp.Locator(address, multicast_priority=priority)


def read(message: lisp.Message, core: Family = IPV4, sites: Family = IPV4) -> Message:
    """Return a message whose RLOCs are of the `core`'s family, and its channel of the `sites`'."""
    found = _read(message)
    channel, rlocs = _addresses(found)
    for family, addresses in (core, rlocs), (sites, (channel.source, channel.group)):
        if any(address and family_of(address) is not family for address in addresses):
            raise MalformedMessage(f"expected an IPv{family.version} address")
    return found


def _addresses(message: Message) -> tuple[Channel, Sequence[str | None]]:
    """Return a message's channel, and all its RLOCs."""
    if isinstance(message, Register):
        member = message.registration
        neighbours = (n.rloc for n in (*member.uplinks, *member.peers))
        return member.channel, [member.rloc, *neighbours, *member.offers]
    if isinstance(message, Notify):
        parents = message.parent, message.second, *message.offers
        return message.channel, (message.rloc, *parents, *message.peers)
    return message.channel, (message.rloc, *(message.offers if isinstance(message, Reply) else ()))


def _read(message: lisp.Message) -> Message:
    match message:
        case lisp.EncapsulatedControl(message=lisp.MapRequest() as request):
            return _read_request(request)
        case lisp.MapRequest():
            return _read_request(message)
        case lisp.MapReply():
            return _read_reply(message)
        case lisp.MapRegister(nonce, records):
            return Register(nonce, _read_registration(_only(records, "record")))
        case lisp.MapNotify(nonce, records):
            return _read_notify(nonce, _only(records, "record"))
    raise MalformedMessage(f"Lcast has no use for this {type(message).__name__}")


def _read_request(request: lisp.MapRequest) -> Request:
    eid = _only(request.eids, "EID")
    rloc = _ip(request.itr_rlocs[0])
    purpose = Purpose.SOLICIT if request.smr else _purpose(request.probe, eid)
    return Request(purpose, _channel(eid), request.nonce, rloc)


def _read_reply(reply: lisp.MapReply) -> Reply:
    record = _only(reply.records, "record")
    rloc = _rloc(record.locators[0]) if record.locators else None
    granted = rloc is not None and record.locators[0].reachable
    purpose = _purpose(reply.probe, record.eid)
    return Reply(purpose, _channel(record.eid), reply.nonce, rloc, granted, _offers(record))


def _read_registration(record: lisp.MappingRecord) -> Registration:
    own = _own(record)
    return Registration(
        channel=_channel(record.eid),
        rloc=_rloc(own),
        clients=_number(own, "clients") or 0,
        is_itr=own.multicast_priority == _ITR,
        parent=next(map(_read_neighbour, _others(record, _PREFERRED)), None),
        former_parents=tuple(map(_read_neighbour, _others(record, _FORMER))),
        peers=tuple(map(_read_neighbour, _others(record, _UNUSABLE))),
        withdrawn=record.ttl_minutes == 0,
        fanout=_number(own, "fanout"),
        second=next(map(_read_neighbour, _others(record, _SECOND)), None),
        offers=_offers(record),
        is_rtr=bool(_number(own, "rtr")),
    )


def _read_neighbour(locator: lisp.Locator) -> Neighbour:
    if (rtt_us := _number(locator, "rtt_us")) is not None:
        return Neighbour(_rloc(locator), Status.UP, rtt_us / 1000)
    return Neighbour(_rloc(locator), Status.PENDING if locator.reachable else Status.DOWN)


def _read_notify(nonce: int, record: lisp.MappingRecord) -> Notify:
    peers = tuple(map(_rloc, _others(record, _UNUSABLE)))
    channel, own = _channel(record.eid), _rloc(_own(record))
    notify = Notify(nonce, channel, own, peers=peers, offers=_offers(record))
    if not (parents := _others(record, _PREFERRED)):
        return notify
    linger_ms = _number(parents[0], "linger_ms") or 0
    second = next(map(_rloc, _others(record, _SECOND)), None)
    return replace(notify, parent=_rloc(parents[0]), linger_s=linger_ms / 1000, second=second)


def _offers(record: lisp.MappingRecord) -> tuple[str, ...]:
    return tuple(map(_rloc, _others(record, _OFFERED)))


def _own(record: lisp.MappingRecord) -> lisp.Locator:
    return _only([locator for locator in record.locators if locator.local], "local locator")


def _others(record: lisp.MappingRecord, priority: int) -> list[lisp.Locator]:
    return [x for x in record.locators if not x.local and x.multicast_priority == priority]


def _only(items: Sequence[T], name: str) -> T:
    if len(items) != 1:
        raise MalformedMessage(f"expected one {name}, not {len(items)}")
    return items[0]


def _multicast_info(eid: lisp.EidPrefix) -> lisp.MulticastInfo:
    if not isinstance(eid.address, lisp.MulticastInfo):
        raise MalformedMessage("the EID is not a channel")
    return eid.address


def _channel(eid: lisp.EidPrefix) -> Channel:
    info = _multicast_info(eid)
    return Channel(_ip(info.source), _ip(info.group))


def _purpose(probe: bool, eid: lisp.EidPrefix) -> Purpose:
    info = _multicast_info(eid)
    if (purpose := _PURPOSES.get((probe, info.join, info.leave))) is None:
        raise MalformedMessage("a probe cannot be a Leave-Request")
    return purpose


def _parts(locator: lisp.Locator) -> tuple[lisp.Address, ...]:
    address = locator.address
    return address.addresses if isinstance(address, lisp.AfiList) else (address,)


def _rloc(locator: lisp.Locator) -> str:
    return _ip(next(iter(_parts(locator)), None))


def _number(locator: lisp.Locator, key: str) -> int | None:
    for part in _parts(locator):
        match part:
            case lisp.KeyValue(lisp.Name(name), lisp.Name(digits)) if name == key:
                if not digits.isdecimal() or len(digits) > _MAX_DIGITS:
                    raise MalformedMessage(f"{key} is not a number in range")
                return int(digits)
    return None


def _ip(address: lisp.Address) -> str:
    if not isinstance(address, str):
        raise MalformedMessage("expected an IP address")
    return address
