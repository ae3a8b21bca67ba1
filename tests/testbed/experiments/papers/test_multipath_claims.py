"""Multipath's verdicts and causes follow the runs. The rows here are made up."""

import pytest

from testbed.experiments.papers.multipath import PAPER
from testbed.experiments.papers.rules import Verdict
from tests.testbed.experiments.papers import made_up

USUAL = {"first_cost": 16, "network_cost": 12.6, "optimal_cost": 12.59, "converged_s": 900}
USUAL |= {"link_loss": 0, "optimal_loss": 0}
AS_THE_PAPER = {
    "NM-I": {"first_cost": 90, "network_cost": 40, "link_loss": 0.1, "converged_s": None},
    "NM-IIa": {},
    "NM-IIb": {"converged_s": 100},
    "NM-III": {"network_cost": 11.8, "optimal_cost": 11.76},
    "DVMRP": {"network_cost": 16},
}


@pytest.fixture
def runs():
    rows = [{"model": model} | USUAL | own for model, own in AS_THE_PAPER.items()]
    return {command.name: made_up.on_five_seeds(rows) for command in PAPER.commands}


def test_the_papers_figures_are_reproduced_and_none_passes_for_the_agents(runs):
    assert not made_up.objections(PAPER, runs)
    *claims, _ = PAPER.claims(runs)
    assert all(claim.ours.endswith(("(direct)", "(solver)")) for claim in claims)


@pytest.mark.parametrize(
    ("sweep", "model", "figures", "says"),
    [
        ("direct", "NM-III", {"network_cost": 17}, "NM-III, the cost falls"),
        ("lossless", "NM-III", {"network_cost": 17}, "NM-III, the cost falls"),
        ("lossless", "NM-IIb", {"network_cost": 14}, "NM-IIb, the cost converges"),
        ("lossless", "NM-III", {"optimal_cost": 11}, "only 6.6%"),
        ("lossless", "NM-I", {"converged_s": 50}, "faster"),
        ("lossless", "NM-IIb", {"converged_s": None}, "faster"),
        ("direct", "NM-IIa", {"link_loss": 0.02}, "loss ends"),
        ("direct", "NM-I", {"link_loss": 0}, "Without multicast"),
        ("direct", "NM-I", {"network_cost": 17}, "Without multicast"),
        ("direct", "NM-I", {"first_cost": 39}, "Without multicast"),
        ("short", "NM-IIb", {"network_cost": 11}, "agents' cost"),
        ("short", "NM-I", {"link_loss": 0.13}, "agents' cost"),
    ],
)
def test_a_wrong_figure_fails(runs, sweep, model, figures, says):
    made_up.alter(runs[f"multipath-{sweep}"], figures, model=model)
    assert made_up.is_refuted(PAPER, runs, says)


def test_a_lower_mean_alone_does_not_beat_dvmrp(runs):
    made_up.scatter(runs["multipath-direct"], "network_cost", 6, model="NM-III")
    assert made_up.objection(PAPER, runs, "NM-III, the cost falls").verdict is Verdict.INCONCLUSIVE


def test_a_cause_is_given_only_if_its_sweep_shows_it(runs):
    for sweep in runs.values():
        made_up.alter(sweep, {"network_cost": 15}, model="NM-IIa")
    says = "NM-IIa, the cost converges"
    assert "No cause was found" in made_up.objection(PAPER, runs, says).cause
    made_up.alter(runs["multipath-long"], {"network_cost": 13}, model="NM-IIa")
    cause = made_up.objection(PAPER, runs, says).cause
    assert "falls after three times as long (from 19% to 3%). It does not fall" in cause
