"""The claims of the GCMR paper's section 6, from a simulated sweep."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from testbed.experiments.gcmr.virtual_wall_report import Trees, recoveries, seconds
from testbed.experiments.papers.model import Claim, agrees
from testbed.sweeps import Row
from testbed.sweeps.summary.figures import Estimate

_OWN_GRAPH = (
    "The paper's graph of 207 ASes is not published, and these figures depend on the graph."
    " topo207 is [generated](../reference/topologies.md) to match its description."
)
_NO_TIMERS = (
    "The paper gives none of GCMR's timers, and does not say how its link failed. Our `paper`"
    " timers are conventional values."
)
_NO_EXPLORATION = (
    "The simulator's BGP explores no paths. The [emulated runs over FRR](virtual-wall.md) do."
)


def claims(rows: Sequence[Row]) -> Iterator[Claim]:
    trees, groups = Trees(rows), recoveries(rows)
    gain, state = Estimate.of(trees.stretch_gain), Estimate.of(trees.state_ratio)
    gcmr, pim = (Estimate.of(trees.of(name, "stretch")) for name in ("gcmr", "pim"))
    says = "On 207 ASes, GCMR's tree is cheaper than PIM-SSM's"
    yield Claim("Figure 11a", says, f"by {gain:.3f} in stretch", gain.mean > 0)
    says = "Their stretches are 1.095 and 1.235"
    yield Claim("Figure 11a", says, f"{gcmr:.3f} and {pim:.3f} on topo207", None, _OWN_GRAPH)
    says = "PIM-SSM needs 2.9 times GCMR's memory"
    yield Claim("Figure 11c", says, f"{state:.1f} on topo207", None, _OWN_GRAPH)

    joins, hellos = (Estimate.of(trees.message_ratio(counted)) for counted in (False, True))
    enough = "That accounts for it." if agrees(hellos, 1.2) else "That is still not the paper's."
    cause = (
        "The paper does not say which messages it counts. With the one Hello that PIM-SSM needs on"
        f" each link in each direction, the ratio is {hellos:.2f}. {enough}"
    )
    says = "GCMR sends 1.2 times PIM-SSM's messages"
    yield Claim("Figure 11d", says, f"{joins:.0f}", agrees(joins, 1.2), cause)

    def recovery(protocol: str, failure: str) -> Estimate:
        return Estimate.of(seconds(groups.get(("paper", failure, protocol, "bird"), [])))

    ours = f"{recovery('gcmr', 'down'):.2f} s after a loss of carrier, and"
    ours += f" {recovery('gcmr', 'drop'):.1f} s after a silent drop"
    yield Claim("Section 6.3", "GCMR recovers in about 1 s", ours, None, _NO_TIMERS)
    slow, says = recovery("pim", "drop"), "PIM-SSM recovers in about 150 s"
    yield Claim("Section 6.3", says, f"{slow:.0f} s after a silent drop", agrees(slow, 150))
    ours = f"{recovery('pim', 'down'):.2f} s after a loss of carrier"
    yield Claim("Section 6.3", "BGP's path exploration causes that", ours, None, _NO_EXPLORATION)
