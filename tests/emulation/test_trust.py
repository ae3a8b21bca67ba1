"""The run's watch on itself, its recovery clock, and its independence of other runs."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from scripts.benchmarks.clock import outages
from testbed import Testbed
from tests.emulation.support import flow, lost, pid_of

pytestmark = pytest.mark.root


def test_tcpdump_sees_the_outages_that_we_report(tmp_path):
    short, long = outages([0.01, 0.3], 2e6, tmp_path)
    for outage in short, long:
        assert outage.lost == outage.captured_lost > 0
    assert long.lost >= 0.3 * 2e6 / (8 * 1316)


def test_a_switch_that_falls_behind_spoils_the_run_with_advice(tmp_path):
    options = {"source": "as2", "receivers": ["as7"], "rate": "20M"}
    with Testbed("tiny", out=tmp_path, **options) as t:
        switch = pid_of(t, "ovs-vswitchd-xtr7")
        os.kill(switch, signal.SIGSTOP)
        assert t.wait_until(lambda: lost(t).get("as7", 0) > 3000)
        os.kill(switch, signal.SIGCONT)
    fidelity = t.results()["fidelity"]
    assert not fidelity["ok"]
    assert any(
        "Open vSwitch fell behind" in w and "lower --rate" in w for w in fidelity["warnings"]
    )


def test_two_runs_with_the_same_names_and_addresses_keep_apart(tmp_path):
    runs = [Testbed("tiny", source="as2", receivers=["as7"], out=tmp_path / n) for n in "ab"]
    broken, whole = runs
    try:
        with ThreadPoolExecutor() as pool:
            list(pool.map(Testbed.start, runs))
        broken.link("as6", "as7", "down")
        assert broken.wait_until(lambda: lost(broken))
        assert whole.tree().reached == ("as7",)
        broken.stop()
        flow(whole)
    finally:
        for t in runs:
            t.stop()
    assert broken.results()["failures"][0]["unrecovered"] == ["as7"]
    receiver = whole.results()["receivers"]["as7"]
    assert (receiver["lost"], receiver["duplicates"], receiver["served"]) == (0, 0, True)
