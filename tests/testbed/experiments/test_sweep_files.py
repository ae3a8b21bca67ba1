"""Each paper's sweep file, copied out, is the experiment that its command runs."""

import json
import sys
from importlib import import_module

import pytest

from testbed.cli import example
from testbed.experiments import command
from testbed.experiments.beam import command as beam
from testbed.experiments.catalogue import EXPERIMENTS
from testbed.sweeps.again import repeat
from testbed.sweeps.command import Asked
from testbed.sweeps.own_python import typed
from testbed.sweeps.planning.plan import Plan

NEEDED = {"gcmr-scale": ["internet:16000"]}
PAPERS = "virtual-wall", "gcmr-scale", "lcast-scale", "lcast-replay", "beam", "island-multicast"


class Planned(Exception):
    pass


def runs_of(plan):
    """A switch that is off is the same as one that is not given."""
    return {
        (
            run.seed,
            *sorted((k, typed(v)) for k, v in run.case.given.items() if k != "code" and v != "no"),
        )
        for run in plan.runs
    }


@pytest.mark.parametrize(
    "name", [*PAPERS, "deployment", pytest.param("multipath", marks=pytest.mark.slow)]
)
def test_the_file_has_the_runs_of_the_command(name, tmp_path, monkeypatch):
    def stop(plan, asked):
        raise Planned(plan)

    monkeypatch.setattr(command, "run_sweep", stop)
    monkeypatch.setattr("sys.path", sys.path.copy())
    with pytest.raises(Planned) as planned:
        import_module(f"testbed.experiments.{EXPERIMENTS[name].module}").main(NEEDED.get(name, []))
    example.main([name, "--out", str(tmp_path)])
    copied = Plan(tmp_path / f"{name}.ini")
    assert copied.python.measures and copied.python.reports
    assert runs_of(copied) == runs_of(planned.value.args[0])


@pytest.mark.slow
def test_an_experiments_folder_can_be_repeated(tmp_path, capsys):
    words = "--direct --groups 10 --thresholds 0.1 --variants load-aware --seconds 10 --jobs 1"
    beam.main([*words.split(), "--out", str(tmp_path / "first")])
    repeat(tmp_path / "first", Asked(tmp_path / "again"))
    assert "all 2 simulated runs are the same" in capsys.readouterr().out
    rows = json.loads((tmp_path / "again" / "runs.json").read_text())
    assert [(row["variant"], row["threshold"]) for row in rows] == [
        ("mcbt", 0),
        ("load-aware", 0.1),
    ]
