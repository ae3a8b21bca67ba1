"""Each rule passes a true claim, fails a wrong figure, and is not passed by noise."""

from random import Random

import pytest

from testbed.experiments.papers import rules
from testbed.experiments.papers.rules import Verdict

REPRODUCED, INCONCLUSIVE, DIFFERS, UNTESTABLE = Verdict


def around(mean, spread, seeds=10):
    """Figures whose interval is about three quarters of `spread` on each side of `mean`."""
    return {seed: mean + spread * (-1) ** seed for seed in range(seeds)}


def turned(mean, spread):
    """The same, with noise that does not cancel against that of `around`."""
    return around(mean, -spread)


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [
        (around(31, 1), REPRODUCED),
        (around(10, 32), INCONCLUSIVE),
        (around(30, 10), INCONCLUSIVE),
        (around(25, 1), DIFFERS),
        (around(30, 0, seeds=4), INCONCLUSIVE),
        ({}, INCONCLUSIVE),
    ],
)
def test_a_figure_is_reproduced_only_by_an_interval_inside_its_band(ours, verdict):
    assert rules.equals(ours, 30) is verdict


def test_a_papers_range_is_widened_at_both_ends():
    found = [rules.equals(around(mean, 0.1), 70, 140) for mean in (62, 64, 153, 155)]
    assert found == [DIFFERS, REPRODUCED, REPRODUCED, DIFFERS]


@pytest.mark.parametrize(
    ("figure", "near", "far"),
    [(1.031, 1.033, 1.024), (0.99, 0.9905, 0.94), (0.2, 0.21, 0.25), (147, 140, 120)],
)
def test_every_ratio_is_measured_from_the_nearer_of_0_and_1(figure, near, far):
    for judge in (
        lambda ours: rules.equals(ours, figure, is_ratio=True),
        lambda ours: rules.same(ours, around(figure, 0), is_ratio=True),
    ):
        assert (judge(around(near, 0)), judge(around(far, 0))) == (REPRODUCED, DIFFERS)


def test_a_bound_needs_the_whole_interval_on_its_side():
    found = [rules.within(around(*ours), highest=2) for ours in ((1.5, 0.1), (1.9, 1), (2.5, 0.1))]
    assert found == [REPRODUCED, INCONCLUSIVE, DIFFERS]


def test_an_order_needs_every_step_to_be_significant():
    low, middle, high = around(1, 0.1), turned(2, 0.1), around(3, 0.1)
    assert rules.rises(low, middle, high) is REPRODUCED
    assert rules.rises(low, high, middle) is DIFFERS
    assert rules.rises(low, turned(1.05, 0.1), high) is INCONCLUSIVE
    assert rules.rises(low, low) is DIFFERS


def test_figures_are_paired_by_seed():
    assert rules.rises(around(10, 5), around(10.1, 5)) is REPRODUCED
    other_seeds = {seed + 100: value for seed, value in around(20, 0).items()}
    assert rules.rises(around(10, 0), other_seeds) is INCONCLUSIVE


def test_the_same_and_no_higher_have_a_tolerance_that_noise_does_not_fill():
    base = around(100, 0)
    ours = around(105, 1), around(100, 50), around(120, 1), around(50, 1)
    assert [rules.same(a, base) for a in ours] == [REPRODUCED, INCONCLUSIVE, DIFFERS, DIFFERS]
    found = [rules.no_higher(a, base) for a in ours]
    assert found == [REPRODUCED, INCONCLUSIVE, DIFFERS, REPRODUCED]


def test_a_peak_needs_both_its_sides():
    low, high = around(1, 0.1), turned(2, 0.1)
    assert rules.rises_then_falls(low, high, low) is REPRODUCED
    assert rules.rises_then_falls(low, high, around(3, 0.1)) is DIFFERS
    assert rules.rises_then_falls(low, turned(1.1, 1), low) is INCONCLUSIVE


def test_pure_noise_seldom_makes_an_order_or_a_peak():
    random = Random(1)
    trials = [[{s: random.gauss(0, 1) for s in range(5)} for _ in range(3)] for _ in range(400)]
    assert sum(rules.rises(a, b) is REPRODUCED for a, b, _ in trials) < 20
    assert sum(rules.rises_then_falls(*each) is REPRODUCED for each in trials) < 10


def test_a_claim_is_as_weak_as_its_weakest_part():
    assert rules.all_of([REPRODUCED, INCONCLUSIVE, DIFFERS]) is DIFFERS
    assert rules.all_of([REPRODUCED, INCONCLUSIVE]) is INCONCLUSIVE
    assert rules.all_of([REPRODUCED, UNTESTABLE]) is UNTESTABLE
    assert rules.all_of([]) is INCONCLUSIVE


def test_runs_of_one_seed_count_once_and_unknown_figures_not_at_all():
    rows = [{"seed": 1, "system": "lat", "cost": cost} for cost in (1, 3, None)]
    rows += [{"seed": 2, "system": "lat", "cost": None}, {"seed": 3, "system": "rnd", "cost": 9}]
    assert rules.by_seed(rows, "cost", system="lat") == {1: 2}
