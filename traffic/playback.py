"""What a real player writes, as an account of frames that the model of a player can judge.

Each frame counts as one packet, which was sent when its timestamp says and arrived when it was
written. So the viewer freezes for the frames that are missing, or that come over a buffer late.
"""

from __future__ import annotations

from itertools import pairwise
from statistics import median_low
from typing import IO

from traffic import video
from traffic.reception import Reception
from traffic.tape import Tape

_BACKLOG_S = 0.25
"""A player first writes all that it read while it probed. That burst must not set its pace."""
_STEPS = 9
_JUMP_S = 5.0
"""If the timestamps move by this much more or less than the clock, they have started afresh."""


class Playback:
    """One player's output, from its start to its end."""

    def __init__(self, file: IO[bytes], index: IO[bytes], started_s: float, buffer_s: float):
        self.started_s, self.buffer_s = started_s, buffer_s
        self.written_bytes = 0
        self.first_s: float | None = None
        """When the player wrote its first frame."""
        self.frames: Reception | None = None
        """The account of the frames, which exists once their rate is known."""
        self.until_s = float("inf")
        """When the viewer left, or the stream came to its end."""
        self._tape = Tape(file, index)
        self._early: list[int] = []
        self._latest = 0, 0.0
        """The latest frame's timestamp, and when it was written."""
        self._number, self._due_s = 0, 0.0

    def add(self, data: bytes, at_s: float) -> None:
        """Take bytes that the player has just written."""
        self.written_bytes += len(data)
        for dts in self._tape.add(data):
            self._tape.note(dts, at_s, self._add_frame(dts, at_s))

    def _add_frame(self, dts: int, at_s: float) -> bool:
        """Account for a frame, and say whether it is in time."""
        (before, before_s), self._latest = self._latest, (dts, at_s)
        if not self.frames:
            self._begin(dts, at_s)
            return True
        step_s = video.ticks_between(before, dts) / video.TICKS_PER_S
        if abs(step_s - (at_s - before_s)) > _JUMP_S:
            step_s = at_s - before_s
        elif step_s <= 0:
            self._latest = before, before_s
            return True
        self._number += max(1, round(step_s / self.frames.interval_s))
        self._due_s += step_s
        self.frames.add(self._number, self._due_s, at_s)
        return at_s - self._due_s <= self.frames.player.delay_s

    def _begin(self, dts: int, at_s: float) -> None:
        if self.first_s is None:
            self.first_s = at_s
        self._early = [*self._early[-_STEPS:], dts]
        steps = [n for pair in pairwise(self._early) if (n := video.ticks_between(*pair)) > 0]
        if len(steps) > 2 and at_s >= self.first_s + _BACKLOG_S:
            frames = Reception(median_low(steps) / video.TICKS_PER_S, self.buffer_s)
            frames.join(self.started_s)
            frames.add(0, at_s, at_s)
            self.frames, self._due_s = frames, at_s

    def close(self) -> None:
        self._tape.close()
