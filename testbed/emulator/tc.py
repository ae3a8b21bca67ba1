"""Traffic-control filters, set over netlink so that the instant they take effect is known."""

from __future__ import annotations

import socket
import struct

from testbed.emulator import linux
from testbed.emulator.linux import attribute
from testbed.emulator.namespace import Namespace

_RTM_NEWQDISC, _RTM_NEWTFILTER, _RTM_DELTFILTER = 36, 44, 45
_NLM_F_CREATE = 0x400
_CLSACT, _CLSACT_HANDLE, _EGRESS = 0xFFFFFFF1, 0xFFFF0000, 0xFFFFFFF3
_TCA_KIND, _TCA_OPTIONS = 1, 2
_TCA_BPF_OPS_LEN, _TCA_BPF_OPS, _TCA_BPF_FLAGS = 4, 5, 8
_DIRECT_ACTION = attribute(_TCA_BPF_FLAGS, struct.pack("I", 1))
_EVERY_PROTOCOL_FIRST = 1 << 16 | socket.htons(linux.ETH_P_ALL)

# "Return TC_ACT_STOLEN": unlike a drop, it looks like success to the sender.
_SWALLOW = attribute(_TCA_BPF_OPS_LEN, struct.pack("H", 1)) + attribute(
    _TCA_BPF_OPS, linux.assemble([(0x06, 0, 0, 4)])
)


class Hooks:
    """The filter hooks of one interface."""

    def __init__(self, namespace: Namespace, interface: str) -> None:
        self._control = namespace.control
        self._index = linux.interface_index(self._control, interface)
        self._request(_RTM_NEWQDISC, _CLSACT, attribute(_TCA_KIND, b"clsact\0"), _CLSACT_HANDLE, 0)

    def swallow_output(self, swallow: bool) -> None:
        if swallow:
            self._add_filter(_EGRESS, _SWALLOW)
        else:
            self._request(_RTM_DELTFILTER, _EGRESS)

    def _add_filter(self, hook: int, program: bytes) -> None:
        options = attribute(_TCA_OPTIONS, program + _DIRECT_ACTION)
        self._request(_RTM_NEWTFILTER, hook, attribute(_TCA_KIND, b"bpf\0") + options)

    def _request(
        self,
        kind: int,
        parent: int,
        attributes: bytes = b"",
        handle: int = 0,
        info: int = _EVERY_PROTOCOL_FIRST,
    ) -> None:
        header = struct.pack("BxxxiIII", socket.AF_UNSPEC, self._index, handle, parent, info)
        flags = 0 if kind == _RTM_DELTFILTER else _NLM_F_CREATE
        linux.netlink_request(self._control, kind, flags, header + attributes)
