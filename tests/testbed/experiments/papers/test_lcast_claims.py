"""The verdicts on the Lcast paper's claims follow the runs."""

from itertools import product

import pytest

from testbed.experiments.papers.lcast import PAPER
from testbed.experiments.papers.model import Check, Claim
from testbed.experiments.papers.rules import Verdict

OF_SYSTEM = {
    "latency_stretch": (5, 4.8, 0.9, 0.9),
    "hop_stretch": (2.05, 2, 2.7, 2.7),
    "tree_cost": (0.064, 0.06, 0.062, 0.062),
    "request_coordinator_per_s": (1, 4, 3, 30),
    "request_coordinator_peak": (90, 2000, 1500, 100),
    "request_member_peak_p99": (3, 8, 12, 5),
}
SHARED = {
    **dict.fromkeys(["view_share_within_2", "steady_share", "pairs_measured"], 1),
    **dict.fromkeys(["seconds_over_1000_pairs", "members_over_1000_pairs", "loss"], 0),
    **dict.fromkeys(["seconds_without_pairs", "seconds_under_100_pairs"], 0.8),
    **dict.fromkeys(["latency_stretch_p95", "core_latency_stretch_p95"], 1.5),
    "core_latency_stretch": 1.2,
    "request_member_per_s": 0.05,
    "request_member_peak": 20,
    "member_pairs_median": 100,
    "view_hops_added": 1.1,
    "view_share_equal": 0.2,
}
SYSTEMS = "rnd", "bgp", "lat", "cim"


def row_as_in_the_paper(system, trace, fanout, seed):
    row = SHARED | {key: values[SYSTEMS.index(system)] for key, values in OF_SYSTEM.items()}
    for key in "latency_stretch", "hop_stretch":
        row[key] += {2: 0.8, 6: 0.1, 10: 0}[fanout]
    if trace == "tli":
        row["request_member_per_s"] *= 2
        row["request_coordinator_peak"] /= 2
    return row | {"system": system, "trace": trace, "fanout": fanout, "seed": seed}


def rows_of(command):
    """Return a row for each run that the command's line asks for."""
    given = {flag: values for flag, *values in map(str.split, command.line.split(" --"))}
    traces = given.get("traces", given.get("trace", ["tli", "tai", "thi"]))
    seeds = range(int(given.get("runs", [1])[0]))
    cases = product(given["systems"], traces, map(int, given["fanouts"]), seeds)
    return [row_as_in_the_paper(*case) for case in cases]


def judged(*changes):
    """Each change is a sweep, the values that pick some of its rows, and their new figures."""
    runs = {command.name: rows_of(command) for command in PAPER.commands}
    for sweep, wanted, figures in changes:
        for row in runs[f"lcast-{sweep}"]:
            row |= figures if wanted.items() <= row.items() else {}
    return list(PAPER.claims(runs))


def having(verdict, *changes):
    return [c for c in judged(*changes) if isinstance(c, Claim) and c.verdict is verdict]


def test_runs_like_the_papers_reproduce_every_claim_that_can_be_tested():
    assert having(Verdict.DIFFERS) == having(Verdict.INCONCLUSIVE) == []
    untested = {claim.where for claim in having(Verdict.UNTESTABLE)}
    assert untested == {"Section 6.1", "Figure 5d", "Figure 9", "Figure 10a", "Figure 10b"}


@pytest.mark.parametrize(
    ("sweep", "system", "figures", "places"),
    [
        ("caida", "rnd", {"view_hops_added": 1.3}, ["3"]),
        ("scale", "bgp", {"latency_stretch": 2}, ["5a"]),
        ("fanouts", "lat", {"latency_stretch": 2.5}, ["5a"] * 2),
        ("fanouts", "lat", {"latency_stretch_p95": 6}, ["5c"]),
        ("scale", "rnd", {"hop_stretch": 3}, ["5b"] * 2),
        ("tai", "rnd", {"tree_cost": 0.2}, ["6"]),
        ("fanouts", "lat", {"tree_cost": 0.09}, ["6"]),
        ("scale", "rnd", {"request_member_peak_p99": 4}, ["7b"]),
        ("fanouts", "lat", {"request_coordinator_per_s": 6}, ["7c"]),
        ("fanouts", "lat", {"request_coordinator_peak": 6000}, ["7d"]),
        ("scale", "lat", {"seconds_under_100_pairs": 0.99}, ["8a"]),
        ("scale", "lat", {"member_pairs_median": 300}, ["8b"]),
        ("small", "lat", {"latency_stretch": 9, "tree_cost": 9}, []),
    ],
)
def test_one_figure_turns_its_own_verdict(sweep, system, figures, places):
    differing = having(Verdict.DIFFERS, (sweep, {"system": system}, figures))
    assert [claim.where.removeprefix("Figure ") for claim in differing] == places


def test_one_wild_seed_leaves_a_claim_inconclusive():
    (claim,) = having(Verdict.INCONCLUSIVE, ("tai", {"seed": 0}, {"tree_cost": 0.2}))
    assert "`tai`" in claim.says


@pytest.mark.parametrize(
    ("wanted", "cost", "is_found"), [({}, 0.03, True), ({}, 0.3, False), ({"seed": 0}, 0, False)]
)
def test_a_cause_moves_the_figure_significantly_towards_the_claim(wanted, cost, is_found):
    changes = ("tai", {}, {"tree_cost": 0.2}), ("small-steeper", wanted, {"tree_cost": cost})
    (claim,) = having(Verdict.DIFFERS, *changes)
    assert claim.cause.startswith("No cause") is not is_found
    assert ("exponent of 1.2 moves" in claim.cause) is is_found


@pytest.mark.parametrize(
    ("figures", "failures"),
    [({}, 0), ({"loss": 0.01}, 1), ({"hop_stretch": 9}, 1), ({"loss": None, "tree_cost": None}, 2)],
)
def test_the_emulated_replay_checks_the_simulator(figures, failures):
    checks = [c for c in judged(("replay", {"system": "lat"}, figures)) if isinstance(c, Check)]
    assert sum(not check.passes for check in checks) == failures
