"""The claims of the BEAM paper's section IV."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise, product

from testbed.experiments.beam.sweep import BASELINE
from testbed.experiments.papers.model import Claim, Command, Paper, Runs, agrees
from testbed.sweeps import Row
from testbed.sweeps.summary.figures import Estimate

FIXED, SWITCHED = VARIANTS = "no core switch", "core switch"
SIZES, THRESHOLDS, BUSY_SHARES = (500, 2000, 3500), (0.0, 0.1, 0.2), (0.75, 0.9)
RATIOS = "srr", "tsorr", "tmorr"
_WASTES = {(FIXED, 0.1): 0.037, (FIXED, 0.2): 0.106, (SWITCHED, 0.1): 0.059, (SWITCHED, 0.2): 0.136}
_LEFT_AT_98 = 0.015, 0.025
"""What a saving that rounds to 98% leaves. A tenth of the saving itself would admit 88%."""
_EDGES = 12
_SHARED = '--first-seed 11 --runs 10 --variants "no core switch" "core switch"'

COMMANDS = (
    Command(
        "beam",
        "beam --no-refresh --no-baseline --groups 3500 --thresholds 0.2 --first-seed 11 --runs 10"
        ' --variants "core switch"',
        "This sweep runs the protocol with 3,500 groups for 1,000 s. To save time, it has only"
        " the point at which the paper saves most.",
    ),
    Command(
        "beam-direct",
        f"beam --direct --groups 500 2000 3500 {_SHARED}",
        "The curves, and every figure marked *direct*, come from the same matching applied"
        " [without messages](beam.md#direct-runs). The curves have three numbers of groups.",
        {"beam": "BEAM's savings, load spread and waste against the number of groups"},
    ),
    Command(
        "beam-busy",
        "beam --direct --no-baseline --groups 3500 --thresholds 0.1 0.2 --busy-shares 0.75 0.9"
        f" {_SHARED}",
        "This direct sweep gives 9 or 11 of the 12 edge routers the higher probability of joining,"
        " where the others give it to 6.",
    ),
)


def _of(
    rows: Sequence[Row], key: str, variant: str, threshold: float, groups: int = 3500, **more: float
) -> Estimate:
    return Estimate.over(rows, key, variant=variant, threshold=threshold, groups=groups, **more)


def _figure(
    runs: Runs, key: str, variant: str, threshold: float, spec: str
) -> tuple[Estimate, str]:
    """At 3,500 groups: the protocol's own figure if that point was run, or else the direct one."""
    ours, direct = (_of(runs[name], key, variant, threshold) for name in ("beam", "beam-direct"))
    if ours.samples:
        return ours, f"{ours:{spec}} (direct: {direct:{spec}})"
    return direct, f"{direct:{spec}} (direct)"


def _rises(estimates: Sequence[Estimate]) -> bool:
    return all(a.mean < b.mean for a, b in pairwise(estimates))


def _listed(estimates: Sequence[object], spec: str) -> str:
    *first, last = (format(estimate, spec) for estimate in estimates)
    return f"{', '.join(first)} and {last}"


def claims(runs: Runs) -> Iterator[Claim]:
    for variant, how, srr in (FIXED, "without", 0.41), (SWITCHED, "with", 0.77):
        ours, text = _figure(runs, "srr", variant, 0, ".1%")
        says = (
            f"With 3,500 groups and no waste, BEAM saves {srr:.0%} of the state {how} core switch"
        )
        yield Claim("Figure 5", says, text, agrees(ours, srr))
    yield from _trends(runs["beam-direct"])
    yield from _load(runs["beam-direct"])
    yield from _waste(runs)
    names = "the state (SRR)", "the messages that set trees up (TSORR)", "the trees (TMORR)"
    for key, name in zip(RATIOS, names, strict=True):
        ours, text = _figure(runs, key, SWITCHED, 0.2, ".1%")
        cause = _why_not_98(runs) if key != "tsorr" else ""
        yield Claim("Section V", f"BEAM saves up to 98% of {name}", text, _is_98(ours), cause)
    waste, text = _figure(runs, "bandwidth_waste", SWITCHED, 0.2, ".3f")
    yield Claim("Section V", "The real waste is then below 0.14", text, waste.mean < 0.14)


def _trends(rows: Sequence[Row]) -> Iterator[Claim]:
    where = "Figures 5 to 7"
    by_size = {
        curve: [_of(rows, *curve, groups) for groups in SIZES]
        for curve in product(RATIOS, VARIANTS, THRESHOLDS)
    }
    by_threshold = {
        (key, variant, groups): [_of(rows, key, variant, t, groups) for t in THRESHOLDS]
        for key, variant, groups in product(RATIOS, VARIANTS, SIZES)
    }
    by_variant = {
        (key, t, groups): [_of(rows, key, variant, t, groups) for variant in VARIANTS]
        for key, t, groups in product(RATIOS, THRESHOLDS, SIZES)
    }
    for says, series, example, shown in (
        (
            "All three savings grow with the number of groups",
            list(by_size.values()),
            "With core switch and no waste, SRR at 500, 2,000 and 3,500 groups",
            by_size["srr", SWITCHED, 0],
        ),
        (
            "All three grow with the threshold",
            list(by_threshold.values()),
            "With core switch and 3,500 groups, SRR at 0, 0.1 and 0.2",
            by_threshold["srr", SWITCHED, 3500],
        ),
        (
            "All three are higher with core switch",
            list(by_variant.values()),
            "With 3,500 groups and a threshold of 0.2, SRR without and with it",
            by_variant["srr", 0.2, 3500],
        ),
    ):
        rising = sum(map(_rises, series))
        ours = f"So in {rising} of {len(series)} cases. {example} is {_listed(shown, '.1%')}"
        yield Claim(where, says, f"{ours} (direct)", rising == len(series))
    requests = [_of(rows, "core_switch_requests", SWITCHED, t) for t in THRESHOLDS]
    says = "A higher threshold needs fewer core switch messages"
    ours = f"{_listed(requests, ',.0f')} requests in 600 s, at 0, 0.1 and 0.2 (direct)"
    yield Claim("Section IV-B", says, ours, _rises(requests[::-1]))


def _load(rows: Sequence[Row]) -> Iterator[Claim]:
    def spreads(variant: str, threshold: float) -> dict[int, float]:
        wanted = {"variant": variant, "threshold": threshold, "groups": 3500}.items()
        return {row["seed"]: row["load_spread"] for row in rows if wanted <= row.items()}

    for where, other, name in (
        ("Figure 8", FIXED, "without it"),
        ("Section V", BASELINE, "under M-CBT"),
    ):
        changes = {}
        for threshold in THRESHOLDS:
            before = spreads(other, 0 if other == BASELINE else threshold)
            after = spreads(SWITCHED, threshold)
            changes[threshold] = Estimate.of(after[seed] - before[seed] for seed in after)
        says = f"With core switch, the links' loads are no more uneven than {name}"
        ours = f"Their spread differs by {_listed(list(changes.values()), '.3f')}"
        worse = [change for change in changes.values() if change.mean > 0]
        cause = "Each difference is between runs with the same groups. " + (
            "Where the spread is higher, the interval includes 0, so chance can explain it."
            if all(change.mean <= change.margin for change in worse)
            else "The spread is higher by more than its interval, which rules out chance."
        )
        yield Claim(where, says, f"{ours} at 0, 0.1 and 0.2 (direct)", not worse, cause)
    curves = [[_of(rows, "load_spread", variant, t) for t in THRESHOLDS] for variant in VARIANTS]
    ours = f"With core switch, their spread is {_listed(curves[1], '.3f')} (direct)"
    holds = all(_rises(curve[::-1]) for curve in curves)
    yield Claim("Figure 8", "A higher threshold evens out the links' loads", ours, holds)


def _waste(runs: Runs) -> Iterator[Claim]:
    for (variant, threshold), waste in _WASTES.items():
        ours, text = _figure(runs, "bandwidth_waste", variant, threshold, ".3f")
        curve = [_of(runs["beam-direct"], "bandwidth_waste", variant, threshold, n) for n in SIZES]
        is_on_curve = min(e.mean for e in curve) <= waste <= max(e.mean for e in curve)
        cause = (
            "The paper gives an average and no number of groups, and ours is for 3,500. At 500,"
            f" 2,000 and 3,500 groups, this waste is {_listed(curve, '.3f')} (direct). "
        ) + (
            f"The paper's {waste} lies on that curve, so the number of groups can explain it."
            if is_on_curve
            else f"The paper's {waste} is not on that curve, which rules out the number of groups."
        )
        says = f"With {variant}, a threshold of {threshold} gives a real waste of {waste}"
        yield Claim("Figure 9", says, text, agrees(ours, waste), cause)


def _is_98(saving: Estimate) -> bool:
    return agrees(Estimate(1 - saving.mean, saving.margin, saving.samples), *_LEFT_AT_98)


def _why_not_98(runs: Runs) -> str:
    def busy(key: str, variant: str = SWITCHED, threshold: float = 0.2) -> list[Estimate]:
        rows = runs["beam-busy"]
        return [_of(rows, key, variant, threshold, busy_share=share) for share in BUSY_SHARES]

    srr = busy("srr")
    text = (
        f"The paper does not say how many of its {_EDGES} edge routers have the higher probability"
        " of joining, and we take 6. With 9 and 11 of them, groups are larger, and SRR is"
        f" {_listed(srr, '.1%')} at a real waste of {_listed(busy('bandwidth_waste'), '.3f')}"
        " (direct). "
    )
    if not any(_is_98(saving) or saving.mean > 0.98 for saving in srr):
        return text + "That does not reach 98%, so it cannot be the whole cause."
    matches = [
        sum(agrees(busy("bandwidth_waste", *point)[place], w) for point, w in _WASTES.items())
        for place in range(len(BUSY_SHARES))
    ]
    return text + (
        "That choice can therefore account for 98%. The two workloads reproduce"
        f" {_listed(matches, 'd')} of the four wastes in Figure 9."
    )


PAPER = Paper("BEAM", "beam.md", COMMANDS, claims)
