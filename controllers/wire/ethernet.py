"""IP multicast on Ethernet (RFC 1112, section 6.4, and RFC 2464, section 7)."""


def multicast_mac(group: bytes) -> bytes:
    """Return the Ethernet address of a packed group of either family."""
    if len(group) > 4:
        return b"\x33\x33" + group[-4:]
    return bytes([0x01, 0x00, 0x5E, group[1] & 0x7F, group[2], group[3]])
