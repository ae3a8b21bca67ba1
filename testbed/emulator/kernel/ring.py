"""What the logs of eBPF socket filters share: the ring buffer, and the kernel's names and times."""

from __future__ import annotations

import mmap
import socket
import struct
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.emulator.kernel import bpf

SO_DETACH_BPF, SO_ATTACH_BPF, _SO_COOKIE = 27, 50, 57
_BUSY = 1 << 31


def cookie_of(sock: socket.socket) -> int:
    """Return the number by which an eBPF program knows a socket."""
    return int(struct.unpack("Q", sock.getsockopt(socket.SOL_SOCKET, _SO_COOKIE, 8))[0])


def epoch_offset_ns() -> int:
    """Return the wall clock less the monotonic one: the least disturbed of three readings."""
    return max(time.time_ns() - time.monotonic_ns() for _ in range(3))


class Ring:
    """A ring buffer of `size` bytes, whose records all have the same `fields`."""

    def __init__(self, ring: bpf.Map, size: int, fields: Sequence[tuple[Any, ...]]) -> None:
        self._size, page = size, mmap.PAGESIZE
        self._record = np.dtype([("length", "u4"), ("page", "u4"), *fields])
        # Our position, then the kernel's, then the records twice over, so that they never wrap.
        self._ours = mmap.mmap(ring.descriptor, page)
        self._kernels = mmap.mmap(
            ring.descriptor, page + 2 * size, prot=mmap.PROT_READ, offset=page
        )

    def take(self) -> NDArray[np.void]:
        """Return the new records, up to the first that another processor is still writing."""
        ours, kernels = (struct.unpack_from("Q", page)[0] for page in (self._ours, self._kernels))
        at, size = mmap.PAGESIZE + ours % self._size, self._record.itemsize
        records = np.frombuffer(self._kernels, self._record, (kernels - ours) // size, at)
        busy = np.flatnonzero(records["length"] & _BUSY)
        taken = self._kernels[at : at + size * (busy[0] if len(busy) else len(records))]
        # One store: `pack_into` would clear the bytes first, while the kernel reads them.
        with memoryview(self._ours).cast("Q") as position:
            position[0] = ours + len(taken)
        return np.frombuffer(taken, self._record)

    def close(self) -> None:
        self._ours.close()
        self._kernels.close()
