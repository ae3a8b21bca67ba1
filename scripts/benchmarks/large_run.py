"""One run on a large map as a user types it: the stream, a failure on its tree, and the exit."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import networkx as nx

from scripts.benchmarks import Figure, at_least, at_most
from scripts.benchmarks.timing import TimedRun, time_run
from testbed import RunFailed
from topologies import Topology, as_name, load

_RATE, _STREAM_S = "100k", 10
_TRACING_S = 120

Ends = tuple[int, int]


def spare_links(topology: Topology, links: Iterable[Ends]) -> list[Ends]:
    """Those of `links` whose failure cuts nobody off."""
    graph: Any = nx.Graph((link.a, link.b) for link in topology.links)
    bridges: set[object] = set(nx.bridges(graph))
    return [(a, b) for a, b in links if (a, b) not in bridges and (b, a) not in bridges]


def run_with_a_failure(folder: Path, *options: object) -> TimedRun:
    def script() -> str:
        a, b = map(as_name, _busiest_link(folder))
        return f"link {a} {b} down\nwait recovered\n"

    return time_run(folder, *options, "--rate", _RATE, stream_s=_STREAM_S, script=script)


def _busiest_link(folder: Path) -> Ends:
    """Of the tree's links that can be spared, the one with the most of the tree behind it."""
    deadline = time.monotonic() + _TRACING_S
    while not (trees := [event for event in _events(folder) if event["event"] == "tree"]):
        if time.monotonic() > deadline:
            raise RunFailed(f"no tree was traced in {folder}")
        time.sleep(1)
    topology = load(str(folder / "topology.json"))
    source = next(event["source"] for event in _events(folder) if event["event"] == "channel")
    tree = nx.relabel_nodes(nx.bfs_tree(nx.DiGraph(trees[-1]["links"]), source), topology.find)
    spare = spare_links(topology, sorted(tree.edges))
    return max(spare, key=lambda link: len(nx.descendants(tree, link[1])))


def _events(folder: Path) -> list[dict[str, Any]]:
    *lines, _unfinished = (folder / "events.jsonl").read_text().split("\n")
    return list(map(json.loads, lines))


def figures(name: str, run: TimedRun, most_gb: float) -> Iterator[Figure]:
    receivers, fidelity = run.results["receivers"].values(), run.results["fidelity"]
    [failure] = run.results["failures"]
    time_ms = failure["recovery_ms"]
    yield Figure(f"{name}: links", run.results["topology"]["links"])
    yield Figure(f"{name}: to the prompt", run.start_s, "s")
    yield at_most(f"{name}: memory, with all the kernel's", run.memory_mb / 1000, "GB", most_gb)
    yield Figure(f"{name}: receivers that the failure hit", len(failure["affected"]))
    yield Figure(f"{name}: recovery", math.inf if time_ms is None else time_ms, "ms")
    served = sum(receiver["served"] for receiver in receivers)
    yield at_least(f"{name}: served after it", served, "", len(receivers))
    yield Figure(f"{name}: processors busy", 100 * fidelity["measured"]["cpu_busy_share"], "%")
    yield at_most(f"{name}: fidelity warnings", len(fidelity["warnings"]), "", 0)
    yield Figure(f"{name}: to exit", run.stop_s, "s")
    yield at_most(f"{name}: to exit and be cleared away", run.clearing_s, "s", 30)
