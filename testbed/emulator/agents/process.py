"""Calling the methods of an object, such as an `AgentHost`, that runs in another process."""

from __future__ import annotations

import socket
import struct
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent import futures
from concurrent.futures import Future
from contextlib import suppress
from itertools import count
from multiprocessing.connection import Connection
from typing import Any

from testbed.emulator.kernel.sandbox import Sandbox
from testbed.engine.threads import reporting, start_thread

Notice = tuple[Any, ...]
_PATIENCE_S = 60


class HostProcess:
    def __init__(
        self,
        sandbox: Sandbox,
        name: str,
        module: str,
        descriptors: Sequence[int],
        on_notice: Callable[[Notice], None],
        environment: Mapping[str, str] | None = None,
        log: str = "controller",
    ) -> None:
        """Start `module`. It inherits `descriptors`, and `on_notice` gets all but its replies."""
        self._sandbox, self._name, self._on_notice = sandbox, name, on_notice
        self._calls: dict[int, Future[Any]] = {}
        self._tickets = count()
        self._ended = False
        self._lock = threading.Lock()
        ours, theirs = socket.socketpair()
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, struct.pack("ll", _PATIENCE_S, 0))
        with theirs:
            self.process = sandbox.python_daemon(
                name,
                sandbox.nowhere,
                module,
                str(theirs.fileno()),
                log=log,
                pass_fds=[theirs.fileno(), *descriptors],
                env=environment or {},
            )
        self._connection = Connection(ours.detach())
        self._listener = start_thread(name, self._listen, sandbox.fail)

    def ask(self, method: str, *arguments: object) -> None:
        """Call a method in the process, without waiting for its end.

        If the process has died, others will say so.
        """
        with self._lock, suppress(OSError):
            self._connection.send((None, method, arguments))

    def call(self, method: str, *arguments: object) -> Any:
        try:
            return self.try_call(method, *arguments)
        except EOFError:
            raise self._sandbox.lost(self._name) from None

    def try_call(self, method: str, *arguments: object) -> Any:
        """Call a method in the process, and raise `EOFError` if that has ended or hangs."""
        answer: Future[Any] = Future()
        try:
            with self._lock:
                if self._ended:
                    raise EOFError
                self._calls[ticket := next(self._tickets)] = answer
                self._connection.send((ticket, method, arguments))
            return answer.result(timeout=_PATIENCE_S)
        except (OSError, futures.TimeoutError):
            self._ended = True  # Or each later call would wait as long.
            raise EOFError from None

    def close(self) -> None:
        """Call once the process has ended."""
        self._listener.join()
        with self._lock:
            self._connection.close()

    def _listen(self) -> None:
        while True:
            try:
                notice = self._connection.recv()
            except (EOFError, OSError):
                break
            if notice[0] == "reply":
                self._calls.pop(notice[1]).set_result(notice[2])
            else:
                with reporting(self._name, self._sandbox.fail):  # Replies must still be read.
                    self._on_notice(notice)
        with self._lock:
            self._ended = True
            for answer in self._calls.values():
                answer.set_exception(EOFError())
