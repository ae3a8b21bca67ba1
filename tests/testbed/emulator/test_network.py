"""The network itself: policy, loss, bandwidth, isolation."""

import os
from pathlib import Path

import pytest

from testbed import Testbed
from tests.support.runs import flow
from topologies import routes_to

pytestmark = pytest.mark.root

# as2 and as3 are providers of as1, and customers of as4 and as5, which peer.
VALLEY = "2|1|-1\n3|1|-1\n4|2|-1\n5|3|-1\n4|5|0\n"


@pytest.mark.parametrize(("policy", "hops"), [("shortest", 2), ("valley-free", 3)])
def test_a_customer_gives_transit_only_under_the_shortest_policy(tmp_path, policy, hops):
    (file := tmp_path / "valley.txt").write_text(VALLEY)
    with Testbed(file, policy=policy, source="as2", receivers=["as3"], out=tmp_path / "run") as t:
        assert t.tree().cost == hops


def test_links_lose_and_limit_as_configured(tmp_path):
    file = tmp_path / "star.csv"
    file.write_text("source,target,delay_ms,loss,bandwidth_mbps\n1,2,1,0.1,\n1,3,1,0,2\n1,4,1,0,\n")
    options = {"source": "as1", "receivers": 3, "rate": "4M", "protocol": "unicast"}
    with Testbed(file, out=tmp_path / "run", **options) as t:
        flow(t, 800)
        shares = {n: r["lost"] / (r["lost"] + r["received"]) for n, r in t.status().items()}
        assert shares["as2"] == pytest.approx(0.1, abs=0.04)
        assert shares["as3"] == pytest.approx(1 - 2 / 4 * 1316 / 1426, abs=0.04)
        assert shares["as4"] == 0


@pytest.mark.parametrize(("announce", "routes"), [("needed", 2), ("all", 6)])
def test_which_prefixes_are_announced(tmp_path, announce, routes):
    with Testbed("tiny", source="as2", receivers=["as3"], announce=announce, out=tmp_path) as t:
        assert t.net["as7"].cmd("ip route show proto bird").count("via") == routes


def test_nothing_leads_out_and_nothing_shows_outside(tmp_path):
    def outside():
        return sorted(os.listdir("/sys/class/net")), Path("/proc/mounts").read_text()  # noqa: PTH208

    before = outside()
    with Testbed("tiny", receivers=1, out=tmp_path) as t:
        assert outside() == before
        assert t.net["as7"].cmd("ls -1 --color=never /sys/class/net").split()[-1] == "to-as6"
        assert "default" not in t.net["as7"].cmd("ip route")
        assert " 0% packet loss" in t.net["h5"].cmd("ping -c1 -w5", t.net["h3"].IP())
        assert "Established" in t.net["as7"].cmd("birdc show protocols")


def test_a_start_in_rounds_on_several_delay_lines_ends_with_the_same_routes(tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.emulator.routing.rounds.ROUNDS_FROM", 1)
    monkeypatch.setattr("testbed.emulator.links.delay_line.LINKS_A_PROCESS", 3)
    options = {"source": "as2", "receivers": ["as7"], "announce": "all", "links": "delay-line"}
    with Testbed("tiny", protocol="pim", out=tmp_path, **options) as t:
        assert len(t.engine.core.delay_line.pids) > 1
        for origin in t.topology.nodes:
            for node, route in routes_to(t.topology, origin).items():
                assert t.engine.next_hop(node, origin) == route.next_hop
        t.link("as6", "as7", "drop")
        assert t.wait_until(lambda: not t.status()["as7"]["served"])
