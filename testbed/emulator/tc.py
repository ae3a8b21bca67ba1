"""Traffic-control filters, set over netlink so that the instant they take effect is known."""

from __future__ import annotations

import socket
import struct
from ipaddress import IPv4Address

from testbed.emulator import linux
from testbed.emulator.linux import attribute
from testbed.emulator.namespace import Namespace

_RTM_NEWQDISC, _RTM_NEWTFILTER, _RTM_DELTFILTER = 36, 44, 45
_NLM_F_ACK, _NLM_F_CREATE = 0x4, 0x400
_CLSACT, _CLSACT_HANDLE, _INGRESS, _EGRESS = 0xFFFFFFF1, 0xFFFF0000, 0xFFFFFFF2, 0xFFFFFFF3
_TCA_KIND, _TCA_OPTIONS = 1, 2
_TCA_BPF_OPS_LEN, _TCA_BPF_OPS, _TCA_BPF_FD, _TCA_BPF_FLAGS = 4, 5, 6, 8
_DIRECT_ACTION = attribute(_TCA_BPF_FLAGS, struct.pack("I", 1))
_EVERY_PROTOCOL_FIRST = 1 << 16 | socket.htons(linux.ETH_P_ALL)

_PASS, _SWALLOW = 0, 4  # Unlike a drop, TC_ACT_STOLEN looks like success to the sender.


def _classic(program: list[linux.Instruction]) -> bytes:
    length = attribute(_TCA_BPF_OPS_LEN, struct.pack("H", len(program)))
    return length + attribute(_TCA_BPF_OPS, linux.assemble(program))


class Hooks:
    """The filter hooks of one interface."""

    def __init__(self, namespace: Namespace, interface: str) -> None:
        self._control = namespace.control
        self._index = linux.interface_index(self._control, interface)
        self._request(_RTM_NEWQDISC, _CLSACT, attribute(_TCA_KIND, b"clsact\0"), _CLSACT_HANDLE, 0)

    def swallow_output(self, swallow: bool) -> None:
        if swallow:
            self._add_filter(_EGRESS, _classic([(0x06, 0, 0, _SWALLOW)]))
        else:
            self._request(_RTM_DELTFILTER, _EGRESS)

    def swallow_igmp(self, sender: str) -> None:
        load_word, if_equal = 0x20, 0x15
        from_sender = [(load_word, 0, 0, 26), (if_equal, 0, 3, int(IPv4Address(sender)))]
        self._add_filter(_EGRESS, _classic(from_sender + linux.igmp_filter(14, _SWALLOW, _PASS)))

    def run_on_input(self, program: int) -> None:
        """`program` is an eBPF program's descriptor."""
        self._add_filter(_INGRESS, attribute(_TCA_BPF_FD, struct.pack("I", program)))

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
        flags = _NLM_F_ACK if kind == _RTM_DELTFILTER else _NLM_F_ACK | _NLM_F_CREATE
        linux.netlink_ask(self._control, kind, header + attributes, flags)
