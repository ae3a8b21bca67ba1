"""The simulator at the default timers, against a release. Each run is the command a user types."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from scripts.benchmarks import Figure, at_least, at_most
from scripts.benchmarks.release import RELEASE, unpacked_release
from testbed import RunFailed
from testbed.bootstrap import CHECKOUT

_WAIT = "wait 600"
_INTERNET = "internet:78000"


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    messages: int

    def microseconds_a_message(self, start: Run) -> float:
        """`start` is the same run with no wait."""
        return 1e6 * (self.seconds - start.seconds) / (self.messages - start.messages)


def run(code: Path, options: Sequence[str], script: str, folder: Path) -> Run:
    command = [sys.executable, "-m", "testbed.run", *options, "--engine", "simulate"]
    began = time.monotonic()
    with subprocess.Popen(
        [*command, "--out", str(folder)], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, cwd=code
    ) as process:
        assert process.stdin
        process.stdin.write(f"{script}\n".encode())
        process.stdin.close()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    seconds = time.monotonic() - began
    if process.returncode:
        raise RunFailed(f"{' '.join(command)} ended with status {process.returncode}")
    results = json.loads((folder / "results.json").read_text())
    if not all(receiver["served"] for receiver in results["receivers"].values()):
        raise RunFailed(f"a receiver was not served in {folder}")
    return Run(seconds, usage.ru_maxrss * 1024 / 1e6, results["control"]["messages"])


def measure_calm(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    """A hundred receivers for ten minutes."""
    with unpacked_release() as release:
        for protocol in "gcmr", "pim", "lcast":
            options = topology, "--protocol", protocol, "--receivers", "100"
            yield from _calm(protocol, options, release, folder / protocol)


def _calm(protocol: str, options: Sequence[str], release: Path, folder: Path) -> Iterator[Figure]:
    long_way = *options, "--every-message"
    old_start = run(release, options, "", folder / "release-start")
    old = run(release, options, _WAIT, folder / "release")
    new = run(CHECKOUT, options, _WAIT, folder / "today")
    each_start = run(CHECKOUT, long_way, "", folder / "every-start")
    each = run(CHECKOUT, long_way, _WAIT, folder / "every")
    name = f"simulated {protocol}, {_WAIT}"
    yield Figure(f"{name}: release {RELEASE}", old.seconds, "s")
    yield Figure(f"{name}: today", new.seconds, "s")
    yield at_least(f"{name}: the release over today", old.seconds / new.seconds, "x", 10)
    before, now = old.microseconds_a_message(old_start), each.microseconds_a_message(each_start)
    name = f"simulated {protocol}, one message"
    yield Figure(f"{name}: release {RELEASE}", before, "us")
    yield Figure(f"{name}: today, with --every-message", now, "us")
    yield at_most(f"{name}: today over the release", now / before, "x", 0.5)


def measure_internet(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    """`topology` should be CAIDA's map of November 2013."""

    def gcmr(code: Path, name: str, receivers: int) -> Run:
        options = name, "--protocol", "gcmr", "--receivers", str(receivers)
        return run(code, options, "", folder / str(receivers))

    with unpacked_release() as release:
        old = gcmr(release, topology, 1000)
    new, large = gcmr(CHECKOUT, topology, 4000), gcmr(CHECKOUT, _INTERNET, 2000)
    yield Figure(f"simulated gcmr, 1,000 receivers: release {RELEASE}", old.seconds, "s")
    yield at_most("simulated gcmr, 4,000 receivers: today", new.seconds, "s", old.seconds / 2)
    yield Figure("simulated gcmr, 4,000 receivers: memory", new.megabytes, "MB")
    name = f"simulated gcmr, 2,000 receivers of {_INTERNET}"
    yield at_most(f"{name}: today", large.seconds, "s", old.seconds)
    yield at_most(f"{name}: memory", large.megabytes, "MB", 4000)
