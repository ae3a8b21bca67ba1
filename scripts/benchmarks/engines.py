"""The simulator against the emulator: the same run, and the same failure, in both."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from scripts.benchmarks import Figure, at_most
from testbed import Testbed
from testbed.experiments.gcmr.scale_sweep import PERIODIC

PROTOCOLS: dict[str, dict[str, str]] = {
    "lcast": {},
    "gcmr": {"cost": "delay"},
    "pim": {},
    "bier": {},
}
"""Under GCMR's cost of hops, the first of equal answers wins, and microseconds decide which."""
_SETTLE_S, _WINDOW_S = 3, 4


@dataclass(frozen=True)
class Observation:
    links: Counter[tuple[str, str]]
    setup_messages: int
    steady_messages: int
    """In `_WINDOW_S` of calm."""
    latencies_ms: dict[str, float]
    hops: dict[str, int]
    recovery_ms: float | None


def observe(
    topology: str, protocol: str, engine: str, folder: Path, failure: str | None = None
) -> Observation:
    options = {"protocol": protocol, "parameters": PROTOCOLS[protocol]}
    with Testbed(topology, engine=engine, out=folder, **options) as t:
        t.wait(_SETTLE_S)
        before = t.messages()
        t.wait(_WINDOW_S)
        steady = sum(t.messages().values()) - sum(before.values())
        links, status = t.tree().links, t.status()
        hops = {name: t.why(name).count(">") for name in status}
        if failure:
            t.link(*(("as1", "as6") if ("as1", "as6") in links else links[0]), failure)
            t.wait_recovered()
    recovery_ms = next((outcome["recovery_ms"] for outcome in t.results()["failures"]), None)
    # Lcast's registrations and probes are both its set-up and its keep-alive.
    periodic = (*PERIODIC, "rloc-probe", "rloc-probe-reply", "map-register", "map-notify")
    setup = sum(n for kind, n in before.items() if not kind.endswith(periodic))
    latencies = {name: receiver["latency_ms"] for name, receiver in status.items()}
    return Observation(Counter(links), setup, steady, latencies, hops, recovery_ms)


def compare(protocol: str, emulated: Observation, simulated: Observation) -> list[Figure]:
    both = protocol, emulated, simulated
    return [*compare_counts(*both), compare_latency(*both)]


def compare_counts(protocol: str, emulated: Observation, simulated: Observation) -> list[Figure]:
    def difference(field: str) -> float:
        real, model = getattr(emulated, field), getattr(simulated, field)
        return float(100 * abs(model - real) / real)

    links = ((emulated.links - simulated.links) + (simulated.links - emulated.links)).total()
    return [
        at_most(f"{protocol}: links in one tree alone, of {emulated.links.total()}", links, "", 0),
        at_most(f"{protocol}: set-up messages differ by", difference("setup_messages"), "%", 10),
        at_most(f"{protocol}: steady messages differ by", difference("steady_messages"), "%", 10),
    ]


def compare_latency(protocol: str, emulated: Observation, simulated: Observation) -> Figure:
    errors_ms = [
        abs(latency_ms - simulated.latencies_ms[name]) / emulated.hops[name]
        for name, latency_ms in emulated.latencies_ms.items()
    ]
    return at_most(f"{protocol}: worst latency error for a link", max(errors_ms), "ms", 1)


def measure(topology: str, repeats: int, folder: Path) -> list[Figure]:
    figures = []
    for protocol, failure in product(PROTOCOLS, ("down", "drop")):
        both = {
            engine: observe(
                topology, protocol, engine, folder / protocol / failure / engine, failure
            )
            for engine in ("emulate", "simulate")
        }
        if failure == "down":
            figures += compare(protocol, *both.values())
        for engine, seen in both.items():
            time_ms = math.inf if seen.recovery_ms is None else seen.recovery_ms
            figures.append(
                Figure(f"{protocol}: recovery from link {failure}, {engine}d", time_ms, "ms")
            )
    return figures
