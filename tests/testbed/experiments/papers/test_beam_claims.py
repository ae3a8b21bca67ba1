"""BEAM's verdicts and causes follow the runs. The rows here are made up."""

from itertools import product

import pytest

from testbed.experiments.papers.beam import (
    FIXED,
    PAPER,
    RATIOS,
    SIZES,
    SWITCHED,
    THRESHOLDS,
    VARIANTS,
    WASTES,
)
from testbed.experiments.papers.rules import Verdict
from tests.testbed.experiments.papers import made_up


def as_the_paper(variant, threshold, groups):
    saving = 0.41 + 0.36 * (variant == SWITCHED) + 1.05 * threshold - (3500 - groups) / 1e4
    waste = WASTES.get((variant, threshold), 0) * (1 + (groups - 2000) / 1e5)
    row = {"variant": variant, "threshold": threshold, "groups": groups, "bandwidth_waste": waste}
    row |= {"load_spread": 0.5 - threshold / 10, "core_switch_requests": 100 - 100 * threshold}
    return row | dict.fromkeys(RATIOS, saving)


@pytest.fixture
def runs():
    best = [(SWITCHED, 0.2, 3500)]
    direct = [*product(VARIANTS, THRESHOLDS, SIZES), *product(["mcbt"], [0], SIZES)]
    sweeps = zip(PAPER.commands, (best, direct, best, [(FIXED, 0.1, 500)]), strict=True)
    return {c.name: made_up.on_five_seeds(as_the_paper(*p) for p in points) for c, points in sweeps}


def test_the_papers_figures_are_reproduced_and_direct_ones_say_so(runs):
    assert not made_up.objections(PAPER, runs)
    *claims, _, _ = PAPER.claims(runs)
    by_agents = [claim.says for claim in claims if not claim.ours.endswith("(direct)")]
    assert len(by_agents) == 4
    assert all("98%" in says or "below 0.14" in says for says in by_agents)


@pytest.mark.parametrize(
    ("sweep", "wanted", "figures", "says"),
    [
        ("beam", {}, {"srr": 0.95}, "98% of the state"),
        ("beam", {}, {"bandwidth_waste": 0.141}, "below 0.14"),
        ("beam", {}, {"tmorr": 0.9}, "With 3,500 groups, direct"),
        ("beam-small", {}, {"bandwidth_waste": 0.06}, "With 500 groups, direct"),
        ("beam-direct", {"variant": SWITCHED, "threshold": 0}, {"srr": 0.72}, "saves 77%"),
        ("beam-direct", {"groups": 2000}, {"tsorr": 0}, "with the number of groups"),
        ("beam-direct", {"threshold": 0.1}, {"tmorr": 0}, "grow with the threshold"),
        ("beam-direct", {"variant": FIXED, "groups": 500}, {"tmorr": 0.9}, "grow with core switch"),
        ("beam-direct", {"groups": 500}, {"core_switch_requests": 5}, "fewer core switch"),
        ("beam-direct", {"variant": SWITCHED}, {"load_spread": 0.6}, "Core switch leaves"),
        ("beam-direct", {"variant": "mcbt"}, {"load_spread": 0.4}, "than under M-CBT"),
        ("beam-direct", {"threshold": 0.2}, {"load_spread": 0.5}, "evens out"),
        ("beam-direct", {"groups": 500}, {"bandwidth_waste": 0}, "waste of 0.106"),
        ("beam-direct", {"variant": FIXED}, {"bandwidth_waste": 0.09}, "nearer to it"),
    ],
)
def test_a_wrong_figure_fails(runs, sweep, wanted, figures, says):
    made_up.alter(runs[sweep], figures, **wanted)
    assert made_up.is_refuted(PAPER, runs, says)


def test_no_worse_has_a_tolerance_but_not_for_noise(runs):
    point = {"variant": SWITCHED, "threshold": 0}
    made_up.alter(runs["beam-direct"], {"load_spread": 0.51}, **point)
    assert not made_up.objections(PAPER, runs)
    made_up.scatter(runs["beam-direct"], "load_spread", 0.1, **point)
    assert made_up.objection(PAPER, runs, "Core switch leaves").verdict is Verdict.INCONCLUSIVE


def test_a_cause_is_given_only_if_its_sweep_shows_it(runs):
    for sweep in runs.values():
        made_up.alter(sweep, {"srr": 0.87})
    assert "No cause was found" in made_up.objection(PAPER, runs, "98% of the state").cause
    made_up.alter(runs["beam-busy"], {"srr": 0.97})
    assert "(from 13.0% to 3.0%)" in made_up.objection(PAPER, runs, "98% of the state").cause
