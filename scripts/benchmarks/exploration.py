"""The simulator's model of path exploration against FRR, at its advertisement interval of 30 s."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

from scripts.benchmarks import Figure
from testbed import Testbed

_FIRST_SEED = 101
_CALM_S = 70
"""FRR sends its routes again one interval after start-up, which begins another."""


def measure(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    """Yield the longest outage of PIM-SSM in each engine, when the map's own link loses carrier."""
    for seed in range(_FIRST_SEED, _FIRST_SEED + repeats):
        for engine in "simulate", "emulate":
            options = {"engine": engine, "seed": seed, "out": folder / f"{engine}-{seed}"}
            with Testbed(
                topology, protocol="pim", bgp="frr", timers="paper", rate="200k", **options
            ) as t:
                t.wait(_CALM_S)
                t.link(*(t.topology.focus_link or t.follow().links[0]), "down")
                outcome = t.wait_recovered()
            assert outcome
            outage_ms = math.inf if outcome.outage_ms is None else outcome.outage_ms
            yield Figure(f"seed {seed}, {engine}d: outage", outage_ms / 1000, "s")
            slow = sum((each.outage_ms or math.inf) > 1000 for each in outcome.outages.values())
            yield Figure(f"seed {seed}, {engine}d: receivers that were out for over 1 s", slow)
