"""The highest rate that a run carries cleanly: everyone served, nothing lost, and `fidelity.ok`.

Today's code and a release take turns on the same machine. The limit is today's code with
`--no-delay`, whose packets never leave the kernel between routers. Each rate is tried once.
"""

from __future__ import annotations

import json
import os
import select
import subprocess
import sys
import time
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from subprocess import PIPE

from scripts.benchmarks import Figure, at_least, at_most
from scripts.benchmarks.release import RELEASE, unpacked_release
from scripts.benchmarks.timing import await_idle_machine
from testbed.bootstrap import CHECKOUT
from testbed.emulator.kernel.processors import Load
from topologies import load

RATES_MBPS = 0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 25, 32, 40, 50, 64, 80, 100
_STREAM_S = 10
_START_LIMIT_S, _STOP_LIMIT_S = 120, 20


@dataclass(frozen=True)
class Case:
    name: str
    options: Sequence[str]
    first_mbps: tuple[float, float, float]
    """Where the search begins, for the release, today's code and the limit. It only saves time."""
    target_mbps: float = 0
    target_times: float = 0


@dataclass(frozen=True)
class Trial:
    fault: str | None
    """Why it was not clean."""
    busy_share: float = 1
    """Of the processors while the stream flowed, without what a virtual machine's host took."""
    stolen_share: float = 0


def cases(everyone: str) -> list[Case]:
    to_all = "--receivers", everyone
    return [
        Case("gcmr to every AS", ("--protocol", "gcmr", *to_all), (1.5, 3, 6), target_times=3),
        Case("lcast to every AS", to_all, (0.25, 1, 1.5), target_mbps=1),
        Case("lcast to ten, Open vSwitch", ("--xtr", "ovs"), (5, 8, 10), target_mbps=8),
        Case("lcast to ten, kernel xTRs", ("--xtr", "kernel"), (16, 25, 50), target_mbps=25),
    ]


def measure(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    everyone = str(len(load(topology).largest_component().nodes) - 1)
    topology = str(Path(topology).absolute()) if Path(topology).exists() else topology
    with unpacked_release() as release:
        for number, case in enumerate(cases(everyone), 1):
            yield from _compare(case, topology, release, folder / str(number))
        options = topology, *cases(everyone)[0].options
        yield from _processor_time(options, release, repeats, folder / "processors")


def _compare(case: Case, topology: str, release: Path, folder: Path) -> Iterator[Figure]:
    contenders: list[tuple[str, Path, list[str]]] = [
        ("release", release, []),
        ("today", CHECKOUT, []),
        ("limit", CHECKOUT, ["--no-delay"]),
    ]
    found = {}
    for (name, code, more), first in zip(contenders, case.first_mbps, strict=True):
        print(f"  {case.name}, {name}:", flush=True)
        options = topology, *case.options, *more
        found[name] = highest_clean_mbps(code, options, first, folder / name)
    yield Figure(f"{case.name}: release {RELEASE}", found["release"], "Mbit/s")
    target = case.target_mbps or case.target_times * found["release"]
    yield at_least(f"{case.name}: today", found["today"], "Mbit/s", target or RATES_MBPS[0])
    yield Figure(f"{case.name}: with no link delay", found["limit"], "Mbit/s")


def highest_clean_mbps(code: Path, options: Sequence[str], first: float, folder: Path) -> float:
    """Step up from a clean rate, or down from one that is not. It is 0 if none is clean."""
    at, clean = bisect_left(RATES_MBPS, first), {}
    while 0 <= at < len(RATES_MBPS) and at not in clean:
        clean[at] = not run(code, options, RATES_MBPS[at], folder / str(RATES_MBPS[at])).fault
        at += 1 if clean[at] else -1
    return max((RATES_MBPS[at] for at in clean if clean[at]), default=0)


def _processor_time(
    options: Sequence[str], release: Path, repeats: int, folder: Path
) -> Iterator[Figure]:
    print("  gcmr to every AS, the release and today by turns:", flush=True)
    pairs = [
        [
            run(code, options, 1, folder / f"{name}-{turn}").busy_share
            for name, code in (("release", release), ("today", CHECKOUT))
        ]
        for turn in range(repeats)
    ]
    name = "processors busy, gcmr to every AS at 1 Mbit/s"
    for who, shares in zip((f"release {RELEASE}", "today"), zip(*pairs, strict=True), strict=True):
        yield Figure(f"{name}: {who}", 100 * median(shares), "%")
    yield at_most(f"{name}: today over the release", median(b / a for a, b in pairs), "x", 0.5)


def run(code: Path, options: Sequence[str], rate_mbps: float, folder: Path) -> Trial:
    command = [sys.executable, "-m", "testbed.run", *options, "--rate", f"{rate_mbps}M"]
    await_idle_machine()
    command += ["--out", str(folder)]
    with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, cwd=code) as process:
        try:
            trial = _follow(process, folder)
        finally:
            process.kill()
    load = f"{trial.busy_share:.0%} busy, {trial.stolen_share:.0%} stolen"
    print(f"    {rate_mbps:g} Mbit/s: {trial.fault or 'clean'} ({load})", flush=True)
    return trial


def _follow(process: subprocess.Popen[bytes], folder: Path) -> Trial:
    if not _reaches_prompt(process):
        return Trial("it did not reach the prompt")
    before = Load.read({})
    time.sleep(_STREAM_S)
    after = Load.read({})
    stolen = after.stolen_share(before)
    shares = after.busy_share(before) - stolen, stolen
    try:
        process.communicate(timeout=_STOP_LIMIT_S)
    except subprocess.TimeoutExpired:
        return Trial("it did not stop", *shares)
    return Trial("it failed" if process.returncode else _fault(folder), *shares)


def _reaches_prompt(process: subprocess.Popen[bytes]) -> bool:
    assert process.stdout
    deadline, said = time.monotonic() + _START_LIMIT_S, b""
    while b"\nReady" not in said:
        is_in_time = select.select([process.stdout], [], [], max(0, deadline - time.monotonic()))[0]
        if not (is_in_time and (more := os.read(process.stdout.fileno(), 4096))):
            return False
        said += more
    return True


def _fault(folder: Path) -> str | None:
    results = json.loads((folder / "results.json").read_bytes())
    receivers = results["receivers"].values()
    if lost := sum(receiver["lost"] for receiver in receivers):
        return f"{lost} packets were lost"
    if not all(receiver["served"] for receiver in receivers):
        return "not everyone was served"
    return next((warning.partition(":")[0] for warning in results["fidelity"]["warnings"]), None)
