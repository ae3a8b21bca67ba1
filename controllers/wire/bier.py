"""BFR-ids, their sets and bit strings, and the forwarding table (RFC 8279, sections 3 and 6)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping

BITS = 256
LARGEST_ID = 65_535
HEADER_BYTES = 12 + BITS // 8
MOST_HOPS = 255
"""The TTL that an ingress gives a packet, and so the most links that it crosses."""


def set_of(bfr_id: int) -> int:
    return (bfr_id - 1) // BITS


def bit_strings(bfr_ids: Iterable[int]) -> dict[int, bytes]:
    """Return the bit string of each set that is in use. Bit 1 is the lowest of the last byte."""
    strings: defaultdict[int, int] = defaultdict(int)
    for bfr_id in bfr_ids:
        strings[set_of(bfr_id)] |= 1 << (bfr_id - 1) % BITS
    return {number: bits.to_bytes(BITS // 8, "big") for number, bits in sorted(strings.items())}


def forwarding_table(next_hops: Mapping[int, int]) -> dict[int, dict[int, bytes]]:
    """Return the BIFT for these next hops: the bits that go to each neighbour, in each set."""
    behind = defaultdict(list)
    for bfr_id, neighbour in next_hops.items():
        behind[neighbour].append(bfr_id)
    table: defaultdict[int, dict[int, bytes]] = defaultdict(dict)
    for neighbour, bfr_ids in behind.items():
        for number, mask in bit_strings(bfr_ids).items():
            table[number][neighbour] = mask
    return dict(table)
