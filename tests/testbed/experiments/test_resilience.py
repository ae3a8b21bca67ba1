import csv

import pytest

from testbed import BadInput
from testbed.experiments.resilience import command, series
from tests.support.runs import CHECKOUT

OWN = CHECKOUT / "examples" / "my_protocol.py"


def experiment(folder, *protocols, more=()):
    options = ["tiny", "--engine", "simulate", "--source", "as2", "--receivers", "as3,as7", *more]
    command.main([*options, *(f"--protocol={name}" for name in protocols), "--out", str(folder)])
    with (folder / "failures.csv").open(encoding="utf-8-sig") as file:
        return {(row["protocol"], row["failure"]): row for row in csv.DictReader(file)}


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


def test_it_resumes_with_the_failure_that_was_interrupted(tmp_path, monkeypatch):
    measured, measure = [], series.measure

    def interrupted(t, failure, exposure):
        measured.append(str(failure))
        if len(measured) == 3:
            raise KeyboardInterrupt
        return measure(t, failure, exposure)

    monkeypatch.setattr(series, "measure", interrupted)
    monkeypatch.setattr(command.report, "plot", lambda *_: None)
    more = "--kind", "link-down", "--time-limit", "0"  # So the runs are made in this process.
    with pytest.raises(KeyboardInterrupt):
        experiment(tmp_path, "pim", more=more)
    assert len(experiment(tmp_path, "pim", more=more)) == 4
    assert len(measured) == 5 and measured[2] == measured[3]
    with pytest.raises(BadInput, match="choose another --out"):
        experiment(tmp_path, "pim", more=(*more, "--detect-ms", "900"))


def test_a_failure_that_cuts_everyone_off_has_no_figure(tmp_path, monkeypatch):
    monkeypatch.setattr(command.report, "plot", lambda *_: None)
    rows = experiment(tmp_path, "pim", more=("--kind", "link-down", "--receivers", "as7"))
    bridge = rows["pim", "link as6 as7 down"]
    assert [bridge[key] for key in ("watched", "lost", "outage_ms")] == ["0", "", ""]
    assert "never recovered" not in (tmp_path / "table.md").read_text()


def test_every_protocol_is_checked_before_the_first_run(tmp_path):
    with pytest.raises(BadInput, match="gcmr has no parameter 'protect'"):
        experiment(tmp_path / "out", "pim", "gcmr+mofrr")
    assert not (tmp_path / "out").exists()
