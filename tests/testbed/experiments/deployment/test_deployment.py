"""The deployment experiment: its prediction against runs, and its choice against brute force."""

import json
from collections import Counter
from itertools import combinations

import pytest

from testbed import Testbed
from testbed.experiments.deployment import choice, command
from testbed.experiments.deployment.audience import at_the_peak, spread_evenly
from testbed.experiments.deployment.optimum import optimum
from testbed.experiments.deployment.prediction import predict
from topologies import load
from traffic.trace.model import Session, Trace


@pytest.mark.parametrize("capable", [0, "top:6", 0.6, 1])
@pytest.mark.parametrize("hosts", [1, 2])
def test_the_prediction_is_what_a_run_of_amt_puts_on_the_links(tmp_path, capable, hosts):
    options = {"protocol": "amt", "engine": "simulate", "parameters": {"gateway": "host"}}
    with Testbed("internet:25", capable=capable, hosts=hosts, out=tmp_path, **options) as t:
        run = t.experiment
        copies = predict(t.topology, run.source, dict.fromkeys(run.receivers, hosts), run.capable)
        assert copies.total == len(t.follow().links)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_optimum_is_that_of_brute_force_and_the_choice_is_near_it(seed):
    topology = load("topohub:sndlib/nobel-us")
    source = list(topology.nodes)[seed]
    viewers = spread_evenly(8 * seed, topology, source, seed)
    problem = choice.Problem(topology, source, viewers)

    def copies(ases):
        return predict(topology, source, viewers, ases).total

    least = min(map(copies, combinations(topology.nodes.keys() - {source}, 3)))
    best, chosen = optimum(problem, 3), choice.choose(problem, 3)
    assert len(best) <= 3 >= len(chosen)
    assert least == copies(best) <= copies(chosen) <= 1.1 * least < copies(())


def test_a_shortlist_chooses_as_well_as_the_whole_map(monkeypatch):
    topology = load("topo207")
    viewers = spread_evenly(1000, topology, 163, 1)
    whole = choice.Problem(topology, 163, viewers)
    monkeypatch.setattr(choice, "_SHORTLIST", 20)
    short = choice.Problem(topology, 163, viewers)
    assert len(short.graph) < 60
    costs = [whole.copies({163, *choice.choose(problem, 5)}) for problem in (whole, short)]
    assert costs[1] <= 1.02 * costs[0]


def test_a_traces_audience_is_that_of_its_peak():
    stays = [("a", 3, 0, 5), ("b", 4, 1, 9), ("c", 5, 5, None), ("d", 4, 6, 8), ("e", 6, 9, 10)]
    assert at_the_peak(Trace.of(Session(*stay) for stay in stays)) == Counter({4: 2, 5: 1})


@pytest.mark.slow
def test_the_command_plots_every_protocol_and_makes_a_choice(tmp_path, capsys):
    command.main(["--quick", "--jobs", "1", "--out", str(tmp_path)])
    rows = json.loads((tmp_path / "runs.json").read_text())
    runs = {(row["protocol"], row.get("percent")): row for row in rows if "link_mbps" in row}
    [unicast] = [row["link_mbps"] for row in runs.values() if row["protocol"] == "unicast"]
    assert runs["amt", 0]["link_mbps"] == runs["cdn", 0]["link_mbps"] == unicast
    assert runs["amt", 100]["link_mbps"] == runs["pim", 100]["link_mbps"] < unicast
    assert (runs["pim", 0]["served_percent"], runs["amt", 0]["served_percent"]) == (0, 100)
    assert [row["none_mbps"] for row in rows if "chosen" in row] == [unicast]
    assert "The choice is the best in 1 of the 1 seed" in capsys.readouterr().out
    assert (tmp_path / "deployment.png").exists()
