"""The verdicts on the Island Multicast paper follow the runs. These rows are made up."""

from itertools import product

import pytest

from testbed.experiments.island_multicast.report import NAMES
from testbed.experiments.papers.island_multicast import PAPER, SHARES, SIZES
from testbed.experiments.papers.rules import Verdict
from tests.testbed.experiments.papers import made_up


def as_the_paper(protocol, hosts=200, share=0.4, variant="", change=""):
    row = {"protocol": protocol, "hosts": hosts, "share": share, "variant": variant}
    row |= {"change": change, "is_settled": True, "ases": 9, "ases_reached": 9}
    row |= {"stress": 1.6, "rdp": 2.0, "max_stress": 9, "single_copy_share": 0.6}
    if protocol == "sm":
        return row | {"stress": 2 + hosts / 100, "rdp": 1.0, "max_stress": 200}
    if variant:
        return row | ({"stress": 1.0, "rdp": 1.0} if share == 1 else {"rdp": 2.5})
    im = {"stress": 1.44, "rdp": 2.1 - share / 10, "single_copy_share": 0.7}
    return row | im if protocol == "im" else row


@pytest.fixture
def runs():
    main = [*product(NAMES, SIZES), *product(["im"], [200], SHARES, ["", "routers"])]
    changes = product(["im", "almi"], [200], [0.4], [""], ["host-links", "ten-domains"])
    small = [("im", 50), ("almi", 50)]
    sweeps = zip(PAPER.commands, (main, changes, small, small), strict=True)
    return {c.name: made_up.on_five_seeds(as_the_paper(*p) for p in points) for c, points in sweeps}


def test_the_papers_figures_are_reproduced_and_emulation_adds_only_a_check(runs):
    assert not made_up.objections(PAPER, runs)
    *simulated, check = PAPER.claims(runs)
    del runs["island-emulated"]
    assert list(PAPER.claims(runs)) == simulated
    assert check.passes


@pytest.mark.parametrize(
    ("sweep", "wanted", "figures", "says"),
    [
        ("multicast", {"protocol": "im", "hosts": 25}, {"stress": 1.58}, "7% to 14% below"),
        ("multicast", {"protocol": "im", "hosts": 25}, {"rdp": 2.2}, "5% above"),
        ("multicast", {"protocol": "sm", "hosts": 25}, {"stress": 9}, "grows with the group"),
        ("multicast", {"protocol": "sm"}, {"rdp": 1.2}, "very near 1"),
        ("multicast", {"protocol": "sm"}, {"max_stress": 150}, "is 200"),
        ("multicast", {"protocol": "sm-mst"}, {"stress": 1.5}, "no noticeable"),
        ("multicast", {"protocol": "almi"}, {"stress": 1.9}, "about 1.6"),
        ("multicast", {"protocol": "almi"}, {"max_stress": 14}, "is 9"),
        ("multicast", {"protocol": "almi"}, {"single_copy_share": 0.8}, "low stress"),
        ("multicast", {"variant": "", "share": 1}, {"rdp": 2.1}, "more stub domains"),
        ("multicast", {"variant": "routers", "share": 0.8}, {"rdp": 1.9}, "rises and then falls"),
        ("multicast", {"variant": "routers", "share": 1}, {"stress": 1.1}, "every router"),
        ("multicast", {"hosts": 25}, {"is_settled": False}, "exact tree"),
        ("networks", {"protocol": "im"}, {"stress": 1.5}, "hosts' links"),
        ("emulated", {"protocol": "im"}, {"stress": 1.6}, "real packet"),
        ("emulated", {"protocol": "im"}, {"ases_reached": 8}, "real packet"),
    ],
)
def test_a_wrong_figure_fails(runs, sweep, wanted, figures, says):
    made_up.alter(runs[f"island-{sweep}"], figures, **wanted)
    assert made_up.is_refuted(PAPER, runs, says)


def test_a_peak_that_chance_could_give_is_inconclusive(runs):
    made_up.scatter(runs["island-multicast"], "rdp", 1, variant="routers", share=0.8)
    assert made_up.objection(PAPER, runs, "rises and then").verdict is Verdict.INCONCLUSIVE


def test_a_cause_is_given_only_if_its_sweep_shows_it(runs):
    def cause():
        return made_up.objection(PAPER, runs, "7% to 14%").cause

    for sweep in "island-multicast", "island-networks":
        made_up.alter(runs[sweep], {"stress": 1.56}, protocol="im")
    assert cause().startswith("No cause was found")
    made_up.alter(runs["island-networks"], {"stress": 1.44}, protocol="im", change="ten-domains")
    assert "falls when they are all in ten of the 90 stub domains (from -2.5% to -10.0%)" in cause()
