"""Emulating samples of a large map: with BIRD against a release, and with modelled BGP."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from scripts.benchmarks import Figure, at_least, at_most
from scripts.benchmarks.large_run import figures, run_with_a_failure
from scripts.benchmarks.release import RELEASE, unpacked_release
from scripts.benchmarks.timing import time_run
from testbed import RunFailed


def measure(topology: str, repeats: int, folder: Path, protocol: str = "gcmr") -> Iterator[Figure]:
    """BIRD in 2,070 ASes. The release's run only starts."""
    options = topology, "--sample", 2070, "--protocol", protocol, "--receivers", 100
    name, starts_s = f"{protocol}, 2070 ASes", []
    for number in range(1, repeats + 1):
        run = run_with_a_failure(folder / str(number), *options)
        starts_s.append(run.start_s)
        yield from figures(f"{name}, run {number}", run, most_gb=12)
    with unpacked_release() as release:
        try:
            old_s = time_run(folder / "release", *options, "--rate", "100k", code=release).start_s
        except RunFailed:
            yield Figure(f"{name}, release {RELEASE}: runs that failed to start", 1)
            return
    yield Figure(f"{name}, release {RELEASE}: to the prompt", old_s, "s")
    yield at_least(f"{name}: the release's start over our median", old_s / median(starts_s), "x", 2)


def measure_sizes(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    for size in 500, 1000:
        options = topology, "--sample", size, "--protocol", "gcmr", "--receivers", 100
        run = run_with_a_failure(folder / str(size), *options)
        yield from figures(f"gcmr, {size} ASes", run, most_gb=12)


def measure_modelled(protocol: str, topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    starts_s = []
    for size in 1000, 10_000:
        options = "--sample", size, "--bgp", "model", "--protocol", protocol, "--receivers", 200
        run = run_with_a_failure(folder / str(size), topology, *options)
        starts_s.append(run.start_s)
        yield from figures(f"{protocol}, {size} ASes, modelled BGP", run, most_gb=18)
    name = f"{protocol}, modelled BGP: start of 10,000 ASes over that of 1,000"
    yield at_most(name, starts_s[1] / starts_s[0], "x", 15)
