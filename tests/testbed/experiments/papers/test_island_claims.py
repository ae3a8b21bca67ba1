"""The verdicts on the Island Multicast paper follow the runs. These rows are made up."""

from __future__ import annotations

import pytest
from testbed.experiments.island_multicast.evaluation import cases

from testbed.experiments.papers.island_multicast import PAPER
from testbed.sweeps import Row

TESTED = "dense-stubs", "short-links+host-links", "ten-domains", "ten-domains+host-links"


def as_the_paper(case: Row) -> Row:
    protocol, share = case["protocol"], case["share"]
    row = {"stress": 1.6, "rdp": 2.0, "max_stress": 9, "stress_shares": [0.6]}
    if protocol == "sm":
        row |= {"stress": 2 + case["hosts"] / 100, "rdp": 1.0, "max_stress": 200}
    elif case["variant"] == "routers":
        row |= {"stress": 1.0, "rdp": 1.0} if share == 1 else {"rdp": 2.5}
    elif protocol == "im":
        row |= {"stress": 1.44, "rdp": 2.1 - share / 10, "stress_shares": [0.7]}
    same = dict.fromkeys(("router_stress", "copies"), row["stress"])
    return case | row | same | {"is_settled": True, "tree_excess": 0.0}


@pytest.fixture
def runs() -> dict[str, list[Row]]:
    sweeps = {
        "island-multicast": cases([25, 200], 200, [0, 1], 2, variants=["", "routers"]),
        "island-host-links": cases([25, 200], 200, [0, 1], 2, changes=["host-links"]),
        "island-networks": cases([200], 200, [0, 1], 2, changes=TESTED),
        "island-emulated": cases([25, 200], 200, [], 1, ["im", "almi"], [""], ["sm"]),
    }
    sweeps["island-small"] = sweeps["island-emulated"]
    return {name: list(map(as_the_paper, sweep)) for name, sweep in sweeps.items()}


def alter(rows: list[Row], figures: Row, **wanted: object) -> None:
    for row in rows:
        if wanted.items() <= row.items():
            row.update(figures)


def differing(runs: dict[str, list[Row]]) -> list:
    return [claim for claim in PAPER.claims(runs) if not claim.holds]


def test_the_papers_own_figures_are_reproduced_with_or_without_emulation(runs) -> None:
    everything = list(PAPER.claims(runs))
    assert all(claim.holds for claim in everything)
    del runs["island-emulated"]
    assert list(PAPER.claims(runs)) == [c for c in everything if "Emulated" not in c.ours]


@pytest.mark.parametrize(
    ("wanted", "figures", "says"),
    [
        ({"protocol": "im", "hosts": 25}, {"stress": 1.58}, "7% to 14% below"),
        ({"protocol": "im", "hosts": 25}, {"rdp": 2.2}, "5% above"),
        ({"protocol": "sm", "hosts": 25}, {"stress": 9}, "grows with the group"),
        ({"protocol": "sm"}, {"rdp": 1.2}, "very near 1"),
        ({"protocol": "sm"}, {"max_stress": 150}, "is 200"),
        ({"protocol": "sm-mst"}, {"stress": 1.5}, "no noticeable"),
        ({"protocol": "almi"}, {"max_stress": 14}, "is 9"),
        ({"protocol": "almi"}, {"stress_shares": [0.8]}, "low stress"),
        ({"variant": "", "share": 1}, {"rdp": 2.1}, "more stub domains"),
        ({"variant": "routers", "share": 0.4}, {"rdp": 1.5}, "rises and then falls"),
        ({"variant": "routers", "share": 1}, {"stress": 1.1}, "every router"),
    ],
)
def test_one_figure_flips_one_verdict(runs, wanted: Row, figures: Row, says: str) -> None:
    alter(runs["island-multicast"], figures, **wanted)
    (claim,) = differing(runs)
    assert says in claim.says


def test_a_cause_is_given_only_if_its_test_bore_it_out(runs) -> None:
    alter(runs["island-multicast"], {"stress": 1.58}, protocol="im", hosts=25)
    assert "share a stub domain" in differing(runs)[0].cause
    alter(runs["island-networks"], {"stress": 1.58}, protocol="im")
    assert "share a stub domain" not in differing(runs)[0].cause


def test_an_emulated_difference_is_set_beside_the_simulation(runs) -> None:
    alter(
        runs["island-emulated"], {"rdp": 3, "tree_excess": None, "is_settled": False}, protocol="im"
    )
    assert "comes from the emulated runs" in differing(runs)[0].cause
    alter(runs["island-small"], {"rdp": 3}, protocol="im")
    assert "emulation is not the cause" in differing(runs)[0].cause


def test_a_slow_star_is_not_blamed_on_its_tree(runs) -> None:
    alter(runs["island-emulated"], {"rdp": 1.2}, protocol="sm")
    assert "the machine's time" in differing(runs)[0].cause
