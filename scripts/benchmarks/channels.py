"""Replaying thousands of viewers who zap among fifty channels."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

from scripts.benchmarks import Figure, at_least, at_most
from testbed import Testbed
from topologies import choose_endpoints, load
from traffic.trace import generate

_CHANNELS, _VIEWERS, _SPEED = 50, 5000, 100


def measure(protocol: str, topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    """Yield the figures of one replay of an evening, at a trace's usual rate on each channel."""
    used = load(topology).largest_component()
    source, _ = choose_endpoints(used, 1, 0, None)
    trace = generate("tai", used, _VIEWERS, source=source, channels=_CHANNELS)
    began = time.monotonic()
    with Testbed(
        used, protocol=protocol, source=source, trace=trace, speed=_SPEED, out=folder
    ) as t:
        start_s = time.monotonic() - began
        t.wait_replayed()
    results, name = t.results(), f"{_CHANNELS} channels, {protocol}"
    replay, metrics, fidelity = results["replay"], results["metrics"], results["fidelity"]
    events = sum(1 + (session.end_s is not None) for session in trace.sessions)
    yield Figure(f"{name}: to the replay's start", start_s, "s")
    yield at_least(f"{name}: events replayed", replay["events"], "", events)
    yield Figure(f"{name}: their lateness, 95th percentile", replay["lateness_ms"]["p95"], "ms")
    yield Figure(f"{name}: zaps served", metrics["zap_ms"]["count"])
    yield Figure(f"{name}: zaps that ended with no packet", metrics["unserved_zaps_ms"]["count"])
    for key in "mean", "p95", "max":
        yield Figure(f"{name}: time to zap, {key}", metrics["zap_ms"][key], "ms")
    yield Figure(f"{name}: packets lost", 100 * metrics["loss"], "%")
    yield Figure(f"{name}: processors busy", 100 * fidelity["measured"]["cpu_busy_share"], "%")
    yield at_most(f"{name}: fidelity warnings", len(fidelity["warnings"]), "", 0)
