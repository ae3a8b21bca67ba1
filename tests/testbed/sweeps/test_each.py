"""Failing every link or router in turn, and emulating some of those failures."""

import json
import os
from statistics import fmean

import pytest

from testbed import Testbed
from testbed.sweeps import each
from testbed.sweeps.cross_check import Comparison
from testbed.sweeps.folder.attempts import Attempt
from testbed.sweeps.planning.plan import Case, Run
from testbed.sweeps.summary.plots import shares_within

RING = """\
[sweep]
seeds = {seeds}
{sweep}
[options]
topology =
    1 2 3ms
    2 3 3ms  # a comment
    3 4 3ms
    4 1 3ms
    4 5 1ms
engine = simulate
protocol = pim
source = as1
receivers = {receivers}
detect-ms = 300
"""


def ring(sweep, seeds="1", receivers="as2,as5"):
    return RING.format(sweep=sweep, seeds=seeds, receivers=receivers)


def test_each_row_is_what_a_single_run_gives_and_a_seed_is_their_mean(sweep, table, tmp_path):
    status, printed = sweep(ring("each = link-drop\ncommands = at 2", seeds="1-2"))
    rows = table("failures.csv")
    assert (status, len(rows)) == (0, 10)
    assert "2 of 10 failures leave some receiver no way" in printed
    topology = tmp_path / "out/inputs/topology-in-the-file.txt"
    options = {"protocol": "pim", "source": "as1", "receivers": "as2,as5", "detect_ms": 300}
    for number, row in enumerate(row for row in rows if row["cut_off"] == "0"):
        out = tmp_path / str(number)
        with Testbed(topology, engine="simulate", seed=int(row["seed"]), out=out, **options) as t:
            t.wait_for_time(2)
            t.link(*row["failure"].split()[1:])
            outcome = t.wait_recovered()
        assert float(row["outage_ms"]) == outcome.outage_ms
        assert (outcome.outage_ms > 0) == (row["on_tree"] == "True")
    for run in table("runs.csv"):
        outages_ms = [float(row["outage_ms"]) for row in rows if row["seed"] == run["seed"]]
        assert float(run["outage_ms"]) == pytest.approx(fmean(outages_ms), abs=1e-3)
        assert float(run["worst_outage_ms"]) == max(outages_ms)
    pdf = (tmp_path / "out/simulated-cdf.pdf").read_bytes()
    assert b"/Type3" not in pdf and b"/MediaBox [ 0 0 237.6 " in pdf
    assert "2 of 2 runs are kept" in sweep(ring("each = link-drop\ncommands = at 2", "1-2"))[1]


def test_on_the_tree_and_what_cuts_everyone_off_is_no_zero(sweep, table):
    text = ring("each = link-down node-down\non = tree\nexpect = outage_ms > 0", receivers="as5")
    status, printed = sweep(text)
    rows = {row["failure"]: (row["status"], row["outage_ms"]) for row in table("failures.csv")}
    assert rows.pop("link as1 as4 down")[0] == "recovered"
    cutting = "link as4 as5 down", "node as4 down", "node as5 down"
    assert rows == dict.fromkeys(cutting, ("cut_off", ""))
    assert [bool(row["outage_ms"]) for row in table("runs.csv")] == [True, False]
    assert (status, "holds: outage_ms > 0 (in 1 failure)" in printed) == (0, True)


def test_a_failure_that_never_heals_leaves_its_seed_no_mean(sweep, table):
    text = ring("each = link-down\non = tree\nexpect = outage_ms < 1e9", receivers="as2")
    ring_of_peers = "topology =\n a,b,relationship\n 1,2,peer\n 2,3,peer\n 3,1,peer\n"
    text = text[: text.index("topology")] + ring_of_peers + text[text.index("engine") :]
    status, printed = sweep(text.replace("a,b,", "source,target,") + "policy = valley-free")
    assert [row["status"] for row in table("failures.csv")] == ["unrecovered"]
    assert [(row["status"], row["outage_ms"]) for row in table("runs.csv")] == [("unrecovered", "")]
    assert (status, "link as1 as2 down, it is not known" in printed) == (1, True)


def test_the_cdfs_interval_is_over_seeds_and_not_over_failures():
    few, many = [[1, 9], [9, 9]], [[1, 9] * 50, [9, 9] * 50]
    assert shares_within(few, [5]) == shares_within(many, [5])
    (share,) = shares_within(many, [5])
    assert (share.mean, share.margin) == pytest.approx((0.25, 12.706 * 0.25), 1e-3)


@pytest.mark.parametrize(
    ("event", "emulated", "agrees"),
    [
        ("down", {"outage_ms": 150}, True),
        ("down", {"outage_ms": 200}, False),
        ("drop", {"outage_ms": 200}, True),
        ("drop", {"outage_ms": 400}, False),
        ("drop", {"outage_ms": None}, False),
        ("drop", {"cost": 4}, False),
    ],
)
def test_the_engines_may_differ_only_by_the_timers_phases(event, emulated, agrees):
    figures = {"outage_ms": 100, "cost": 3}
    known = {"events": [f"link as1 as2 {event}"], "detection_ms": [300, 300], "rate_bps": 2e6}
    comparison = Comparison(
        Run(Case(1, {}, [], [], {}, True), 1),
        Attempt("", "", 0, figures=figures, **known),
        Attempt("", "", 0, figures=figures | emulated),
    )
    assert (comparison.agrees, comparison.warning is None) == (agrees, agrees)


def test_a_cross_check_that_cannot_be_made_is_said(sweep, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    status, printed = sweep(ring("cross-check = 1") + "slow = 2\n", "--jobs", "1")
    assert "--slow changes nothing" not in printed
    assert (status, "Only 0 of the 1 cross-checks were made" in printed) == (0, True)


@pytest.mark.root
def test_a_cross_check_emulates_the_same_failure_and_stays_out_of_the_means(sweep, table, tmp_path):
    assert sweep(ring("each = link-drop\ncross-check = 1"), "--repeats", "0")[0] == 0
    (row,) = table("cross-check.csv")
    results = json.loads((tmp_path / "out" / row["folder"] / "results.json").read_text())
    assert results["settings"]["engine"] == "emulate"
    assert [failure["event"] for failure in results["failures"]] == [row["failure"]]
    assert row["simulated_tree_links"] == row["emulated_tree_links"] == "3"
    assert float(row["emulated_outage_ms"]) > 0
    assert {row["engine"] for row in table("means.csv") + table("failures.csv")} == {"simulate"}


def test_a_failure_is_not_blamed_for_what_the_commands_did(sweep, table):
    sweep(ring("each = node-down\ncommands = link as1 as2 down", receivers="as2"))
    assert [row["lost"] for row in table("failures.csv") if row["on_tree"] == "False"] == ["0"]


def test_a_second_channel_is_refused_and_a_slip_of_the_pen_is_noted_at_once(sweep):
    printed = sweep(ring("each = link-down\ncommands = channel as3\nexpect = outge_ms < 1"))[1]
    assert printed.index("did you mean outage_ms?") < printed.index("each measures one channel")


def test_a_seed_does_not_show_the_undamaged_picture_as_that_of_its_failures():
    found = each.figures({"stretch": 1.1, "damaged_frames": 0, "freezes": 0}, [])
    assert ("stretch" in found, "damaged_frames" in found, "freezes" in found) == (
        True,
        False,
        False,
    )
