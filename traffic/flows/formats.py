"""What an RTP receiver and an MPEG-TS analyser would say of the packets that reached one host.

No packet is altered on its way, so its headers are read once, at the sender.
"""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from traffic.flows.sendings import IS_LATER, Rows, Sendings, Times

KEY_FRAME, _DISCONTINUITY = 1 << 25, 1 << 26
"""The flags of a mark, whose low bits are the last three bytes of an MPEG-TS header."""
_HAS_PAYLOAD, _NULL_PID = 0x10, 0x1FFF
_CLOCKS_HZ = {
    **dict.fromkeys((0, 3, 4, 5, 7, 8, 9, 12, 13, 15, 18), 8000),
    **dict.fromkeys((10, 11), 44_100),
    **dict.fromkeys((14, 25, 26, 28, 31, 32, 33, 34), 90_000),
}
"""By RFC 3551's payload type. A dynamic type's clock is not in its packets."""
_JITTER_GAIN, _JITTER_PACKETS = 1 / 16, 256
_MOST_WAITING, _LONGEST_WAIT_S = 256, 2.0
_UNREAD = "a packet holds more than 8 MPEG-TS packets, or ends inside a header"


class Formats:
    """The analysis of the RTP and MPEG-TS that one receiver gets of a flow.

    Arrivals wait here, and are analysed many at a time.
    """

    def __init__(self, sendings: Sendings) -> None:
        self._sendings, self._lock = sendings, threading.RLock()
        self._waiting: list[tuple[Rows, Times]] = []
        self._continuity_errors = self._past_rtp_lost = 0
        self._span = self._position = self._rtp_received = 0
        self._jitter_s: float | None = None
        self.start(0.0)

    def start(self, joined_s: float) -> None:
        """Begin a stay, as a newly started player would."""
        with self._lock:
            self._analyse()
            self._joined_s = joined_s
            self._key_frame_s: float | None = None
            self._latest_marks = np.zeros(0, "u4")
            self._latest_rtp: tuple[Rows, Times] | None = None

    def add(self, rows: Rows, arrived_s: Times) -> None:
        with self._lock:
            self._waiting.append((rows, arrived_s))
            waited_s = arrived_s[-1] - self._waiting[0][1][0]
            if waited_s > _LONGEST_WAIT_S or len(self._waiting) > _MOST_WAITING:
                self._analyse()

    def figures(self) -> dict[str, dict[str, Any] | None]:
        """Return a receiver's `rtp` and `mpeg_ts`. Each is `None` if the flow is not that."""
        with self._lock:
            self._analyse()
            rtp = {"lost": self._rtp_lost(), "jitter_ms": _ms(self._jitter_s)}
            ts = {"continuity_errors": self._continuity_errors, "key_frame_ms": self._key_frame()}
        return {
            "rtp": rtp if self._sendings.is_rtp else None,
            "mpeg_ts": None
            if not self._sendings.is_mpeg_ts
            else dict.fromkeys(ts) | {"withheld": _UNREAD}
            if self._sendings.has_unread_ts
            else ts,
        }

    def _key_frame(self) -> float | None:
        return None if self._key_frame_s is None else _ms(self._key_frame_s - self._joined_s)

    def _rtp_lost(self) -> int:
        return self._past_rtp_lost + self._span - self._rtp_received

    def _analyse(self) -> None:
        waiting, self._waiting = self._waiting, []
        if not (waiting and (self._sendings.is_rtp or self._sendings.is_mpeg_ts)):
            return
        rows = np.concatenate([part.view("u1") for part, _ in waiting]).view(waiting[0][0].dtype)
        arrived_s = np.concatenate([times_s for _, times_s in waiting])
        if self._sendings.is_mpeg_ts:
            self._add_ts(rows, arrived_s)
        if self._sendings.is_rtp:
            is_rtp = (rows["flags"] & IS_LATER == 0) & (rows["rtp"]["version"] >> 6 == 2)
            self._add_rtp(rows["rtp"][is_rtp], arrived_s[is_rtp])

    def _add_ts(self, rows: Rows, arrived_s: Times) -> None:
        """Each PID's counter must rise by one with each packet that has a payload."""
        marks = rows["marks"].ravel()
        if self._key_frame_s is None and len(keys := np.flatnonzero(marks & KEY_FRAME)):
            self._key_frame_s = float(arrived_s[keys[0] // rows["marks"].shape[1]])
        marks = np.concatenate([self._latest_marks, marks[marks & _HAS_PAYLOAD != 0]])
        pids = (marks >> 8 & _NULL_PID).astype("u2")
        order = np.argsort(pids, kind="stable")[: np.count_nonzero(pids != _NULL_PID)]
        if len(order):
            marks, is_same = marks[order], np.diff(pids[order]) == 0
            is_broken = (np.diff(marks) & 15 != 1) & (marks[1:] & _DISCONTINUITY == 0)
            self._continuity_errors += int(np.count_nonzero(is_same & is_broken))
            self._latest_marks = marks[np.append(~is_same, True)]

    def _add_rtp(self, headers: Rows, arrived_s: Times) -> None:
        """Follow RFC 3550's appendices A.3 and A.8, for one SSRC until it falls silent."""
        if not len(headers):
            return
        if not (self._latest_rtp and self._latest_rtp[0]["ssrc"][0] in headers["ssrc"]):
            self._past_rtp_lost = self._rtp_lost()
            self._span, self._position, self._rtp_received = 1, 0, 1
            self._latest_rtp, headers, arrived_s = (
                (headers[:1], arrived_s[:1]),
                headers[1:],
                arrived_s[1:],
            )
        latest, latest_s = self._latest_rtp
        is_own = headers["ssrc"] == latest["ssrc"][0]
        headers, arrived_s = (
            np.append(latest, headers[is_own]),
            np.append(latest_s, arrived_s[is_own]),
        )
        self._latest_rtp = headers[-1:].copy(), arrived_s[-1:].copy()
        if not len(steps := np.diff(headers["sequence"]).astype("i2")):
            return
        positions = self._position + np.cumsum(steps, dtype="i8")
        self._position, self._span = int(positions[-1]), max(self._span, int(positions.max()) + 1)
        self._rtp_received += len(steps)
        if clock_hz := _CLOCKS_HZ.get(int(latest["type"][0]) & 0x7F):
            changes_s = np.diff(arrived_s) - np.diff(headers["ticks"]).astype("i4") / clock_hz
            jitter_s = self._jitter_s or 0.0
            for change_s in changes_s[-_JITTER_PACKETS:].tolist():
                jitter_s += (abs(change_s) - jitter_s) * _JITTER_GAIN
            self._jitter_s = jitter_s


def _ms(seconds: float | None) -> float | None:
    return None if seconds is None else round(1000 * seconds, 3)
