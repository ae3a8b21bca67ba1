"""The video source: a program that sends one evenly paced stream until its input ends.

    python -m traffic.source GROUP SSRC RATE_BPS [VIDEO]

Each line of input is a command, answered with `PACKETS_SENT LATE_PACKETS WORST_LATENESS_MS`:
`probe ADDRESS...` names the hosts that get unicast probes, `reset` restarts the lateness counts,
`halt` ends the stream and the probes, and any other line only asks.
"""

from __future__ import annotations

import math
import os
import select
import socket
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from controllers.wire.family import family_of
from traffic import rtp, video
from traffic.clock import Clock
from traffic.socket_options import OPTIONS

_LATE_S = 0.002
_PROBE_PERIOD_S = 0.25
_MOST_PROBES_PER_S = 100


class Source:
    def __init__(self, group: str, ssrc: int, rate_bps: float, payloads: Iterator[bytes]) -> None:
        self._group, self._ssrc, self._payloads = group, ssrc, payloads
        self._clock = Clock.inherited()
        self._interval_s = rtp.interval_s(rate_bps)
        family = family_of(group)
        self._socket = socket.socket(family.socket_family, socket.SOCK_DGRAM)
        self._socket.setsockopt(*OPTIONS[family].multicast_ttl, 255)
        self._sent = self._late = 0
        self._worst_s = 0.0
        self._probed: deque[str] = deque()
        self._packet_due = self._probe_due = self._clock.monotonic()

    def run(self) -> None:
        while True:
            due = min(self._packet_due, self._probe_due)
            wait_s = self._clock.wall(max(0, due - self._clock.monotonic()))
            if select.select([sys.stdin], [], [], wait_s)[0]:
                if not (line := sys.stdin.readline()):
                    return
                self._obey(*line.split())
            elif due == self._packet_due:
                self._send_packet()
            else:
                self._send_probe()

    def _obey(self, command: str = "", *hosts: str) -> None:
        print(self._sent, self._late, self._worst_s * 1000, flush=True)
        if command == "probe":
            self._probed = deque(sorted(hosts, key=set(self._probed).__contains__))  # New first.
        elif command == "reset":
            self._late, self._worst_s = 0, 0.0
        elif command == "halt":
            self._packet_due = math.inf
            self._probed.clear()

    def _send_packet(self) -> None:
        lateness_s = self._clock.monotonic() - self._packet_due
        self._late += lateness_s > _LATE_S
        self._worst_s = max(self._worst_s, lateness_s)
        self._packet_due += self._emit()
        self._sent += 1

    def _emit(self) -> float:
        """Send, and return the time until the next."""
        self._send(self._ssrc, self._sent, next(self._payloads), self._group, rtp.STREAM_PORT)
        return self._interval_s

    def _send_probe(self) -> None:
        if self._probed:
            # The size of a stream packet, so that a slow link holds it up as long.
            self._send(0, 0, bytes(video.PAYLOAD_BYTES), self._probed[0], rtp.PROBE_PORT)
            self._probed.rotate(-1)
        pause_s = _PROBE_PERIOD_S / max(1, len(self._probed))
        self._probe_due = self._clock.monotonic() + max(pause_s, 1 / _MOST_PROBES_PER_S)

    def _send(self, ssrc: int, number: int, payload: bytes, address: str, port: int) -> None:
        with suppress(OSError):  # Our own site has failed. Receivers will count the loss.
            header = rtp.header(ssrc, number, self._clock.dated(time.time_ns()))
            self._socket.sendto(header + payload, (address, port))


def main(
    group: str,
    ssrc: str,
    rate_bps: str,
    file: str | None = None,
    *,
    kind: Callable[..., Source] = Source,
) -> None:
    payloads = video.payloads(video.probe(Path(file)) if file else None)
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(2))
    kind(group, int(ssrc), float(rate_bps), payloads).run()


if __name__ == "__main__":
    main(*sys.argv[1:])
