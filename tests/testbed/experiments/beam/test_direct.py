"""The quicker ways of running BEAM's experiment, held to the protocol with all its messages."""

from itertools import islice

import pytest

from testbed import BadInput
from testbed.experiments.beam import command, evaluation

COMMON = {"topology": "abilene", "engine": "simulate", "seconds": 15}


def test_runs_without_refreshes_or_without_messages_give_the_protocols_figures(tmp_path):
    case = {"variant": "core switch", "threshold": 0.2, "groups": 150, "seed": 7}
    whole, calm, direct = (
        evaluation.with_ratios([case | evaluation.measure(COMMON | how, case, tmp_path / name)])[0]
        for name, how in {"a": {}, "b": {"no_refresh": True}, "c": {"direct": True}}.items()
    )
    assert calm.pop("b_messages") < whole.pop("b_messages")
    assert calm == whole
    assert direct["baseline_m_joins"] == whole["baseline_m_joins"]
    for key in "srr", "tmorr", "bandwidth_waste", "load_spread":
        assert direct[key] == pytest.approx(whole[key], abs=0.03), key


def test_the_computed_baseline_is_what_mcbt_needs(tmp_path):
    case = {"variant": "mcbt", "threshold": 0, "groups": 100, "seed": 7}
    row = evaluation.measure(COMMON | {"direct": True}, case, tmp_path)
    for key in "transit_state", "trees", "m_joins":
        assert row[key] == row[f"baseline_{key}"] > 0


@pytest.mark.parametrize(("share", "busy"), [(0.25, 3), (0.5, 6), (0.9, 11), (1, 12)])
def test_the_busy_share_sets_the_size_of_groups(tmp_path, share, busy):
    case = {"variant": "mcbt", "groups": 1000, "seed": 7, "busy_share": share}
    workload = evaluation.testbed_for(COMMON, case, tmp_path).experiment.workload
    members = sum(len(members) for *_, members in islice(workload.changes(0), 1000))
    assert members / 1000 == pytest.approx(0.8 * busy + 0.2 * (12 - busy), abs=0.2)


def test_bad_options_are_named(tmp_path, capsys):
    with pytest.raises(BadInput, match="busy_share must be at most 1"):
        case = {"variant": "mcbt", "groups": 9, "seed": 7, "busy_share": 2}
        evaluation.testbed_for(COMMON, case, tmp_path)
    with pytest.raises(SystemExit):
        command.main(["--direct", "--engine", "emulate", "--out", str(tmp_path)])
    assert "cannot be emulated" in capsys.readouterr().err
