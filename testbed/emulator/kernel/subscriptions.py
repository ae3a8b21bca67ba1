"""Keeping the kernel's announcements from other processes for a while.

The kernel offers each new route to every subscribed socket on the machine, whatever its namespace.
With a subscriber on each router, filling their tables takes time in the square of their number.
"""

from __future__ import annotations

import os
import socket
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from testbed.emulator.kernel import linux


@contextmanager
def suspended(pids: Iterable[int]) -> Iterator[None]:
    """Make each process's first subscribed netlink socket miss all the news during a block."""
    with ExitStack() as stack:
        for pid in pids:
            with suppress(OSError):  # It has died, or we may not take its sockets.
                _suspend(pid, stack)
        yield


def _suspend(pid: int, stack: ExitStack) -> None:
    for sock in linux.sockets_of(pid):
        if sock.family == socket.AF_NETLINK:
            port, groups = sock.getsockname()
            if groups:
                sock.bind((port, 0))
                stack.callback(_resume, pid, os.fstat(sock.fileno()).st_ino, port, groups)
                return


def _resume(pid: int, inode: int, port: int, groups: int) -> None:
    """We keep no copy of the socket, which would take a descriptor for each router."""
    with suppress(ProcessLookupError, FileNotFoundError):  # The watcher reports its death.
        for sock in linux.sockets_of(pid):
            if os.fstat(sock.fileno()).st_ino == inode:
                sock.bind((port, groups))
                return
