"""Multipath's verdicts and causes follow the runs. The rows here are made up."""

from itertools import product

from controllers.multipath.parameters import MODELS, OPTIMISERS
from testbed.experiments.papers import multipath


def claim(says, changed=("", ""), **figures):
    """Every run is alike, but for the `figures` of one command's one model."""
    usual = {"seed": 2, "optimal_cost": 20, "network_cost": 25, "timeline": [[400, 25, 0]]}
    usual |= {"link_loss": 0, "optimal_loss": 0, "tree_rates": 1}
    runs = {
        command.name: [
            {"model": model, "optimiser": optimiser, **usual}
            | (figures if (command.name, model) == changed else {})
            for model, optimiser in product(MODELS, OPTIMISERS)
        ]
        for command in multipath.COMMANDS
    }
    (found,) = (claim for claim in multipath.claims(runs) if says in claim.says)
    return found


def test_beating_the_single_tree_and_converging_follow_the_costs():
    beats, converges = "NM-III, the cost falls", "NM-III, the cost converges"
    assert claim(beats, ("multipath", "NM-III"), network_cost=24).holds
    assert not claim(beats, ("multipath", "NM-III"), network_cost=26).holds
    assert claim(converges, ("multipath-lossless", "NM-III"), network_cost=21).holds
    assert not claim(converges).holds


def test_a_cause_is_given_only_if_its_test_bears_it_out():
    says, quiet = "NM-IIa, the cost falls", ("multipath-noiseless", "NM-IIa")
    assert "noise, it is 25%, which rules that out" in claim(says).cause
    assert "noise, it is 5%, which closes most" in claim(says, quiet, network_cost=21).cause


def test_loss_under_any_multicast_model_is_a_difference():
    assert claim("loss ends").holds
    assert not claim("loss ends", ("multipath", "NM-IIa"), link_loss=0.02).holds
    hidden = "multipath-hidden", "NM-IIb"
    assert "do not explain" in claim("loss ends", hidden, link_loss=0.02).cause
    assert "do not explain" not in claim("loss ends").cause
