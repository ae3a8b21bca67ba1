"""Runs in which a figure could be wrong without looking so, from `tests/field/runs`."""

import csv
import subprocess
import sys

import pytest
from pytest import approx

from testbed import Testbed
from testbed.report.record import Record
from tests.support.runs import CHECKOUT, run

FIELD = CHECKOUT / "tests/field/runs"
PACKETS_A_SECOND = 2e6 / 8 / 1316
SIMULATED = "tiny", "--engine=simulate", "--protocol=pim", "--receivers=as7"


def swept(name, out):
    command = [sys.executable, "-m", "testbed", "sweep", FIELD / name, "--out", out]
    done = subprocess.run(command, capture_output=True, text=True, cwd=CHECKOUT, check=True)
    runs, means = (list(csv.DictReader((out / f).open())) for f in ("runs.csv", "means.csv"))
    return done, runs, means


def simulation(out, **options):
    usual = {"protocol": "pim", "source": "as2", "receivers": "as3,as7"}
    return Testbed("tiny", engine="simulate", out=out, **usual | options)


def test_loss_on_a_link_that_carries_no_stream_hides_no_outage(tmp_path):
    script = FIELD / "lossy_link_elsewhere.txt"
    _, results = run(tmp_path, *SIMULATED, "--source=as1", "--detect-ms=450", "--script", script)
    [failure], [gap] = results["failures"], results["receivers"]["as7"]["gaps"]
    assert failure["outage_ms"] == approx(450, abs=15)
    assert (gap["lost"], gap["cause"], gap["event"]) == (84, "failure", "link as1 as6 drop")


def test_an_outage_that_ends_in_a_leave_is_counted(tmp_path):
    script = FIELD / "leave_in_outage.txt"
    done, results = run(tmp_path, *SIMULATED, "--source=as2", "--script", script)
    [failure] = results["failures"]
    assert failure["receivers"]["as7"]["lost"] == approx(0.35 * PACKETS_A_SECOND, abs=2)
    assert results["receivers"]["as7"]["lost_to"]["failure"] == failure["receivers"]["as7"]["lost"]
    assert failure["recovery_ms"] is None
    assert "no recovery time, since as7 left before the stream came back" in done.stdout


@pytest.mark.slow
def test_random_loss_neither_hides_a_recovery_nor_lengthens_it(tmp_path):
    _, runs, _ = swept("loss_sweep.ini", tmp_path)
    refresh_ms = 2000  # What a Join that is lost costs.
    assert [float(row["recovery_ms"]) % refresh_ms for row in runs] == approx([35] * 6, abs=6)
    assert {row["unexplained"] for row in runs} == {"0"}


@pytest.mark.slow
def test_a_protocol_that_serves_nobody_gets_no_figure(tmp_path):
    done, runs, means = swept("dead.ini", tmp_path)
    assert [row["status"] for row in runs] == ["finished"] * 2 + ["withheld"] * 2
    pim, dead = (row for row in means if row["figure"] == "outage_ms")
    assert float(pim["mean"]) > 0
    assert (dead["mean"], dead["runs_in_mean"], dead["withheld_runs"]) == ("", "0", "2")
    assert "0 of 2 receivers were served" in done.stderr


@pytest.mark.slow
def test_a_receiver_that_is_never_served_misses_all_that_is_sent(tmp_path):
    done, runs, _ = swept("never_served.ini", tmp_path)
    for row in runs:
        assert int(row["missed"]) == approx(11.05 * PACKETS_A_SECOND, abs=5)  # With the first wait.
        assert (row["recovery_ms"], row.get("freeze_ms")) == ("0", None)
    assert "as7 joined and got nothing" in done.stderr


def test_a_harmless_failure_s_zero_stays_in_the_summary(tmp_path):
    with simulation(tmp_path, receivers="as3") as t:
        t.link("as6", "as7", "down")
    summary = Record.read(tmp_path).summary()
    assert (summary["worst recovery_ms"], summary["worst outage_ms"]) == (0, 0)
    assert summary["of them computed"] == 0


def test_a_failure_has_no_figure_until_a_later_packet_has_come(tmp_path):
    with simulation(tmp_path) as t:
        t.link("as1", "as6", "drop")
        t.wait(0.2)
        [outcome] = t.failures()
        assert (outcome.recovery_ms, outcome.withheld) == (None, "no later packet has reached as7")


def test_a_receiver_that_was_cut_off_already_does_not_void_a_later_failure(tmp_path):
    with simulation(tmp_path) as t:
        t.link("as6", "as7", "down")
        t.wait(2)
        t.link("as2", "as3", "down")
        outcome = t.wait_recovered()
    assert (outcome.affected, list(outcome.no_stream)) == (["as3"], ["as7"])
    assert outcome.recovery_ms > 0


def test_the_worst_recovery_is_known_where_one_outage_spans_several_failures(tmp_path):
    with simulation(tmp_path, detect_ms=900) as t:
        t.link("as1", "as6", "drop")
        t.wait(0.3)
        t.link("as2", "as3", "down")
        t.wait_recovered()
        first, second = t.failures()
    assert second.withheld == "as7 had no stream at the time"
    assert Record.read(tmp_path).worst("recovery_ms") == first.recovery_ms > 600


@pytest.mark.parametrize("protocol", ["pim", "multipath"])
def test_each_kind_of_gap_has_its_cause(tmp_path, protocol):
    with simulation(tmp_path, protocol=protocol, receivers="as7") as t:
        for loss in "30%", "0%", "100%", "0%":
            t.link("as6", "as7", loss=loss, one_way=True)
            t.wait(1)
        t.link("as6", "as7", "drop")
        t.wait(1)
        t.link("as6", "as7", "up")
        t.wait_recovered()
        causes = [gap["cause"] for gap in t.status()["as7"]["gaps"]]
    assert list(dict.fromkeys(causes)) == ["random_loss", "link_change", "failure"]


def test_a_summary_counts_the_receivers_of_every_channel(tmp_path):
    with simulation(tmp_path, receivers="as3") as t:
        t.join("as7", t.add_channel("as4"))
        t.link("as6", "as7", loss="20%")
        t.wait(2)
    summary = Record.read(tmp_path).summary()
    assert summary["lost"] == t.results()["other_channels"][0]["receivers"]["as7"]["lost"] > 0
    assert summary["worst freeze_ms"] > 0


def test_a_run_that_ends_on_a_change_of_delay_compares_latencies_from_after_it(tmp_path):
    with simulation(tmp_path, protocol="unicast", receivers="as7") as t:
        t.wait(2)
        t.link("as1", "as6", delay="100ms")
    assert t.results()["overlay"]["latency_stretch"] == approx(1, abs=0.01)


def test_a_member_with_no_stream_has_no_latency(tmp_path):
    with simulation(tmp_path) as t:
        t.link("as6", "as7", "down")
    assert [r["latency_ms"] is None for r in t.results()["receivers"].values()] == [False, True]


def test_multipath_s_cost_is_of_the_network_that_its_optimum_is_of(tmp_path):
    with simulation(tmp_path, protocol="multipath") as t:
        t.wait(20)
        t.link("as1", "as6", bandwidth="3M")
        assert (t.metrics()["network_cost"], "cost_withheld" in t.metrics()) == (None, True)
        t.wait(20)
        assert t.metrics()["network_cost"] > 0.9 * t.metrics()["optimal_cost"]


def test_a_moment_of_the_trace_that_cannot_be_waited_for_is_noted(tmp_path):
    (trace := tmp_path / "t.csv").write_text("client,as,start_s,end_s\na,as7,0,30\n")
    with simulation(tmp_path / "run", trace=trace, receivers=0) as t:
        for time_s in 20, 20, 10, 100:
            t.wait_replayed(time_s)
    assert [note.split(":")[0] for note in t.notes] == [
        "10 s has passed",
        "the trace ends at 30 s, so the wait for 100 s ends with it",
    ]
