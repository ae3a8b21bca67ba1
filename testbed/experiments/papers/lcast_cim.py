"""The Lcast paper's Figures 9 and 10, which set `lat` beside CIM, as a small map shows them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from testbed.experiments.papers import rules
from testbed.experiments.papers.lcast_sweeps import HIGH, SMALL
from testbed.experiments.papers.model import Claim
from testbed.experiments.papers.rules import Verdict, by_seed, estimate
from testbed.sweeps import Row
from traffic.trace import KINDS

_TOO_LARGE = (
    "At the paper's size, CIM's hosts would measure millions of pairs in each run, which takes too"
    " long to simulate. On a small map they soon run out of pairs, so it cannot stand in."
)


def claims(small: Sequence[Row]) -> Iterator[Claim]:
    def untestable(where: str, says: str, ours: str) -> Claim:
        return Claim(
            where, says, f"{SMALL}, fan-out {HIGH}: {ours}", Verdict.UNTESTABLE, _TOO_LARGE
        )

    # The paper leaves out delays inside a domain, which CIM's relays would cross twice.
    for key, name in (
        ("core_latency_stretch", "latency stretch"),
        ("hop_stretch", "hop stretch"),
        ("tree_cost", "tree cost"),
    ):
        lat, cim = (by_seed(small, key, system=system) for system in ("lat", "cim"))
        there = rules.same(lat, cim, is_ratio=True).value
        ours = f"{estimate(lat):.3f} and {estimate(cim):.3f} over the traces ({there} at that size)"
        yield untestable("Figure 9", f"`lat` and CIM have much the same {name}", ours)
    for where, says, key in (
        (
            "Figure 10a",
            "CIM's controller has almost 10 times the management load of `lat`",
            "request_coordinator_per_s",
        ),
        (
            "Figure 10b",
            "CIM measures as many pairs as `lat` under `tli`, and 10 times as many under `thi`",
            "pairs_measured",
        ),
    ):
        ratios = []
        for trace in KINDS:
            cim, lat = (by_seed(small, key, system=name, trace=trace) for name in ("cim", "lat"))
            ratios.append(f"{estimate(rules.over(cim, lat)):.1f} times under `{trace}`")
        yield untestable(where, says, ", ".join(ratios))
