"""The first channel under `--stream`: its receivers' accounts are those of the user's flows."""

from __future__ import annotations

import socket
from dataclasses import replace

from testbed.emulator.parts import Parts
from testbed.emulator.programs import Programs
from testbed.engine.observations import Stream
from traffic.receiver import subscribe
from traffic.reception import Reception, Stay

_LEAVING_S = 1.0


class _Awaiting(Reception):
    """The account of a receiver to which no flow has been sent yet."""

    has_even_pace = False

    def _present_stay(self, now: float, overdue: int) -> Stay:
        return replace(super()._present_stay(now, overdue), missed=0)


class UsersStream:
    def __init__(self, parts: Parts, programs: Programs, stream: Stream) -> None:
        self._parts, self._programs, self.stream = parts, programs, stream
        self._experiment = parts.experiment
        self._sockets: dict[int, socket.socket] = {}
        self._unjoined = set(self._experiment.receivers)
        self._start_source_if_due()

    def _start_source_if_due(self) -> None:
        """Start it once the run's first receivers are there, so that they miss little."""
        source = self.stream.source
        if not (self._unjoined or any(each.node == source for each in self._programs.all)):
            self._parts.flows.observe(source, host := self._parts.sites[source].host)
            self._programs.start_source(self.stream, host)

    def join(self, node: int) -> None:
        """Start an AS's player or, with none, have its host join the channel."""
        parts, stream, plan = self._parts, self.stream, self._experiment.addresses
        hosts = {each: parts.sites[each].host for each in (stream.source, node)}
        for each, host in hosts.items():
            parts.flows.observe(each, host)
        parts.flows.watch({plan[each].host: host for each, host in hosts.items()})
        (reception := _Awaiting(self._experiment.interval_s)).join(parts.sandbox.clock.now())
        stream.receptions[node] = reception
        stream.flows.pop(node, None)
        if self._experiment.settings.player:
            self._programs.start_player(stream, node, hosts[node])
        else:
            with hosts[node].entered():
                channel = stream.channel
                self._sockets[node] = subscribe(plan[node].host, channel.source, channel.group)
        self._unjoined.discard(node)
        self._start_source_if_due()

    def leave(self, node: int) -> None:
        parts, reception = self._parts, self.stream.receptions[node]
        parts.flows.unwatch(self._experiment.addresses[node].host)
        self._programs.end_player(node)
        if sock := self._sockets.pop(node, None):
            sock.close()
        if isinstance(reception, _Awaiting):
            reception.leave(parts.sandbox.clock.now())

        def has_left() -> bool:
            parts.flows.read(with_links=False)
            return not reception.joined

        parts.sandbox.wait(has_left, _LEAVING_S)

    def follow_flows(self) -> None:
        """Give each receiver the account of the source's flow that has brought it the most."""
        stream = self.stream
        for flow in self._parts.flows.found.copy():
            theirs = flow.receptions.copy() if flow.source == stream.source else {}
            for node, reception in theirs.items():
                present = stream.receptions.get(node)
                if not (present and reception.joined):
                    continue
                is_waiting = isinstance(present, _Awaiting) and present.joined
                if is_waiting or (node in stream.flows and reception.received > present.received):
                    stream.receptions[node], stream.flows[node] = reception, flow

    def close(self) -> None:
        for sock in self._sockets.values():
            sock.close()
