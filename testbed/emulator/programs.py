"""The user's own source and players: starting them, reading their output, and ending them."""

from __future__ import annotations

import fcntl
import os
import selectors
import signal
import subprocess
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.kernel.sandbox import Process
from testbed.emulator.observe.sent_video import SentVideo
from testbed.emulator.parts import Parts
from testbed.engine.interface import Observer
from testbed.engine.observations import Program, Stream
from testbed.engine.threads import start_thread
from testbed.storage.run_folder import PLAYED, SENT, RunFolder
from topologies import as_name
from topologies.names import printable
from traffic import rtp
from traffic.playback import Playback
from traffic.tape import INDEX_SUFFIX, Tape

USERS_PORT = 1234
"""The port that `$PORT` is under `--stream`. The testbed's own sockets leave it free."""
_PIPE_BYTES = 1 << 20
_LOOK_EVERY_S = 0.05
_GOODBYE_S = 1.0


@dataclass(eq=False)
class _Running:
    program: Program
    process: Process
    playback: Playback | None = None

    def signal(self, number: int) -> bool:
        """Signal the command and all that it has started, and say whether any of those is left."""
        self.process.poll()
        try:
            os.killpg(self.process.pid, number)
        except ProcessLookupError:
            return False
        return True


class Programs:
    def __init__(
        self, parts: Parts, folder: RunFolder, observer: Observer, fail: Callable[[str], None]
    ) -> None:
        self._parts, self._folder, self._observer, self._fail = parts, folder, observer, fail
        self._experiment, self._now = parts.experiment, parts.sandbox.clock.now
        self.all: list[Program] = []
        self._running: dict[int, _Running] = {}
        """By AS. The source's AS has no player."""
        self._playbacks: list[Playback] = []
        self._stream_ended_s = float("inf")
        self._outputs = ExitStack()
        self._selector = selectors.DefaultSelector()
        self._sent: SentVideo | None = None
        self._reader: threading.Thread | None = None
        self._lock = threading.RLock()
        self._is_halted = False

    def save_sent_video(self, host: Namespace) -> None:
        """Save the video that the source's host sends from now on."""

        def new_tape(address: str, port: int) -> Tape:
            owner = self._experiment.addresses.owner(address)
            name = as_name(owner) if owner else address.replace(":", "_")
            return Tape(*self._files(f"{SENT}/{name}-{port}"))

        self._sent = SentVideo(host, self._parts.sandbox.clock, new_tape)

    def start_source(self, stream: Stream, host: Namespace) -> None:
        """Run `--stream` on the source's host."""
        command = self._experiment.settings.stream
        assert command
        program = Program("stream", stream.source, "logs/stream.log", self._now())
        self._add(_Running(program, self._spawn(program, command, stream, host)))

    def start_player(self, stream: Stream, node: int, host: Namespace) -> None:
        """Run `--player` on a receiver's host. Each of its stays has files of its own."""
        settings, earlier = self._experiment.settings, stream.playbacks.get(node, [])
        assert settings.player
        name = as_name(node) + f"-{len(earlier) + 1}" * bool(earlier)
        program = Program("player", node, f"logs/player-{name}.log", self._now())
        process = self._spawn(program, settings.player, stream, host, subprocess.PIPE)
        assert process.stdout
        output = self._outputs.enter_context(process.stdout)
        with suppress(OSError):
            fcntl.fcntl(output, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        files = self._files(f"{PLAYED}/{name}")
        playback = Playback(*files, program.started_s, settings.buffer_ms / 1000)
        playback.until_s = self._stream_ended_s
        stream.playbacks[node] = [*earlier, playback]
        with self._lock:
            self._playbacks.append(playback)
            self._selector.register(output, selectors.EVENT_READ, playback)
        self._add(_Running(program, process, playback))

    def _files(self, stem: str) -> tuple[IO[bytes], IO[bytes]]:
        return self._folder.open(f"{stem}.ts"), self._folder.open(stem + INDEX_SUFFIX)

    def _spawn(
        self, program: Program, command: str, stream: Stream, host: Namespace, output: int = 0
    ) -> Process:
        experiment = self._experiment
        variables = {
            "GROUP": stream.channel.group,
            "PORT": str(USERS_PORT if experiment.settings.stream else rtp.STREAM_PORT),
            "SOURCE": stream.channel.source,
            "ADDRESS": experiment.addresses[program.node].host,
            "RECEIVERS": " ".join(experiment.addresses[n].host for n in experiment.receivers),
            **({"VIDEO": str(experiment.video.path)} if experiment.video else {}),
        }
        shell, environment = ["bash", "-o", "pipefail", "-c", command], os.environ | variables
        with self._folder.open(program.log) as log:
            options = {"env": environment, "stdout": output or log, "stderr": log}
            return self._parts.sandbox.spawn(host, shell, **options)

    def _add(self, running: _Running) -> None:
        with self._lock:
            self.all.append(running.program)
            self._running[running.program.node] = running
            self._reader = self._reader or start_thread("programs", self._read, self._fail)

    def end_player(self, node: int) -> None:
        """End the player of an AS that leaves."""
        with self._lock:
            running = self._running.pop(node, None)
            for playback in self._parts.streams[0].playbacks.get(node, [])[-1:]:
                playback.until_s = min(playback.until_s, self._now())
        self._end([running] if running else [])

    def _end(self, ending: list[_Running]) -> None:
        """Give them a moment in which to write their own last figures to their logs."""
        for running in ending:
            running.signal(signal.SIGTERM)
        wait = self._parts.sandbox.wait_despite_failure
        wait(lambda: not any(running.signal(0) for running in ending), _GOODBYE_S)
        for running in ending:
            running.signal(signal.SIGKILL)

    def _read(self) -> None:
        """Read the players the moment that they write, since a pipe does not date its bytes."""
        due_s = 0.0
        while not self._is_halted:
            ready, now = self._selector.select(_LOOK_EVERY_S), self._now()
            for key, _ in ready:
                if not (data := os.read(key.fd, _PIPE_BYTES)):
                    with self._lock:
                        self._selector.unregister(key.fd)
                else:
                    key.data.add(data, now)
            if now >= due_s:
                due_s = now + _LOOK_EVERY_S
                if self._sent:
                    self._sent.read()
                self._look_for_ends()

    def _look_for_ends(self) -> None:
        with self._lock:
            ended = [running for running in self._running.values() if not running.signal(0)]
            for running in ended:
                del self._running[running.program.node]
        for running in ended:
            program, now = running.program, self._now()
            program.last_line = _last_line(self._folder.path / program.log)
            program.status, program.ended_s = running.process.wait(), now
            if not (program.status or running.playback):
                self._stream_ended_s = now
            if not program.status:  # After a crash, the viewer goes on looking at a still picture.
                for playback in [running.playback] if running.playback else self._playbacks:
                    playback.until_s = min(playback.until_s, now)
            self._observer.log("program-ended", **program.as_json())
            self._observer.note(self._experiment.topology.names.with_labels(program.ending))

    def halt(self) -> None:
        """Stop reading, so that no viewer sees the run's end."""
        self._is_halted = True
        if self._reader:
            self._reader.join()
        if self._sent:
            self._sent.read()

    def close(self) -> None:
        self.halt()
        self._end(list(self._running.values()))
        for playback in self._playbacks:
            playback.close()
        self._outputs.close()
        if self._sent:
            self._sent.close()
        self._selector.close()


def _last_line(log: Path) -> str:
    with suppress(OSError), log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - 1000))
        lines = file.read().decode(errors="replace").strip().splitlines()
        return printable(lines[-1].strip()[:200]) if lines else ""
    return ""
