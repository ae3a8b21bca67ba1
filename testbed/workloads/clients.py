"""A run's clients, when an AS may have many. It is a stream's receiver while it has any of it."""

from __future__ import annotations

import threading
from collections import deque
from itertools import count
from typing import Protocol

from testbed.config.experiment import Experiment
from testbed.engine.interface import HostControl, Scheduler
from testbed.engine.observations import Client, Stream
from testbed.errors import BadInput
from topologies import as_name
from traffic.zapping import Zap

_RESTING_ADDRESSES = 512
"""A peer may go on relaying after its client has left, so its address is not reused at once."""


class _Engine(HostControl, Scheduler, Protocol): ...


class Clients:
    """The clients of a run.

    Each client watches one stream. That is `stream`, unless a method is given another.
    """

    def __init__(self, experiment: Experiment, engine: _Engine, stream: Stream) -> None:
        self._experiment, self._engine, self._stream = experiment, engine, stream
        self.clients: dict[str, Client] = {}
        self._further: list[Stream] = []
        """The streams of further senders, which every client gets too."""
        self.streams: dict[str, Stream] = {}
        """The stream that each client watches."""
        self.zaps: dict[Stream, list[Zap]] = {}
        """The changes of channel so far, by the stream that they were to."""
        self._latest_zaps: dict[str, Zap] = {}
        self._used: dict[int, int] = {}
        self._blocks: dict[int, range] = {}
        """The numbers of each AS's addresses for clients."""
        self._family = experiment.addresses.site_family
        self._freed: dict[int, deque[str]] = {}
        self._lock = threading.RLock()

    def prepare(self, node: int, stream: Stream | None = None) -> None:
        """Have an AS ready for a stream's clients, and measure all that reaches it from now on."""
        stream = stream or self._stream
        with self._lock:
            if node not in self._blocks:
                self._used[node], self._freed[node] = 0, deque()
                block = self._experiment.addresses.clients(node)
                self._blocks[node] = range(int(block[0]), int(block[-1]) + 1)
            if node not in stream.receptions:
                stream.receptions[node] = self._experiment.new_reception()
                self._engine.watch(stream, node)

    def add(
        self, node: int, name: str | None = None, stream: Stream | None = None, is_zap: bool = False
    ) -> Client:
        """Add a client. Without a name, as40's are h40, h40.2, h40.3 and so on."""
        stream = stream or self._stream
        with self._lock:
            if name is None:
                names = (f"h{node}.{n}" if n > 1 else f"h{node}" for n in count(1))
                name = next(name for name in names if name not in self.clients)
            if name in self.clients:
                raise BadInput(f"there is a client called {name!r} already")
            if node not in stream.receptions or node not in self._blocks:
                self.prepare(node, stream)
            client = Client(name, node, self._address(node))
            self.streams[name], self.clients[name] = stream, client
            stream.clients[node] += 1
            if is_zap:
                zap = Zap(self._engine.now(), self._experiment.key_frames)
                stream.receptions[node].zaps.append(zap)
                self.zaps.setdefault(stream, []).append(zap)
                self._latest_zaps[name] = zap
            self._engine.add_client(stream, client)
            for further in self._further:
                self._receive(further, client)
            return client

    def add_sender(self, stream: Stream) -> None:
        """Have the present and the later clients receive another stream as well."""
        with self._lock:
            self._further.append(stream)
            for client in self.clients.values():
                self._receive(stream, client)

    def _receive(self, stream: Stream, client: Client) -> None:
        if client.node == stream.source:
            return
        self.prepare(client.node, stream)
        stream.clients[client.node] += 1
        self._engine.add_client(stream, client)

    def remove(self, name: str, gracefully: bool = True) -> float:
        """End a client, and return the instant at which it went."""
        with self._lock:
            if (client := self.clients.pop(name, None)) is None:
                raise BadInput(f"there is no client called {name!r}; `hosts` lists them")
            for stream in self._further:
                if client.node != stream.source:
                    stream.clients[client.node] -= 1
                    self._engine.remove_client(stream, client, gracefully)
            if zap := self._latest_zaps.pop(name, None):
                zap.left_s = self._engine.now()
            stream = self.streams.pop(name)
            stream.clients[client.node] -= 1
            self._freed[client.node].append(client.address)
            return self._engine.remove_client(stream, client, gracefully)

    def remove_all(self, node: int, stream: Stream | None = None) -> None:
        with self._lock:
            for client in [client for client in self.clients.values() if client.node == node]:
                if self.streams[client.name] is (stream or self._stream):
                    self.remove(client.name)

    def _address(self, node: int) -> str:
        block, freed = self._blocks[node], self._freed[node]
        if len(freed) <= _RESTING_ADDRESSES and self._used[node] < len(block) - 2:
            self._used[node] += 1
            return self._family.address(block[self._used[node]])
        if not freed:
            raise BadInput(f"{as_name(node)} has no address left for another client")
        return freed.popleft()
