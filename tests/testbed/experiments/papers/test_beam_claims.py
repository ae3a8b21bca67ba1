"""BEAM's verdicts and causes follow the runs. The rows here are made up."""

from itertools import product

from testbed.experiments.papers import beam

FIXED, SWITCHED = beam.VARIANTS


def row(variant, threshold, groups=3500, **figures):
    saving = 0.41 + 0.36 * (variant == SWITCHED) + threshold / 2 - (3500 - groups) / 1e4
    usual = dict.fromkeys(beam.RATIOS, saving) | {"load_spread": 0.5 - threshold}
    usual |= {"bandwidth_waste": threshold / 2, "core_switch_requests": 100 - 100 * threshold}
    return (
        {"variant": variant, "threshold": threshold, "groups": groups, "seed": 1} | usual | figures
    )


def claim(says, busy_srr=0.98, **protocol):
    points = list(product(beam.VARIANTS, beam.THRESHOLDS))
    runs = {
        "beam": [row(SWITCHED, 0.2, **protocol)],
        "beam-direct": [row(*p, n) for p in [("mcbt", 0), *points] for n in beam.SIZES],
        "beam-busy": [
            row(*p, busy_share=s, srr=busy_srr) for p in points for s in beam.BUSY_SHARES
        ],
    }
    (found,) = (claim for claim in beam.claims(runs) if says in claim.says)
    return found


def test_a_saving_of_98_percent_is_judged_by_what_it_leaves():
    assert claim("98% of the state", srr=0.978).holds
    assert not claim("98% of the state", srr=0.95).holds


def test_the_cause_depends_on_the_test_of_busy_routers():
    assert "can therefore account" in claim("98% of the state", busy_srr=0.98).cause
    assert "cannot be the whole cause" in claim("98% of the state", busy_srr=0.9).cause


def test_the_protocols_own_run_decides_where_there_is_one():
    assert claim("waste of 0.136", bandwidth_waste=0.13).holds
    assert not claim("waste of 0.136", bandwidth_waste=0.1).holds
    assert claim("41% of the state").holds
    assert claim("41% of the state").ours.endswith("(direct)")
