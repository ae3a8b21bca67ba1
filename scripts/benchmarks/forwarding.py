"""The in-kernel forwarder at 8 Mbit/s with no link delay, where all latency is the emulator's."""

from __future__ import annotations

from pathlib import Path
from statistics import fmean

from scripts.benchmarks import Figure, at_least, at_most
from scripts.benchmarks.stock_mininet import StockMininet
from testbed import Testbed
from topologies import load

_RATE_BPS = 8e6


def measure(topology: str, repeats: int, folder: Path) -> list[Figure]:
    return [*_everyone(topology, 5 * repeats, folder), *_latency(topology, 2 * repeats, folder)]


def _testbed(topology: str, receivers: int | None, out: Path) -> Testbed:
    return Testbed(
        topology, protocol="gcmr", receivers=receivers, rate=_RATE_BPS, no_delay=True, out=out
    )


def _everyone(topology: str, seconds: float, folder: Path) -> list[Figure]:
    others = len(load(topology).largest_component().nodes) - 1
    with _testbed(topology, others, folder / "everyone") as t:
        t.wait(seconds)
    receivers = t.results()["receivers"].values()
    return [
        at_least("ASes served at 8 Mbit/s", sum(r["served"] for r in receivers), "", others),
        Figure("packets that they received", sum(r["received"] for r in receivers)),
        at_most("packets that they lost", sum(r["lost"] for r in receivers), "", 0),
    ]


def _latency(topology: str, seconds: float, folder: Path) -> list[Figure]:
    with _testbed(topology, None, folder / "ten") as t:
        t.wait(seconds)
        ours_ms = fmean(receiver["latency_ms"] for receiver in t.status().values())
        links = [[t.topology.find(end) for end in link] for link in t.tree().links]
    with StockMininet(topology, folder / "stock") as stock:
        stock.ask("start")
        ends = t.experiment.source, links, t.experiment.receivers
        stock_ms = stock.ask("latency_ms", *ends, _RATE_BPS, seconds)
    return [
        Figure("added latency, ten receivers", ours_ms, "ms"),
        Figure("stock Mininet: added latency on the same tree", stock_ms, "ms"),
        at_least("added latency, stock over ours", stock_ms / ours_ms, "x", 20),
    ]
