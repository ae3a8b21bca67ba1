"""The claims of the multipath paper's sections IV and V."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from controllers.multipath.parameters import MODELS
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
    over,
    rises,
    slack,
    within,
)
from testbed.sweeps import Row

MULTICAST = "NM-IIa", "NM-IIb", "NM-III"
_NO_LOSS = 0.001
_SECONDS = 6000

_PAPERS = "multipath --redundancy 0 --least-share 0.001"
_DIRECT = f"{_PAPERS} --direct --optimisers spsa --seconds"
_ALL = "--first-seed 1001 --runs 8"
_FIVE = "--seeds 1002 1003 1008 1009 1016"
"""The first five of those, named so that a lighter load has the same ones."""
_SLOW = f"--lossless --models NM-IIa NM-III {_FIVE}"
_SHORT = "--seconds 200 --first-seed 1001 --runs 2"
COMMANDS = (
    Command(
        "multipath-direct",
        f"{_DIRECT} {_SECONDS} {_ALL}",
        "Every figure marked *direct*, and every note, comes from the sources' optimisers, applied"
        " [without messages](multipath.md#direct-runs). This is the paper's experiment.",
        {"multipath": "The cost and the loss while three sources balance their load (direct)"},
    ),
    Command(
        "multipath-lossless",
        f"{_DIRECT} {_SECONDS} --lossless {_ALL}",
        "Here links drop nothing, so costs can be compared with the solver's optimum.",
    ),
    Command(
        "multipath-common",
        f"{_PAPERS} --direct --optimisers spsa-common --seconds {_SECONDS} {_SLOW}",
        "This sweep has our own optimiser in place of the paper's.",
    ),
    Command(
        "multipath-long",
        f"{_DIRECT} {3 * _SECONDS} {_SLOW}",
        "This sweep gives the paper's optimiser three times as long.",
    ),
    Command(
        "multipath-light",
        f"{_DIRECT} {_SECONDS} --load 0.4 --models {' '.join(MULTICAST)} {_FIVE}",
        "This sweep has links of 25 Mbit/s instead of 20.",
    ),
    Command(
        "multipath",
        f"{_PAPERS} --no-refresh --optimisers spsa {_SHORT}",
        "This check runs the agents, with all their messages but refreshes.",
    ),
    Command(
        "multipath-short",
        f"{_PAPERS} --direct --optimisers spsa {_SHORT}",
        "This check makes the same runs directly.",
    ),
)


def claims(runs: Runs) -> Iterator[Claim | Check]:
    direct, lossless = runs["multipath-direct"], runs["multipath-lossless"]
    yield from _optima(lossless)
    for model in MULTICAST:
        yield from _costs(runs, model)
    yield _fastest(lossless)
    yield _loss(direct, runs["multipath-light"])
    yield _unicast(direct)
    yield _agreement(runs["multipath"], runs["multipath-short"])


def _of(rows: Sequence[Row], model: str, key: str = "network_cost") -> BySeed:
    return by_seed(rows, key, model=model)


def _above(a: BySeed, b: BySeed) -> BySeed:
    """Return the share by which `a` is above `b`."""
    return {seed: ratio - 1 for seed, ratio in over(a, b).items()}


def _gap(rows: Sequence[Row], model: str) -> BySeed:
    """Return how far above the solver's optimum the runs end."""
    return _above(_of(rows, model), _of(rows, model, "optimal_cost"))


def _by_model(figures: Mapping[str, BySeed], spec: str) -> str:
    texts = (f"{estimate(figure):{spec}} under {model}" for model, figure in figures.items())
    return f"{', '.join(texts)} (direct)"


def _optima(rows: Sequence[Row]) -> Iterator[Claim]:
    plain, shaped = (_of(rows, model, "optimal_cost") for model in ("NM-IIb", "NM-III"))
    yield Claim(
        "Section V",
        "The least cost is 12.59 under NM-II, and 11.76 under NM-III",
        f"{estimate(plain):.1f} and {estimate(shaped):.1f} on our map (solver)",
        Verdict.UNTESTABLE,
        "The paper's map is only a drawing, and it does not list its receivers.",
    )
    change = _above(shaped, plain)
    says = "A rate for each branch (NM-III) lowers the least cost by only 6.6%"
    holds = equals(change, 11.7612 / 12.5875 - 1)
    yield Claim("Section V", says, f"{estimate(change):.1%} (solver)", holds)


def _costs(runs: Runs, model: str) -> Iterator[Claim]:
    """Drops lower the measured cost, so a model must also beat DVMRP where there are none."""
    sweeps = _, lossless = runs["multipath-direct"], runs["multipath-lossless"]
    tests = {
        "with our `spsa-common`, which often perturbs all of a source's receivers alike": "common",
        "after three times as long": "long",
    }
    gaps = {name: _gap(runs[f"multipath-{sweep}"], model) for name, sweep in tests.items()}
    gap = _gap(lossless, model)
    cause = what_lowers(f"The gap to the optimum of {model}", gap, gaps, ".0%")
    cause += " The paper gives no gains, and its proposition is about the limit."
    cause *= all(gaps.values())
    with_drops, without = (estimate(_above(_of(r, model), _of(r, "DVMRP"))) for r in sweeps)
    yield Claim(
        "Figure 3",
        f"Under {model}, the cost falls below that of DVMRP's single trees",
        f"{with_drops:.1%} against DVMRP, or {without:.1%} if links drop nothing (direct)",
        all_of(rises(_of(rows, model), _of(rows, "DVMRP")) for rows in sweeps),
        cause,
    )
    yield Claim(
        "Figure 3, Proposition 4.1",
        f"Under {model}, the cost converges to the optimum",
        f"{estimate(gap):.1%} above it after {_SECONDS:,} s, if links drop nothing (direct)",
        no_higher(_of(lossless, model), _of(lossless, model, "optimal_cost")),
        cause,
    )


def _fastest(rows: Sequence[Row]) -> Claim:
    """A run that never converges counts as its length, which is less than it needs."""
    times = {
        model: dict.fromkeys(_of(rows, model), float(_SECONDS))
        | {**_of(rows, model, "converged_s")}
        for model in ("NM-I", *MULTICAST)
    }
    return Claim(
        "Section V",
        "NM-IIb converges faster than all other models",
        f"Seconds until within 10% of the optimum, counted up to {_SECONDS:,}: "
        + _by_model(times, ",.0f"),
        all_of(rises(times["NM-IIb"], times[model]) for model in times.keys() - {"NM-IIb"}),
    )


def _loss(rows: Sequence[Row], light: Sequence[Row]) -> Claim:
    losses = {model: _of(rows, model, "link_loss") for model in MULTICAST}
    usual, wide = (
        by_seed((row for row in each if row["model"] in MULTICAST), "link_loss")
        for each in (rows, light)
    )
    best = estimate(_of(rows, "NM-IIb", "optimal_loss"))
    return Claim(
        "Section V",
        f"With multicast, the loss ends (under {_NO_LOSS:.1%})",
        "Links drop " + _by_model(losses, ".1%"),
        all_of(within(loss, highest=_NO_LOSS) for loss in losses.values()),
        what_lowers("The three models' mean loss", usual, {"with links of 25 Mbit/s": wide}, ".1%")
        + f" The cost does not forbid a full link, and NM-IIb's optimum itself loses {best:.2%}.",
    )


def _unicast(rows: Sequence[Row]) -> Claim:
    first, last, loss = (_of(rows, "NM-I", k) for k in ("first_cost", "network_cost", "link_loss"))
    single = _of(rows, "DVMRP")
    is_far_above = within(minus(last, single), lowest=slack(estimate(single).mean, False))
    return Claim(
        "Section V",
        "Without multicast (NM-I), the cost falls but stays far above DVMRP's, and loss remains",
        f"From {estimate(first):.0f} to {estimate(last):.1f}, against {estimate(single):.1f};"
        f" links drop {estimate(loss):.1%} (direct)",
        all_of([rises(last, first), is_far_above, within(loss, lowest=_NO_LOSS)]),
    )


def _agreement(agents: Sequence[Row], direct: Sequence[Row]) -> Check:
    costs = [abs(estimate(_above(_of(direct, m), _of(agents, m))).mean) for m in MODELS]
    losses = [
        abs(estimate(minus(_of(direct, m, "link_loss"), _of(agents, m, "link_loss"))).mean)
        for m in MODELS
    ]
    return Check(
        "After 200 s under each model, direct runs are within 10% of the agents' cost, and within"
        " 2 percentage points of their loss",
        f"They differ by at most {max(costs):.1%} and {100 * max(losses):.1f} points",
        all(gap <= 0.1 for gap in costs) and all(gap <= 0.02 for gap in losses),
    )


PAPER = Paper("Multipath multicast", "multipath.md", COMMANDS, claims)
