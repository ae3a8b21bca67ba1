"""Traffic-control filters and queues, set over netlink so that a filter's instant is known."""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterable

from controllers.wire.family import family_of
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.linux import attribute
from testbed.emulator.kernel.namespace import Namespace

_RTM_NEWQDISC, _RTM_DELQDISC, _RTM_GETQDISC, _RTM_NEWTFILTER, _RTM_DELTFILTER = 36, 37, 38, 44, 45
_NLM_F_ACK, _NLM_F_ECHO, _NLM_F_CREATE = 0x4, 0x8, 0x400
_FLAGS = {_RTM_GETQDISC: _NLM_F_ECHO, _RTM_DELQDISC: _NLM_F_ACK, _RTM_DELTFILTER: _NLM_F_ACK}
_HEADER = struct.Struct("BxxxiIII")
_ROOT = 0xFFFFFFFF
_CLSACT, _CLSACT_HANDLE, _INGRESS, _EGRESS = 0xFFFFFFF1, 0xFFFF0000, 0xFFFFFFF2, 0xFFFFFFF3
_TCA_KIND, _TCA_OPTIONS, _TCA_STATS, _TCA_INGRESS_BLOCK = 1, 2, 3, 13
_A_BLOCK, _BLOCK = -1, 1
"""What stands for the interface in a shared hook's filter, and our hook's number."""
_LOOPBACK = 1
_ETHERNET_BYTES = 14
_TCA_NETEM_LATENCY64 = 10
_TCA_BPF_OPS_LEN, _TCA_BPF_OPS, _TCA_BPF_FD, _TCA_BPF_FLAGS = 4, 5, 6, 8
_DIRECT_ACTION = attribute(_TCA_BPF_FLAGS, struct.pack("I", 1))
# A filter's priority, and the protocols that it sees.
_FIRST, _SECOND = (priority << 16 | socket.htons(linux.ETH_P_ALL) for priority in (1, 2))

_PASS, _SWALLOW = 0, 4  # Unlike a drop, TC_ACT_STOLEN looks like success to the sender.


def _classic(program: list[linux.Instruction]) -> bytes:
    length = attribute(_TCA_BPF_OPS_LEN, struct.pack("H", len(program)))
    return length + attribute(_TCA_BPF_OPS, linux.assemble(program))


def _loaded(program: int) -> bytes:
    return attribute(_TCA_BPF_FD, struct.pack("I", program))


def _filter(program: bytes) -> bytes:
    return attribute(_TCA_KIND, b"bpf\0") + attribute(_TCA_OPTIONS, program + _DIRECT_ACTION)


class Hooks:
    """The filter hooks of one interface, and the queue behind them."""

    def __init__(self, namespace: Namespace, interface: str, only_input: bool = False) -> None:
        """Each hook takes longer to make, the more the machine has, so `only_input` saves time."""
        self._namespace = namespace
        self.index = linux.interface_index(namespace.control, interface)
        kind = attribute(_TCA_KIND, b"ingress\0" if only_input else b"clsact\0")
        self._request(_RTM_NEWQDISC, _CLSACT, kind, _CLSACT_HANDLE, 0)

    def swallow_output(self, swallow: bool) -> None:
        if swallow:
            self._add_filter(_EGRESS, _classic([(0x06, 0, 0, _SWALLOW)]))
        else:
            self._request(_RTM_DELTFILTER, _EGRESS)

    def swallow_igmp(self, sender: str) -> None:
        """Discard the IGMP or MLD that the interface with this address sends in its own name."""
        family = family_of(sender)
        fields = linux.igmp_fields(_ETHERNET_BYTES, family)
        fields[_ETHERNET_BYTES + family.source_field.start] = family.pack(family.on_link(sender))
        self._add_filter(_EGRESS, _classic(linux.matching(fields, _SWALLOW, _PASS)))

    def run_on_input(self, program: int) -> None:
        """Run an eBPF program, given by its descriptor, on the frames that arrive."""
        self._add_filter(_INGRESS, _loaded(program))

    def run_on_output(self, program: int) -> None:
        self._add_filter(_EGRESS, _loaded(program))

    def run_first_on_output(self, program: int) -> None:
        self._add_filter(_EGRESS, _loaded(program), _FIRST)

    def run_outermost(self, on_input: int, on_output: int) -> None:
        """Run eBPF programs that are part of the link, and so see a frame before any other does."""
        self._add_filter(_INGRESS, _loaded(on_input), _FIRST)
        self._add_filter(_EGRESS, _loaded(on_output), _FIRST)

    def delay_output(self, delay_ns: int, most_packets: int) -> None:
        options = struct.pack("4xI16x", most_packets)
        options += attribute(_TCA_NETEM_LATENCY64, struct.pack("q", delay_ns))
        netem = attribute(_TCA_KIND, b"netem\0") + attribute(_TCA_OPTIONS, options)
        self._request(_RTM_NEWQDISC, _ROOT, netem, info=0)

    def queue_drops(self) -> int:
        answer = self._request(_RTM_GETQDISC, _ROOT, info=0)
        stats = linux.attributes(answer[_HEADER.size :])[_TCA_STATS]
        return int(struct.unpack_from("12xI", stats)[0])

    def _add_filter(self, hook: int, program: bytes, place: int = _SECOND) -> None:
        self._request(_RTM_NEWTFILTER, hook, _filter(program), info=place)

    def _request(
        self, kind: int, parent: int, attributes: bytes = b"", handle: int = 0, info: int = _SECOND
    ) -> bytes:
        return _request(self._namespace, kind, (self.index, handle, parent, info), attributes)


def remove_queue(namespace: Namespace, index: int) -> None:
    """Have an interface send at once. A TAP device gets a queue by default, which never fills."""
    _request(namespace, _RTM_NEWQDISC, (index, 0, _ROOT, 0), attribute(_TCA_KIND, b"noqueue\0"))


def run_on_inputs(namespace: Namespace, indexes: Iterable[int], program: int) -> None:
    """Give these interfaces one input hook, with one filter. They can have no output hook.

    The kernel keeps a list of all the machine's hooks, for network cards that could take them over,
    and searches it whenever an interface gains or loses one. It drops a shared hook from the list
    once any interface has let go of it. So the loopback does that, and the list stays empty.
    """
    shared = attribute(_TCA_KIND, b"ingress\0") + attribute(
        _TCA_INGRESS_BLOCK, struct.pack("I", _BLOCK)
    )
    for index in *indexes, _LOOPBACK:
        _request(namespace, _RTM_NEWQDISC, (index, _CLSACT_HANDLE, _CLSACT, 0), shared)
    _request(namespace, _RTM_DELQDISC, (_LOOPBACK, _CLSACT_HANDLE, _CLSACT, 0), b"")
    _request(namespace, _RTM_NEWTFILTER, (_A_BLOCK, 0, _BLOCK, _SECOND), _filter(_loaded(program)))


def _request(namespace: Namespace, kind: int, header: tuple[int, ...], attributes: bytes) -> bytes:
    """`header` holds the interface, the handle, the parent, and a filter's place."""
    body = _HEADER.pack(socket.AF_UNSPEC, *header) + attributes
    flags = _FLAGS.get(kind, _NLM_F_ACK | _NLM_F_CREATE)
    return linux.netlink_ask(namespace.control, kind, body, flags)
