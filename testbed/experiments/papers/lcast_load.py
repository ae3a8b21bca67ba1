"""The Lcast paper's claims about its control traffic: Figures 7 and 8.

Figure 7 is judged without acknowledgements, which the paper's protocol does not have.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import inf
from statistics import fmean

from testbed.experiments.papers.lcast_sweeps import (
    ENDS,
    STRATEGIES,
    UNBATCHED,
    ZIPF,
    Figure,
    Sweeps,
    cell,
    cells,
    derived,
    quoted,
)
from testbed.experiments.papers.model import Claim
from testbed.experiments.papers.rules import Verdict, estimate, slack, within

_RATE, _P99 = "request_member_per_s", "request_member_peak_p99"
_MEAN, _PEAK = "request_coordinator_per_s", "request_coordinator_peak"
_SUSPECTS = *UNBATCHED, *ZIPF


def claims(sweeps: Sweeps) -> Iterator[Claim]:
    for part in _members, _map_server, _discovery:
        yield from part(sweeps)


def _in_each_trace(key: str, *systems: str) -> list[list[Figure]]:
    return [[cell(key, system, trace) for system in systems] for trace in ENDS]


def _members(s: Sweeps) -> Iterator[Claim]:
    says = "A member has under 0.11 management messages a second"
    yield s.bound("Figure 7a", says, cells(_RATE), -inf, 0.11, ".3f", _SUSPECTS)
    orders = [[cell(_RATE, system, trace) for trace in reversed(ENDS)] for system in STRATEGIES]
    yield s.order("Figure 7a", "More churn gives it more", orders, ".3f")
    # Counts are whole, so "under 4" is at most 3.
    for says, figures, most in (
        ("Under `rnd`, 99% of members peak below 4 a second", cells(_P99, ["rnd"]), 3.5),
        ("Under `lat`, 99% of members peak below 13", cells(_P99, ["lat"]), 12.5),
        ("No member exceeds 22", cells("request_member_peak"), 22),
    ):
        yield s.bound("Figure 7b", says, figures, -inf, most, ".1f", UNBATCHED)
    says = "Members peak lowest under `rnd` and highest under `lat`"
    yield s.order("Figure 7b", says, _in_each_trace(_P99, *STRATEGIES), ".1f")


def _map_server(s: Sweeps) -> Iterator[Claim]:
    says = "The Map-Server averages at most 5 management messages a second"
    yield s.bound("Figure 7c", says, cells(_MEAN), -inf, 5, ".1f", _SUSPECTS)
    orders = _in_each_trace(_MEAN, "rnd", "bgp") + _in_each_trace(_MEAN, "rnd", "lat")
    yield s.order("Figure 7c", "`rnd` loads it least", orders, ".1f")
    says = "Its mean is higher under `bgp` than under `lat`"
    yield s.order("Figure 7c", says, _in_each_trace(_MEAN, "lat", "bgp"), ".1f")
    yield s.bound(
        "Figure 7d", "Its peak is at most 2,500", cells(_PEAK), -inf, 2500, ",.0f", UNBATCHED
    )
    says = "Its peak is higher under `bgp` than under `lat`"
    yield s.order("Figure 7d", says, _in_each_trace(_PEAK, "lat", "bgp"), ",.0f")
    orders = [[cell(_PEAK, system, trace) for trace in ENDS] for system in ("bgp", "lat")]
    yield s.order("Figure 7d", "Under both, it rises with the overlay's size", orders, ",.0f")


def _over_traces(
    s: Sweeps, where: str, says: str, key: str, lowest: float, highest: float, spec: str
) -> Claim:
    """Judge a mean over the three traces, from the runs of two.

    `tai` is taken to lie between `tli` and `thi`, so the verdict must hold with it at either end.
    """
    ends = [cell(key, "lat", trace) for trace in ENDS]
    means = [derived("", "", lambda *each: fmean(each), *ends, end).of(s.full) for end in ends]
    first, second = (within(mean, lowest, highest) for mean in means)
    low, high = sorted(estimate(mean).mean for mean in means)
    ours = f"{quoted(ends, s.full, spec)}. With `tai`, the mean is {low:{spec}} to {high:{spec}}"
    return Claim(where, says, ours, first if first is second else Verdict.INCONCLUSIVE)


def _discovery(s: Sweeps) -> Iterator[Claim]:
    says = "On average, `lat` measures nothing in over 41% of seconds"
    yield _over_traces(s, "Figure 8a", says, "seconds_without_pairs", 0.41, inf, ".1%")
    says = "It measures under 100 pairs in 79% to 89%"
    lowest, highest = 0.79 - slack(0.79, is_ratio=True), 0.89 + slack(0.89, is_ratio=True)
    yield _over_traces(s, "Figure 8a", says, "seconds_under_100_pairs", lowest, highest, ".0%")
    says, busy = "It measures over 1,000 in at most 0.8%", cells("seconds_over_1000_pairs", ["lat"])
    yield s.bound("Figure 8a", says, busy, highest=0.008, spec=".2%")
    says = "Half of the members are in under 220 pairs"
    yield _over_traces(s, "Figure 8b", says, "member_pairs_median", -inf, 220, ".0f")
    says = "Only 4% are in over 1,000"
    yield _over_traces(s, "Figure 8b", says, "members_over_1000_pairs", -inf, 0.04, ".1%")
