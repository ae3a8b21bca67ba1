"""IPv4 multicast on Ethernet (RFC 1112, section 6.4)."""


def multicast_mac(group: bytes) -> bytes:
    return bytes([0x01, 0x00, 0x5E, group[1] & 0x7F, group[2], group[3]])
