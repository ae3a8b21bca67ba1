import csv
from pathlib import Path

import pytest

from testbed import BadInput, Testbed
from testbed.cli import example
from testbed.experiments.resilience import command, failures, series
from testbed.sweeps.command import Asked, run_sweep
from testbed.sweeps.planning.file import SweepFile
from testbed.sweeps.planning.plan import Plan
from tests.support.runs import CHECKOUT

OWN = CHECKOUT / "examples" / "my_protocol.py"


def experiment(folder, *protocols, more=()):
    options = ["tiny", "--engine", "simulate", "--source", "as2", "--receivers", "as3,as7", *more]
    command.main([*options, *(f"--protocol={name}" for name in protocols), "--out", str(folder)])
    return {(row["protocol"], row["failure"]): row for row in table(folder / "failures.csv")}


def table(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


@pytest.mark.slow
def test_every_link_and_transit_as_fails_in_both_ways(tmp_path, capsys):
    rows = experiment(tmp_path, "gcmr", "pim+mofrr", "mrt", OWN)
    parts = "link as1 as2", "link as1 as6", "link as2 as3", "link as6 as7", "node as1", "node as6"
    wanted = {f"{part} {state}" for part in parts for state in ("down", "drop")}
    assert {failure for name, failure in rows if name == "my_protocol-py"} == wanted

    def outage_ms(name):
        return float(rows[name, "link as1 as6 drop"]["outage_ms"])

    assert outage_ms("mrt") == 0 and outage_ms("pim+mofrr") < 50 and 300 < outage_ms("gcmr") < 600
    assert float(rows["gcmr", "link as1 as6 drop"]["freeze_ms"]) > 0
    assert {row["lost"] for (name, _), row in rows.items() if name == "mrt"} == {"0"}
    bridge = rows["mrt", "link as6 as7 down"]
    assert (bridge["survivable"], bridge["cut_off"], bridge["watched"]) == ("False", "1", "1")
    assert "tiny, simulated" in capsys.readouterr().out
    assert (tmp_path / "resilience.png").stat().st_size > 10_000


def test_it_resumes_with_the_protocol_that_was_interrupted(tmp_path, monkeypatch, in_this_process):
    measured, measure = [], series.measure

    def interrupted(t, failure, exposure):
        measured.append(t.experiment.protocol.name)
        if len(measured) == 6:
            raise KeyboardInterrupt
        return measure(t, failure, exposure)

    monkeypatch.setattr(series, "measure", interrupted)
    more = "--kind", "link-down"
    with pytest.raises(KeyboardInterrupt):
        experiment(tmp_path, "pim", "gcmr", more=more)
    assert len(experiment(tmp_path, "pim", "gcmr", more=more)) == 8
    assert measured == ["pim"] * 4 + ["gcmr"] * 6
    with pytest.raises(BadInput, match="choose another --out"):
        experiment(tmp_path, "pim", more=(*more, "--detect-ms", "900"))


def test_a_failure_that_cuts_everyone_off_has_no_figure(tmp_path, in_this_process):
    rows = experiment(tmp_path, "pim", more=("--kind", "link-down", "--receivers", "as7"))
    bridge = rows["pim", "link as6 as7 down"]
    assert [bridge[key] for key in ("watched", "lost", "outage_ms")] == ["0", "", ""]
    assert len(list(tmp_path.glob(f"runs/*/{bridge['run']}/results.json"))) == 1
    assert "never recovered" not in (tmp_path / "table.md").read_text()


def test_several_seeds_are_pooled_and_have_means(tmp_path, in_this_process):
    experiment(tmp_path, "pim", more=("--kind", "link-down", "--seed", "3", "--runs", "2"))
    assert [row["seed"] for row in table(tmp_path / "failures.csv")] == [*"33334444"]
    assert "| pim | 8 | 6 | 0 (0%) |" in (tmp_path / "table.md").read_text()
    means = {row["figure"]: row for row in table(tmp_path / "means.csv")}
    assert (means["link_copies"]["mean"], means["mean_outage_ms"]["runs_in_mean"]) == ("4.0", "2")


@pytest.mark.slow
def test_its_example_is_a_sweep_that_keeps_other_varied_values_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert example.main(["resilience"]) == 0
    file = SweepFile.read(Path("resilience.ini"), [])
    assert file.values_of("protocol") == list(command.PROTOCOLS)
    small = {"topology": "tiny", "engine": "simulate", "receivers": 1, "own kinds": "link-drop"}
    file = file.changed(small | {"protocol": ["pim"], "detect-ms": [300, 900]})
    run_sweep(Plan(Path("resilience.ini"), None, file), Asked(Path("out"))).judge()
    worst = {row["detect-ms"]: float(row["worst_outage_ms"]) for row in table("out/runs.csv")}
    assert worst["300"] < 400 < worst["900"]
    names = {row["protocol"] for row in table("out/failures.csv")}
    assert names == {"pim detect_ms=300", "pim detect_ms=900"}


def test_a_series_needs_no_sweep(tmp_path):
    def make(out):
        return Testbed("tiny", engine="simulate", source="as2", receivers="as3", out=out)

    (alone := series.Series("pim", tmp_path, make, failures.KINDS[:1])).complete()
    assert ([row["failure"] for row in alone.rows], alone.left) == (["link as2 as3 down"], [])


def test_every_protocol_is_checked_before_the_first_run(tmp_path):
    with pytest.raises(BadInput, match="gcmr has no parameter 'protect'"):
        experiment(tmp_path / "out", "pim", "gcmr+mofrr")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_failure_waits_for_the_losses_of_the_last_repair(tmp_path):
    words = "topohub:sndlib/nobel-us --engine simulate --protocol pim --out"
    command.main([*words.split(), str(tmp_path)])
    assert all(row["outage_ms"] for row in table(tmp_path / "failures.csv"))
