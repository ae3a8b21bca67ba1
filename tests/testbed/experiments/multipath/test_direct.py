"""Direct runs of the multipath experiment, held to the protocol and to a worked example."""

import numpy as np
import pytest

from testbed.experiments.multipath import command, evaluation
from testbed.experiments.multipath.direct import Loads
from testbed.workloads.allocation import Allocation, Session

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
        ("--load 0", "--load must be above 0"),
    ],
)
def test_bad_options_are_named(tmp_path, capsys, options, error):
    with pytest.raises(SystemExit):
        command.main([*options.split(), "--out", str(tmp_path)])
    assert error in capsys.readouterr().err
