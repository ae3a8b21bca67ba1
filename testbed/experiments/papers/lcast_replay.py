"""Those of the Lcast paper's claims that one emulated replay of each system can test."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence

from testbed.experiments.papers.model import Claim, agrees
from testbed.sweeps import Row
from testbed.sweeps.summary.figures import Estimate

Figures = Mapping[str, float]
"""By system."""


def _are_close(figures: Figures) -> bool:
    return agrees(Estimate.of([figures["lat"] - 1]), figures["cim"] - 1)


_CLAIMS: Sequence[tuple[str, str, str, Callable[[Figures], bool]]] = (
    (
        "Figure 5a",
        "The latency stretch of `lat` is under 2, and below that of `bgp`",
        "latency_stretch",
        lambda f: f["lat"] < min(2, f["bgp"]),
    ),
    (
        "Figure 5b",
        "`bgp` has less hop stretch than `lat`",
        "hop_stretch",
        lambda f: f["bgp"] < f["lat"],
    ),
    (
        "Figure 5c",
        "The 95th percentile under `lat` is below 5",
        "latency_stretch_p95",
        lambda f: f["lat"] < 5,
    ),
    (
        "Figure 6",
        "Under `tai`, tree cost is below 0.1",
        "tree_cost",
        lambda f: max(f["bgp"], f["lat"]) < 0.1,
    ),
    ("Figure 9", "`lat` and CIM have much the same latency stretch", "latency_stretch", _are_close),
    (
        "Section 4",
        "No packet is lost while the tree changes",
        "loss",
        lambda f: f["bgp"] == f["lat"] == 0,
    ),
)


def claims(emulated: Sequence[Row], simulated: Sequence[Row]) -> Iterator[Claim]:
    for where, says, key, rule in _CLAIMS:
        ours, twin = ({row["system"]: row[key] for row in rows} for rows in (emulated, simulated))
        if None in ours.values():
            yield Claim(where, says, "Emulated: none", None, "An emulated run carried no stream.")
            continue
        found = "Emulation is not the cause" if not rule(twin) else "It holds in the simulator"
        cause = f"{found}: the same replay, simulated, gives {_listed(twin)}."
        yield Claim(where, says, f"Emulated, one run each: {_listed(ours)}", rule(ours), cause)


def _listed(figures: Figures) -> str:
    return ", ".join(f"`{system}` {value:.3g}" for system, value in figures.items())
