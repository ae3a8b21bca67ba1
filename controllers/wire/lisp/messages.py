"""The control messages of RFC 9301."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from controllers.wire.lisp.addresses import Address
from controllers.wire.lisp.authentication import Algorithm
from controllers.wire.lisp.records import EidPrefix, MappingRecord

CONTROL_PORT = 4342
"""The UDP port of LISP's control messages."""


@dataclass(frozen=True)
class MapRequest:
    """A look-up of `eids`, to be answered at one of `itr_rlocs` (from 1 to 32 of them)."""

    nonce: int
    itr_rlocs: tuple[Address, ...]
    eids: tuple[EidPrefix, ...]
    source_eid: Address = None
    record: MappingRecord | None = None
    """The sender's own mapping."""
    probe: bool = False
    smr: bool = False
    """Whether this is a Solicit-Map-Request, which has the sender's mapping looked up again."""
    smr_invoked: bool = False
    authoritative: bool = False
    proxy_itr: bool = False
    local_xtr: bool = False
    dont_reply: bool = False


@dataclass(frozen=True)
class MapReply:
    """A Map-Reply."""

    nonce: int
    records: tuple[MappingRecord, ...]
    probe: bool = False
    echo_nonce: bool = False


@dataclass(frozen=True)
class XtrIdentity:
    """A 128-bit xTR-ID and a 64-bit site ID. They follow the last locator, outside the MAC."""

    xtr_id: int
    site_id: int


@dataclass(frozen=True)
class Authenticated:
    """What the signed messages share. The MAC is the codec's business, and is not a field."""

    nonce: int
    records: tuple[MappingRecord, ...]
    key_id: int = 0
    algorithm: Algorithm = Algorithm.HMAC_SHA_256_128
    identity: XtrIdentity | None = None


@dataclass(frozen=True)
class MapRegister(Authenticated):
    """A Map-Register."""

    want_notify: bool = False
    proxy_reply: bool = False
    merge: bool = False
    use_ttl: bool = False
    eid_notify: bool = False


@dataclass(frozen=True)
class MapNotify(Authenticated):
    """A Map-Notify."""

    pass


@dataclass(frozen=True)
class MapNotifyAck(Authenticated):
    """A Map-Notify-Ack."""

    pass


@dataclass(frozen=True)
class EncapsulatedControl:
    """An ECM: `message` behind inner IP and UDP headers, from `source` to the EID sought."""

    source: str
    destination: str
    message: PlainMessage
    source_port: int = CONTROL_PORT
    destination_port: int = CONTROL_PORT
    ddt: bool = False
    """The sender wants a Map-Referral."""


PlainMessage: TypeAlias = MapRequest | MapReply | MapRegister | MapNotify | MapNotifyAck
Message: TypeAlias = PlainMessage | EncapsulatedControl
"""Any LISP control message."""
