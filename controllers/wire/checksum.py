"""The Internet checksum (RFC 1071)."""


def checksum(data: bytes) -> int:
    """Return the Internet checksum.

    Summing 16-bit words with end-around carry is reducing them, as one number, mod 0xFFFF.
    """
    return -int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF


def pseudo_header(source: bytes, destination: bytes, protocol: int, length: int) -> bytes:
    """Return what IPv6 has a checksum cover before the message (RFC 8200, section 8.1)."""
    return source + destination + length.to_bytes(4, "big") + protocol.to_bytes(4, "big")
