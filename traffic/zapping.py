"""A viewer's wait for the packets of the channel that it has changed to."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

from traffic.key_frames import KeyFrames

_ROUNDING = 1e-6
"""Of a packet interval."""


@dataclass(eq=False, slots=True)
class Zap:
    """One change of channel. Only packets that arrive from `at_s` until `left_s` count."""

    at_s: float
    key_frames: KeyFrames | None = None
    left_s: float = math.inf
    packet_s: float | None = None
    """When the first packet came."""
    key_frame_s: float | None = None
    """When the last packet came of the first key frame that came whole."""
    _parts: Counter[range] = field(default_factory=Counter)

    @property
    def served_s(self) -> float | None:
        """Return when the viewer had a key frame or, if the stream has none, a packet."""
        return self.key_frame_s if self.key_frames else self.packet_s

    def take(self, numbers: range, first_s: float, interval_s: float) -> bool:
        """Account for new packets that came evenly from `first_s`. Say whether the wait is over."""
        early = max(0, math.ceil((self.at_s - first_s) / interval_s - _ROUNDING))
        for place, number in enumerate(numbers[early:], early):
            if (arrived_s := max(self.at_s, first_s + place * interval_s)) > self.left_s:
                return True
            if self.packet_s is None:
                self.packet_s = arrived_s
            if not self.key_frames:
                return True
            for frame in self.key_frames.holding(number):
                self._parts[frame] += 1
                if self._parts[frame] == len(frame):
                    self.key_frame_s = arrived_s
                    return True
        return False
