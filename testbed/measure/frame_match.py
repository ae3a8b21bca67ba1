"""Finding the frames that a player wrote among those that the source sent.

A player may give them other timestamps, so a frame is known by its coded picture. One that came
damaged is placed by the frames before it.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence

from traffic.tape import TapedFrame
from traffic.video import CLOCK_WRAP


class Match:
    def __init__(self, sent: Sequence[TapedFrame], seen: Sequence[TapedFrame]) -> None:
        self.shifts: list[int | None] = []
        """The ticks that give each frame that was seen the source's timestamp.

        It is `None` until the first whole frame.
        """
        self.latencies_s: list[float] = []
        self.sent_count = len(sent)
        self.first = self.last = -1
        """The places in `sent` of the first and the last frame that were seen."""
        alike = defaultdict(list)
        for place, frame in enumerate(sent):
            alike[frame.checksum].append(place)
        by_pts = {frame.pts: place for place, frame in enumerate(sent)}

        def latest_shift(frame: TapedFrame) -> int | None:
            """A still or looped picture repeats its frames, so take the last that had been sent."""
            places = alike[frame.checksum]
            count = bisect_right(places, frame.at_s, key=lambda place: sent[place].at_s)
            return (sent[places[count - 1]].pts - frame.pts) % CLOCK_WRAP if count else None

        guesses = list(map(latest_shift, seen))
        votes = Counter(guess for guess in guesses if guess is not None)
        shift = max(votes, key=votes.__getitem__, default=0)
        for frame, guess in zip(seen, guesses, strict=True):
            found = by_pts.get((frame.pts + shift) % CLOCK_WRAP)
            if guess is not None and (found is None or sent[found].checksum != frame.checksum):
                shift, found = guess, by_pts[(frame.pts + guess) % CLOCK_WRAP]
            if found is not None and guess is not None:
                self.first = self.first if self.latencies_s else found
                self.latencies_s.append(frame.at_s - sent[found].at_s)
            self.last = max(self.last, found or 0)
            self.shifts.append(shift if self.latencies_s else None)
