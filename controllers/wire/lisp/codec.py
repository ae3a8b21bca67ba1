"""Control messages to and from UDP payloads.

Every message opens with a 32-bit word: the type in the top four bits, then flags, and in the low
byte a count of records. The masks below are positions in that word.
"""

from __future__ import annotations

import struct
from struct import pack

from controllers.wire import MalformedMessage
from controllers.wire.lisp.addresses import read_address, write_address
from controllers.wire.lisp.authentication import Algorithm, sign, verify
from controllers.wire.lisp.flags import pack_flags, unpack_flags
from controllers.wire.lisp.inner import Datagram, read_datagram, write_datagram
from controllers.wire.lisp.messages import (
    EncapsulatedControl,
    MapNotify,
    MapNotifyAck,
    MapRegister,
    MapReply,
    MapRequest,
    Message,
    PlainMessage,
    XtrIdentity,
)
from controllers.wire.lisp.records import (
    MappingRecord,
    read_eid_prefix,
    read_record,
    write_eid_prefix,
    write_record,
)
from controllers.wire.reader import Reader

_Signed = MapRegister | MapNotify | MapNotifyAck

_TYPE_SHIFT = 28
_TYPES: dict[type[Message], int] = {
    MapRequest: 1,
    MapReply: 2,
    MapRegister: 3,
    MapNotify: 4,
    MapNotifyAck: 5,
    EncapsulatedControl: 8,
}
_SIGNED_TYPES = {_TYPES[kind]: kind for kind in (MapRegister, MapNotify, MapNotifyAck)}
_FLAGS: dict[type[Message], dict[str, int]] = {
    MapRequest: {
        "authoritative": 0x0800_0000,
        "probe": 0x0200_0000,
        "smr": 0x0100_0000,
        "proxy_itr": 0x0080_0000,
        "smr_invoked": 0x0040_0000,
        "local_xtr": 0x0000_4000,
        "dont_reply": 0x0000_2000,
    },
    MapReply: {"probe": 0x0800_0000, "echo_nonce": 0x0400_0000},
    MapRegister: {
        "proxy_reply": 0x0800_0000,
        "eid_notify": 0x0000_1000,
        "use_ttl": 0x0000_0800,
        "merge": 0x0000_0400,
        "want_notify": 0x0000_0100,
    },
    MapNotify: {},
    MapNotifyAck: {},
    EncapsulatedControl: {"ddt": 0x0400_0000},
}
_HAS_IDENTITY = {MapRegister: 0x0200_0000, MapNotify: 0x0800_0000, MapNotifyAck: 0x0800_0000}
_HAS_RECORD = 0x0400_0000
_HAS_LISP_SEC = 0x0800_0000
_MAX_ITR_RLOCS = 32
_MAX_RECORDS = 0xFF


def encode(message: Message, key: bytes | None = None) -> bytes:
    """Return the UDP payload for `message`. `key` signs the kinds that are authenticated.

    A message that cannot be written is our mistake, and a plain `ValueError`.
    """
    try:
        match message:
            case MapRequest():
                return _write_request(message)
            case MapReply(nonce, records):
                header = pack("!IQ", _first_word(message, len(records)), nonce)
                return header + b"".join(map(write_record, records))
            case EncapsulatedControl():
                return _write_encapsulated(message, key)
        return _write_signed(message, key)
    except (struct.error, OverflowError) as error:
        raise ValueError(f"a field of {type(message).__name__} is out of range: {error}") from None


def decode(payload: bytes, key: bytes | None) -> Message:
    """Return the message in a UDP payload, or raise `MalformedMessage`.

    A Map-Register, Map-Notify or Map-Notify-Ack that `key` did not sign raises the subclass
    `AuthenticationFailed`. With `None` for the key, as when reading a capture, nothing is verified.
    Bytes behind the message, where extensions such as LISP-SEC put their data, are ignored.
    """
    reader = Reader(payload)
    (word,) = reader.unpack("!I")
    if word >> _TYPE_SHIFT == _TYPES[EncapsulatedControl]:
        return _read_encapsulated(word, reader, key)
    return _read_plain(Reader(payload), key)


def _first_word(message: Message, count: int = 0) -> int:
    if count > _MAX_RECORDS:
        raise ValueError(f"a message holds at most {_MAX_RECORDS} records, not {count}")
    kind = type(message)
    return _TYPES[kind] << _TYPE_SHIFT | pack_flags(_FLAGS[kind], message) | count


def _write_request(request: MapRequest) -> bytes:
    if not 1 <= len(request.itr_rlocs) <= _MAX_ITR_RLOCS:
        raise ValueError(f"a Map-Request needs from 1 to {_MAX_ITR_RLOCS} ITR-RLOCs")
    word = _first_word(request, len(request.eids)) | (len(request.itr_rlocs) - 1) << 8
    parts = [
        write_address(request.source_eid),
        *map(write_address, request.itr_rlocs),
        *map(write_eid_prefix, request.eids),
    ]
    if request.record is not None:
        word |= _HAS_RECORD
        parts.append(write_record(request.record))
    return pack("!IQ", word, request.nonce) + b"".join(parts)


def _write_signed(message: _Signed, key: bytes | None) -> bytes:
    word = _first_word(message, len(message.records))
    trailer = b""
    if message.identity is not None:
        word |= _HAS_IDENTITY[type(message)]
        trailer = message.identity.xtr_id.to_bytes(16, "big") + pack("!Q", message.identity.site_id)
    mac_bytes = message.algorithm.mac_bytes
    header = pack("!IQBBH", word, message.nonce, message.key_id, message.algorithm, mac_bytes)
    unsigned = header + bytes(mac_bytes) + b"".join(map(write_record, message.records))
    return sign(unsigned, message.algorithm, key) + trailer


def _write_encapsulated(ecm: EncapsulatedControl, key: bytes | None) -> bytes:
    payload = encode(ecm.message, key)
    inner = Datagram(ecm.source, ecm.destination, ecm.source_port, ecm.destination_port, payload)
    return pack("!I", _first_word(ecm)) + write_datagram(inner)


def _read_plain(reader: Reader, key: bytes | None) -> PlainMessage:
    word, nonce = reader.unpack("!IQ")
    message_type = word >> _TYPE_SHIFT
    if message_type == _TYPES[MapRequest]:
        return _read_request(word, nonce, reader)
    if message_type == _TYPES[MapReply]:
        return MapReply(nonce, _read_records(word, reader), **unpack_flags(_FLAGS[MapReply], word))
    if message_type in _SIGNED_TYPES:
        return _read_signed(_SIGNED_TYPES[message_type], word, nonce, reader, key)
    raise MalformedMessage(f"unexpected LISP message type {message_type}")


def _read_records(word: int, reader: Reader) -> tuple[MappingRecord, ...]:
    return tuple(read_record(reader) for _ in range(word & _MAX_RECORDS))


def _read_request(word: int, nonce: int, reader: Reader) -> MapRequest:
    itr_rloc_count = (word >> 8) % _MAX_ITR_RLOCS + 1
    return MapRequest(
        nonce=nonce,
        source_eid=read_address(reader),
        itr_rlocs=tuple(read_address(reader) for _ in range(itr_rloc_count)),
        eids=tuple(read_eid_prefix(reader) for _ in range(word & _MAX_RECORDS)),
        record=read_record(reader) if word & _HAS_RECORD else None,
        **unpack_flags(_FLAGS[MapRequest], word),
    )


def _read_signed(
    kind: type[_Signed], word: int, nonce: int, reader: Reader, key: bytes | None
) -> _Signed:
    key_id, algorithm_id, mac_bytes = reader.unpack("!BBH")
    try:
        algorithm = Algorithm(algorithm_id)
    except ValueError:
        raise MalformedMessage(f"unsupported authentication algorithm {algorithm_id}") from None
    mac = reader.take(mac_bytes)
    records = _read_records(word, reader)
    if key is not None:
        verify(reader.data[: reader.offset], mac, algorithm, key)
    identity = None
    if word & _HAS_IDENTITY[kind]:
        xtr_id, site_id = reader.unpack("!16sQ")
        identity = XtrIdentity(int.from_bytes(xtr_id, "big"), site_id)
    return kind(nonce, records, key_id, algorithm, identity, **unpack_flags(_FLAGS[kind], word))


def _read_encapsulated(word: int, reader: Reader, key: bytes | None) -> EncapsulatedControl:
    if word & _HAS_LISP_SEC:
        raise MalformedMessage("an ECM with LISP-SEC is not supported")
    inner = read_datagram(reader)
    return EncapsulatedControl(
        inner.source,
        inner.destination,
        _read_plain(Reader(inner.payload), key),
        inner.source_port,
        inner.destination_port,
        **unpack_flags(_FLAGS[EncapsulatedControl], word),
    )
