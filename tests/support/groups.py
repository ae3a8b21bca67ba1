"""Senders and any-source members in an emulated run."""

import socket
from contextlib import ExitStack, suppress
from itertools import count

from controllers.agent import Channel
from traffic import socket_options

PORT = 1234


class Group(ExitStack):
    """Ordinary sockets on one group. A sender numbers its packets."""

    def __init__(self, t, address):
        super().__init__()
        self._t, self.address, self._family = t, address, t.experiment.addresses.site_family

    def _open(self, node):
        """`node` is an AS's number, for its host, or the name of a router."""
        is_router = isinstance(node, str)
        host = self._t.net[node].home().namespace if is_router else self._t.engine.site(node).host
        return self.enter_context(host.open_socket(self._family.socket_family, socket.SOCK_DGRAM))

    def join(self, node):
        """Return the socket, and a function that gives the numbers that have come so far."""
        sock, numbers = self._open(node), []
        sock.bind((self.address, PORT))
        sock.setblocking(False)
        socket_options.join(sock, self.address)

        def arrivals():
            with suppress(BlockingIOError):
                while True:
                    numbers.append(int(sock.recv(2000)))
            return numbers

        return sock, arrivals

    def send(self, node):
        sock = self._open(node)
        sock.setsockopt(*socket_options.OPTIONS[self._family].multicast_ttl, 16)

        def steps():
            for number in count():
                sock.sendto(b"%1452d" % number, (self.address, PORT))  # IPv6's largest.
                yield self._t.engine.now() + 0.02

        self.callback(self._t.engine.in_background(steps()).cancel)
        return Channel(self._t.experiment.addresses[self._t.find(node)].host, self.address)


def keeps_coming(t, arrivals):
    """Return whether 25 packets come in a row, each once."""
    before = len(arrivals())

    def is_in_order():
        last = arrivals()[before:][-25:]
        return last and last == list(range(last[0], last[0] + 25))

    return t.wait_until(is_in_order)
