"""The Internet checksum (RFC 1071)."""


def checksum(data: bytes) -> int:
    """Summing 16-bit words with end-around carry is reducing them, as one number, mod 0xFFFF."""
    return -int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF
