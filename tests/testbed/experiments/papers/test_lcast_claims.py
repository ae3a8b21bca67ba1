"""The verdicts on the Lcast paper's claims follow the runs."""

from itertools import product

import pytest

from testbed.experiments.papers.lcast import PAPER

OF_SYSTEM = {
    "latency_stretch": {"rnd": 5, "bgp": 4.8, "lat": 0.9, "cim": 0.9},
    "hop_stretch": {"rnd": 2.5, "bgp": 2, "lat": 2.7, "cim": 2.7},
    "tree_cost": {"rnd": 0.08, "bgp": 0.06, "lat": 0.07, "cim": 0.07},
    "management_coordinator_per_s": {"rnd": 1, "bgp": 4, "lat": 3, "cim": 30},
    "management_coordinator_peak": {"rnd": 90, "bgp": 2000, "lat": 1500, "cim": 100},
    "management_member_peaks": {"rnd": [3] * 9, "bgp": [8] * 9, "lat": [12] * 9, "cim": [5] * 9},
}
SHARED = {
    **dict.fromkeys(["request_coordinator_per_s", "request_coordinator_peak", "ases"], 1),
    **dict.fromkeys(["request_member_peak_p99", "as_joins_per_s", "view_share_within_2"], 1),
    **dict.fromkeys(["seconds_over_1000_pairs", "members_over_1000_pairs", "loss"], 0),
    **dict.fromkeys(["seconds_without_pairs", "seconds_under_100_pairs"], 0.8),
    "latency_stretch_p95": 1.5,
    "management_member_per_s": 0.05,
    "request_member_per_s": 0.03,
    "request_member_peaks": [2] * 9,
    "member_pairs_median": 100,
    "view_hops_added": 1.1,
    "view_share_equal": 0.2,
    "timeline": [[0, None, 0], [1, 1.5, 0], [2, 1.6, 0]],
}


def row_as_in_the_paper(system, trace, fanout):
    row = SHARED | {key: values[system] for key, values in OF_SYSTEM.items()}
    for key in "latency_stretch", "hop_stretch":
        row[key] += 0.3 * (fanout == 2)
    pairs = 30 if (system, trace) == ("cim", "thi") else 3
    return row | {
        "system": system,
        "trace": trace,
        "fanout": fanout,
        "seed": 1,
        "pairs_measured": pairs,
    }


def claims(sweep=None, system=None, **changes):
    runs = {}
    for name in (command.name for command in PAPER.commands):
        is_grid, systems = name == "lcast-fanouts", ["rnd", "bgp", "lat", "cim"]
        systems = (
            systems[1:]
            if "replay" in name
            else systems
            if is_grid or name == "lcast-small"
            else systems[:3]
        )
        traces = ["tli", "tai", "thi"] if is_grid or name == "lcast-scale" else ["tai"]
        cases = product(systems, traces, [2, 4, 6, 8, 10] if is_grid else [6])
        runs[name] = [row_as_in_the_paper(*case) for case in cases]
    for row in runs.get(sweep, ()):
        row |= changes if row["system"] == system else {}
    return list(PAPER.claims(runs))


def differing(*arguments, **changes):
    return [claim for claim in claims(*arguments, **changes) if claim.holds is False]


def test_runs_like_the_papers_reproduce_every_claim():
    assert differing() == []
    assert sum(claim.holds is True for claim in claims()) > 40


@pytest.mark.parametrize(
    ("sweep", "system", "changes", "places"),
    [
        ("lcast-scale", "lat", {"latency_stretch": 2.5}, ["Figure 5a"]),
        ("lcast-planetlab", "lat", {"latency_stretch": 9}, ["Figure 5a"]),
        ("lcast-scale", "rnd", {"hop_stretch": 3}, ["Figure 5b"]),
        ("lcast-scale", "rnd", {"tree_cost": 0.2}, ["Figure 6", "Figure 6"]),
        ("lcast-scale", "bgp", {"management_coordinator_peak": 6000}, ["Figure 7d"]),
        ("lcast-scale", "lat", {"member_pairs_median": 300}, ["Figure 8b"]),
        ("lcast-fanouts", "cim", {"management_coordinator_per_s": 4}, ["Figure 10a"]),
        ("lcast-replay", "bgp", {"loss": 0.01}, ["Section 4"]),
    ],
)
def test_one_figure_turns_its_own_verdict(sweep, system, changes, places):
    assert [claim.where for claim in differing(sweep, system, **changes)] == places


@pytest.mark.parametrize(
    ("requests", "words"), [(2000, "is the cause"), (6000, "is not the cause")]
)
def test_a_cause_is_worded_by_its_test(requests, words):
    peaks = {"management_coordinator_peak": 6000, "request_coordinator_peak": requests}
    (claim,) = differing("lcast-scale", "bgp", **peaks)
    assert words in claim.cause


def test_latencies_are_blamed_only_if_they_alone_change_the_figure():
    (below_5,) = differing("lcast-scale", "lat", latency_stretch_p95=6)
    assert "On PlanetLab's 490 nodes it holds" in below_5.cause
    assert "does not show that to be the cause" in below_5.cause


def test_an_emulated_run_without_a_stream_tests_nothing():
    untested = [c.ours for c in claims("lcast-replay", "cim", loss=None) if c.holds is None]
    assert "Emulated: none" in untested
