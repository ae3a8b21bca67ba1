"""Emulating maps whose ASes have many routers."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from scripts.benchmarks import Figure, at_most
from scripts.benchmarks.large_run import figures, run_with_a_failure
from scripts.benchmarks.timing import time_run


def measure_one_as(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    """Yield the start-up of a map as one AS, by turns with that of topo207."""
    pairs = [
        (
            time_run(folder / f"topo207-{turn}", "topo207").start_s,
            time_run(folder / f"one-as-{turn}", topology, "--domains", "one").start_s,
        )
        for turn in range(repeats)
    ]
    usual_s, one_as_s = map(median, zip(*pairs, strict=True))
    yield Figure("topo207: to the prompt", usual_s, "s")
    yield Figure("the map as one AS: to the prompt", one_as_s, "s")
    yield at_most("the map as one AS, over topo207", median(b / a for a, b in pairs), "x", 2)


def measure_pops(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    """Yield the figures of all 98 real ASes with modelled routing, and of a sample with BIRD."""
    for name, options in ("model", ("--bgp", "model")), ("bird", ("--sample", 300)):
        usual = "--protocol", "pim", "--receivers", 100
        run = run_with_a_failure(folder / name, "pops:98", *options, *usual)
        yield from figures(f"pops:98, {name}", run, most_gb=12)
        yield at_most(f"pops:98, {name}: to the prompt, in minutes", run.start_s / 60, "min", 3)
