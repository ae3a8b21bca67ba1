"""Short seeded campaigns: our protocols pass them, and broken ones do not."""

import csv
import shlex
import subprocess
import sys

import pytest

from controllers import PROTOCOLS
from testbed import BadInput, Testbed
from testbed.cli import example
from testbed.cli.run import main as run_again
from testbed.experiments.campaign import command as fault_campaign
from testbed.experiments.campaign.runs import Campaign
from testbed.experiments.campaign.steps import FAULTS, Step
from testbed.experiments.campaign.trial import Limits, Trial
from testbed.experiments.catalogue import sweep_path
from testbed.sweeps.planning.plan import Plan
from testbed.sweeps.planning.variants import PROTECTED
from tests.support.runs import CHECKOUT, results_in
from tests.testbed.experiments.campaign import broken

CASE = {"protocol": "p", "topology": "t", "plan": "random", "seed": 2, "faults": 10}
RESTARTS = {"plan": "restarts", "faults": 2}
CONTROLLED = "lcast", "unicast", "mrt", "cim", "im", "almi", "sm", "sm-mst"


def measure(protocol, folder, case=(), **options):
    campaign = Campaign({"t": "tiny"}, {"p": str(protocol)}, **options)
    return campaign.measure(CASE | dict(case), folder / "run")


def faults_in(steps):
    return [step for step in steps if step["kind"] in FAULTS]


@pytest.fixture
def script(tmp_path, monkeypatch):
    def main(*arguments):
        monkeypatch.setattr(sys, "argv", ["", *map(str, arguments), "--out", f"{tmp_path}/out"])
        return fault_campaign.main()

    return main


@pytest.mark.parametrize(
    "protocol", [*PROTOCOLS, *PROTECTED, CHECKOUT / "examples" / "my_protocol.py"], ids=str
)
def test_a_protocol_survives_random_faults(protocol, tmp_path):
    run = measure(protocol, tmp_path)
    assert run["violation"] is None
    assert len(faults_in(run["steps"])) == CASE["faults"]
    assert any(fault["recovery_ms"] for fault in faults_in(run["steps"])) or protocol == "mrt"
    assert any(step["cut_off"] for step in run["steps"])


def test_restarts_are_planned_for_just_the_protocols_with_a_controller():
    cases = Campaign({"t": "tiny"}, {name: name for name in PROTOCOLS}).cases(1, 0, 7)
    planned = [(case["protocol"], case["faults"]) for case in cases if case["plan"] == "restarts"]
    assert sorted(planned) == sorted((name, n) for name in CONTROLLED for n in (5, 2))


@pytest.mark.parametrize("protocol", [*CONTROLLED, "lcast+merge"])
def test_a_protocol_survives_restarts_of_its_controller(protocol, tmp_path):
    run = measure(protocol, tmp_path, RESTARTS)
    assert run["violation"] is None
    assert sum(step["restart"] for step in run["steps"]) == RESTARTS["faults"]
    added = sum(step["kind"] == "channel" for step in run["steps"])
    assert added == (2 if protocol.startswith(("lcast", "unicast", "mrt")) else 0)


def test_a_restart_that_costs_another_channel_packets_is_a_violation(tmp_path):
    (file := tmp_path / "mine.py").write_text(broken.FORGETS_TABLES_AT_A_RESTART)
    violation = measure(file, tmp_path, RESTARTS)["violation"]
    assert violation["kind"] == "disturbed"
    assert violation["script"][-1].split()[::2] in (["why", "2"], ["why", "3"])


def test_every_channel_is_checked(tmp_path):
    (file := tmp_path / "mine.py").write_text(broken.SERVES_ONE_CHANNEL)
    violation = measure(file, tmp_path, RESTARTS)["violation"]
    assert "on channel 2 can be reached, and gets nothing" in violation["text"]


@pytest.mark.root
def test_real_packets_survive_random_faults(tmp_path):
    run = measure("gcmr", tmp_path, {"faults": 3}, engine="emulate", limits=Limits(30, 0.3, 1))
    assert run["violation"] is None
    assert any(fault["recovery_ms"] for fault in faults_in(run["steps"]))


def test_every_link_and_router_of_the_tree_fails(script, tmp_path, capsys):
    assert script("--quick", "--protocol", "pim", "--faults", 0, "--jobs", 1) == 0
    assert "| Simulated |" in capsys.readouterr().out
    assert (tmp_path / "out" / "recovery.png").stat().st_size
    with (tmp_path / "out" / "runs.csv").open() as file:
        made = sorted(fault["step"] for fault in faults_in(csv.DictReader(file)))
    campaign = Campaign({"t": "tiny"}, {"p": "pim"})
    with campaign.testbed(CASE | {"seed": 1}, tmp_path / "plain") as t:
        links = [sorted(link) for link in t.tree().links]
    due = {f"link {a} {b} {state}" for a, b in links for state in ("down", "drop")}
    assert made == sorted(due | {f"node {name} down" for link in links for name in link})


def test_recovery_agrees_with_the_testbeds_own_account(tmp_path):
    steps = measure("gcmr", tmp_path, {"plan": "tree"}, limits=Limits(calm_s=2))["steps"]
    pairs = zip(faults_in(steps), results_in(tmp_path / "run")["failures"], strict=True)
    whole = [(ours, theirs) for ours, theirs in pairs if not ours["cut_off"]]
    assert sum(bool(ours["recovery_ms"]) for ours, _ in whole) > 5
    for ours, theirs in whole:
        assert (ours["recovery_ms"] or 0) == pytest.approx(theirs["recovery_ms"], abs=0.01)


def test_steps_with_no_core_in_reach_are_counted_apart(tmp_path):
    options = {"source": "as2", "receivers": "as7", "parameters": {"cores": 1}, "out": tmp_path}
    with Testbed("tiny", protocol="mcbt", engine="simulate", **options) as t:
        trial, crash = Trial(t, Limits()), Step("node", t.experiment.appointed, "down")
        trial.run([crash, Step("join", (3,)), crash.repair])
    assert trial.problem is None
    counts = [(row["served"], row["excused"], row["cut_off"]) for row in trial.rows]
    assert counts == [(1, 0, 0), (0, 0, 1), (0, 1, 1), (2, 0, 0)]


def test_a_copy_for_each_receiver_is_no_loop(tmp_path):
    assert measure("multipath", tmp_path, parameters={"model": "NM-I"})["violation"] is None


@pytest.mark.parametrize(
    ("mistake", "kinds", "parameters"),
    [
        ("IGNORES_LEAVES", {"leak"}, {}),
        ("REFRESHES_TOO_LATE", {"starved", "loss"}, {}),
        ("RAISES_WITH_NO_ROUTE", {"error"}, {}),
        ("KEEPS_OLD_TUNNELS", {"duplicates"}, {"fanout": "2"}),
        ("SENDS_TWICE", {"loop"}, {}),
    ],
)
def test_a_mistake_is_a_violation(mistake, kinds, parameters, tmp_path):
    (file := tmp_path / "mine.py").write_text(getattr(broken, mistake))
    run = measure(file, tmp_path, {"faults": 30}, parameters=parameters)
    assert run["violation"]["kind"] in kinds


def test_the_printed_command_reproduces_a_violation(script, tmp_path, capsys):
    (file := tmp_path / "my own.py").write_text(broken.KEEPS_ITS_FIRST_ROUTE)
    assert script("--quick", "--protocol", file, "--faults", 0, "--jobs", 1) == 1
    command, comment, *lines = (
        line.strip() for line in capsys.readouterr().out.splitlines() if line.startswith("    ")
    )
    assert "can be reached, and gets nothing" in comment
    assert sum(line.startswith(("link", "node")) for line in lines) == 1

    again = [sys.executable, *shlex.split(command)[1:], "--out", tmp_path / "again"]
    subprocess.run(again, cwd=CHECKOUT, check=True, capture_output=True)
    starved = lines[-1].removeprefix("why ")
    assert results_in(tmp_path / "again")["failures"][0]["unrecovered"].count(starved) == 1


def test_the_printed_command_starts_as_the_campaigns_own_did(tmp_path, capsys):
    (file := tmp_path / "mine.py").write_text(broken.KEEPS_ITS_FIRST_ROUTE)
    arguments = ["--quick", "--protocol", file, "--faults", 0, "--out", tmp_path / "out"]
    assert fault_campaign.main(list(map(str, arguments)), "testbed experiment fault-campaign") == 1
    (line,) = (line for line in capsys.readouterr().out.splitlines() if "--script" in line)
    assert line.startswith("    testbed run tiny ") and f" --protocol {file} " in line


def test_the_file_plans_the_runs_that_the_command_does():
    plan = Plan(sweep_path("fault-campaign"))
    protocols = {name: name for name in (*PROTOCOLS, *PROTECTED)}
    campaign = Campaign({fault_campaign.TOPOLOGY: fault_campaign.TOPOLOGY}, protocols)
    cases = campaign.cases(1, fault_campaign.FAULTS, fault_campaign.RESTARTS)
    due = [[c["topology"], c["protocol"], c["plan"], str(c["faults"]), c["seed"]] for c in cases]
    assert sorted([*run.case.values.values(), run.seed] for run in plan.runs) == sorted(due)


@pytest.mark.slow
def test_as_a_sweep_a_violation_fails_it_and_names_every_option(command, tmp_path):
    assert example.main(["fault-campaign", "--out", "study"]) == 0
    (tmp_path / "study/mine.py").write_text(broken.KEEPS_ITS_FIRST_ROUTE)
    head = (file := tmp_path / "study/fault-campaign.ini").read_text().partition("[vary]")[0]
    ring = "topology =\n 1 2\n 2 3\n 3 1\n"
    file.write_text(f"{head}protocol = mine.py\nown plan = tree\ndetect-ms = 600\n{ring}")
    status, printed = command("sweep study/fault-campaign.ini --out out --jobs 1")
    assert (status, "does not hold: violations == 0" in printed) == (1, True)
    (line,) = (line for line in printed.splitlines() if "--script" in line)
    assert "--protocol study/mine.py --detect-ms 600" in line
    assert run_again([*line.partition("testbed.run")[2].split(), "--out", "again"]) == 0
    assert results_in(tmp_path / "again")["failures"][0]["unrecovered"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--protocol", "pin"], "unknown protocol"),
        (["nowhere"], "no topology"),
        (["--quick", "--set", "fanout=2"], "unicast has no parameter"),
    ],
)
def test_bad_input_is_refused_before_any_run(arguments, words, script, tmp_path):
    with pytest.raises(BadInput, match=words):
        script(*arguments)
    assert not (tmp_path / "out").exists()


def test_a_campaign_over_ipv6_takes_the_protocols_that_support_it(script, tmp_path, capsys):
    assert script("tiny", "--ip", "6-over-4", "--faults", 0, "--restarts", 0, "--receivers", 1) == 0
    assert "note: leaving out cdn, gcmr, pim, amt, bier" in capsys.readouterr().out
    with (tmp_path / "out/runs.csv").open() as rows:
        assert {row["protocol"] for row in csv.DictReader(rows)} == {
            "lcast",
            "unicast",
            "lcast+merge",
        }
    campaign = Campaign({"t": "tiny"}, {"p": "pim"}, ip="6", domains="one")
    settings = campaign.testbed(CASE).experiment.settings
    assert (settings.ip, settings.domains) == ("6", "one")


def test_a_campaign_hands_pimd_to_its_runs(monkeypatch):
    def show(experiment, *_, **__):
        raise BadInput(experiment.text("pim-daemon"))

    monkeypatch.setattr("testbed.experiments.command.Experiment.run", show)
    with pytest.raises(BadInput, match=r"^frr:as2$"):
        fault_campaign.main(["--quick", "--engine=emulate", "--pim-daemon=frr:as2"])
