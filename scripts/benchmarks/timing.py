"""Timing the whole command from outside, and weighing what it holds at the prompt."""

from __future__ import annotations

import json
import math
import re
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from testbed import RunFailed
from testbed.bootstrap import CHECKOUT
from testbed.emulator.kernel.processors import Load

_FEW_ORPHANS = 20
"""The machine may have some of its own."""


@dataclass(frozen=True)
class TimedRun:
    start_s: float
    stop_s: float
    memory_mb: float
    """Its processes' proportional set sizes, and all of the kernel's own memory.

    The kernel's growth alone would be too little if it was freeing an earlier run meanwhile.
    """
    results: dict[str, Any]
    clearing_s: float
    """After a script: from asking it to exit, to the end of the machine's first idle second."""


def time_run(
    folder: Path,
    *options: object,
    stream_s: float = 0,
    script: Callable[[], str] | None = None,
    code: Path = CHECKOUT,
) -> TimedRun:
    """Start a run, and end it at once, or weigh it after `stream_s` at its prompt.

    What `script` then returns is typed, and must end with a `wait recovered`.
    """
    command = [sys.executable, "-m", "testbed.run", *map(str, options), "--out", str(folder)]
    await_idle_machine()
    began, pipe = time.monotonic(), subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, cwd=code) as run:
        assert run.stdin and run.stdout
        ready = any(line.startswith("Ready") for line in run.stdout)
        start_s = time.monotonic() - began
        time.sleep(stream_s)
        memory_mb = processes_mb(run.pid) + _kernel_mb() if stream_s else math.nan
        if ready and script:
            print(script(), file=run.stdin, flush=True)
            ready = any("receivers served" in line for line in run.stdout)
        began = time.monotonic()
        run.communicate()
    stop_s = time.monotonic() - began
    if run.returncode or not ready:
        raise RunFailed(f"the testbed failed; see {folder}")
    if script:
        await_idle_machine()
    clearing_s = time.monotonic() - began if script else math.nan
    results = json.loads((folder / "results.json").read_bytes())
    return TimedRun(start_s, stop_s, memory_mb, results, clearing_s)


def await_idle_machine(limit_s: float = 180) -> None:
    """The kernel removes namespaces in the background, which must not slow the next contender.

    It begins when their connections have timed out, and is idle until then.
    """
    deadline = time.monotonic() + limit_s
    while time.monotonic() < deadline:
        orphans, before = _orphaned_connections(), Load.read({})
        time.sleep(1)
        if orphans < _FEW_ORPHANS and Load.read({}).busy_share(before) < 0.05:
            return


def _orphaned_connections() -> int:
    """Those that outlive their process, in all namespaces."""
    return int(re.findall(r"orphan (\d+)", Path("/proc/net/sockstat").read_text())[0])


def _megabytes(path: Path, *fields: str) -> float:
    sizes = re.findall(rf"^(?:{'|'.join(fields)}):\s+(\d+) kB", path.read_text(), re.MULTILINE)
    return sum(map(int, sizes)) * 1024 / 1e6


def _kernel_mb() -> float:
    return _megabytes(Path("/proc/meminfo"), "Slab", "PageTables", "VmallocUsed", "Percpu")


def _processes(root: int) -> Iterator[Path]:
    """Yield the folders in /proc of a process and its descendants, which are all of a run's."""
    children = defaultdict(list)
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, IndexError):
            children[int(stat.read_text().rpartition(")")[2].split()[1])].append(stat.parent)
    family = [Path("/proc", str(root))]
    for process in family:
        family += children[int(process.name)]
        yield process


def processes_mb(root: int) -> float:
    """Return the sum of a run's proportional set sizes."""
    total = 0.0
    for process in _processes(root):
        with suppress(OSError):
            total += _megabytes(process / "smaps_rollup", "Pss")
    return total


def processor_seconds(root: int) -> float:
    """Return how long a run's present threads have run, with the forwarding that they cause."""
    total_ns = 0
    for process in _processes(root):
        with suppress(OSError):
            total_ns += sum(int(f.read_text().split()[0]) for f in process.glob("task/*/schedstat"))
    return total_ns / 1e9
