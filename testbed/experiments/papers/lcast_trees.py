"""The Lcast paper's claims about its trees: Figures 3, 5 and 6."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from testbed.experiments.papers import rules
from testbed.experiments.papers.lcast_sweeps import (
    ENDS,
    HIGH,
    RTTS,
    SMALL,
    STRATEGIES,
    ZIPF,
    Figure,
    Sweeps,
    cell,
    cells,
    derived,
    quoted,
)
from testbed.experiments.papers.model import Claim
from testbed.experiments.papers.rules import Verdict, by_seed, estimate

_LATENCY, _P95, _HOPS, _COST = "latency_stretch", "latency_stretch_p95", "hop_stretch", "tree_cost"
_LITTLE = 1 / 3
"""A gain is little if it is less than this share of the gain that it is set beside."""


def claims(sweeps: Sweeps) -> Iterator[Claim]:
    for part in _views, _latency, _tails, _hops, _cost:
        yield from part(sweeps)


def _views(s: Sweeps) -> Iterator[Claim]:
    about, share = partial(rules.equals, figure=1.1), partial(rules.equals, is_ratio=True)
    for key, says, spec, rule in (
        ("view_hops_added", "adds 1.1 hops to a path", ".2f", about),
        ("view_share_equal", "adds none to 20% of paths", ".0%", partial(share, figure=0.2)),
        ("view_share_within_2", "adds at most 2 to 99%", ".1%", partial(rules.within, lowest=0.99)),
    ):
        real, ours = by_seed(s.runs["lcast-caida"], key), by_seed(s.full, key)
        figure = (
            f"CAIDA's map: {estimate(real):{spec}} (our generated one: {estimate(ours):{spec}})"
        )
        yield Claim("Figure 3", f"The ITR's view of the AS graph {says}", figure, rule(real))


def _over_fanouts(key: str) -> list[Figure]:
    return [cell(key, "lat", "thi", fanout) for fanout in (HIGH, 6, 2)]


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _mostly(key: str) -> Figure:
    """Return the value that three of the four runs of `lat` do not exceed."""
    case = "`tli` at fan-out 10 and `thi` at 2, 6 and 10"
    return derived(case, "third lowest", lambda *runs: sorted(runs)[2], *cells(key, ["lat"]))


def _and_without_access(claim: Claim, s: Sweeps, *figures: Figure) -> Claim:
    """Add the same runs' figures with no access delay, which brings any stretch nearer to 1."""
    bare = ", ".join(f"{estimate(figure.of(s.full)):.2f}" for figure in figures)
    return replace(claim, ours=f"{claim.ours}. Without the access delay: {bare}")


def _latency(s: Sweeps) -> Iterator[Claim]:
    where, says = "Figure 5a", "The latency stretch of `lat` is generally under 2"
    claim = s.bound(where, says, [_mostly(_LATENCY)], highest=2)
    yield _and_without_access(claim, s, _mostly(f"core_{_LATENCY}"))
    by_trace = [[cell(_LATENCY, system, trace) for system in STRATEGIES] for trace in ENDS]
    orders = [(lat, other) for *others, lat in by_trace for other in others]
    yield s.order(where, "`lat` beats `bgp` and `rnd`", orders, suspects=RTTS)
    pairs = [(cell(_LATENCY, name, "tli"), cell(_LATENCY, name, "thi")) for name in ("rnd", "lat")]
    yield s.alike(where, "The stretch of `rnd` and `lat` does not depend on the churn", pairs)
    name = "share of the gain of `lat`"
    gains = [
        derived(each[0].case, name, lambda rnd, bgp, lat: _share(rnd - bgp, rnd - lat), *each)
        for each in by_trace
    ]
    says = "At a high fan-out, `bgp` is only marginally better than `rnd`"
    yield s.bound(where, says, gains, 0, _LITTLE, ".0%", RTTS)
    yield s.order(where, "Latency stretch falls with the fan-out", [_over_fanouts(_LATENCY)])
    late = derived(
        "`thi`",
        "gain of `lat` from 6 to 10, over that from 2 to 6,",
        lambda ten, six, two: _share(six - ten, two - six),
        *_over_fanouts(_LATENCY),
    )
    yield s.bound(where, "A fan-out above 6 gains little", [late], highest=_LITTLE, spec=".0%")
    yield Claim(
        "Section 6.1",
        "The choice of source does not influence the results",
        quoted(by_trace[-1], s.full, ".2f"),
        Verdict.UNTESTABLE,
        "A seed draws the source together with the map and the trace, so no run isolates it.",
    )


def _tails(s: Sweeps) -> Iterator[Claim]:
    for says, key, cases, highest in (
        ("The 95th percentile under `lat` is below 5", _P95, slice(None), 5),
        ("At a high fan-out it is at most 2", _P95, slice(len(ENDS)), 2),
        ("At a high fan-out, the mean under `lat` is below 1", _LATENCY, slice(len(ENDS)), 1),
    ):
        ours, bare = (cells(each, ["lat"])[cases] for each in (key, f"core_{key}"))
        claim = s.bound("Figure 5c", says, ours, highest=highest, suspects=RTTS)
        yield _and_without_access(claim, s, *bare)
    nearest = cell("steady_share", "lat", "tli"), cell("steady_share", "lat", "thi", 2)
    yield Claim(
        "Figure 5d",
        "Under `tli` at fan-out 2, the stretch of `lat` is stable in time",
        f"Samples within 25% of their median. {quoted(nearest, s.full, '.0%')}",
        Verdict.UNTESTABLE,
        "That case takes too long to simulate. The figures are of the nearest cases.",
    )


def _hops(s: Sweeps) -> Iterator[Claim]:
    where = "Figure 5b"
    by_trace = [[cell(_HOPS, system, trace) for system in STRATEGIES] for trace in ENDS]
    orders = [(bgp, other) for rnd, bgp, lat in by_trace for other in (rnd, lat)]
    yield s.order(where, "`bgp` has the least hop stretch", orders)
    says = "It can drop under 3 with thousands of members"
    yield s.bound(where, says, [cell(_HOPS, "bgp", "thi")], highest=3)
    yield s.order(where, "Hop stretch falls with the fan-out", [_over_fanouts(_HOPS)])
    pairs = [(rnd, bgp) for rnd, bgp, _ in by_trace]
    yield s.alike(where, "The hop stretch of `rnd` is close to that of `bgp`", pairs)
    orders = [(rnd, lat) for rnd, _, lat in by_trace]
    yield s.order(where, "`rnd` has less hop stretch than `lat`", orders, suspects=RTTS)


def _cost(s: Sweeps) -> Iterator[Claim]:
    where = "Figure 6"
    orders = [[cell(_COST, system, trace) for system in ("bgp", "lat", "rnd")] for trace in ENDS]
    yield s.order(where, "`bgp` has the lowest tree cost and `rnd` the highest", orders, ".3f")
    pairs = [(rnd, bgp) for bgp, _, rnd in orders]
    yield s.alike(where, "The strategy barely affects it", pairs, ".3f")
    ten, *lower = _over_fanouts(_COST)
    yield s.alike(where, "It does not depend on the fan-out", [(f, ten) for f in lower], ".3f")
    sweeps = s.runs["lcast-small-flatter"], s.small, s.runs["lcast-small-steeper"]
    for trace, bound in ("tli", 0.4), ("tai", 0.1), ("thi", 0.1):
        rnd, says = cell(_COST, "rnd", trace), f"Under `{trace}` even `rnd` costs below {bound}"
        claim = s.bound(where, says, [rnd], highest=bound, spec=".3f", suspects=ZIPF)
        costs = ", ".join(f"{estimate(rnd.of(rows)):.3f}" for rows in sweeps)
        ours = f"{claim.ours}. {SMALL}, with Zipf exponents of 0.8, 1 and 1.2: {costs}"
        yield replace(claim, ours=ours)
