"""Which BFR-id each router takes. The bits are in `wire`, since data planes read them too."""

from __future__ import annotations

from controllers.wire.bier import (
    BITS,
    HEADER_BYTES,
    LARGEST_ID,
    bit_strings,
    forwarding_table,
    set_of,
)

__all__ = [
    "BITS",
    "HEADER_BYTES",
    "LARGEST_ID",
    "assign",
    "bit_strings",
    "forwarding_table",
    "set_of",
]


def assign(rank: int, sets: int) -> int:
    """Deal the routers out over `sets` sets like cards, and over further ones when those fill."""
    block, place = divmod(rank, sets * BITS)
    bit, number = divmod(place, sets)
    return (block * sets + number) * BITS + bit + 1
