"""Direct runs of the multipath experiment, held to the protocol and to a worked example."""

from itertools import combinations

import numpy as np
import pytest

from testbed.experiments.multipath import command, evaluation
from testbed.experiments.multipath.direct import Loads, route_on
from testbed.experiments.multipath.seeds import _least_peaks
from testbed.workloads.allocation import Allocation, Session
from topologies import load

COMMON = {"topology": command.TOPOLOGY, "engine": "simulate", "guard_s": 0.08, "wire_mbps": 10}
COMMON |= {"lossless": False, "no_refresh": True}


@pytest.mark.parametrize("model", ["DVMRP", "NM-IIa"])
def test_a_direct_run_has_the_protocols_cost_and_loss(tmp_path, model):
    case = {"seed": 2, "overlay": "as7,as13", "seconds": 20, "model": model, "optimiser": "spsa"}
    whole = evaluation.measure(COMMON, case, tmp_path / "whole")
    direct = evaluation.measure(COMMON | {"direct": True, "noiseless": True}, case, tmp_path / "d")
    assert direct["optimal_cost"] == pytest.approx(whole["optimal_cost"], rel=1e-3)
    assert direct["network_cost"] == pytest.approx(whole["network_cost"], rel=0.06)
    assert direct["link_loss"] == pytest.approx(whole["link_loss"], rel=0.15)


def test_the_overlays_peaks_are_those_of_the_whole_allocation():
    route = route_on(load("topohub:topozoo/AttMpls"))
    sessions = [Session(2, (5, 9, 11)), Session(6, (5, 8)), Session(8, (5, 11))]
    pairs = list(combinations((1, 3, 4, 7, 12), 2))
    whole = (Allocation(sessions, pair, "NM-IIb", route, lambda _: 0.5) for pair in pairs)
    peaks = [round(allocation.least_peak(), 3) for allocation in whole]
    assert _least_peaks(sessions, pairs, route) == peaks
    assert len(set(peaks)) > 1


def test_a_full_link_relieves_the_links_after_it():
    """Two streams of 0.8 cross the line 1-2-3, whose first link passes 1 of the 1.6."""
    sessions = [Session(1, (3,))] * 2
    allocation = Allocation(sessions, [], "DVMRP", lambda a, b: range(a, b - 1, -1), lambda _: 0.8)
    period = Loads(allocation, 0.8, drops=True).measure(np.ones(2), np.ones(2))
    assert sorted(period.costs) == pytest.approx([1, 1.6**2])
    assert period.loss == pytest.approx(0.6 / 2.6)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ("--noiseless", "need --direct"),
        ("--direct --lossless --hide-drops", "no effect"),
        ("--direct --engine emulate", "cannot be emulated"),
        ("--seeds 2 --first-seed 5", "no effect with --seeds"),
        ("--least-share 0.01 --models DVMRP", "no effect under DVMRP"),
        ("--load 0", "--load must be above 0"),
    ],
)
def test_bad_options_are_named(tmp_path, capsys, options, error):
    with pytest.raises(SystemExit):
        command.main([*options.split(), "--out", str(tmp_path)])
    assert error in capsys.readouterr().err
