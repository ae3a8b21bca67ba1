"""The process that forwards for every peer: `python -m testbed.dataplanes.peers.relays DESCRIPTOR`.

It is apart from the agents' process, so that their thinking does not hold up the stream. The
descriptor is a connection from there, which calls the public methods of `Relays`.
"""

from __future__ import annotations

import os
import selectors
import sys
from contextlib import closing, suppress
from functools import partial
from multiprocessing.connection import Connection

from testbed.emulator.kernel.namespace import Namespace
from traffic.relay import SiteRelay


class Relays:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._sites: dict[int, SiteRelay] = {}
        self._selector = selectors.DefaultSelector()
        self._selector.register(connection, selectors.EVENT_READ, self._serve_call)

    def open(self, node: int, namespace: str, host: str, ttl: int, group: str | None) -> None:
        """Start a site's relay. `group` is the stream's, if its source is at this site."""
        with closing(Namespace(str(node), namespace)) as home, home.entered():
            self._sites[node] = site = SiteRelay(host, ttl)
            self._selector.register(site.socket, selectors.EVENT_READ, site.read)
        if group:
            self.tap(node, namespace, group)

    def tap(self, node: int, namespace: str, group: str) -> None:
        """Take in what a site's host sends to a group."""
        site = self._sites[node]
        with closing(Namespace(str(node), namespace)) as home, home.entered():
            tap = site.tap_source(group)
        self._selector.register(tap, selectors.EVENT_READ, partial(site.read_source, tap))

    def set_peer(
        self,
        node: int,
        address: str,
        children: tuple[str, ...],
        to_island: bool,
        any_source: bool = False,
    ) -> None:
        self._sites[node].set_peer(address, children, to_island, any_source)

    def send_ages(self, node: int, address: str) -> None:
        self._connection.send(self._sites[node].ages_s(address))

    def remove_peer(self, node: int, address: str) -> None:
        self._sites[node].remove_peer(address)

    def run(self) -> None:
        while True:
            for key, _ in self._selector.select():
                key.data()

    def _serve_call(self) -> None:
        method, *arguments = self._connection.recv()
        getattr(self, method)(*arguments)


if __name__ == "__main__":
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))
    with suppress(EOFError):
        Relays(Connection(int(sys.argv[1]))).run()
