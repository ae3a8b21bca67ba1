"""The machine's processors: what the kernel says of their load, and how they idle."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

_WAKE_LATENCY = Path("/dev/cpu_dma_latency")
_IDLE_DRIVER = Path("/sys/devices/system/cpu/cpuidle/current_driver")
_FULL_SHARE = 0.9
_MOST_WAITS_A_RUN = 100


def _read(pid: int, name: str) -> bytes:
    """In three system calls, since a run has thousands of processes."""
    descriptor = os.open(f"/proc/{pid}/{name}", os.O_RDONLY)
    try:
        return os.read(descriptor, 4096)
    finally:
        os.close(descriptor)


@dataclass(frozen=True)
class Load:
    """The use of the processors, as totals since the machine or the process started."""

    busy_ticks: int
    ticks: int
    waits_s: Mapping[tuple[int, str], float]
    """How long each process, by id and name, has been ready to run with no processor free."""
    runs_s: Mapping[tuple[int, str], float] = field(default_factory=dict)
    stolen_ticks: int = 0
    """The ticks in which a virtual machine's host ran something else. They count as busy."""

    @classmethod
    def read(cls, processes: Mapping[int, str]) -> Load:
        ticks = list(map(int, Path("/proc/stat").read_text().split()[1:9]))
        runs_s, waits_s = {}, {}
        for pid, name in processes.items():
            with suppress(OSError):  # It has just died, or the kernel keeps no such figure.
                ran_ns, waited_ns, _ = map(int, _read(pid, "schedstat").split())
                runs_s[pid, name], waits_s[pid, name] = ran_ns / 1e9, waited_ns / 1e9
        return cls(sum(ticks) - ticks[3] - ticks[4], sum(ticks), waits_s, runs_s, ticks[7])

    def busy_share(self, start: Load) -> float:
        return (self.busy_ticks - start.busy_ticks) / max(1, self.ticks - start.ticks)

    def stolen_share(self, start: Load) -> float:
        return (self.stolen_ticks - start.stolen_ticks) / max(1, self.ticks - start.ticks)

    def longest_wait(self, start: Load) -> tuple[float, str]:
        """Return the longest wait for a processor since `start`, in seconds, and who waited.

        Linux 6.18 now and then counts a whole sleep as a wait. So while the machine has room, a
        process that has hardly run is not believed.
        """
        is_full, waits = self.busy_share(start) >= _FULL_SHARE, []
        for key, total_s in self.waits_s.items():
            wait_s = total_s - start.waits_s.get(key, 0)
            ran_s = self.runs_s.get(key, 0) - start.runs_s.get(key, 0)
            if is_full or wait_s <= _MOST_WAITS_A_RUN * ran_s:
                waits.append((wait_s, key[1]))
        return max(waits, default=(0.0, ""))


@contextmanager
def kept_awake() -> Iterator[None]:
    """Have a virtual machine's idle processors poll instead of sleeping, where Linux offers that.

    A virtual processor that sleeps may wait milliseconds for its host to run it again. The request
    ends with its descriptor, however we exit.
    """
    with ExitStack() as request:
        with suppress(OSError):
            if _IDLE_DRIVER.read_text().strip() == "haltpoll":
                request.enter_context(_WAKE_LATENCY.open("r+b", buffering=0)).write(bytes(4))
        yield


def is_running(pid: int) -> bool:
    """Return whether a process has work to do, as against waiting for some."""
    try:
        return _read(pid, "stat").rpartition(b") ")[2][0] in b"RD"
    except OSError:
        return False


def backlog_drops() -> int:
    """Return how many packets found a processor's input queue full.

    All namespaces share those queues.
    """
    rows = Path("/proc/net/softnet_stat").read_text().splitlines()
    return sum(int(row.split()[1], 16) for row in rows)
