"""The Lcast paper's claims about its control traffic: Figures 7, 8 and 10."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import fmean

import numpy as np

from testbed.experiments.papers.lcast_sweeps import STRATEGIES, Rows, Sweeps, span
from testbed.experiments.papers.model import Claim, agrees
from testbed.sweeps.summary.figures import Estimate

_MEAN, _PEAK = "management_coordinator_per_s", "management_coordinator_peak"


def claims(sweeps: Sweeps) -> Iterator[Claim]:
    for part in _members, _map_server, _discovery, _against_cim:
        yield from part(sweeps)


def _peaks(rows: Rows, system: str, quantile: float, counted: str = "management") -> list[float]:
    """For each trace. As in the paper, a member's peak is its highest at any fan-out."""
    traces = dict.fromkeys(row["trace"] for row in rows.rows)
    runs = (rows.having(trace=trace).values(f"{counted}_member_peaks", system) for trace in traces)
    return [float(np.quantile(np.max(peaks, axis=0), quantile)) for peaks in runs]


def _explains(without: float, counted: float, bound: float) -> str:
    if without <= bound:
        return "That is the cause"
    return "That is part of the cause" if without < 0.9 * counted else "That is not the cause"


def _peak_cause(s: Sweeps, system: str, quantile: float, bound: float) -> str:
    counted, requests = (_peaks(s.full, system, quantile, key) for key in ("management", "request"))
    batched, prompt = (
        rows.estimate("request_member_peak_p99", system) for rows in (s.small, s.unbatched)
    )
    cause = (
        "We count acknowledgements, which the paper does not mention."
        f" {_explains(max(requests), max(counted), bound)}: without them, `{system}` has"
        f" {span(requests, '.0f')}."
    )
    if max(requests) <= bound:
        return cause
    return (
        f"{cause} Our batches"
        f" {'add to' if prompt.mean < 0.9 * batched.mean else 'do not explain'} what is left: at"
        f" 200 ASes its 99th percentile is {batched:.1f} with them, and {prompt:.1f} without."
    )


def _members(s: Sweeps) -> Iterator[Claim]:
    full, key = s.full, "management_member_per_s"
    worst = max(full.rows, key=lambda row: row[key])
    bare = max(full.values("request_member_per_s"))
    yield Claim(
        "Figure 7a",
        "A member has under 0.11 management messages a second",
        full.spans(key, ".3f"),
        worst[key] < 0.11,
        "We count acknowledgements, which the paper does not mention."
        f" {_explains(bare, worst[key], 0.11)}: without them the most is {bare:.3f}.",
    )
    for system, quantile, bound, says in (
        ("rnd", 0.99, 4, "Under `rnd`, 99% of members peak below 4 a second"),
        ("lat", 0.99, 13, "Under `lat`, 99% of members peak below 13"),
        ("lat", 1, 22, "No member exceeds 22"),
    ):
        systems = STRATEGIES if quantile == 1 else [system]
        peaks = [peak for each in systems for peak in _peaks(full, each, quantile)]
        holds = max(peaks) <= bound if quantile == 1 else max(peaks) < bound
        yield Claim(
            "Figure 7b", says, span(peaks, ".0f"), holds, _peak_cause(s, system, quantile, bound)
        )
    rnd, bgp, lat = (fmean(_peaks(full, system, 0.99)) for system in STRATEGIES)
    yield Claim(
        "Figure 7b",
        "Members peak lowest under `rnd` and highest under `lat`",
        f"99th percentiles of {rnd:.0f}, {bgp:.0f} and {lat:.0f} for `rnd`, `bgp` and `lat`",
        rnd < bgp < lat,
    )


def _map_server(s: Sweeps) -> Iterator[Claim]:
    full = s.full
    requests = full.values("request_coordinator_per_s")
    # A Map-Request, its reply, a first Map-Register and a last.
    least = 4 * max(full.values("as_joins_per_s"))
    yield Claim(
        "Figure 7c",
        "The Map-Server averages at most 5 management messages a second",
        full.spans(_MEAN, ".1f"),
        max(full.values(_MEAN)) <= 5,
        "We count acknowledgements, which the paper does not mention."
        f" {_explains(max(requests), max(full.values(_MEAN)), 5)}: without them the means are"
        f" {span(requests, '.1f')}. The joins and leaves of ASes in our busiest trace need"
        f" {least:.1f} a second by themselves, so our traces"
        f" {'have more churn than the paper allows for' if least > 5 else 'do not rule out 5'}.",
    )
    peaks = full.values("request_coordinator_peak")
    yield Claim(
        "Figure 7d",
        "Its peak is at most 2,500",
        full.spans(_PEAK, ",.0f"),
        max(full.values(_PEAK)) <= 2500,
        "We count acknowledgements, which the paper does not mention."
        f" {_explains(max(peaks), max(full.values(_PEAK)), 2500)}: without them the peaks are"
        f" {span(peaks, ',.0f')}.",
    )
    yield Claim(
        "Figure 7c",
        "`rnd` loads it least",
        full.spans(_MEAN, ".1f"),
        all(rnd < min(bgp, lat) for rnd, bgp, lat in full.beside(_MEAN, *STRATEGIES)),
    )
    for key, name, spec in (_MEAN, "mean", ".1f"), (_PEAK, "peak", ",.0f"):
        ratios = (
            Estimate.of(bgp / lat for bgp, lat in rows.beside(counted, "bgp", "lat"))
            for rows, counted in (
                (s.small, key),
                (s.rtts, key),
                (s.small, key.replace("management", "request")),
            )
        )
        plain, measured, bare = ratios
        turns = plain.mean <= 1 < max(measured.mean, bare.mean)
        yield Claim(
            "Figure 7c" if key == _MEAN else "Figure 7d",
            f"Its {name} is higher under `bgp` than under `lat`",
            f"`bgp` {full.mean(key, 'bgp'):{spec}}, `lat` {full.mean(key, 'lat'):{spec}}, as means"
            " over traces and fan-outs",
            full.mean(key, "bgp") > full.mean(key, "lat"),
            f"At 200 ASes, the {name} of `bgp` is {plain:.2f} times that of `lat`. The ratio is"
            f" {measured:.2f} with PlanetLab's RTTs and {bare:.2f} without acknowledgements, so"
            f" {'one of these may be' if turns else 'neither is shown to be'} the cause.",
        )


def _discovery(s: Sweeps) -> Iterator[Claim]:
    for where, says, key, spec, lowest, highest in (
        (
            "8a",
            "`lat` measures nothing in over 41% of seconds",
            "seconds_without_pairs",
            ".0%",
            0.41,
            1,
        ),
        (
            "8a",
            "It measures under 100 pairs in at least 79%",
            "seconds_under_100_pairs",
            ".0%",
            0.79,
            1,
        ),
        (
            "8a",
            "It measures over 1,000 in at most 0.8%",
            "seconds_over_1000_pairs",
            ".2%",
            0,
            0.008,
        ),
        ("8b", "Half of the members are in under 220 pairs", "member_pairs_median", ".0f", 0, 220),
        ("8b", "Only 4% are in over 1,000", "members_over_1000_pairs", ".1%", 0, 0.04),
    ):
        batched, prompt = (rows.estimate(key, "lat") for rows in (s.small, s.unbatched))
        verdict = "do not explain it" if agrees(prompt, batched.mean) else "bear on it"
        cause = (
            f"Our batches {verdict}: at 200 ASes the figure is {batched:{spec}} with them, and"
            f" {prompt:{spec}} without."
        )
        if not (batched.mean or prompt.mean):
            cause = "No cause was found. At 200 ASes, where we test causes, the figure is always 0."
        yield Claim(
            f"Figure {where}",
            says,
            f"{s.full.mean(key, 'lat'):{spec}} (runs from {s.full.span(key, 'lat', spec)})",
            lowest <= s.full.mean(key, "lat") <= highest,
            cause,
        )


def _times_lat(rows: Rows, key: str) -> list[float]:
    return [cim / lat for cim, lat in rows.beside(key, "cim", "lat")]


def _against_cim(s: Sweeps) -> Iterator[Claim]:
    rows = s.fanouts
    by_trace = {t: fmean(_times_lat(rows.having(trace=t), _MEAN)) for t in ("tli", "tai", "thi")}
    lowest = min(by_trace, key=by_trace.__getitem__)
    bare = fmean(_times_lat(rows.having(trace=lowest), "request_coordinator_per_s"))
    joins = rows.having(trace=lowest).mean("as_joins_per_s") / rows.having(trace="thi").mean(
        "as_joins_per_s"
    )
    yield Claim(
        "Figure 10a",
        "Under every trace, CIM's controller has almost 10 times the load of `lat`, or more",
        rows.size + ", ".join(f"{ratio:.1f} under `{trace}`" for trace, ratio in by_trace.items()),
        by_trace[lowest] >= 7,
        f"CIM's load follows the clients, and Lcast's the ASes, which join {joins:.0f} times as"
        f" often under `{lowest}` as under `thi`."
        f" Acknowledgements {'are' if bare >= 7 else 'are not'} the"
        f" cause: without them, the ratio under `{lowest}` is {bare:.1f}.",
    )
    for trace, ratio, says in (
        ("tli", 1, "about as many pairs as"),
        ("thi", 10, "10 times the pairs of"),
    ):
        runs = rows.having(trace=trace)
        ours = Estimate.of([fmean(_times_lat(runs, "pairs_measured"))])
        sites = len(runs.rows[0]["management_member_peaks"])
        share = runs.mean("pairs_measured", "cim") / (sites * (sites - 1) / 2)
        found = "is at its limit" if share > 0.9 else "is not at its limit"
        yield Claim(
            "Figure 10b",
            f"Under `{trace}`, CIM measures {says} `lat`",
            f"{rows.size}{ours:.1f} times",
            agrees(ours, ratio),
            f"Under `{trace}` CIM measures {share:.0%} of all pairs of so few ASes, so it {found}."
            " It measures every 20 s, which the paper does only for large overlays.",
        )
