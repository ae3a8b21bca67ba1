"""The hosts' traffic: a source process for each stream, and every receiver's sockets."""

from __future__ import annotations

import subprocess
import threading
import time
from dataclasses import dataclass
from typing import IO

from testbed.emulator.namespace import Namespace
from testbed.emulator.pipe import LinePipe
from testbed.emulator.sandbox import Sandbox
from testbed.engine import Stream
from testbed.settings import Experiment
from traffic.receiver import Receiver

_FIRST_SSRC = 0x4D435400


def ssrc_of(stream: Stream) -> int:
    return _FIRST_SSRC + stream.number


@dataclass(frozen=True)
class SourceState:
    sent: int
    late: int
    worst_ms: float


class Hosts:
    def __init__(self, sandbox: Sandbox, experiment: Experiment, origin_ns: int) -> None:
        self._sandbox, self._experiment, self._origin_ns = sandbox, experiment, origin_ns
        self._sources: dict[Stream, LinePipe] = {}
        self._receivers: dict[tuple[Stream, int], Receiver] = {}
        self._past_drops = 0
        self._lock = threading.Lock()
        self.read_until_s = 0.0

    def _now(self) -> float:
        return (time.time_ns() - self._origin_ns) / 1e9

    def start_source(self, stream: Stream, host: Namespace) -> None:
        video = self._experiment.video
        process = self._sandbox.python_daemon(
            f"source-{stream.number}",
            host,
            "traffic.source",
            *(stream.channel.group, str(ssrc_of(stream)), str(self._experiment.rate_bps)),
            *([str(video.path)] if video else []),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._sources[stream] = LinePipe(self._sandbox, "the source", process)
        self.source_state(stream)

    def source_state(self, stream: Stream, command: str = "state") -> SourceState:
        sent, late, worst_ms = self._sources[stream].ask(command).split()
        return SourceState(int(sent), int(late), float(worst_ms))

    def join(self, stream: Stream, node: int, host: Namespace) -> None:
        address, reception = self._experiment.addresses[node].host, stream.receptions[node]
        source, group = stream.channel.source, stream.channel.group
        with self._lock, host.entered():
            reception.join(self._now())
            self._receivers[stream, node] = Receiver(
                address, source, group, ssrc_of(stream), reception, self._origin_ns
            )
        self._probe_members(stream)

    def leave(self, stream: Stream, node: int) -> None:
        with self._lock:
            receiver, now = self._receivers.pop((stream, node)), self._now()
            receiver.read()
            self._past_drops += receiver.drops
            receiver.close()
            stream.receptions[node].leave(now)
        self._probe_members(stream)

    def record(self, stream: Stream, node: int, file: IO[bytes]) -> None:
        with self._lock:
            receiver = self._receivers[stream, node]
            if receiver.recording:
                receiver.recording.close()
            receiver.recording = file

    def read(self) -> None:
        with self._lock:
            now = self._now()
            for receiver in self._receivers.values():
                receiver.read()
            self.read_until_s = now

    def drops(self) -> int:
        with self._lock:
            return self._past_drops + sum(r.drops for r in self._receivers.values())

    def close(self) -> None:
        for source in self._sources.values():
            source.close()
        for receiver in self._receivers.values():
            receiver.close()

    def _probe_members(self, stream: Stream) -> None:
        hosts = [self._experiment.addresses[node].host for node in stream.members]
        self.source_state(stream, " ".join(["probe", *hosts]))
