"""What a flow's sender has sent: totals, and the latest packets, by which arrivals are known.

A datagram has one number, and a row for each of its fragments. A packet that is sent again is a new
one. Memory grows with the rate, and not with the flow's length.
"""

from __future__ import annotations

import math
from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.void]
Times = NDArray[np.float64]

IS_LATER, HAS_MORE, HAS_UNREAD_TS = 1, 2, 4
"""The bits of a row's `flags`. The first two are a fragment's."""
IS_FRAGMENT = IS_LATER | HAS_MORE
_RTP = [("version", "u1"), ("type", "u1"), ("sequence", ">u2"), ("ticks", ">u4"), ("ssrc", ">u4")]
PACKET = np.dtype(
    [
        *(("fingerprint", "i8"), ("number", "i8"), ("sent_s", "f8"), ("flags", "u4")),
        *(("rtp", _RTP), ("marks", "u4", 8)),
    ]
)
KEPT_S, _MOST_KEPT = 10.0, 1 << 17
_QUIET_S = 2.0
_NEIGHBOURS = 64
"""How far back an equal packet is looked for."""


class Sendings:
    def __init__(self) -> None:
        self.count = self.bytes = self.fragments = 0
        self.first_s, self.last_s = math.inf, -math.inf
        self.read_s = 0.0
        """The time up to which the flow's accounts are complete."""
        self.has_unread_ts = False
        self._repeats = self._in_rtp_order = self._with_ts = 0
        self.rows: Rows = np.zeros(0, PACKET)
        """The packets of at least the last `KEPT_S` seconds, unless the rate is very high."""
        self._room = self.rows

    def add(self, records: Rows, sent_s: Times) -> None:
        """Number some packets, which have `bytes` and most of the fields of `PACKET`."""
        if len(self.rows) + len(records) > len(self._room):
            self._forget_old(len(records))
        known = len(self.rows)
        rows = self._room[: known + len(records)]
        new, flags = rows[known:], records["flags"]
        for field in "fingerprint", "flags", "rtp", "marks":
            new[field] = records[field]
        new["sent_s"], new["number"] = sent_s, self.count - 1 + np.cumsum(flags & IS_LATER == 0)
        self.rows, self.count = rows, int(new["number"][-1]) + 1
        self.first_s, self.last_s = min(self.first_s, float(sent_s[0])), float(sent_s[-1])
        self.bytes += int(records["bytes"].sum())
        self.fragments += int(np.count_nonzero(flags & IS_FRAGMENT))
        self.has_unread_ts |= bool((flags & HAS_UNREAD_TS).any())
        self._recognise(rows[max(0, known - _NEIGHBOURS) :], len(new))

    def _forget_old(self, coming: int) -> None:
        """Move the rows to new memory, since a reader may still hold the old."""
        first = np.searchsorted(self.rows["sent_s"], self.last_s - KEPT_S)
        kept = self.rows[first:][-_MOST_KEPT:]
        self._room = np.zeros(len(kept) * 3 // 2 + 2 * coming, PACKET)
        self._room.view("u1")[: kept.nbytes] = kept.view("u1")
        self.rows = self._room[: len(kept)]

    def _recognise(self, rows: Rows, new: int) -> None:
        """Count what the last `new` of these rows show of the flow's kind."""
        prints, is_first = rows["fingerprint"].tolist(), rows["flags"] & IS_LATER == 0
        self._repeats += new - len(set(prints[-new:]).difference(prints[:-new]))
        self._with_ts += int(np.count_nonzero(rows["marks"][-new:, 0]))
        headers = rows["rtp"][is_first][-1 - np.count_nonzero(is_first[-new:]) :]
        follows = (np.diff(headers["sequence"]) == 1) & (np.diff(headers["ssrc"]) == 0)
        self._in_rtp_order += int(np.count_nonzero(follows & (headers["version"][1:] >> 6 == 2)))

    @property
    def is_ambiguous(self) -> bool:
        """Return whether most packets equal a recent one, so that only order tells them apart."""
        return 2 * self._repeats > self.count

    @property
    def is_rtp(self) -> bool:
        return 2 * self._in_rtp_order > self.count

    @property
    def is_mpeg_ts(self) -> bool:
        return 2 * self._with_ts > self.count and not self.is_ambiguous

    @property
    def is_sending(self) -> bool:
        return self.read_s < self.last_s + _QUIET_S

    def starting_at(self, number: int) -> Rows:
        """Return the rows from a datagram's on, or none if it is unsent or forgotten."""
        rows = self.rows
        place = number - int(rows["number"][0])
        if self.fragments and place > 0:
            place = bisect_left(rows["number"], number)
        return rows[place:] if place >= 0 else rows[:0]

    def count_by(self, time_s: float) -> int:
        """Return how many had been sent before a recent time."""
        rows = self.rows
        place = bisect_left(rows["sent_s"], time_s)
        return int(rows["number"][place - 1] + 1 if place else rows["number"][0])
