"""Emulating samples of a large map, with real BGP and 100 receivers, against topo207."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from scripts.benchmarks import Figure, at_least, at_most
from scripts.benchmarks.timing import TimedRun, time_run

_SIZE, _RECEIVERS, _RATE, _STREAM_S = 2070, 100, "200k", 10
_OTHER_SIZES = 500, 1000


def measure(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    for protocol in "gcmr", "lcast":
        usual = "topo207", "--protocol", protocol
        base_s = median(
            time_run(folder / f"{protocol}-{n}", *usual).start_s for n in range(repeats)
        )
        name, run = _run(topology, _SIZE, protocol, folder)
        yield Figure(f"{protocol}, topo207: to the prompt", base_s, "s")
        yield from _figures(name, run)
        yield at_most(f"{name}: start over topo207's", run.start_s / base_s, "x", 15)


def measure_sizes(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    for size in _OTHER_SIZES:
        yield from _figures(*_run(topology, size, "gcmr", folder))


def _run(topology: str, size: int, protocol: str, folder: Path) -> tuple[str, TimedRun]:
    options = "--sample", size, "--protocol", protocol, "--receivers", _RECEIVERS, "--rate", _RATE
    run = time_run(folder / f"{protocol}-of-{size}", topology, *options, stream_s=_STREAM_S)
    return f"{protocol}, {size} ASes, {run.results['topology']['links']} links", run


def _figures(name: str, run: TimedRun) -> Iterator[Figure]:
    receivers, fidelity = run.results["receivers"].values(), run.results["fidelity"]
    yield Figure(f"{name}: to the prompt", run.start_s, "s")
    yield Figure(f"{name}: to exit", run.stop_s, "s")
    yield at_most(f"{name}: memory, with all the kernel's", run.memory_mb / 1000, "GB", 12)
    yield at_least(f"{name}: served", sum(r["served"] for r in receivers), "", _RECEIVERS)
    yield at_least(f"{name}: in the tree", len(run.results["tree"]["reached"]), "", _RECEIVERS)
    yield Figure(f"{name}: processors busy", 100 * fidelity["measured"]["cpu_busy_share"], "%")
    yield at_most(f"{name}: fidelity warnings", len(fidelity["warnings"]), "", 0)
