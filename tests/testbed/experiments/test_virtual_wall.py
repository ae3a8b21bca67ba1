"""The Virtual Wall's runs, simulated, and what its command makes of its options."""

from contextlib import suppress

import pytest

from testbed.errors import BadInput
from testbed.experiments import command
from testbed.experiments.gcmr import virtual_wall_command, virtual_wall_report, virtual_wall_sweep
from testbed.sweeps import SweepRun


def measured(folder, client, **parameters):
    values = {"protocol": "gcmr", "failure": "drop", "failed_link": "as1 as6", "client": client}
    keywords = {"topology": "topo207", "engine": "simulate", "protocol": "gcmr", "seed": 50}
    run = SweepRun(values | parameters, folder, keywords | {"parameters": parameters})
    return virtual_wall_sweep.measure(run), run.made[-1]


def test_the_fixed_client_is_one_of_ten_receivers_and_has_its_own_recovery(tmp_path):
    row, t = measured(tmp_path, "as152", repair="least-cost")
    [failure] = t.results()["failures"]
    assert len(t.experiment.receivers) == 10
    assert row["client_recovery_ms"] == failure["receivers"]["as152"]["recovery_ms"] > 0
    assert row["stretch_after"] == pytest.approx(t.results()["tree"]["stretch"], abs=1e-3)
    assert row["stretch_after"] > row["stretch"]
    assert row["protocol"] == "gcmr+least-cost"


def test_a_client_that_the_failure_misses_has_no_recovery(tmp_path):
    row, _ = measured(tmp_path, "as1")
    assert row["affected"] and row["client_recovery_ms"] is None


def test_a_client_that_is_not_on_the_map_is_refused(tmp_path):
    with pytest.raises(BadInput, match="as999"):
        measured(tmp_path, "as999")


def test_differences_are_paired_by_seed_and_marked_if_significant():
    times = {"gcmr": [500, 600, 700], "pim": [491, 590, 689], "lcast": [700, 600, 500]}
    rows = [
        {"protocol": name, "seed": seed, "recovery_ms": ms, "detect_ms": 450, "affected": 1}
        for name, each in times.items()
        for seed, ms in enumerate(each)
    ]
    table = virtual_wall_report.difference_table(rows)
    assert "| GCMR minus PIM-SSM | 10 ± 2 * | - |" in table
    assert "| GCMR minus Lcast | 0 ± 497 | - |" in table


def test_chosen_cases_are_simulated_with_path_exploration_and_both_repairs(monkeypatch):
    runs = []

    def note(plan, asked):
        runs.extend(plan.runs)
        raise StopIteration

    monkeypatch.setattr(command, "run_sweep", note)
    words = "--engine simulate --cases equal-detection frr --first-seed 7 --runs 1 --paper-runs 1"
    with suppress(StopIteration):
        virtual_wall_command.main(words.split())
    cases = [run.case.given for run in runs]
    assert {run.seed for run in runs} == {7} and len(runs) == 6
    assert {case["own failure"] for case in cases if case.get("bgp") == "frr"} == {"down", "drop"}
    assert any(case.get("set repair") == "least-cost" for case in cases)
    assert not any("video" in case for case in cases)
