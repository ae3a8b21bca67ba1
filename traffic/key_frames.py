"""Which packets of a looped clip's stream hold its key frames."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from operator import attrgetter


@dataclass(frozen=True)
class KeyFrames:
    """The places of a clip's key frames in the stream.

    The source numbers its packets from the clip's start, so a number tells what one holds.
    """

    frames: tuple[range, ...]
    """The transport packets from each key frame's first to its last, in one pass of the clip."""
    clip_packets: int
    per_number: int
    """The transport packets in each numbered packet, or in each block of a coded stream."""

    def holding(self, number: int) -> Iterator[range]:
        """Yield the numbers of each key frame that this packet has a part of."""
        size = self.per_number
        passes, offset = divmod(number * size, self.clip_packets)
        for place in count(bisect_right(self.frames, offset, key=attrgetter("stop"))):
            laps, index = divmod(place, len(self.frames))
            frame, shift = self.frames[index], (passes + laps) * self.clip_packets
            if (first := (shift + frame.start) // size) > number:
                return
            yield range(first, (shift + frame[-1]) // size + 1)
