"""The hosts' traffic: a source process for each stream, and every receiver's sockets."""

from __future__ import annotations

import selectors
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from random import Random
from typing import IO

from controllers.wire.family import IPV6
from testbed.config.experiment import Experiment
from testbed.emulator.agents.sockets import IgmpSocket
from testbed.emulator.kernel.interfaces import HOST_INTERFACE
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.kernel.parallel import in_parallel
from testbed.emulator.kernel.pipe import LinePipe
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.sites.memberships import Join, read_joins
from testbed.emulator.sites.socket_reading import SocketReading
from testbed.engine.observations import Client, Stream
from testbed.errors import RunFailed
from traffic import rtp
from traffic.clients import IgmpClients
from traffic.clock import Clock
from traffic.receiver import Receiver
from traffic.relay import player_of

FIRST_SSRC = rtp.FIRST_SSRC
_READ_GAP_S = 0.0004
"""For each receiver. Reading many less often keeps it to a hundredth of a processor."""
_LONGEST_READ_GAP_S = 0.5


def ssrc_of(stream: Stream) -> int:
    return FIRST_SSRC + stream.number


@dataclass(frozen=True)
class SourceState:
    sent: int
    late: int
    worst_ms: float


@dataclass(frozen=True)
class Traffic:
    """How hosts send and receive. By default it is plain RTP, to the channel's group."""

    source: tuple[str, ...] = ("traffic.source",)
    """The module that sends, and its first arguments."""
    receiver: Callable[..., Receiver] = Receiver
    relayed_to: str | None = None
    """Where a relay on the host hands the stream over, if clients do not join by IGMP."""
    groups: tuple[str, ...] = ()
    """The groups that the data plane's own sockets join on the hosts."""
    number_offset: int = rtp.NUMBER_OFFSET
    symbols: int = 1
    """How many packets of one number a receiver needs. It is more if the number is a block's."""


class Hosts:
    def __init__(
        self, sandbox: Sandbox, experiment: Experiment, origin_ns: int, traffic: Traffic
    ) -> None:
        self._traffic = traffic
        self._sandbox, self._experiment = sandbox, experiment
        self._clock = clock = Clock(origin_ns, sandbox.clock.slow)
        self._now = clock.now
        self._sources: dict[Stream, LinePipe | None] = {}
        """It is `None` for a stream that the user's own program sends."""
        self._receivers: dict[tuple[Stream, int], Receiver] = {}
        self._clients: dict[int, IgmpClients] = {}
        self._probed: dict[tuple[int, int], Stream] = {}
        """By source and site with clients, the stream whose probes serve all of that source's."""
        self._selector = selectors.DefaultSelector()
        self._log = SocketReading()
        self._past_drops = 0
        self._lock = threading.Lock()
        self.is_halted = False
        self.read_until_s = 0.0

    def open_log(self) -> list[str]:
        """Have the kernel log arrivals, and return any note.

        Without eBPF, or before this call, packets are read from sockets.
        """
        from testbed.emulator.sites.arrivals import ArrivalLog  # numpy is slow to import.

        if self._traffic.receiver is Receiver:  # Any other needs the payload.
            try:
                self._log = ArrivalLog(self._clock.origin_ns, self._clock.slow)
            except (RunFailed, OSError) as error:
                return [f"receivers are read packet by packet, which is slower: {error}"]
        return []

    def start_source(self, stream: Stream, host: Namespace) -> None:
        if self._experiment.is_users(stream.number):
            self._sources[stream] = None
            return
        video = self._experiment.video
        process = self._sandbox.python_daemon(
            f"source-{stream.number}",
            host,
            *self._traffic.source,
            *(stream.channel.group, str(ssrc_of(stream)), str(self._experiment.rate_bps)),
            *([str(video.path)] if video else []),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._sources[stream] = LinePipe(self._sandbox, "the source", process)
        self.source_state(stream)

    def source_state(self, stream: Stream, command: str = "state") -> SourceState:
        if not (source := self._sources[stream]):
            return SourceState(0, 0, 0.0)
        sent, late, worst_ms = source.ask(command).split()
        return SourceState(int(sent), int(late), float(worst_ms))

    def listen(self, stream: Stream, node: int, host: Namespace) -> None:
        """Open a host's sockets. Unless the site has clients, that is its join."""
        experiment, reception = self._experiment, stream.receptions[node]
        source, group = stream.channel.source, stream.channel.group
        address, relayed_to = experiment.addresses[node].host, self._traffic.relayed_to
        with self._lock, host.entered():
            probed = stream
            if experiment.has_clients:
                probed = self._probed.setdefault((stream.source, node), stream)
                reception.share_probes(probed.receptions[node])
            if not experiment.has_clients:
                reception.join(self._now())
            elif node in self._clients:
                self._clients[node].add_channel(source, group)
            elif not relayed_to:
                random = Random(f"{experiment.settings.seed}/clients/{node}")
                is_mld = stream.channel.family is IPV6
                link = IgmpSocket(host, HOST_INTERFACE, IPV6) if is_mld else None
                self._clients[node] = clients = IgmpClients(source, group, random, link)
                self._selector.register(
                    clients.socket, selectors.EVENT_READ, lambda: clients.hear_query(self._now())
                )
            self._receivers[stream, node] = receiver = self._traffic.receiver(
                address,
                source,
                player_of(stream.number, relayed_to) if relayed_to else group,
                ssrc_of(stream),
                reception,
                self._clock.origin_ns,
                self._clock.slow,
                probed is stream,
            )
            self._log.add(receiver)
            for sock, read in receiver.readers.items():
                self._selector.register(sock, selectors.EVENT_READ, read)
        if probed is stream:
            self._probe_listeners(stream)

    def leave(self, stream: Stream, node: int) -> None:
        with self._lock:
            receiver, now = self._receivers.pop((stream, node)), self._now()
            self._read_receiver(receiver)
            self._past_drops += self._log.drops([receiver])
            self._log.remove(receiver)
            for sock in receiver.readers:
                self._selector.unregister(sock)
            receiver.close()
            stream.receptions[node].leave(now)
        self._probe_listeners(stream)

    def client_changed(
        self, stream: Stream, client: Client, joins: bool, gracefully: bool = True
    ) -> None:
        """Act on a client's join or leave. `stream.clients` has the new count already."""
        node, reception = client.node, stream.receptions[client.node]
        with self._lock:
            if reception.joined != bool(stream.clients[node]):
                now = self._now()
                self._read_receiver(self._receivers[stream, node])
                if joins:
                    reception.join(now, was_probed=True)
                else:
                    reception.leave(now)
            if joins and node in self._clients:
                self._clients[node].join(client.address, stream.channel.group)
            elif node in self._clients:
                self._clients[node].leave(client.address, silently=not gracefully)

    def user_joins(self, node: int, host: Namespace) -> list[Join]:
        """Return the joins on a host that none of our own sockets has made."""
        with self._lock:
            joins = read_joins(host, self._traffic.groups, self._experiment.addresses.site_family)
            for stream in self._sources.copy():
                is_tapped = self._traffic.relayed_to and node == stream.source
                if (stream, node) in self._receivers or is_tapped:
                    joins[Join(stream.channel.group, stream.channel.source)] -= 1
        return sorted(+joins, key=str)

    def record(
        self, stream: Stream, node: int, file: IO[bytes], index: IO[bytes] | None = None
    ) -> None:
        with self._lock:
            receiver = self._receivers[stream, node]
            receiver.recorder.close()
            self._log.remove(receiver)
            receiver.recorder.video, receiver.recorder.index = file, index

    def read(self) -> None:
        with self._lock:
            if self.is_halted:
                return
            now = self._now()
            self._log.read()
            for key, _ in self._selector.select(0):
                key.data()
            for clients in self._clients.values():
                clients.answer(now)
            self.read_until_s = now

    @property
    def is_read_due(self) -> bool:
        gap_s = min(_READ_GAP_S * len(self._receivers), _LONGEST_READ_GAP_S)
        return self._now() >= self.read_until_s + gap_s

    def _read_receiver(self, receiver: Receiver) -> None:
        self._log.read()
        receiver.read()

    def halt(self) -> None:
        """Stop the reading and then the sources.

        Reading ends first, so that no receiver sees its stream end.
        """
        with self._lock:
            if not self.is_halted:
                self._past_drops += self._log.drops(self._receivers.values())
            self.is_halted = True
        for stream in self._sources:
            with suppress(RunFailed):  # It has died.
                self.source_state(stream, "halt")

    def read_newcomer(self) -> None:
        """Look for the first packet of the latest to join, whom somebody may be waiting for."""
        with self._lock:
            for (stream, node), receiver in islice(reversed(self._receivers.items()), 1):
                reception = stream.receptions[node]
                if reception.joined and reception.first_s is None and not self.is_halted:
                    self._read_receiver(receiver)

    def drops(self) -> int:
        with self._lock:
            present = 0 if self.is_halted else self._log.drops(self._receivers.values())
            return self._past_drops + present

    def close(self) -> None:
        for source in filter(None, self._sources.values()):
            source.close()
        for receiver in self._receivers.values():
            receiver.close()
        # A packet socket takes milliseconds to close, but the waits can overlap.
        list(in_parallel(IgmpClients.close, list(self._clients.values()), threads=32))
        self._log.close()
        self._selector.close()

    def _probe_listeners(self, stream: Stream) -> None:
        nodes = [node for heard, node in list(self._receivers) if heard is stream]
        nodes = [n for n in nodes if self._probed.get((stream.source, n), stream) is stream]
        hosts = [self._experiment.addresses[node].host for node in nodes]
        self.source_state(stream, " ".join(["probe", *hosts]))
