"""`--protocol openflow` under users' controllers: none, a remote one, and Ryu's own apps."""

import io
import os
import re
import shlex
import socket
import subprocess
import sys
from contextlib import contextmanager
from importlib.util import find_spec

import pytest
from mininet.cli import CLI
from mininet.log import lg
from mininet.node import RemoteController

from testbed import RunFailed, Testbed
from testbed.emulator.openflow.storms import looping
from tests.support.runs import CHECKOUT, eventually, flow, run, tshark
from topologies import Link, Node, Topology

root = pytest.mark.root
needs_ryu = pytest.mark.skipif(not find_spec("ryu"), reason="Ryu is not installed")
SLOWLY = {"protocol": "openflow", "rate": "300k"}
TRIANGLE = Topology("triangle", map(Node, (1, 2, 3)), [Link(1, 2, 1), Link(2, 3, 1), Link(1, 3, 1)])
LINKS_APP = """
from ryu.base.app_manager import RyuApp
from ryu.controller.handler import set_ev_cls
from ryu.topology import event

class Links(RyuApp):
    @set_ev_cls(event.EventLinkAdd)
    def added(self, ev):
        self.logger.info("link %s:%s %s", ev.link.src.dpid, ev.link.src.port_no, ev.link.dst.dpid)
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        return holder.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def ryu(port, *arguments):
    command = [sys.executable, *arguments, f"--ofp-tcp-listen-port={port}"]
    with subprocess.Popen(command, cwd=CHECKOUT, stderr=subprocess.DEVNULL) as process:
        try:
            eventually(lambda: listens(port), 60)
            yield
        finally:
            process.kill()


def learning_switch(port):
    return ryu(port, "-m", "controllers.openflow.manager", "ryu.app.simple_switch_13")


def test_a_storm_is_one_frame_on_every_link_of_a_loop():
    ring = [(1, 2), (2, 3), (3, 1)]
    assert sorted(looping((b"a", ends) for ends in [(4, 1), *ring])) == [1, 2, 3]
    assert not looping(zip((b"a", b"a", b"b"), ring, strict=True))
    assert not looping((b"a", ends) for ends in [(1, 2), (2, 1), (2, 3), (3, 2)])


@root
class TestWithoutAController:
    """Each test starts from the one before. The stream goes from h1, on s2, to h3, on s3."""

    @pytest.fixture(scope="class")
    @classmethod
    def t(cls, tmp_path_factory):
        options = {"source": "h1", "receivers": "h3", "out": tmp_path_factory.mktemp("none")}
        before = os.environ.get("OVS_RUNDIR")
        with Testbed(topo="tree,2", controller="none", **SLOWLY, **options) as t:
            yield t
        assert os.environ.get("OVS_RUNDIR") == before

    def test_the_switches_are_empty_and_numbered_as_in_mininet(self, t):
        assert [t.engine.plane.switch_rules(node) for node in (1, 2, 3)] == [[], [], []]
        shown = t.net["s3"].dpctl("show")
        assert "dpid:0000000000000003" in shown
        assert re.findall(r"(\d)\((\S+)\)", shown) == [
            ("1", "site"),
            ("2", "site2"),
            ("3", "to-as1"),
        ]
        address = t.net["h4"].cmd("ip address show h4-eth0")
        assert ("10.0.0.4/8" in address, "00:00:00:00:00:04" in address) == (True, True)
        assert "no nearer than as2 (s2)" in (why := t.why("h3")) and "no controller" in why

    def test_flows_from_the_user_carry_the_stream_and_figures_follow_them(self, t):
        subprocess.run(["ovs-ofctl", "add-flow", "s2", "in_port=1,actions=3"], check=True)
        t.net["s1"].dpctl("add-flow", "in_port=1,actions=2")
        eventually(lambda: "which does not pass it to its host" in t.why("h3"))
        t.net["s3"].dpctl("add-flow", "in_port=3,actions=1")
        capture = t.capture("s1", "s3")
        flow(t, 10)
        assert t.tree().links == (("as2", "as1"), ("as1", "as3"))
        eventually(lambda: tshark(capture, "ip.src == 10.0.0.1 && ip.dst == 232.0.0.0/8", "ip.ttl"))

    @pytest.mark.parametrize("state", ["down", "drop"])
    def test_a_link_fails_and_only_a_lost_carrier_shows_at_its_ports(self, t, state):
        t.link("s1", "s3", state)
        eventually(lambda: "whose link to as3" in t.why("h3"))
        shown = re.search(r"\(to-as1\).*?state: +(\w+)", t.net["s3"].dpctl("show"), re.S)
        assert shown[1] == {"down": "LINK_DOWN", "drop": "LIVE"}[state]
        t.link("s1", "s3", "up")
        flow(t, 10)

    @pytest.mark.parametrize("state", ["down", "drop"])
    def test_a_crashed_switch_comes_back_empty(self, t, state):
        t.node("s1", state)
        assert t.net["s1"].dpctl("dump-flows") == "s1 is down\n"
        t.node("s1", "up")
        assert t.engine.plane.switch_rules(1) == []
        t.net["s1"].dpctl("add-flow", "in_port=1,actions=2")
        flow(t, 10)

    def test_a_switch_without_hosts_gets_one_when_it_joins(self, t):
        t.join("s1", wait=False)
        assert any("gets 10.0.0.5 on port 3" in note for note in t.notes)
        t.net["s1"].dpctl("add-flow", "in_port=1,actions=2,3")
        flow(t, 10)
        t.leave("s1")

    @needs_ryu
    def test_a_script_adds_a_remote_controller_and_uses_mininets_prompt(self, t, tmp_path):
        net, port = t.net, free_port()
        for switch in net.switches:
            switch.dpctl("del-flows")
        with learning_switch(port):
            c0 = net.addController("c0", controller=RemoteController, ip="127.0.0.1", port=port)
            net["s1"].start([c0])
            assert net.waitConnected()
            assert f"{port}: Connection refused" in net["h1"].cmd(f": </dev/tcp/127.0.0.1/{port}")
            lines = "nodes net dump links ports intfs pingall", "h1 ping -c1 h4", "link h1 h9 down"
            script = tmp_path / "lines"
            script.write_text("\n".join([*lines[0].split(), *lines[1:], "dpctl dump-flows", ""]))
            handler = lg.handlers[0]
            before = handler.setStream(printed := io.StringIO())
            try:
                with script.open() as unused:
                    CLI(net, stdin=unused, script=str(script))
            finally:
                handler.setStream(before)
            for part in "12/12 received", "from 10.0.0.4", "no node h9", "dl_dst=00:00:00:00:00:04":
                assert part in printed.getvalue()
            c0.stop()
            assert not net["s1"].connected()
            assert t.engine.plane.switch_rules(1)


@root
@needs_ryu
def test_the_manuals_remote_controller_passes_pingall_and_carries_the_stream(tmp_path):
    page = (CHECKOUT / "docs/how-to/own-controller.md").read_text()
    (manager,) = re.findall(r"(?m)^\$ \.venv/bin/python (-m \S+manager .*)", page)
    (options,) = re.findall(r"(?m)^\$ sudo testbed run (.* --controller remote)$", page)
    with ryu(port := free_port(), *shlex.split(manager)):
        arguments = *shlex.split(f"{options},port={port}"), "--rate", "300k"
        script = "pingall\nh1 ping -c1 h9\n"
        done, results = run(tmp_path, *arguments, "--controller-delay", "10ms", script=script)
    assert (done.returncode, "72/72 received" in done.stdout) == (0, True), done.stdout
    assert [r["served"] for r in results["receivers"].values()] == [True, True]
    # Each of three switches asks the controller about each packet, and waits for its answer.
    assert all(r["mean_latency_ms"] >= 3 * 20 for r in results["receivers"].values())
    counts = results["control"]["by_type"]
    assert counts["features-reply"] >= 4 and counts["packet-in"] >= counts["packet-out"] > 0


@root
@needs_ryu
def test_one_switch_under_ryus_igmp_snooping(tmp_path):
    options = {"apps": ["ryu.app.simple_switch_igmp_13"], "framework": "ryu", "igmp_version": 2}
    with Testbed(topo="single,4", out=tmp_path, **SLOWLY, **options) as t:
        assert t.net.pingAll() == 0
        rules = t.engine.plane.switch_rules
        t.net["h3"].cmd("ip address add 239.1.1.1/32 dev eth0 autojoin")
        eventually(lambda: "nw_dst=239.1.1.1 actions=output:3" in " ".join(rules(1)))


@root
@pytest.mark.parametrize("framework", ["os-ken", pytest.param("ryu", marks=needs_ryu)])
def test_observe_links_finds_every_link(tmp_path, framework):
    (app := tmp_path / "links.py").write_text(LINKS_APP)
    options = {"apps": [app], "observe_links": True, "framework": framework, "receivers": 0}
    with Testbed(TRIANGLE, out=tmp_path / "run", **SLOWLY, **options) as t:
        log = t.folder / "logs/controller.log"
        wanted = {"1:2 2", "1:3 3", "2:2 1", "2:3 3", "3:2 1", "3:3 2"}
        eventually(lambda: set(re.findall("link (.*)", log.read_text())) == wanted)


@root
@needs_ryu
def test_a_learning_switch_on_a_loop_ends_the_run_with_the_storms_name(tmp_path):
    options = {"apps": ["ryu.app.simple_switch_13"], "framework": "ryu", "out": tmp_path}
    with (
        pytest.raises(RunFailed, match=r"broadcast storm has gone round the loop as1 > as. > as."),
        Testbed(TRIANGLE, **SLOWLY, **options) as t,
    ):
        t.wait(120)
    assert any("broadcast storm" in warning for warning in t.results()["fidelity"]["warnings"])
