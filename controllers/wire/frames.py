"""Ethernet frames, as an OpenFlow controller reads and writes them."""

from __future__ import annotations

import re
from ipaddress import IPv4Address
from typing import Any

from controllers.wire.ethernet import multicast_mac

IPV4, ARP, LLDP = 0x0800, 0x0806, 0x88CC
IGMP = 2
HEADER_BYTES = 14
_NEAREST_BRIDGE = bytes.fromhex("0180c200000e")
_CHASSIS = re.compile(rb"\x02\x16\x07dpid:([0-9a-f]{16})")


def label(number: int) -> str:
    """Return a locally administered Ethernet address that carries a 32-bit number."""
    return "06:00:" + number.to_bytes(4, "big").hex(":")


def number_in(address: str) -> int:
    return int(address[6:].replace(":", ""), 16)


def fields(frame: bytes) -> dict[str, Any]:
    """Return the fields that a frame has room for, under OpenFlow's names."""
    kind = int.from_bytes(frame[12:HEADER_BYTES], "big")
    found = {"eth_dst": frame[:6].hex(":"), "eth_src": frame[6:12].hex(":"), "eth_type": kind}
    if kind == IPV4 and len(frame) >= 34:
        found |= {"ip_proto": frame[23], "ipv4_src": _ip(frame, 26), "ipv4_dst": _ip(frame, 30)}
    elif kind == ARP and len(frame) >= 42:
        found |= {"arp_spa": _ip(frame, 28), "arp_tpa": _ip(frame, 38)}
    return found


def multicast(packet: bytes) -> bytes:
    """Return the frame of an IPv4 multicast packet."""
    return _header(multicast_mac(packet[16:20]), IPV4) + packet


def with_source(frame: bytes, address: str) -> bytes:
    return frame[:6] + bytes.fromhex(address.replace(":", "")) + frame[12:]


def lldp(switch: int) -> bytes:
    """Return an LLDP frame (IEEE 802.1AB) whose chassis is a datapath id, for any of its ports."""
    chassis, port, ttl = b"\x02\x16\x07dpid:%016x" % switch, b"\x04\x04\x07any", b"\x06\x02\0\x78"
    return (_header(_NEAREST_BRIDGE, LLDP) + chassis + port + ttl).ljust(60, b"\0")


def lldp_sender(frame: bytes) -> int | None:
    """Return the datapath id in an LLDP frame, if it has one."""
    chassis = _CHASSIS.match(frame, HEADER_BYTES)
    return int(chassis[1], 16) if chassis else None


def _header(destination: bytes, kind: int) -> bytes:
    return with_source(destination + bytes(6) + kind.to_bytes(2, "big"), label(0))


def _ip(frame: bytes, offset: int) -> str:
    return str(IPv4Address(frame[offset : offset + 4]))
