"""Start, stop and memory: the whole command, against stock Mininet on the same graph."""

from __future__ import annotations

import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

from scripts.benchmarks import Figure, at_least, at_most
from scripts.benchmarks.stock_mininet import StockMininet
from testbed import RunFailed, Testbed
from testbed.emulator import preflight


def measure(topology: str, repeats: int, folder: Path) -> list[Figure]:
    preflight.check(Testbed(topology).experiment)
    ours, stock = [], []
    for repeat in range(repeats):
        _await_idle_machine()
        ours.append(_time_testbed(topology, folder / f"testbed-{repeat}"))
        _await_idle_machine()
        with StockMininet(topology, folder / f"stock-{repeat}") as mininet:
            stock.append((mininet.ask("start"), mininet.ask("stop")))
    start_s, stop_s, processes_mb, kernel_mb = map(median, zip(*ours, strict=True))
    stock_start_s, stock_stop_s = map(median, zip(*stock, strict=True))
    return [
        Figure("to the prompt: BGP converged, receivers served", start_s, "s"),
        Figure("from the prompt to exit, results written", stop_s, "s"),
        Figure("stock Mininet: start", stock_start_s, "s"),
        Figure("stock Mininet: stop", stock_stop_s, "s"),
        at_least("start, stock over ours", stock_start_s / start_s, "x", 1),
        at_least(
            "start plus stop, stock over ours",
            (stock_start_s + stock_stop_s) / (start_s + stop_s),
            "x",
            4,
        ),
        at_most("memory at the prompt, processes and kernel", processes_mb + kernel_mb, "MB", 1500),
    ]


def _time_testbed(topology: str, folder: Path) -> tuple[float, float, float, float]:
    command = [sys.executable, "-m", "testbed.run", topology, "--out", str(folder)]
    kernel_mb, began = _kernel_mb(), time.monotonic()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        assert run.stdout
        ready = any(line.startswith("Ready") for line in run.stdout)
        start_s = time.monotonic() - began
        memory = _processes_mb(run.pid), _kernel_mb() - kernel_mb
        began = time.monotonic()
        run.communicate()
    if run.returncode or not ready:
        raise RunFailed(f"the testbed failed; see {folder}")
    return start_s, time.monotonic() - began, *memory


def _megabytes(path: Path, *fields: str) -> float:
    sizes = re.findall(rf"^(?:{'|'.join(fields)}):\s+(\d+) kB", path.read_text(), re.MULTILINE)
    return sum(map(int, sizes)) * 1024 / 1e6


def _kernel_mb() -> float:
    return _megabytes(Path("/proc/meminfo"), "Slab", "PageTables", "VmallocUsed", "Percpu")


def _processes_mb(root: int) -> float:
    """The proportional set size of a process and its children, which are all of a run's."""
    total = 0.0
    for status in Path("/proc").glob("[0-9]*/status"):
        with suppress(OSError):
            if re.search(rf"^P?Pid:\s+{root}$", status.read_text(), re.MULTILINE):
                total += _megabytes(status.with_name("smaps_rollup"), "Pss")
    return total


def _await_idle_machine(limit_s: float = 30) -> None:
    """The kernel removes namespaces in the background, which must not slow the next contender."""

    def busy_and_all() -> tuple[int, int]:
        ticks = list(map(int, Path("/proc/stat").read_text().split()[1:9]))
        return sum(ticks) - ticks[3] - ticks[4], sum(ticks)

    deadline = time.monotonic() + limit_s
    while time.monotonic() < deadline:
        busy, total = busy_and_all()
        time.sleep(1)
        later_busy, later_total = busy_and_all()
        if later_busy - busy < 0.05 * (later_total - total):
            return
