"""The claims of the GCMR paper's section 6, from a simulated sweep."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from testbed.experiments.gcmr.virtual_wall_report import Trees
from testbed.experiments.papers.gcmr_maps import is_rising, listed
from testbed.experiments.papers.model import Claim
from testbed.experiments.papers.rules import (
    BySeed,
    Verdict,
    all_of,
    by_seed,
    equals,
    minus,
    rises,
    within,
)
from testbed.sweeps import Row

_OWN_GRAPH = (
    "These figures depend on the graph, and the paper's is not published. topo207 is"
    " [generated](../reference/topologies.md) to match its description."
)
_NO_TIMERS = "The paper gives none of GCMR's timers, and does not say how its link failed."


def claims(rows: Sequence[Row]) -> Iterator[Claim]:
    yield from _trees(Trees(rows))
    yield from _recoveries(rows)


def _trees(trees: Trees) -> Iterator[Claim]:
    gcmr, pim, random = (
        by_seed(trees.rows, "stretch", protocol=name) for name in ("gcmr", "pim", "pim+random-ties")
    )
    wins, random_wins = (
        {seed: float(gap > 0) for seed, gap in minus(each, gcmr).items()} for each in (pim, random)
    )
    ties = (
        f"With `--ties random`, GCMR's stretch is lower by {listed([minus(random, gcmr)])},"
        f" and is so in {sum(random_wins.values()):.0f} of {len(random_wins)} runs. "
    ) + (
        "That is significantly more than with ties to the lowest AS, where branches meet."
        if is_rising(pim, random)
        else "That is no significant change, so no cause was found."
    )
    says = "On 207 ASes, GCMR's stretch is below PIM-SSM's in every run"
    ours = f"in {sum(wins.values()):.0f} of {len(wins)}"
    yield Claim("Figure 11a", says, ours, within(wins, lowest=1), ties)
    says, ours = "Their stretches are 1.095 and 1.235", f"{listed([gcmr, pim])} on topo207"
    yield Claim("Figure 11a", says, ours, Verdict.UNTESTABLE, _OWN_GRAPH)
    sizes = [by_seed(trees.rows, "ases", protocol=name) for name in ("gcmr", "pim")]
    says, ours = "GCMR's tree has fewer ASes", f"{listed([minus(sizes[1], sizes[0])], '.1f')} fewer"
    yield Claim("Figure 11b", says, ours, rises(*sizes), ties)
    says = "PIM-SSM needs 2.9 times GCMR's memory"
    ours = f"{listed([dict(enumerate(trees.state_ratio))], '.1f')} on topo207"
    yield Claim("Figure 11c", says, ours, Verdict.UNTESTABLE, _OWN_GRAPH)

    joins, hellos = (dict(enumerate(trees.message_ratio(counted))) for counted in (False, True))
    is_whole = equals(hellos, 1.2, is_ratio=True) is Verdict.REPRODUCED
    cause = (
        "The paper does not say which messages it counts. With the one Hello that PIM-SSM needs on"
        f" each link in each direction, the ratio is {listed([hellos], '.2f')}. "
    ) + ("That explains it." if is_whole else "No cause was found for the rest.")
    says, holds = "GCMR sends 1.2 times PIM-SSM's messages", equals(joins, 1.2, is_ratio=True)
    yield Claim("Figure 11d", says, listed([joins], ".0f"), holds, cause)


def _recoveries(rows: Sequence[Row]) -> Iterator[Claim]:
    def client_s(protocol: str, failure: str, bgp: str = "bird") -> BySeed:
        case = {"protocol": protocol, "failure": failure, "bgp": bgp, "timers": "paper"}
        return {seed: ms / 1000 for seed, ms in by_seed(rows, "client_recovery_ms", **case).items()}

    gcmr = [client_s("gcmr+least-cost", failure) for failure in ("down", "drop")]
    says = "With GCMR, the fixed client recovers in about 1 s"
    ours = f"{listed(gcmr, '.2f')} s after a loss of carrier and a silent drop"
    yield Claim("Section 6.3", says, ours, Verdict.UNTESTABLE, _NO_TIMERS)

    exploring, both = (client_s("pim", failure, "frr") for failure in ("down", "drop"))
    neither, holding = (client_s("pim", failure) for failure in ("down", "drop"))
    cause = (
        f"PIM-SSM takes {listed([neither], '.2f')} s with neither cause (a loss of carrier),"
        f" {listed([exploring], '.0f')} s with path exploration alone (`--bgp frr`), and"
        f" {listed([holding], '.0f')} s with BGP's hold timer alone (a silent drop). "
    ) + (
        "The hold timer costs significantly more than exploration."
        if is_rising(exploring, holding)
        else "The hold timer is not shown to cost more than exploration."
    )
    says = "With PIM-SSM, it recovers in about 150 s"
    ours = f"{listed([both], '.0f')} s after a silent drop, with path exploration"
    yield Claim("Section 6.3", says, ours, equals(both, 150), cause)
    says = "BGP's path exploration is the main cause of that"
    ours = f"it adds {listed([minus(both, holding)], '.0f')} s"
    yield Claim("Section 6.3", says, ours, rises(holding, exploring), cause)
    says = "At their usual timers, GCMR recovers sooner than PIM-SSM"
    gains = list(map(minus, (exploring, both), gcmr))
    ours = f"by {listed(gains, '.0f')} s after a loss of carrier and a silent drop"
    yield Claim("Section 7", says, ours, all_of(map(rises, gcmr, (exploring, both))), cause)
