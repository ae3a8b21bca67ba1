"""Noticing that someone has set a link's interface down or up from inside a router."""

from __future__ import annotations

import select
import socket
import struct
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager

from testbed.config.experiment import Experiment
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.announcements import LINKS, Announcements
from testbed.emulator.kernel.namespace import Namespace
from testbed.engine.faults import CarrierChange
from testbed.engine.shaping import Direction, directions
from testbed.engine.threads import Fail, Worker, raise_failure, start_thread
from topologies import Link


class CarrierWatcher:
    def __init__(
        self,
        home: Namespace,
        routers: Mapping[int, Namespace],
        experiment: Experiment,
        seconds: Callable[[int], float],
        changed: Callable[[], None],
        fail: Fail = raise_failure,
    ) -> None:
        """`seconds` turns the wall clock into the run's. `changed` is called in the background."""
        self._routers, self._seconds, self._changed = routers, seconds, changed
        self._topology, index = experiment.topology, experiment.addresses.index
        self._ends = {index(*end): end for k in self._topology.links for end in directions(k)}
        self._is_down: set[Direction] = set()
        self._ours: Collection[tuple[Link, bool]] = ()
        self._pending: deque[CarrierChange] = deque()
        self._lock = threading.Lock()
        self._announcements = Announcements[int](home, LINKS)
        for node, router in routers.items():
            self._announcements.add(node, router)
        self._stop, self._stopped = socket.socketpair()
        self._notifier = Worker("carrier", fail)  # Telling may wait, and reading must not.
        self._reader = start_thread("carrier", self._keep_reading, fail)

    def changes(self) -> deque[CarrierChange]:
        """Return the changes of carrier up to this moment.

        The caller removes those that it has dealt with.
        """
        with self._lock:
            is_news = False
            for ends, is_up in self._news():
                if is_up == (ends in self._is_down):
                    self._is_down ^= {ends}
                    if (self._topology.link(*ends), is_up) not in self._ours:
                        at_s = self._seconds(time.time_ns())
                        self._pending.append(CarrierChange(ends, is_up, at_s))
                        is_news = True
        if is_news:
            self._notifier.submit(self._changed)
        return self._pending

    @contextmanager
    def expecting(self, carriers: Mapping[Link, bool]) -> Iterator[None]:
        """Ignore these changes of carrier during a block, as the testbed itself makes them."""
        self.changes()
        self._ours = carriers.items()
        try:
            yield
        finally:
            self.changes()
            self._ours = ()

    def _keep_reading(self) -> None:
        sockets = select.poll()
        for sock in self._announcements.socket, self._stopped:
            sockets.register(sock, select.POLLIN)
        while self._stopped.fileno() not in dict(sockets.poll()):
            self.changes()

    def _news(self) -> Iterator[tuple[Direction, bool]]:
        for node, news in self._announcements.read():
            ends = self._ends.get(news.interface)
            # An interface of the user's own, in another router, may have the same index.
            if news.is_of_link and news.changed & linux.IFF_UP and ends and ends[0] == node:
                yield ends, bool(news.flags & linux.IFF_UP)
        is_incomplete, self._announcements.has_lost_some = self._announcements.has_lost_some, False
        for index, ends in self._ends.items() if is_incomplete else ():
            info = linux.link_info(self._routers[ends[0]].control, index)
            yield ends, bool(struct.unpack_from("8xI", info)[0] & linux.IFF_UP)

    def close(self) -> None:
        self._stop.close()
        self._reader.join()
        self._notifier.shutdown(cancel_futures=True)
        self._announcements.close()
        self._stopped.close()
