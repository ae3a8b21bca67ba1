"""The Lcast paper's claims about its trees: Figures 3, 5, 6 and 9."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from statistics import fmean, median

from testbed.experiments.papers.lcast_sweeps import STRATEGIES, Rows, Sweeps, span
from testbed.experiments.papers.model import TOLERANCE, Claim, agrees
from testbed.sweeps.summary.figures import Estimate
from traffic.trace import KINDS

_LATENCY, _P95, _HOPS, _COST = "latency_stretch", "latency_stretch_p95", "hop_stretch", "tree_cost"
_LITTLE = 1 / 3
"""A gain is little if it is less than this share of the gain that it is set beside."""
_STEADY = 0.25


def claims(sweeps: Sweeps) -> Iterator[Claim]:
    for part in _views, _latency, _hops, _cost, _against_cim:
        yield from part(sweeps)


def _views(s: Sweeps) -> Iterator[Claim]:
    def of_seeds(rows: Rows, key: str) -> Estimate:
        return Estimate.of({row["seed"]: row[key] for row in rows.rows}.values())

    for key, says, spec, rule in (
        ("view_hops_added", "adds 1.1 hops to a path", ".2f", lambda e: agrees(e, 1.1)),
        ("view_share_equal", "adds none to 20% of paths", ".0%", lambda e: agrees(e, 0.2)),
        ("view_share_within_2", "adds at most 2 to 99%", ".1%", lambda e: e.mean >= 0.99),
    ):
        ours, real = of_seeds(s.full, key), of_seeds(s.caida, key)
        found = "A real map does not explain it"
        if rule(real):
            is_apart = abs(ours.mean - real.mean) > real.margin
            found = f"The generated map {'is' if is_apart else 'or the source may be'} the cause"
        cause = f"{found}: on CAIDA's map of 2011, the figure is {real:{spec}}."
        says = f"The ITR's view of the AS graph {says}"
        yield Claim("Figure 3", says, f"{ours:{spec}}", rule(ours), cause)


def _of_lat(
    s: Sweeps,
    where: str,
    says: str,
    key: str,
    rule: Callable[[Sequence[float]], bool],
    at_top: bool = False,
) -> Claim:
    """`rule` judges the runs of `lat`, or those at the highest fan-out, and then PlanetLab's."""
    ours, real = (
        rows.having(fanout=rows.fanouts[-1]) if at_top else rows
        for rows in (s.grid if at_top else s.full, s.planetlab)
    )
    figure = s.with_interval(key, "lat")
    if at_top:
        figure = f"{ours.size}{ours.span(key, 'lat')} at fan-out {ours.fanouts[-1]}"
    plain, measured = (rows.values(key, "lat") for rows in (s.small, s.rtts))
    holds_there = rule(real.values(key, "lat"))
    cause = (
        f"On PlanetLab's 490 nodes it {'holds' if holds_there else 'fails too'}, with"
        f" {real.span(key, 'lat')}. The size differs there too, so we also changed the latencies"
        f" alone. {_is_cause(plain, measured, holds_there)}: at 200 ASes the figure is"
        f" {Estimate.of(plain):.2f}, and {Estimate.of(measured):.2f} with PlanetLab's RTTs."
    )
    return Claim(where, says, figure, rule(ours.values(key, "lat")), cause)


def _is_cause(before: Sequence[float], after: Sequence[float], has_turned: bool) -> str:
    """Of a change that was tried on the same seeds. `has_turned` says that the claim then held."""
    change = Estimate.of(b - a for a, b in zip(before, after, strict=True))
    if abs(change.mean) <= change.margin:
        return "A test does not show that to be the cause"
    return "That is the cause" if has_turned else "That matters, but is not the whole cause"


def _closed_by_bgp(rows: Rows) -> list[float]:
    """How much of the way from `rnd` to `lat`."""
    return [(rnd - bgp) / (rnd - lat) for rnd, bgp, lat in rows.beside(_LATENCY, *STRATEGIES)]


def _latency(s: Sweeps) -> Iterator[Claim]:
    full, grid = s.full, s.grid
    top = grid.having(fanout=grid.fanouts[-1])
    at_top = f"{grid.size}fan-out {grid.fanouts[-1]} gives"
    says = "The latency stretch of `lat` is mostly under 2"
    yield _of_lat(s, "Figure 5a", says, _LATENCY, lambda runs: fmean(r < 2 for r in runs) >= 0.75)
    for name, rows in ("", full), (", on PlanetLab's RTTs too", s.planetlab):
        by_fanout = [rows.having(fanout=fanout) for fanout in rows.fanouts]
        yield Claim(
            "Figure 5a",
            f"`lat` beats `bgp` and `rnd` whatever the churn{name}",
            rows.spans(_LATENCY),
            all(
                max(each.values(_LATENCY, "lat")) < min(each.values(_LATENCY, other))
                for each, other in product(by_fanout, ("bgp", "rnd"))
            ),
        )
    tried = _closed_by_bgp(s.small), _closed_by_bgp(s.rtts)
    before, after = map(Estimate.of, tried)
    yield Claim(
        "Figure 5a",
        "At a high fan-out, `bgp` is only marginally better than `rnd`",
        f"{at_top} `bgp` {span(_closed_by_bgp(top), '.0%')} of the gain of `lat` over `rnd`",
        fmean(_closed_by_bgp(top)) < _LITTLE,
        "Our latencies are sums of links' delays, so fewer hops mean less delay."
        f" {_is_cause(*tried, after.mean < _LITTLE)}:"
        f" at 200 ASes `bgp` has {before:.0%} of the gain, and {after:.0%} with PlanetLab's RTTs.",
    )
    low, six, high = (grid.having(fanout=f).mean(_LATENCY, "lat") for f in (2, 6, 10))
    yield Claim(
        "Figure 5a",
        "Stretch falls with the fan-out, but little above 6",
        f"{grid.size}`lat` has {low:.2f}, {six:.2f} and {high:.2f} at fan-outs 2, 6 and 10",
        six < low and six - high < _LITTLE * (low - six),
    )
    says = "The 95th percentile under `lat` is below 5"
    yield _of_lat(s, "Figure 5c", says, _P95, lambda runs: max(runs) < 5)
    says = "At a high fan-out it is at most 2"
    yield _of_lat(s, "Figure 5c", says, _P95, lambda runs: max(runs) <= 2, at_top=True)
    says = "At a high fan-out, the latency stretch of `lat` can be under 1"
    yield _of_lat(s, "Figure 5c", says, _LATENCY, lambda runs: min(runs) < 1, at_top=True)
    (run,) = grid.having(system="lat", trace="tli", fanout=2).rows
    stretches = [stretch for _, stretch, _ in run["timeline"] if stretch]
    steady = fmean(abs(each / median(stretches) - 1) <= _STEADY for each in stretches)
    yield Claim(
        "Figure 5d",
        "Under `tli` at fan-out 2, the stretch of `lat` is stable in time",
        f"{grid.size}{steady:.0%} of samples are within {_STEADY:.0%} of their median",
        steady >= 0.9,
        _by_batches(s),
    )
    yield Claim(
        "Section 6.1",
        "The choice of source does not influence the results",
        f"At 200 ASes: `rnd` has a latency stretch of {s.small.span(_LATENCY, 'rnd')} over seeds",
        None,
        "A seed draws the source together with the map and the trace, so no run isolates it.",
    )


def _by_batches(s: Sweeps) -> str:
    batched, prompt = (rows.estimate(_LATENCY, "lat") for rows in (s.small, s.unbatched))
    return (
        f"No cause was found. Under `tai` at 200 ASes, `lat` has a stretch of {batched:.2f}, and"
        f" {prompt:.2f} without our batches."
    )


def _hops(s: Sweeps) -> Iterator[Claim]:
    full, grid = s.full, s.grid
    yield Claim(
        "Figure 5b",
        "`bgp` has the least hop stretch",
        full.spans(_HOPS),
        all(bgp < min(rnd, lat) for rnd, bgp, lat in full.beside(_HOPS, *STRATEGIES)),
    )
    yield Claim(
        "Figure 5b",
        "It can drop under 3 with thousands of members",
        s.with_interval(_HOPS, "bgp"),
        min(full.having(trace="thi").values(_HOPS, "bgp")) < 3,
    )
    low, high = (grid.having(fanout=fanout) for fanout in (2, 10))
    yield Claim(
        "Figure 5b",
        "Hop stretch falls with the fan-out",
        f"{grid.size}{low.span(_HOPS)} at fan-out 2, and {high.span(_HOPS)} at 10",
        all(high.mean(_HOPS, system) < low.mean(_HOPS, system) for system in STRATEGIES),
    )
    plain, measured = (
        [lat - rnd for lat, rnd in rows.beside(_HOPS, "lat", "rnd")] for rows in (s.small, s.rtts)
    )
    before, after = Estimate.of(plain), Estimate.of(measured)
    yield Claim(
        "Figure 5b",
        "`rnd` has less hop stretch than `lat`",
        full.spans(_HOPS, systems=("rnd", "lat")),
        full.mean(_HOPS, "rnd") < full.mean(_HOPS, "lat"),
        "On our map a tunnel with little delay also has few hops, which helps `lat`."
        f" {_is_cause(plain, measured, after.mean > 0)}:"
        f" at 200 ASes, `lat` less `rnd` is {before:.2f}, and {after:.2f} with PlanetLab's RTTs,"
        " which have nothing to do with the hops.",
    )


def _by_crowding(s: Sweeps, excess: float) -> str:
    """`excess` is our cost over the paper's bound."""
    spread, crowded = (rows.estimate(_COST, "rnd") for rows in (s.small, s.crowded))
    is_enough = crowded.mean * excess < spread.mean
    found = "That could explain it" if is_enough else "That is too little to explain it"
    return (
        "Tree cost depends on how many clients share an AS, and the paper's spread of clients is"
        f" not available. {found}: `rnd` costs {spread:.3f} under `tai` at 200 ASes, and"
        f" {crowded:.3f} with the same clients in 100."
    )


def _spread_over_fanouts(grid: Rows, systems: Sequence[str]) -> float:
    lines = (grid.having(trace=t).values(_COST, name) for t, name in product(KINDS, systems))
    return max(abs(cost / fmean(line) - 1) for line in lines for cost in line)


def _cost(s: Sweeps) -> Iterator[Claim]:
    full, grid = s.full, s.grid
    yield Claim(
        "Figure 6",
        "`bgp` has the lowest tree cost and `rnd` the highest",
        full.spans(_COST, ".3f"),
        all(bgp <= lat <= rnd for rnd, bgp, lat in full.beside(_COST, *STRATEGIES)),
    )
    for trace, bound in ("tli", 0.4), ("tai", 0.1), ("thi", 0.1):
        runs = full.having(trace=trace)
        says, holds = f"Under `{trace}` it is below {bound}", max(runs.values(_COST)) < bound
        cause = _by_crowding(s, max(runs.values(_COST)) / bound)
        yield Claim("Figure 6", says, runs.spans(_COST, ".3f"), holds, cause)
    furthest, blind = _spread_over_fanouts(grid, STRATEGIES), _spread_over_fanouts(grid, ["rnd"])
    found = "That is the cause" if blind <= TOLERANCE else "That is not the whole cause"
    yield Claim(
        "Figure 6",
        "It does not depend on the fan-out",
        f"{grid.size}no run is more than {furthest:.0%} from its mean over fan-outs",
        furthest <= TOLERANCE,
        f"With a higher fan-out, more members can have a near parent. {found}: under `rnd`, which"
        f" does not look for one, no run is more than {blind:.0%} from its mean.",
    )


def _against_cim(s: Sweeps) -> Iterator[Claim]:
    rows = s.fanouts
    for key, name, floor in (
        (_LATENCY, "latency stretch", 1),
        (_HOPS, "hop stretch", 0),
        (_COST, "tree cost", 0),
    ):
        lat, cim = (rows.mean(key, system) for system in ("lat", "cim"))
        gap = Estimate.of(a - b for a, b in s.small.beside(key, "lat", "cim"))
        is_chance = abs(gap.mean) <= gap.margin
        yield Claim(
            "Figure 9",
            f"`lat` and CIM have much the same {name}",
            f"{rows.size}{lat:.3f} and {cim:.3f}, as means over traces and fan-outs",
            agrees(Estimate.of([lat - floor]), cim - floor),
            f"Over the seeds of `tai` at fan-out 6, `lat` less CIM is {gap:.3f}, so the gap there"
            f" is {'within' if is_chance else 'beyond'} what the seed alone can cause.",
        )
