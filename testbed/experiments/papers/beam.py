"""The claims of the BEAM paper's sections IV and V."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import product

from testbed.experiments.beam.sweep import BASELINE
from testbed.experiments.papers.effects import what_lowers
from testbed.experiments.papers.model import Check, Claim, Command, Paper, Runs
from testbed.experiments.papers.rules import (
    BySeed,
    Verdict,
    all_of,
    by_seed,
    equals,
    estimate,
    minus,
    no_higher,
    rises,
    within,
)
from testbed.sweeps import Row

FIXED, SWITCHED = VARIANTS = "no core switch", "core switch"
SIZES, THRESHOLDS = (500, 2000, 3500), (0.0, 0.1, 0.2)
RATIOS = "srr", "tsorr", "tmorr"
WASTES = {(FIXED, 0.1): 0.037, (FIXED, 0.2): 0.106, (SWITCHED, 0.1): 0.059, (SWITCHED, 0.2): 0.136}
_AGREEMENT = dict.fromkeys((*RATIOS, "load_spread"), 0.03) | {"bandwidth_waste": 0.01}
"""How far a direct run's figures may be from the agents'."""

_BEST = '--no-baseline --groups 3500 --thresholds 0.2 --variants "core switch"'
_BOTH = '--variants "no core switch" "core switch"'
_SEEDS = "--first-seed 1001 --runs 5"
COMMANDS = (
    Command(
        "beam",
        f"beam --no-refresh {_BEST} {_SEEDS}",
        "This sweep runs the agents at the point where the paper saves most.",
    ),
    Command(
        "beam-direct",
        f"beam --direct --groups 500 2000 3500 {_BOTH} {_SEEDS}",
        "Every figure marked *direct* comes from the cores' matching, applied"
        " [without messages](beam.md#direct-runs).",
        {"beam": "BEAM's savings, load spread and waste against the number of groups (direct)"},
    ),
    Command(
        "beam-busy",
        f"beam --direct {_BEST} --busy-shares 0.9 {_SEEDS}",
        "This direct sweep makes 11 of the 12 edge routers busy, where the others have 6.",
    ),
    Command(
        "beam-small",
        f"beam --no-refresh --no-baseline --groups 500 --thresholds 0 0.1 {_BOTH}"
        " --first-seed 1001",
        "This check runs the agents at four more points of the direct sweep.",
    ),
)


def claims(runs: Runs) -> Iterator[Claim | Check]:
    direct = runs["beam-direct"]
    for variant, srr in (FIXED, 0.41), (SWITCHED, 0.77):
        ours = _of(direct, "srr", variant, 0)
        says = f"With {variant}, 3,500 groups and no waste, BEAM saves {srr:.0%} of the state"
        yield Claim("Figure 5", says, _direct([ours], ".1%"), equals(ours, srr, is_ratio=True))
    yield from _trends(direct)
    yield from _load(direct)
    yield from _waste(direct)
    yield from _best(runs)
    yield _agreement("With 3,500 groups", runs["beam"], direct)
    yield _agreement("With 500 groups", runs["beam-small"], direct)


def _of(
    rows: Sequence[Row], key: str, variant: str, threshold: float, groups: int = 3500
) -> BySeed:
    return by_seed(rows, key, variant=variant, threshold=threshold, groups=groups)


def _direct(figures: Iterable[BySeed], spec: str, where: str = "") -> str:
    return ", ".join(format(estimate(figure), spec) for figure in figures) + f"{where} (direct)"


def _trends(rows: Sequence[Row]) -> Iterator[Claim]:
    """Each must hold on every curve. The last curve is the one that is shown."""
    keys = RATIOS[::-1]
    trends = {
        ("with the number of groups", "at 500, 2000, 3500 groups"): [
            [_of(rows, key, variant, t, n) for n in SIZES]
            for key, variant, t in product(keys, VARIANTS, THRESHOLDS)
        ],
        ("with the threshold", "at 0, 0.1, 0.2"): [
            [_of(rows, key, variant, t, n) for t in THRESHOLDS]
            for key, variant, n in product(keys, VARIANTS, SIZES)
        ],
        ("with core switch", "without and with it"): [
            [_of(rows, key, variant, t, n) for variant in VARIANTS]
            for key, t, n in product(keys, THRESHOLDS, SIZES)
        ],
    }
    for (how, where), curves in trends.items():
        verdicts = [rises(*curve) for curve in curves]
        ours = f"In {verdicts.count(Verdict.REPRODUCED)} of {len(curves)} cases. In one, SRR is "
        ours += _direct(curves[-1], ".1%", f" {where}")
        yield Claim("Figures 5 to 7", f"All three savings grow {how}", ours, all_of(verdicts))
    requests = [
        [_of(rows, "core_switch_requests", SWITCHED, t, n) for t in THRESHOLDS] for n in SIZES
    ]
    yield Claim(
        "Section IV-B",
        "A higher threshold needs fewer core switch messages",
        _direct(requests[-1], ",.0f", " requests at 0, 0.1, 0.2, with 3,500 groups"),
        all_of(rises(*curve[::-1]) for curve in requests),
    )


def _load(rows: Sequence[Row]) -> Iterator[Claim]:
    def spread(variant: str, threshold: float, groups: int) -> BySeed:
        return _of(rows, "load_spread", variant, threshold * (variant != BASELINE), groups)

    for where, says, variants, other in (
        ("Figure 8", "Core switch leaves the links' loads no more uneven", [SWITCHED], FIXED),
        ("Section V", "The loads are no more uneven than under M-CBT", VARIANTS, BASELINE),
    ):
        points = product(variants, THRESHOLDS, SIZES)
        pairs = [(spread(variant, t, n), spread(other, t, n)) for variant, t, n in points]
        worst, base = max(pairs, key=lambda pair: estimate(minus(*pair)).mean)
        ours = f"At worst, a spread of {estimate(base).mean:.3f} changes by "
        ours += _direct([minus(worst, base)], ".3f")
        yield Claim(where, says, ours, all_of(no_higher(*pair) for pair in pairs))
    curves = [[spread(v, t, n) for t in THRESHOLDS] for v, n in product(VARIANTS, SIZES)]
    yield Claim(
        "Figure 8",
        "A higher threshold evens out the links' loads",
        "With core switch and 3,500 groups, the spread is " + _direct(curves[-1], ".3f"),
        all_of(rises(*curve[::-1]) for curve in curves),
    )


def _waste(rows: Sequence[Row]) -> Iterator[Claim]:
    """The paper gives each curve's average, so ours are averaged over the numbers of groups."""
    means = {(v, t): by_seed(rows, "bandwidth_waste", variant=v, threshold=t) for v, t in WASTES}
    for (variant, threshold), waste in WASTES.items():
        fewest, most = (_of(rows, "bandwidth_waste", variant, threshold, n) for n in SIZES[::2])
        spans = all_of([within(fewest, highest=waste), within(most, lowest=waste)])
        cause = "The paper does not list the numbers of groups that it averages over."
        if spans is not Verdict.REPRODUCED:
            cause = "No cause was found. The paper's figure was not shown to lie on our curve."
        ours = means[variant, threshold]
        yield Claim(
            "Figure 9",
            f"With {variant}, a threshold of {threshold} gives a mean real waste of {waste}",
            _direct([ours], ".3f"),
            equals(ours, waste),
            f"{cause} From 500 to 3,500 groups, ours goes from {estimate(fewest):.3f} to"
            f" {estimate(most):.3f}.",
        )
    gaps = [minus(means[SWITCHED, t], means[FIXED, t]) for t in THRESHOLDS[1:]]
    below = (within(ours, highest=threshold) for (_, threshold), ours in means.items())
    yield Claim(
        "Figure 9",
        "The real waste is below the threshold, and nearer to it with core switch",
        "Core switch adds " + _direct(gaps, ".3f", " at 0.1, 0.2"),
        all_of([*below, *(rises(means[FIXED, t], means[SWITCHED, t]) for t in THRESHOLDS[1:])]),
    )


def _best(runs: Runs) -> Iterator[Claim]:
    """These figures are the agents' own. Any saving that rounds to 98% is the paper's."""

    def left(sweep: str, key: str) -> BySeed:
        return {seed: 1 - saved for seed, saved in _of(runs[sweep], key, SWITCHED, 0.2).items()}

    names = "the state (SRR)", "the messages that set trees up (TSORR)", "the trees (TMORR)"
    for key, name in zip(RATIOS, names, strict=True):
        ours, busy = _of(runs["beam"], key, SWITCHED, 0.2), left("beam-busy", key)
        tests = {"with 11 busy edge routers instead of 6": busy}
        cause = what_lowers("What BEAM does not save", left("beam-direct", key), tests, ".1%")
        yield Claim(
            "Section V",
            f"BEAM saves up to 98% of {name}",
            f"{estimate(ours):.1%}",
            equals(ours, 0.975, 0.985, is_ratio=True),
            f"{cause} Those runs are direct. The paper does not say how many routers are busy.",
        )
    waste = _of(runs["beam"], "bandwidth_waste", SWITCHED, 0.2)
    says = "The real waste is then below 0.14"
    yield Claim("Section V", says, f"{estimate(waste):.3f}", within(waste, highest=0.14))


def _agreement(where: str, agents: Sequence[Row], direct: Sequence[Row]) -> Check:
    points = {(row["variant"], row["threshold"], row["groups"]) for row in agents}
    gaps = {
        key: max(
            abs(estimate(minus(_of(agents, key, *point), _of(direct, key, *point))).mean)
            for point in points
        )
        for key in _AGREEMENT
    }
    return Check(
        f"{where}, direct runs are within 0.03 of the agents' savings and load spread, and within"
        " 0.01 of their waste",
        f"They differ by at most {max(gaps[key] for key in RATIOS):.3f},"
        f" {gaps['load_spread']:.3f} and {gaps['bandwidth_waste']:.3f}",
        all(gaps[key] <= allowed for key, allowed in _AGREEMENT.items()),
    )


PAPER = Paper("BEAM", "beam.md", COMMANDS, claims)
