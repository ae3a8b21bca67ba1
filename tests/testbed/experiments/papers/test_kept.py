"""The figures that are kept beside the page of claims."""

from dataclasses import replace

import pytest

from testbed import BadInput
from testbed.experiments.papers import kept
from testbed.experiments.papers.model import Command

COMMAND = Command("ring", "gcmr-scale ring", "", series=["points"])


def test_runs_read_back_without_the_lists_that_no_claim_reads(tmp_path):
    runs = [
        {"seed": 1, "map": "/a/2004", "cost": 1 / 3, "points": [{"x": 2 / 3}], "timeline": [1]},
        {"seed": 2, "map": "2004", "cost": float("nan"), "timeline": [2], "ok": False},
    ]
    kept.keep(tmp_path, COMMAND, runs)
    assert kept.read(tmp_path, COMMAND) == [
        {"seed": 1, "map": "2004", "cost": 0.3333333, "points": [{"x": 0.6666667}], "ok": None},
        {"seed": 2, "map": "2004", "cost": None, "points": None, "ok": False},
    ]


def test_figures_that_are_missing_damaged_or_of_another_command_are_refused(tmp_path):
    with pytest.raises(BadInput, match=r"cannot read .*ring\.json"):
        kept.read(tmp_path, COMMAND)
    kept.keep(tmp_path, COMMAND, [{"seed": 1}])
    with pytest.raises(BadInput, match="the page needs `gcmr-scale star`"):
        kept.read(tmp_path, replace(COMMAND, line="gcmr-scale star"))
    (tmp_path / "ring.json").write_text("[]")
    with pytest.raises(BadInput, match="does not hold a sweep's figures"):
        kept.read(tmp_path, COMMAND)
