"""The claims of the Island Multicast paper's section III."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise

from testbed.experiments.island_multicast.report import (
    HOSTS,
    NAMES,
    against_almi,
    change_in,
    select,
)
from testbed.experiments.papers import island_causes as causes
from testbed.experiments.papers.island_causes import by_size, saves_as_the_paper
from testbed.experiments.papers.model import Claim, Command, Paper, Runs, agrees
from testbed.sweeps import Row
from testbed.sweeps.summary.figures import Estimate

_SIMULATE = "island-multicast --engine simulate"
_SMALL = "--protocols im almi --unscaled sm --variants domains --shares 0.4 --runs 1"
COMMANDS = (
    Command(
        "island-multicast",
        _SIMULATE,
        "This is the paper's experiment, on graphs of 1,890 routers.",
        {"islands": "Stress and RDP by the size of the group, and by the share that can multicast"},
    ),
    Command(
        "island-host-links",
        f"{_SIMULATE} --protocols im almi --variants domains --sizes 25 200 1600 --shares 0 1"
        " --changes host-links",
        "This test gives each host's own link the paper's delay of 0.1 to 3 ms.",
    ),
    Command(
        "island-networks",
        f"{_SIMULATE} --protocols im almi --variants domains --sizes 200 --shares 0 1"
        " --changes dense-stubs short-links+host-links ten-domains ten-domains+host-links",
        "This test changes the graph's links, or puts all 200 hosts in ten stub domains.",
    ),
    Command(
        "island-emulated",
        f"island-multicast {_SMALL}",
        "This is the comparison with real packets, on a graph of 104 routers.",
        is_emulated=True,
    ),
    Command(
        "island-small",
        f"{_SIMULATE} --topology transit-stub --sizes 25 50 100 200 {_SMALL}",
        "This simulates the graph and the hosts of the emulated comparison.",
    ),
)
_NEAR_ONE = 1.05
_MOST_RDP_RISE = 5
_NOTICEABLE = 3.5
"""In per cent: half of the least saving that the paper reports for IM."""
_SAVING = "IM's stress is 7% to 14% below ALMI's"
_RDP_RISE = "IM's RDP is less than about 5% above ALMI's"


def claims(runs: Runs) -> Iterator[Claim]:
    rows = runs["island-multicast"]
    yield from _stress(rows, runs)
    yield from _delay(rows)
    yield from _distribution(rows)
    yield from _shares(rows, runs)
    if "island-emulated" in runs:
        yield from _emulated(runs["island-emulated"], runs["island-small"])


def _means(rows: Sequence[Row], key: str, protocol: str) -> dict[int, Estimate]:
    sizes = sorted({row["hosts"] for row in rows if row["protocol"] == protocol})
    return {hosts: Estimate.over(select(rows, protocol, hosts), key) for hosts in sizes}


def _range(estimates: Mapping[int, Estimate], spec: str = ".2f", unit: str = "") -> str:
    ordered = sorted(estimates.values(), key=lambda estimate: estimate.mean)
    return " to ".join(dict.fromkeys(f"{e:{spec}}{unit}" for e in (ordered[0], ordered[-1])))


def _gaps_to_sm(rows: Sequence[Row], key: str) -> Iterator[float]:
    """SM's mean less each other protocol's, at each size."""
    sm = _means(rows, key, "sm")
    for protocol in NAMES.keys() - {"sm"}:
        yield from (sm[n].mean - other.mean for n, other in _means(rows, key, protocol).items())


def _rdp_is_close(rises: Mapping[int, Estimate]) -> bool:
    return all(rise.mean < _MOST_RDP_RISE for rise in rises.values())


def _stress(rows: Sequence[Row], runs: Runs) -> Iterator[Claim]:
    sm, almi = _means(rows, "stress", "sm"), _means(rows, "stress", "almi")
    grows = all(a.mean < b.mean for a, b in pairwise(sm.values()))
    yield Claim(
        "Figure 4",
        "SM has the highest stress, and it grows with the group",
        by_size({n: sm[n] for n in (min(sm), max(sm))}, ".2f", ""),
        grows and min(_gaps_to_sm(rows, "stress")) > 0,
    )
    yield Claim(
        "Figure 4",
        "ALMI's stress is about 1.6",
        f"{_range(almi)}, over the sizes",
        all(agrees(stress, 1.6) for stress in almi.values()),
    )
    modified = against_almi(rows, "stress", "sm-mst")
    yield Claim(
        "Figure 4",
        f"Modified SM saves no noticeable stress, which we take as under {_NOTICEABLE}%",
        f"{_range(modified, '.1f', '%')} against ALMI",
        all(change.mean > -_NOTICEABLE for change in modified.values()),
    )
    savings = against_almi(rows, "stress")
    yield Claim(
        "Figure 4",
        f"{_SAVING}, for 25 to 1,600 hosts",
        f"{by_size(savings)}. {_settled(rows)}",
        all(map(saves_as_the_paper, savings.values())),
        causes.of_the_saving(runs),
    )


def _settled(rows: Sequence[Row]) -> str:
    settled = sum(row["is_settled"] for row in rows)
    return f"The tree and its bridges were the exact ones in {settled} of {len(rows)} runs"


def _delay(rows: Sequence[Row]) -> Iterator[Claim]:
    sm, rises = _means(rows, "rdp", "sm"), against_almi(rows, "rdp")
    yield Claim(
        "Figure 5",
        "SM's relative delay penalty (RDP) is very near 1, and the lowest",
        f"{_range(sm)}; IM's is {_range(_means(rows, 'rdp', 'im'))}",
        all(rdp.mean < _NEAR_ONE for rdp in sm.values()) and max(_gaps_to_sm(rows, "rdp")) < 0,
    )
    ours = f"{_range(rises, '.1f', '%')} against ALMI, over the sizes"
    yield Claim("Figure 5", _RDP_RISE, ours, _rdp_is_close(rises))


def _distribution(rows: Sequence[Row]) -> Iterator[Claim]:
    trees = "im", "almi", "sm-mst"
    highest = {p: Estimate.over(select(rows, p, HOSTS), "max_stress") for p in NAMES}
    single = {
        p: Estimate.of(100 * row["stress_shares"][0] for row in select(rows, p, HOSTS))
        for p in trees
    }
    says = "With 200 hosts, SM's highest stress is 200"
    yield Claim("Figure 6", says, f"{highest['sm']:.0f}", agrees(highest["sm"], 200))
    worst = max(row["max_stress"] for p in trees for row in select(rows, p, HOSTS))
    yield Claim(
        "Figure 6",
        "With 200 hosts, the highest stress of IM, ALMI and modified SM is 9",
        ", ".join(f"{highest[p]:.1f}" for p in trees) + f"; the highest on any graph is {worst}",
        agrees(max((highest[p] for p in trees), key=lambda estimate: estimate.mean), 9),
    )
    yield Claim(
        "Figure 6",
        "IM has more links of low stress than ALMI and modified SM",
        "The share of links with one copy is " + ", ".join(f"{single[p]:.1f}%" for p in trees),
        all(single["im"].mean > single[p].mean for p in trees[1:]),
    )


def _shares(rows: Sequence[Row], runs: Runs) -> Iterator[Claim]:
    shares = sorted({row["share"] for row in rows})
    domains, routers = (
        {share: Estimate.over(select(rows, "im", HOSTS, share, variant), "rdp") for share in shares}
        for variant in ("", "routers")
    )
    yield Claim(
        "Figure 7",
        "IM's RDP falls as more stub domains can multicast",
        f"{domains[0]:.2f} with none, and {domains[1]:.2f} with all",
        all(a.mean > b.mean for a, b in pairwise(domains.values())),
        causes.of_the_level_rdp(runs),
    )
    peak = max(shares, key=lambda share: routers[share].mean)
    none, everywhere = select(rows, "im", HOSTS, 0), select(rows, "im", HOSTS, 1, "routers")
    rise = change_in("rdp", none, select(rows, "im", HOSTS, peak, "routers"))
    doubt = ", so it may be chance" * (rise.mean <= rise.margin)
    yield Claim(
        "Figure 7",
        "As more routers, chosen at random, can multicast, the RDP rises and then falls",
        f"{routers[0]:.2f} with none, and highest at {peak:.0%}, with {routers[peak]:.2f}."
        f" Graph by graph the rise is {rise:.0f}%{doubt}",
        0 < peak < 1,
    )
    stress = Estimate.over(everywhere, "stress")
    yield Claim(
        "Section III-A",
        "When every router can multicast, stress and RDP are 1",
        f"{stress:.2f} and {routers[1]:.2f}",
        stress.mean == 1 and routers[1].mean < _NEAR_ONE,
    )


def _emulated(rows: Sequence[Row], twins: Sequence[Row]) -> Iterator[Claim]:
    """One seed, so the simulation of the same graph and hosts stands beside each figure."""

    def compared(
        where: str, says: str, key: str, rule: Callable[[Mapping[int, Estimate]], bool]
    ) -> Claim:
        emulated, simulated = against_almi(rows, key), against_almi(twins, key)
        ours = f"Emulated, on one small graph: {by_size(emulated)}. Simulated: {by_size(simulated)}"
        cause = causes.of_the_emulated(rows, rule(simulated))
        return Claim(
            where, says, ours, emulated.keys() == simulated.keys() and rule(emulated), cause
        )

    yield compared(
        "Figure 4", _SAVING, "stress", lambda c: all(map(saves_as_the_paper, c.values()))
    )
    yield compared("Figure 5", _RDP_RISE, "rdp", _rdp_is_close)
    emulated, simulated = (Estimate.over(r, "rdp", protocol="sm") for r in (rows, twins))
    yield Claim(
        "Figure 5",
        "SM's RDP is very near 1",
        f"Emulated, with {HOSTS} hosts: {emulated:.2f}. Simulated: {simulated:.2f}",
        emulated.mean < _NEAR_ONE,
        causes.of_the_emulated(select(rows, "sm", HOSTS), simulated.mean < _NEAR_ONE),
    )


PAPER = Paper("Island Multicast", "simulated-island-multicast.md", COMMANDS, claims)
