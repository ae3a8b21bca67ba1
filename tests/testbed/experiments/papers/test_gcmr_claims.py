"""GCMR's claims on made-up runs: the paper's figures pass, and wrong or noisy ones do not."""

from itertools import product

import pytest

from testbed.experiments.papers import gcmr_maps, gcmr_virtual_wall
from testbed.experiments.papers.rules import Verdict

SEEDS = range(5)
MAPS = "20040101", "as-rel-20080818", "20110101", "20131101"
STRETCH = {
    "gcmr": (1.031, 1.038, 1.044, 1.049),
    "pim": (1.058, 1.072, 1.082, 1.105),
    "bier-best": (1.083, 1.143, 1.250, 1.364),
    "bier-worst": (1.8,) * 4,
    "steiner": (1,) * 4,
    "spt-random": (1.2,) * 4,
    **dict.fromkeys(("gcmr-hubs", "greedy-hubs", "bier-sorted"), (1.01,) * 4),
    **dict.fromkeys(("gcmr-away", "greedy-away"), (1.04,) * 4),
}
MESSAGES = {"gcmr": 4000, "pim": 400, "bier-best": 100, "steiner": 10**9}
MEMORY = {400: 100, 2000: 25, 4000: 10}


def map_runs(change):
    for (system, stretches), place, seed in product(STRETCH.items(), range(4), SEEDS):
        points = [
            {
                "leaves": leaves,
                "cost": 1000 * stretches[place],
                "lower_bound": 1000,
                "memory_bits": 1 if system == "gcmr" else factor * (place + 1) / 4,
                "messages": MESSAGES.get(system, 1),
                "acknowledgements": 0,
                "transmission_bits": 1000,
            }
            for leaves, factor in MEMORY.items()
        ]
        run = {"map": MAPS[place], "system": system, "seed": seed}
        yield run | {"points": [point | change(run | point) for point in points]}


def wall_runs(change):
    usual = {"tib": 1, "mrib": 1, "urib": 0, "adjacencies": 5, "setup_messages": 12, "ases": 20}
    cases = [
        ("gcmr", "fast", "drop", "bird", {"stretch": 1.1}),
        ("pim", "fast", "drop", "bird", {"stretch": 1.2, "ases": 22, "setup_messages": 10}),
        ("pim+random-ties", "fast", "", "bird", {"stretch": 1.3}),
    ]
    for failure in "down", "drop":
        for protocol, bgp, ms in ("gcmr+least-cost", "bird", 1e3), ("pim", "bird", 2e3):
            cases.append((protocol, "paper", failure, bgp, {"client_recovery_ms": ms}))
        cases.append(("pim", "paper", failure, "frr", {"client_recovery_ms": 150e3}))
    for (*case, figures), seed in product(cases, SEEDS):
        run = dict(zip(("protocol", "timers", "failure", "bgp"), case, strict=True))
        run |= usual | figures | {"seed": seed}
        yield run | change(run)


def claim(words, where=None, **figures):
    """Return the claim with these words, after the runs that match `where` get other figures."""

    def change(run):
        return figures if where is not None and where.items() <= run.items() else {}

    found = [
        *gcmr_maps.claims([*map_runs(change)]),
        *gcmr_virtual_wall.claims([*wall_runs(change)]),
    ]
    [one] = [each for each in found if words in each.says]
    return one


HOLD_TIMER = {"protocol": "pim", "failure": "drop", "bgp": "bird", "timers": "paper"}


@pytest.mark.parametrize(
    ("words", "where", "figures"),
    [
        ("stretch of GCMR on", {"system": "gcmr", "map": MAPS[0]}, {"cost": 1024}),
        ("all three grows", {"system": "bier-best", "map": MAPS[3]}, {"cost": 1200}),
        ("grows most", {"system": "pim", "map": MAPS[3]}, {"cost": 1500}),
        ("advantage in memory", {"system": "steiner", "map": MAPS[1]}, {"memory_bits": 1}),
        ("rises in the order", {"system": "pim", "leaves": 400}, {"cost": 1040}),
        ("about 100 times", {"system": "bier-best", "leaves": 400}, {"memory_bits": 22}),
        ("about 100 times", {"system": "steiner", "leaves": 4000}, {"memory_bits": 3}),
        ("least memory", {"system": "pim", "leaves": 4000}, {"memory_bits": 0.5}),
        ("most messages", {"system": "pim"}, {"messages": 5000}),
        ("fewest messages", {"system": "bier-best", "leaves": 4000}, {"messages": 500}),
        ("about 40 times", {"system": "bier-best"}, {"messages": 10}),
        ("as a Steiner tree", {"system": "pim"}, {"transmission_bits": 1200}),
        ("in every run", {"protocol": "pim"}, {"stretch": 1.1}),
        ("fewer ASes", {"protocol": "pim"}, {"ases": 20}),
        ("sends 1.2 times", {"protocol": "gcmr"}, {"setup_messages": 600}),
        ("about 150 s", {"bgp": "frr"}, {"client_recovery_ms": 30e3}),
        ("main cause", HOLD_TIMER, {"client_recovery_ms": 170e3}),
        ("sooner", {"protocol": "gcmr+least-cost"}, {"client_recovery_ms": 200e3}),
    ],
)
def test_the_papers_figure_is_reproduced_and_a_wrong_one_differs(words, where, figures):
    assert claim(words).verdict is Verdict.REPRODUCED
    assert claim(words, where, **figures).verdict is Verdict.DIFFERS


def test_table_1_is_judged_on_the_maps_that_were_run():
    first, *_ = gcmr_maps.claims([run for run in map_runs(lambda _: {}) if run["map"] != MAPS[2]])
    assert first.says.endswith("of 16k, 26k, 46k is 1.031, 1.038, 1.049")
    assert first.verdict is Verdict.REPRODUCED


def test_one_stray_seed_leaves_a_claim_open():
    stray = claim("about 150 s", {"bgp": "frr", "seed": 0}, client_recovery_ms=60e3)
    assert stray.verdict is Verdict.INCONCLUSIVE
    tied = claim("in every run", {"protocol": "pim", "seed": 0}, stretch=1.1)
    assert (tied.ours, tied.verdict) == ("in 4 of 5", Verdict.INCONCLUSIVE)


def test_a_cause_is_named_only_if_the_runs_show_it():
    cause = claim("stretch of GCMR on").cause
    assert "1.031 is within that range" in cause and "1.049 is outside that range" in cause
    assert "no cause" in claim("stretch of GCMR on", {"system": "gcmr-away"}, cost=1010).cause
    assert "from 0.000 to 0.142" in claim("stretch of PIM-SSM on").cause
    assert "no cause" in claim("stretch of PIM-SSM on", {"system": "spt-random"}, cost=1050).cause
    assert "not shown" in claim("main cause").cause
    assert "costs significantly" in claim("main cause", HOLD_TIMER, client_recovery_ms=170e3).cause
