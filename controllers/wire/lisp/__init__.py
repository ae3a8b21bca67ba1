"""LISP on the wire: control messages (RFC 9301), addresses (RFC 8060), data header (RFC 9300).

An IP address is a `str` and the absent address is `None`. A Join-Request is a Map-Request for a
channel with the J flag set:

>>> channel = MulticastInfo("10.0.1.129", "232.1.1.1", join=True)
>>> join = MapRequest(nonce=7, itr_rlocs=("10.0.40.2",), eids=(EidPrefix(channel),))
>>> decode(encode(join), key=None) == join
True
"""

from controllers.wire.lisp.addresses import (
    Address,
    AfiList,
    ExplicitLocatorPath,
    Hop,
    InstanceId,
    KeyValue,
    MulticastInfo,
    Name,
    OpaqueLcaf,
    ReplicationEntry,
    ReplicationList,
)
from controllers.wire.lisp.authentication import Algorithm, AuthenticationFailed
from controllers.wire.lisp.codec import decode, encode
from controllers.wire.lisp.data import DATA_PORT, DataHeader, NextProtocol
from controllers.wire.lisp.messages import (
    CONTROL_PORT,
    EncapsulatedControl,
    MapNotify,
    MapNotifyAck,
    MapRegister,
    MapReply,
    MapRequest,
    Message,
    XtrIdentity,
)
from controllers.wire.lisp.records import EidPrefix, Locator, MappingAction, MappingRecord

__all__ = [
    "CONTROL_PORT",
    "DATA_PORT",
    "Address",
    "AfiList",
    "Algorithm",
    "AuthenticationFailed",
    "DataHeader",
    "EidPrefix",
    "EncapsulatedControl",
    "ExplicitLocatorPath",
    "Hop",
    "InstanceId",
    "KeyValue",
    "Locator",
    "MapNotify",
    "MapNotifyAck",
    "MapRegister",
    "MapReply",
    "MapRequest",
    "MappingAction",
    "MappingRecord",
    "Message",
    "MulticastInfo",
    "Name",
    "NextProtocol",
    "OpaqueLcaf",
    "ReplicationEntry",
    "ReplicationList",
    "XtrIdentity",
    "decode",
    "encode",
]
