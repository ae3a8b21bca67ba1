"""A packet socket on each router that a packet may cross, for as long as one trace lasts."""

from __future__ import annotations

import socket
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager

from testbed.emulator.kernel import linux
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.kernel.parallel import in_parallel
from traffic.receiver import stamp_arrivals

MOST_TAPPED_WHOLE = 500
"""The most routers for which every one gets a tap.

On a map of more routers, only those near the tree get a tap.
"""
_CLOSING_DELAY_S = 1
"""For the caller to use the trace in, before closing takes the interpreter."""


def add_taps(taps: dict[int, socket.socket], routers: Mapping[int, Namespace]) -> None:
    for node in routers.keys() - taps.keys():
        taps[node] = routers[node].open_socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        stamp_arrivals(taps[node])


def listen(taps: Collection[socket.socket], only: Sequence[linux.Instruction]) -> None:
    linux.attach_filter_to_each(taps, only)
    for tap in taps:
        linux.listen_everywhere(tap)


class _Closer(threading.Thread):
    """Closing a packet socket waits for the kernel for milliseconds, but the waits can overlap."""

    def __init__(self, taps: list[socket.socket]) -> None:
        super().__init__(name="closer")
        self._taps, self.hurry = taps, threading.Event()

    def run(self) -> None:
        self.hurry.wait(_CLOSING_DELAY_S)
        list(in_parallel(socket.socket.close, self._taps, threads=128))


class Taps:
    def __init__(self) -> None:
        self._closers: set[_Closer] = set()
        self._spares: dict[int, socket.socket] = {}
        self._lock = threading.Lock()
        self.latest: Collection[int] = ()
        """The routers that the last packet crossed, which the next is likely to."""

    def prepare(self, routers: Mapping[int, Namespace]) -> None:
        """Open the next trace's taps ahead of it."""
        with self._lock:
            add_taps(self._spares, routers if len(routers) <= MOST_TAPPED_WHOLE else {})

    @contextmanager
    def opened(self, routers: Mapping[int, Namespace]) -> Iterator[dict[int, socket.socket]]:
        """Yield a tap on each of these routers.

        They take nothing until told to `listen`. Afterwards they close in the background.
        """
        self.await_closing()
        with self._lock:
            taps, self._spares = self._spares, {}
        try:
            add_taps(taps, routers)
            yield taps
        finally:
            self._close_later(taps)

    def _close_later(self, taps: Mapping[int, socket.socket]) -> None:
        closer = _Closer(list(taps.values()))
        closer.start()
        self._closers.add(closer)

    def close(self) -> None:
        with self._lock:
            self._close_later(self._spares)
        self.await_closing()

    def hurry(self) -> None:
        for closer in self._closers.copy():
            closer.hurry.set()

    def await_closing(self) -> None:
        self.hurry()
        for closer in self._closers.copy():
            closer.join()
            self._closers.discard(closer)
