"""`--bgp model` against BIRD: the same failures of a PIM-SSM tree under both."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from random import Random
from statistics import median, quantiles

from scripts.benchmarks import Figure, at_least, at_most
from scripts.benchmarks.large_run import spare_links
from testbed import RunFailed, Testbed
from testbed.emulator.engine import Emulator

_FAILURES, _RECEIVERS = 50, 20
_BETWEEN_REPAIRS = 10
"""A repair takes longer than a failure, so several links are repaired together."""

Ends = tuple[int, int]


@dataclass(frozen=True)
class Aftermath:
    link: Ends
    recovery_ms: float
    routes: dict[int, dict[int, int]]
    tree: list[Ends]


def measure(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    for state in "down", "drop":
        real, real_warnings = _run(topology, "bird", state, [], folder)
        model, warnings = _run(topology, "model", state, [each.link for each in real], folder)
        pairs, name = list(zip(real, model, strict=True)), f"link {state}"
        same_routes = sum(a.routes == b.routes for a, b in pairs)
        yield at_least(f"{name}: failures that left the same routes", same_routes, "", _FAILURES)
        same_trees = sum(a.tree == b.tree for a, b in pairs)
        yield at_least(f"{name}: failures that left the same tree", same_trees, "", _FAILURES)
        yield from _spread(f"{name}: recovery with BIRD", [a.recovery_ms for a in real])
        yield from _spread(f"{name}: recovery with the model", [b.recovery_ms for b in model])
        differences_ms = [b.recovery_ms - a.recovery_ms for a, b in pairs]
        yield from _spread(f"{name}: the model less BIRD", differences_ms)
        yield at_most(f"{name}: fidelity warnings", real_warnings + warnings, "", 0)


def _spread(name: str, times_ms: list[float]) -> Iterator[Figure]:
    tenths = quantiles(times_ms, n=10)
    yield Figure(f"{name}, median", median(times_ms), "ms")
    yield Figure(f"{name}, 10th percentile", tenths[0], "ms")
    yield Figure(f"{name}, 90th percentile", tenths[-1], "ms")


def _run(
    topology: str, bgp: str, state: str, links: list[Ends], folder: Path
) -> tuple[list[Aftermath], int]:
    """Without `links`, each is drawn from the tree as it then is. Also counts the warnings."""
    seen: list[Aftermath] = []
    random, out = Random(state), folder / f"{state}-{bgp}"
    with Testbed(topology, protocol="pim", bgp=bgp, receivers=_RECEIVERS, out=out) as t:
        while len(seen) < _FAILURES:
            broken: list[Ends] = []
            tree = sorted(t.follow().links)
            while len(broken) < _BETWEEN_REPAIRS:
                spare = spare_links(t.topology.without(links=broken), tree)
                broken.append(links[len(seen)] if links else random.choice(spare))
                seen.append(_fail(t, broken[-1], state))
                tree = seen[-1].tree
            _repair(t, broken)
    return seen, len(t.results()["fidelity"]["warnings"])


def _fail(t: Testbed, link: Ends, state: str) -> Aftermath:
    t.link(*link, state)
    outcome = t.wait_recovered()
    if not outcome or outcome.recovery_ms is None:
        raise RunFailed(f"the stream did not recover from the failure of {link}")
    assert isinstance(t.engine, Emulator)
    tree, core = sorted(t.follow().links), t.engine.core
    return Aftermath(link, outcome.recovery_ms, {n: core.next_hops(n) for n in core.routers}, tree)


def _repair(t: Testbed, links: list[Ends]) -> None:
    t.links(links, "up")
    waiting = {node for link in links for node in link}
    while not (all(map(t.engine.has_sessions, waiting)) and t.engine.has_converged()):
        t.wait(0.25)
    t.wait_recovered()
