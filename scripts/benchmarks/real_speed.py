"""What an emulated run costs at `--slow 1`, by turns with a release on the same machine."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

from scripts.benchmarks import Figure, at_least, at_most, capacity
from scripts.benchmarks.release import LATEST_RELEASE, unpacked_release
from scripts.benchmarks.timing import await_idle_machine, processor_seconds
from testbed import RunFailed
from testbed.bootstrap import CHECKOUT
from topologies import load

_SETTLING_S, _CALM_S = 10, 10
"""The searches that the joins began have been forgotten after the first."""


def measure_calm(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    """Yield the processor time of GCMR at 50 kbit/s, to ten receivers and to every AS."""
    gcmr = topology, "--protocol=gcmr", "--rate=50k"
    for receivers in 10, _others(topology):
        options = *gcmr, f"--receivers={receivers}", "--join-together"
        name, trial = f"calm gcmr to {receivers}", partial(_calm_cores, options)
        release, today, ratio = _by_turns(trial, repeats, folder / str(receivers))
        yield Figure(f"{name}: release {LATEST_RELEASE}", release, "cores")
        yield Figure(f"{name}: today", today, "cores")
        yield at_most(f"{name}: today over the release", ratio, "x", 0.333)


def measure_everyone(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    """Yield how often Lcast carries 2 Mbit/s cleanly to every AS, as they join one by one."""
    options = topology, "--receivers", str(others := _others(topology))
    with unpacked_release(LATEST_RELEASE) as release:
        before, today = (
            sum(
                not capacity.run(code, options, 2, folder / f"{name}-{n}").fault
                for n in range(times)
            )
            for name, code, times in (("release", release, 1), ("today", CHECKOUT, repeats))
        )
    yield Figure(f"lcast to {others} at 2 Mbit/s, release {LATEST_RELEASE}: clean, of 1", before)
    yield at_least(f"lcast to {others} at 2 Mbit/s, today: clean, of {repeats}", today, "", repeats)


def measure_command(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    """Yield the time from the command to its exit."""
    release, today, ratio = _by_turns(partial(_command_s, topology), repeats, folder)
    yield Figure(f"from the command to its exit: release {LATEST_RELEASE}", release, "s")
    yield Figure("from the command to its exit: today", today, "s")
    yield at_least("from the command to its exit: the release over today", 1 / ratio, "x", 1.5)


def _others(topology: str) -> int:
    return len(load(topology).largest_component().nodes) - 1


def _by_turns(
    trial: Callable[[Path, Path], float], repeats: int, folder: Path
) -> tuple[float, float, float]:
    """Return the medians of the release's figure, of today's, and of today's over the release's."""
    with unpacked_release(LATEST_RELEASE) as release:
        for code in release, CHECKOUT:  # Neither is to pay for compiling.
            packages = "controllers", "testbed", "topologies", "traffic"
            subprocess.run([sys.executable, "-m", "compileall", "-q", *packages], cwd=code)
        pairs = [
            (trial(release, folder / f"release-{turn}"), trial(CHECKOUT, folder / f"today-{turn}"))
            for turn in range(repeats)
        ]
    before, today = zip(*pairs, strict=True)
    return median(before), median(today), median(b / a for a, b in pairs)


def _start(code: Path, folder: Path, *options: str) -> subprocess.Popen[str]:
    command = [sys.executable, "-m", "testbed.run", *options, "--out", str(folder)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, cwd=code)


def _end(run: subprocess.Popen[str], folder: Path) -> None:
    run.communicate()
    if run.returncode:
        raise RunFailed(f"the testbed failed; see {folder}")


def _command_s(topology: str, code: Path, folder: Path) -> float:
    await_idle_machine()
    began = time.monotonic()
    _end(_start(code, folder, topology), folder)
    return time.monotonic() - began


def _calm_cores(options: tuple[str, ...], code: Path, folder: Path) -> float:
    await_idle_machine()
    with _start(code, folder, *options) as run:
        any(line.startswith("Ready") for line in run.stdout or ())
        time.sleep(_SETTLING_S)
        before_s = processor_seconds(run.pid)
        time.sleep(_CALM_S)
        cores = (processor_seconds(run.pid) - before_s) / _CALM_S
        _end(run, folder)
    return cores
