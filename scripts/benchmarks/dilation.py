"""Whether `--slow auto` lets two cores carry the papers' loads, and agree with the simulator."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

from scripts.benchmarks import Figure, at_least, at_most
from scripts.benchmarks.large_run import run_with_a_failure
from testbed import Testbed

SEEDS = range(101, 111)
"""None of these was used to set the costs in `config/load.py`."""
_PAPER = {"rate": "8M", "detect_ms": 450}


def measure_paper(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    """Yield the figures of the Virtual Wall's silent failure, at the paper's rate."""
    for protocol in "lcast", "gcmr", "pim":
        runs = {
            engine: [
                _silent_failure(
                    topology, folder / f"{protocol}-{engine}-{seed}", protocol, seed, how
                )
                for seed in SEEDS
            ]
            for engine, how in (("emulate", {"slow": "auto"}), ("simulate", {"engine": "simulate"}))
        }
        emulated, simulated = (fmean(map(_recovery_ms, each)) for each in runs.values())
        name = f"{protocol}, {_factors(runs['emulate'])}"
        trusted = sum(run["fidelity"]["ok"] for run in runs["emulate"])
        yield at_least(f"{name}: runs with fidelity.ok", trusted, "", len(SEEDS))
        yield Figure(f"{name}: mean recovery", emulated, "ms")
        yield Figure(f"{protocol}, simulated: mean recovery", simulated, "ms")
        yield at_most(f"{name}: the means differ by", 100 * abs(emulated / simulated - 1), "%", 10)


def measure_everyone(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    """Yield the figures of the same run under Lcast, when every other AS has joined at once."""
    others = len(Testbed(topology, engine="simulate").topology.nodes) - 1
    run = _silent_failure(
        topology,
        folder,
        "lcast",
        SEEDS[0],
        {"slow": "auto", "receivers": others, "join_together": True},
    )
    name, receivers = f"lcast to {others}, {_factors([run])}", run["receivers"].values()
    stray = sum(each["lost"] - each["lost_to"]["failure"] for each in receivers)
    yield Figure(f"{name}: recovery", _recovery_ms(run), "ms")
    yield at_most(f"{name}: fidelity warnings", len(run["fidelity"]["warnings"]), "", 0)
    yield at_most(f"{name}: packets lost outside the failure", stray, "", 0)


def measure_large(
    ases: int, bgp: str, topology: str, repeats: int, folder: Path
) -> Iterator[Figure]:
    """Yield the figures of GCMR's repair on a sample of a large map."""
    options = "--protocol=gcmr", f"--sample={ases}", f"--bgp={bgp}", "--slow=auto"
    run = run_with_a_failure(folder, topology, *options).results
    name = f"gcmr on {ases} ASes with --bgp {bgp}, {_factors([run])}"
    yield Figure(f"{name}: recovery", _recovery_ms(run), "ms")
    yield at_most(f"{name}: fidelity warnings", len(run["fidelity"]["warnings"]), "", 0)


def _silent_failure(
    topology: str, folder: Path, protocol: str, seed: int, options: dict[str, Any]
) -> dict[str, Any]:
    """Drop as1-as6, and return the results. The seed chooses the receivers."""
    with Testbed(topology, protocol=protocol, seed=seed, out=folder, **_PAPER, **options) as t:
        t.wait(0.5)
        links = t.tree().links
        t.link(*(("as1", "as6") if ("as1", "as6") in links else links[0]), "drop")
        t.wait_recovered()
    return t.results()


def _recovery_ms(results: dict[str, Any]) -> float:
    [failure] = results["failures"]
    return math.inf if failure["recovery_ms"] is None else float(failure["recovery_ms"])


def _factors(runs: list[dict[str, Any]]) -> str:
    factors = sorted({run["settings"]["slow"] for run in runs})
    return f"slowed {' or '.join(map(str, factors))} times"
