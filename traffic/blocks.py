"""The layout of a fountain-coded stream.

The stream is cut into blocks, and the source makes each block's worth of distinct symbols for every
path. A router forwards a share of a path by passing the symbols whose tag is below that share.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass

from traffic import rtp
from traffic.video import PAYLOAD_BYTES

HEADER = struct.Struct("!IH2xIIQ")
"""The label, the tag, the stream's SSRC, the block's number, and when it began, in ns."""
NUMBER_OFFSET = 12
FRAME_BITS = 8 * (rtp.PACKET_BYTES + 42)
"""The size of a symbol's packet with its UDP, IP and Ethernet headers, as for an RTP packet."""
_BLOCK_S, _FEWEST, _MOST = 0.15, 8, 100
REDUNDANCY = 0.05
"""The repair symbols of a block, as a share of its payloads, unless the protocol sets another."""
_ROUNDING_SYMBOLS = 3
"""Each path brings a whole number of symbols, so its share may come to almost one less."""
GOLDEN = 0.618033988749895


def dither(block: int) -> float:
    """Return the shift of a block's tags, in symbols, by which rounding evens out over blocks."""
    return block * GOLDEN % 1


@dataclass(frozen=True)
class Blocks:
    payloads: int
    """The number of payloads in each block. About as many symbols decode it."""
    symbols: int
    """What a receiver gets of each block, with the repair symbols and some for rounding."""
    period_s: float

    @classmethod
    def at(cls, rate_bps: float, redundancy: float = REDUNDANCY) -> Blocks:
        interval_s = rtp.interval_s(rate_bps)
        payloads = max(_FEWEST, min(_MOST, int(_BLOCK_S / interval_s)))
        repair = int(round(redundancy * payloads, 6))  # 0.29 * 100 is just below 29.
        return cls(payloads, payloads + repair + _ROUNDING_SYMBOLS, payloads * interval_s)

    def holding(self, size: int) -> int:
        """Return how many blocks a file of this many bytes takes."""
        return -(-size // (self.payloads * PAYLOAD_BYTES))

    @property
    def spare_share(self) -> float:
        """Return all that a receiver is sent beyond a block's payloads, as a share of those."""
        return self.symbols / self.payloads - 1

    @property
    def wire_bps(self) -> float:
        return self.symbols * FRAME_BITS / self.period_s
