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
FRAME_BITS = 8 * (rtp.PACKET_BYTES + 42)
"""A symbol's packet is as large as an RTP packet. This is with its UDP, IP and Ethernet headers."""
_BLOCK_S, _FEWEST, _MOST = 0.15, 8, 100
_SPARE, _SPARE_SHARE = 3, 0.05


@dataclass(frozen=True)
class Blocks:
    payloads: int
    """In each block. About as many symbols decode it."""
    symbols: int
    """What a receiver gets of each block, with some to spare for rounding among the paths."""
    period_s: float

    @classmethod
    def at(cls, rate_bps: float) -> Blocks:
        interval_s = rtp.interval_s(rate_bps)
        payloads = max(_FEWEST, min(_MOST, int(_BLOCK_S / interval_s)))
        return cls(
            payloads, payloads + _SPARE + int(_SPARE_SHARE * payloads), payloads * interval_s
        )

    def holding(self, size: int) -> int:
        """How many blocks a file of this many bytes takes."""
        return -(-size // (self.payloads * PAYLOAD_BYTES))

    @property
    def wire_bps(self) -> float:
        return self.symbols * FRAME_BITS / self.period_s
