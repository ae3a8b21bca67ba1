"""How soon GCMR mends a failed link under 8 Mbit/s, over several seeds."""

from __future__ import annotations

import math
from pathlib import Path
from statistics import median

from scripts.benchmarks import Figure, at_most
from testbed import Testbed


def measure(topology: str, repeats: int, folder: Path) -> list[Figure]:
    figures = []
    for name, state, no_delay, bound_ms in (
        ("carrier loss, no delay", "down", True, 50),
        ("silent drop, with delays", "drop", False, 1000),
    ):
        times = [
            _recovery_ms(topology, seed, state, no_delay, folder / f"{state}-{seed}")
            for seed in range(1, repeats + 1)
        ]
        figures.append(Figure(f"GCMR recovery, {name}: median", median(times), "ms"))
        figures.append(at_most(f"GCMR recovery, {name}: worst", max(times), "ms", bound_ms))
    return figures


def _recovery_ms(topology: str, seed: int, state: str, no_delay: bool, folder: Path) -> float:
    """Fail as1-as6 or, if the tree does not use it, the tree's first link."""
    with Testbed(
        topology, protocol="gcmr", seed=seed, rate="8M", no_delay=no_delay, out=folder
    ) as t:
        t.wait(1)
        links = t.tree().links
        t.link(*(("as1", "as6") if ("as1", "as6") in links else links[0]), state)
        outcome = t.wait_recovered()
    assert outcome
    return math.inf if outcome.recovery_ms is None else outcome.recovery_ms
