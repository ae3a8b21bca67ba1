"""The few system calls and netlink requests that the standard library lacks."""

from __future__ import annotations

import ctypes
import fcntl
import os
import resource
import socket
import stat
import struct
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path

from controllers.wire.family import IPV4, Family, family_of

CLONE_FS, CLONE_NEWNS, CLONE_NEWPID, CLONE_NEWNET = 0x200, 0x20000, 0x20000000, 0x40000000
MS_BIND, MS_REC, MS_SLAVE = 0x1000, 0x4000, 0x80000
ETH_P_ALL = 3
SO_ATTACH_FILTER, SO_RCVBUFFORCE, SO_TIMESTAMPNS = 26, 33, 35

_SIOCGIFNAME = 0x8910
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _SIOCGIFINDEX, _SIOCETHTOOL = 0x8913, 0x8914, 0x8933, 0x8946
_TUNSETIFF, _TUNSETPERSIST, _TUNSETIFINDEX = 0x400454CA, 0x400454CB, 0x400454DA
IFF_UP, _IFF_TAP, _IFF_NO_PI = 0x1, 0x2, 0x1000
_ETHTOOL_STXCSUM = 0x17
_FSOPEN, _FSCONFIG, _FSMOUNT, _FSCONFIG_CREATE, _FS_CLOEXEC = 430, 431, 432, 6, 1
_PIDFD_GETFD = 438
_HARMLESS_DESCRIPTORS = 1 << 16
_NLM_F_REQUEST, _NLM_F_DUMP, _NLMSG_ERROR, _NLMSG_DONE = 0x1, 0x300, 0x2, 0x3
_MESSAGES_AT_ONCE = 128
"""The socket has room for an error to each."""
_RTM_GETLINK, _RTM_GETROUTE, _RTA_DST, _RTA_OIF, _RTA_MARK = 18, 26, 1, 4, 16
MULTICAST_TABLE, MULTICAST_MARK = 100, 0x4D524942
"""Where a router keeps BGP's multicast routes, if it has any, and the mark that looks there."""

_libc = ctypes.CDLL(None, use_errno=True)
_asking = threading.Lock()  # Threads share sockets, and must not take each other's answers.
_serials = count(1)

Instruction = tuple[int, int, int, int]
"""A classic BPF instruction: the operation, the jumps if true and if false, and the operand."""


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(errno := ctypes.get_errno(), os.strerror(errno))
    return result


def unshare(flags: int) -> None:
    _checked(_libc.unshare(flags))


def enter(namespace: int) -> None:
    _checked(_libc.setns(namespace, 0))


def enter_network(descriptor: int) -> None:
    """Move the calling thread, and it alone, to a network namespace."""
    _checked(_libc.setns(descriptor, CLONE_NEWNET))


def mount(source: str, target: Path, kind: str, flags: int = 0, options: str = "") -> None:
    arguments = source.encode(), bytes(target), kind.encode(), ctypes.c_ulong(flags)
    _checked(_libc.mount(*arguments, options.encode()))


def mount_proc() -> int:
    """Return a descriptor of a new /proc that is mounted nowhere, and goes when that is closed."""
    context = _checked(_libc.syscall(_FSOPEN, b"proc", _FS_CLOEXEC))
    try:
        _checked(_libc.syscall(_FSCONFIG, context, _FSCONFIG_CREATE, None, None, 0))
        return _checked(_libc.syscall(_FSMOUNT, context, _FS_CLOEXEC, 0))
    finally:
        os.close(context)


def raise_descriptor_limit(room: int = _HARMLESS_DESCRIPTORS) -> None:
    """Make room for so many more descriptors, within the hard limit, and lower a huge limit.

    Our children inherit it. `mnexec` closes every number up to it, one by one, and FRR sizes tables
    by it. A container may set it to 2**30, at which a node's shell takes minutes to start.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = room + sum(1 for _ in Path("/proc/self/fd").iterdir())
    limit = max(needed, min(soft, _HARMLESS_DESCRIPTORS))
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(limit, hard), hard))


def sockets_of(pid: int) -> Iterator[socket.socket]:
    """Yield another process's sockets, whose options we can then set.

    Each is closed after its turn.
    """
    process = os.pidfd_open(pid)
    try:
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            if (copy := _libc.syscall(_PIDFD_GETFD, process, int(entry.name), 0)) < 0:
                continue  # It has been closed since.
            if not stat.S_ISSOCK(os.fstat(copy).st_mode):
                os.close(copy)
                continue
            with socket.socket(fileno=copy) as sock:
                yield sock
    finally:
        os.close(process)


def open_tap(name: str, index: int) -> int:
    """Create a TAP device in the current namespace, and return its far side."""
    descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(descriptor, _TUNSETIFINDEX, struct.pack("I", index))
    fcntl.ioctl(descriptor, _TUNSETIFF, _request(name, "H", _IFF_TAP | _IFF_NO_PI))
    # Closing a transient device waits for the kernel to remove it, one device at a time.
    # A persistent one goes with its namespace, in a batch.
    fcntl.ioctl(descriptor, _TUNSETPERSIST, 1)
    return descriptor


def _request(interface: str, layout: str = "", *values: int) -> bytes:
    return struct.pack(f"16s{layout}", interface.encode(), *values).ljust(40, b"\0")


def interface_name(control: socket.socket, index: int) -> str:
    answer = fcntl.ioctl(control, _SIOCGIFNAME, struct.pack("16xi20x", index))
    return answer[:16].partition(b"\0")[0].decode()


def interface_index(control: socket.socket, interface: str) -> int:
    reply = fcntl.ioctl(control, _SIOCGIFINDEX, _request(interface))
    return int(struct.unpack_from("i", reply, 16)[0])


def set_interface_up(control: socket.socket, interface: str, up: bool) -> None:
    (flags,) = struct.unpack_from("H", fcntl.ioctl(control, _SIOCGIFFLAGS, _request(interface)), 16)
    flags = flags | IFF_UP if up else flags & ~IFF_UP
    fcntl.ioctl(control, _SIOCSIFFLAGS, _request(interface, "H", flags))


def disable_checksum_offload(control: socket.socket, interface: str) -> None:
    """Have checksums filled in before sending: a userspace switch or a capture needs them."""
    command = ctypes.create_string_buffer(struct.pack("II", _ETHTOOL_STXCSUM, 0))
    fcntl.ioctl(control, _SIOCETHTOOL, _request(interface, "P", ctypes.addressof(command)))


def assemble(program: Sequence[Instruction]) -> bytes:
    return b"".join(struct.pack("HBBI", *instruction) for instruction in program)


def matching(fields: Mapping[int, bytes], if_all: int, otherwise: int) -> list[Instruction]:
    """Return a filter whose verdict says if a packet has these bytes, or words, at each offset."""
    load, if_equal, verdict = {1: 0x30, 4: 0x20}, 0x15, 0x06
    program = [(verdict, 0, 0, if_all), (verdict, 0, 0, otherwise)]
    for offset, value in fields.items():
        for at in range(0, len(value), 4):
            part = value[at : at + 4]
            test = if_equal, 0, len(program) - 1, int.from_bytes(part, "big")
            program = [(load[len(part)], 0, 0, offset + at), test, *program]
    return program


def igmp_fields(ip_offset: int, family: Family) -> dict[int, bytes]:
    """Return what marks a packet as IGMP, or as MLD, which is ICMPv6 behind hop-by-hop options."""
    if family is IPV4:
        return {ip_offset + 9: bytes([socket.IPPROTO_IGMP])}
    return {
        ip_offset + 6: bytes([socket.IPPROTO_HOPOPTS]),
        ip_offset + family.header_size: bytes([socket.IPPROTO_ICMPV6]),
    }


def igmp_filter(
    ip_offset: int, if_igmp: int, otherwise: int, family: Family = IPV4
) -> list[Instruction]:
    """Return a filter that has one verdict for IGMP or MLD, and another for the rest."""
    return matching(igmp_fields(ip_offset, family), if_igmp, otherwise)


def attach_filter(sock: socket.socket, program: Sequence[Instruction]) -> None:
    attach_filter_to_each([sock], program)


def attach_filter_to_each(socks: Iterable[socket.socket], program: Sequence[Instruction]) -> None:
    code = ctypes.create_string_buffer(assemble(program))
    header = struct.pack("HP", len(program), ctypes.addressof(code))
    for sock in socks:
        sock.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, header)


def listen_everywhere(tap: socket.socket, only_at: int = 0) -> None:
    """Bind a packet socket to every protocol, on all interfaces or on the one with this index."""
    address = struct.pack("HHi12x", socket.AF_PACKET, socket.htons(ETH_P_ALL), only_at)
    _checked(_libc.bind(tap.fileno(), address, len(address)))


def attribute(kind: int, value: bytes) -> bytes:
    """Return a netlink attribute."""
    return struct.pack("HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)


def attributes(data: bytes) -> dict[int, bytes]:
    found = {}
    while data:
        length, kind = struct.unpack_from("HH", data)
        found[kind], data = data[4:length], data[length + -length % 4 :]
    return found


def _answers(
    control: socket.socket, kind: int, body: bytes, flags: int
) -> Iterator[tuple[int, bytes]]:
    """Each one's kind and body. Answers to a request that Ctrl-C cut short are passed over."""
    serial = next(_serials) % 2**32
    header = struct.pack("IHHII", 16 + len(body), kind, flags | _NLM_F_REQUEST, serial, 0)
    control.send(header + body)
    unread = b""
    while True:
        unread = unread or control.recv(1 << 15)
        length, kind, answered, error = struct.unpack_from("IH2xI4xi", unread)
        if answered == serial:
            if kind in (_NLMSG_ERROR, _NLMSG_DONE) and error:
                raise OSError(-error, os.strerror(-error))
            yield kind, unread[16:length]
        unread = unread[length + -length % 4 :]


def netlink_ask(control: socket.socket, kind: int, body: bytes, flags: int = 0) -> bytes:
    """Send one netlink request, and return the body of its one answer."""
    with _asking:
        return next(_answers(control, kind, body, flags))[1]


def netlink_dump(control: socket.socket, kind: int, body: bytes) -> list[bytes]:
    """Send a netlink request that has an answer for each thing of its kind, and return them."""
    with _asking:
        answers = _answers(control, kind, body, _NLM_F_DUMP)
        return [body for _, body in takewhile(lambda answer: answer[0] != _NLMSG_DONE, answers)]


def netlink_tell(control: socket.socket, messages: Sequence[bytes]) -> list[OSError]:
    """Send whole requests, of serial 0, that are answered only if they fail. Returns the errors."""
    errors = []
    with _asking:
        for first in range(0, len(messages), _MESSAGES_AT_ONCE):
            control.send(b"".join(messages[first : first + _MESSAGES_AT_ONCE]))
            with suppress(BlockingIOError):
                while answer := control.recv(64, socket.MSG_DONTWAIT):
                    kind, serial, error = struct.unpack_from("4xH2xI4xi", answer)
                    if (kind, serial) == (_NLMSG_ERROR, 0):
                        errors.append(OSError(-error, os.strerror(-error)))
    return errors


def link_info(control: socket.socket, index: int) -> bytes:
    """Return an interface's `ifinfomsg`, and its attributes."""
    return netlink_ask(control, _RTM_GETLINK, struct.pack("4xi8x", index))


def route_interface(control: socket.socket, address: str, mark: int = 0) -> int:
    """Return the index of the interface that the route to `address` leaves by, or 0 if none."""
    family = family_of(address)
    question = struct.pack("BB10x", family.socket_family, family.bits)
    question += attribute(_RTA_DST, family.pack(address))
    question += attribute(_RTA_MARK, struct.pack("I", mark))
    try:
        answer = netlink_ask(control, _RTM_GETROUTE, question)
    except OSError:
        return 0
    return int(struct.unpack("I", attributes(answer[12:])[_RTA_OIF])[0])
