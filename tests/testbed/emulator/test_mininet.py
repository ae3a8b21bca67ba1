"""Each part of `t.net` and of Mininet's prompt does what it does in Mininet, or refuses.

A test names the parts that it shows to work with `covers`. All others must refuse.
"""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from mininet.cli import CLI
from mininet.link import Link, TCIntf
from mininet.net import Mininet
from mininet.node import Host, OVSSwitch

import topologies
from testbed import Testbed
from testbed.emulator.mininet import iperf, links, nodes
from testbed.emulator.mininet.net import Net
from testbed.errors import BadInput
from testbed.prompt.mininet import MininetPrompt
from tests.support.runs import CHECKOUT, eventually

root = pytest.mark.root
WORKING = {kind: set() for kind in (Mininet, Host, OVSSwitch, TCIntf, Link, CLI)}


def covers(kind, names):
    WORKING[kind].update(names.split())
    return lambda test: test


def public_methods(kind):
    return {n for n in dir(kind) if not n.startswith("_") and callable(getattr(kind, n))}


def triangle():
    hosts = {1: ("h1", "web", "h4"), 2: ("h2",), 3: ()}
    return topologies.Topology(
        "triangle",
        [topologies.Node(n, label=f"s{n}", hosts=names) for n, names in hosts.items()],
        [
            topologies.Link(1, 2, 1.0, bandwidth_mbps=10),
            topologies.Link(1, 3, 1.0, bandwidth_mbps=10),
            topologies.Link(2, 3, 1.0, bandwidth_mbps=10),
        ],
    )


@pytest.fixture
def unbuilt():
    """Two routers and a host that nothing stands behind, and what they ask of the testbed."""
    net, calls = Net(None), []
    routers = [net.add(f"as{n}", f"10.0.{n}.1", None, kind=nodes.Router) for n in (1, 2)]
    for number, router in enumerate(routers, 1):
        router.number = number
    host = net.add("h1", "10.0.1.130", None, is_host=True)
    for a, b in routers, (routers[0], host):
        net.connect(*(links.Interface(f"to-{y}", x, "10.0.0.1", 31) for x, y in ((a, b), (b, a))))
    notes = []
    net.hand_controls(
        link=lambda *words, **shape: calls.append((*words, *([shape] if shape else []))),
        node=lambda *words: calls.append(words),
        stop=lambda: calls.append("stop"),
        note=notes.append,
    )
    return SimpleNamespace(net=net, calls=calls, notes=notes, link=net.links[0])


@pytest.fixture(scope="module")
def t(tmp_path_factory):
    out = tmp_path_factory.mktemp("mininet") / "run"
    with Testbed(triangle(), source=1, receivers=[2], out=out) as testbed:
        yield testbed


@pytest.fixture
def typed(t, capfd):
    def run(line):
        capfd.readouterr()
        MininetPrompt(t).onecmd(line)
        return capfd.readouterr().out

    return run


def events(t):
    return [json.loads(line) for line in (t.folder / "events.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("kind", [Mininet, Host, OVSSwitch, TCIntf, Link])
def test_every_method_is_shown_to_work_or_says_what_to_use(unbuilt, kind):
    net, link = unbuilt.net, unbuilt.link
    ours = {Mininet: net, Host: net["h1"], OVSSwitch: net["as1"], TCIntf: link.intf1, Link: link}
    working = WORKING[kind] | (WORKING[Host] if kind is OVSSwitch else set())
    assert working <= public_methods(kind)
    for name in public_methods(kind) - working:
        with pytest.raises(BadInput, match=rf"^{name} is not available: .*\b(use|put|with) "):
            getattr(ours[kind], name)("h1", "as1")
    assert not unbuilt.calls


def test_every_command_is_shown_to_work_or_says_what_to_use():
    commands = {name[3:] for name in dir(CLI) if name.startswith("do_")}
    assert commands - WORKING[CLI] == {"gterm"}
    assert commands - {"link", "EOF"} == set(MininetPrompt.others)
    with pytest.raises(BadInput, match="use xterm"):
        MininetPrompt(Testbed("tiny")).check("gterm h1")


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("iperf h3", "usage: iperf"),
        ("iperf h3 h99", "no as99"),
        ("iperfudp h3 h7", "usage: iperfudp"),
        ("xterm", "usage: xterm"),
        ("xterm h3 lab", "no node lab"),
        ("dpctl", "usage: dpctl"),
        ("switch as1 off", "usage: switch"),
        ("noecho h3", "usage: noecho"),
        ("time pingal", "did you mean pingall"),
    ],
)
def test_a_bad_command_is_found_before_the_network_is_built(line, error):
    with pytest.raises(BadInput, match=error):
        MininetPrompt(Testbed("tiny")).check(line)


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ({"delay": "100ms"}, {"delay": 100, "jitter": 0, "loss": 0, "bandwidth": None}),
        ({"bw": 0.5, "loss": 2}, {"delay": 0, "jitter": 0, "loss": 2, "bandwidth": 0.5}),
        (
            {"delay": "1s", "jitter": 500, "bw": 10, "use_htb": True},
            {"delay": 1000, "jitter": 0.5, "loss": 0, "bandwidth": 10},
        ),
        ({"loss": 0}, {"loss": 0}),
    ],
)
def test_config_shapes_one_direction_in_mininets_units(unbuilt, given, wanted):
    unbuilt.link.intf2.config(**given)
    [(a, b, shape)] = unbuilt.calls
    assert (a, b, shape.pop("one_way")) == (2, 1, True)
    units = {"delay": "ms", "jitter": "ms", "loss": "%", "bandwidth": "M"}
    assert wanted == {
        key: None if text == "none" else float(text.removesuffix(units[key]))
        for key, text in shape.items()
    }
    assert bool(unbuilt.notes) == (len(wanted) > 1)


@pytest.mark.parametrize(
    ("action", "error"),
    [
        (lambda net: net["h1"].intf().config(delay="5ms"), "access link, which cannot be shaped"),
        (lambda net: net.configLinkStatus("h1", "as2", "down"), "no link between h1 and as2"),
        (lambda net: net.configLinkStatus("as1", "as2", "off"), "'down' or 'up'"),
        (lambda net: net.configLinkStatus("as1", "s9", "up"), "^there is no node s9"),
        (lambda net: net.links[0].intf1.config(bw=1, max_queue_size=9), "max_queue_size"),
        (lambda net: net.links[0].intf1.config(dealy="5ms"), "cannot set dealy"),
        (lambda net: net.links[0].intf1.config(delay="soon"), "a time such as"),
        (lambda net: net.links[0].intf1.config(bw="10M"), "a number of Mbit/s"),
        (lambda net: net.links[0].intf1.config(jitter="1ms"), "needs a delay"),
        (lambda net: net["h1"].config(cpu=0.5), "no setting cpu"),
        (lambda net: net["h1"].stop(deleteIntfs=True), "deleteIntfs is not available"),
        (lambda net: net["as1"].intf("as1-eth1"), "use to-as2, to-h1"),
        (lambda net: net["as1"].dpctl("show"), "use --protocol lcast"),
        (lambda net: Link(net["h1"], net["as2"]), "put the link in the topology"),
        (lambda net: net.__delitem__("h1"), "use t.node"),
        (lambda net: net.iperf(["h1"]), "two hosts"),
    ],
)
def test_what_cannot_be_done_is_refused_and_changes_nothing(unbuilt, action, error):
    with pytest.raises(BadInput, match=error):
        action(unbuilt.net)
    assert not unbuilt.calls


def test_a_missing_program_is_named_with_its_installation(unbuilt, monkeypatch):
    monkeypatch.setattr("testbed.config.machine._which", lambda name: None)
    with pytest.raises(BadInput, match=r"iperf is not installed: run `sudo "):
        unbuilt.net.iperf(["h1", "as2"])


@covers(Mininet, "start build configHosts staticArp init stop run interact randMac")
@covers(Host, "setup checkSetup")
def test_starting_does_nothing_and_stopping_ends_the_run(unbuilt, monkeypatch):
    net = unbuilt.net
    monkeypatch.setattr("mininet.net.fixLimits", pytest.fail)
    for step in net.init, net.build, net.configHosts, net.staticArp, net.start:
        step()
    net["h1"].checkSetup()
    net["h1"].setup()
    assert re.fullmatch(r"(\w\w:){5}\w\w", net.randMac())
    assert not unbuilt.calls
    monkeypatch.setattr("mininet.net.CLI", lambda net: "typed")
    assert (net.run(max, 1, 2), net.interact()) == (2, "typed")
    assert unbuilt.calls == ["stop", "stop"]


@root
@covers(Mininet, "get getNodeByName keys values items linksBetween")
@covers(Host, "IP MAC intf intfList intfNames defaultIntf connectionsTo intfIsUp")
@covers(TCIntf, "IP MAC updateIP updateMAC updateAddr status cmd")
@covers(Link, "status")
def test_nodes_have_the_users_names_and_their_real_addresses(t):
    net = t.net
    assert [host.name for host in net.hosts] == ["h1", "h2", "h4", "web"]
    assert [switch.name for switch in net.switches] == ["s1", "s2", "s3"]
    web, s1, s2 = net.get("web", "s1", "s2")
    assert net.getNodeByName("as1") is s1
    assert dict(net.items()) == dict(zip(net.keys(), net.values(), strict=True))
    assert (web.IP(), web.intfNames(), web.intfIsUp()) == ("10.0.1.131", ["eth0"], True)
    [end] = web.intfList()
    assert end is web.intf("web-eth0") is web.defaultIntf()
    told = end.IP(), end.MAC()
    assert told == (web.IP(), web.MAC()) == (end.updateIP(), end.updateMAC()) == end.updateAddr()
    [link] = net.linksBetween(s1, s2)
    assert s1.connectionsTo(s2) == [(link.intf1, link.intf2)]
    assert (link.status(), link.intf1.params["bw"]) == ("(OK OK)", 10)
    assert "to-as2" in link.intf1.cmd("ip link")


@root
@covers(Mininet, "ping pingAll pingPair pingFull pingAllFull pingPairFull")
@covers(CLI, "pingall pingpair pingallfull pingpairfull")
def test_all_hosts_reach_each_other_even_on_one_switch(t, typed):
    assert "0% dropped (12/12 received)" in typed("pingall 10")
    assert "0% dropped (2/2 received)" in typed("pingpair")
    assert typed("pingallfull").count(": 1/1, rtt") == 12
    assert typed("pingpairfull").count(": 1/1, rtt") == 2
    assert "Redirect" not in typed("h1 ping -c1 web")


@root
@covers(Mininet, "iperf")
@covers(CLI, "iperf iperfudp")
def test_iperf_gives_both_rates_and_leaves_the_users_own_server_alone(t, typed, monkeypatch):
    measure = iperf.measure
    monkeypatch.setattr(iperf, "measure", lambda *given: measure(*given[:4], 0.3, given[5]))
    own = t.net["h2"].popen("iperf -s")
    eventually(lambda: ":5001" in t.net["h2"].cmd("ss -ltn"))
    rates = r"'[\d.]+ \w?bits/sec', '[\d.]+ \w?bits/sec'\]"
    assert re.search(rf"(?s)Port 5001 of h2 is in use.*Results: \[{rates}", typed("iperf h1 h2"))
    assert re.search(rf"Results: \['1M', {rates}", typed("iperfudp 1M web h2"))
    assert own.poll() is None
    own.kill()
    own.communicate()


@root
def test_iperf_gives_up_on_a_host_that_it_cannot_reach(t, monkeypatch):
    monkeypatch.setattr(iperf, "PATIENCE_S", 0.2)
    t.net["web"].cmd("ip route add blackhole", t.net["h2"].IP())
    with pytest.raises(BadInput, match="h2 did not reach web"):
        t.net.iperf(["h2", "web"])
    t.net["web"].cmd("ip route del blackhole", t.net["h2"].IP())


@root
@covers(Mininet, "monitor")
@covers(Host, "cmd cmdPrint sendCmd sendInt waitOutput monitor waitReadable read readline write")
@covers(Host, "popen pexec fdToNode startShell terminate stop cleanup")
@covers(Host, "mountPrivateDirs unmountPrivateDirs")
def test_a_nodes_shell_takes_commands_in_each_of_mininets_ways(t):
    host = t.net["h4"]
    host.mountPrivateDirs()
    host.unmountPrivateDirs()
    assert host.cmdPrint("echo", 1) == "1\r\n"
    assert host.pexec("echo 'a  b'") == ("a  b\n", "", 0)
    assert Host.fdToNode(host.stdout.fileno()) is host
    host.sendCmd("head -1")
    with pytest.raises(BadInput, match="h4 is still running 'head -1'"):
        host.cmd("true")
    host.write("typed\n")
    assert host.waitOutput() == "typed\r\n"
    host.sendCmd("sh -c 'echo begun; exec cat'")
    assert next(t.net.monitor([host])) == (host, "begun\r")
    assert not host.waitReadable(0)
    assert host.monitor(timeoutms=1) == ""
    host.sendInt()
    host.waitOutput()
    for end in host.stop, host.terminate, host.cleanup:
        host.cmd("mark=1")
        end()
        assert host.cmd("echo new$mark") == "new\r\n"


@root
@covers(Host, "config configDefault setParam setARP setHostRoute setDefaultRoute")
@covers(TCIntf, "setParam")
def test_routes_and_neighbours_can_be_set(t):
    host, results = t.net["h4"], {}
    host.setARP("10.0.1.200", "02:00:00:00:00:09")
    host.setHostRoute("10.0.1.201", "eth0")
    host.configDefault(defaultRoute="via 10.0.1.200")
    shown = host.cmd("ip route; ip neighbour")
    host.setDefaultRoute("via 10.0.1.129")
    for line in "default via 10.0.1.200", "10.0.1.201 dev eth0", "lladdr 02:00:00:00:00:09":
        assert line in shown
    assert "mtu 1500" in host.intf().setParam(results, "ifconfig", words=[])


@root
@pytest.mark.parametrize(("name", "switch", "other"), [("web", "s1", "h2"), ("h2", "s2", "h1")])
def test_an_access_link_goes_down_and_comes_back(t, name, switch, other):
    def reaches(wait_s):
        return " 0% packet loss" in t.net[name].cmd(f"ping -c1 -w{wait_s}", t.net[other].IP())

    t.net.configLinkStatus(name, switch, "down")
    assert not reaches(1)
    assert any("is not measured as a failure" in note and name in note for note in t.notes)
    for _ in range(2):
        t.net.configLinkStatus(name, switch, "up")
    eventually(lambda: reaches(5))


@root
def test_why_knows_of_a_join_on_a_switchs_later_host(t):
    group = socket.inet_aton("239.1.1.1") + bytes(4)
    join = f"import socket; s = socket.socket(type=2); s.setsockopt(0, 35, {group})"
    with t.net["web"].popen(
        [sys.executable, "-c", f"{join}; open(0).read()"], stdin=subprocess.PIPE
    ):
        eventually(lambda: "has joined 239.1.1.1 from any source" in t.why("s1"))


@root
@covers(Host, "setIP setMAC")
@covers(TCIntf, "setIP setMAC rename")
def test_an_interface_can_be_readdressed_and_the_user_is_warned(tmp_path):
    with Testbed(triangle(), protocol="pim", source=1, receivers=0, out=tmp_path) as t:
        host = t.net["h2"]
        host.setIP("10.0.2.140", 25)
        host.setMAC("02:00:00:00:00:07")
        host.intf().rename("wan")
        shown = host.cmd("ip address show wan")
        assert host.IP() == "10.0.2.140"
        assert all(text in shown for text in ("10.0.2.140/25", "02:00:00:00:00:07", ",UP"))
        assert sum("does not follow a change" in note for note in t.notes) == 3


@root
@pytest.mark.parametrize("command", ["exit", "exec true", "kill -9 $$"])
def test_a_shell_that_ends_is_replaced(typed, command):
    typed(f"h2 {command}")
    assert typed("h2 echo h2") == "10.0.2.130\n"


@root
@pytest.mark.parametrize("prefix", ["", "trap '' INT; "])
def test_ctrl_c_in_python_leaves_the_shell_usable(typed, tmp_path, monkeypatch, prefix):
    if prefix:
        monkeypatch.setattr("testbed.emulator.mininet.shell._INTERRUPT_S", 0.2)

    def press():
        eventually((tmp_path / "begun").exists)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    threading.Thread(target=press).start()
    with pytest.raises(KeyboardInterrupt):
        typed(f'py h2.cmd("{prefix}touch {tmp_path}/begun; sleep 600")')
    assert [typed(f"h2 echo {word}") for word in ("one", "two")] == ["one\n", "two\n"]


@root
def test_traceroute_asks_no_name_server_beyond_the_node(typed):
    assert typed("h2 cat /etc/resolv.conf") == "nameserver 127.0.0.1\n"
    assert "10.0.1.130" in typed("h2 traceroute -q1 h1").splitlines()[-1]


@root
@covers(OVSSwitch, "dpctl")
@covers(CLI, "nodes net links intfs ports dump dpctl sh noecho time py px source help")
@covers(CLI, "exit quit EOF")
def test_the_commands_that_show_and_run_things(t, typed, tmp_path):
    (tmp_path / "script").write_text("px answer = 6 * 7\npy answer\n")
    for line, shown in {
        "dpctl dump-flows": "nw_dst=232.1.1.1",
        "dpctl dump-groups": "*** xtr2 ---",
        "dpctl -O OpenFlow10 --names show": "OFPT_FEATURES_REPLY (xid",
        "nodes": "h4 s1 s2 s3 web",
        "net": "s3 site:uplink to-as1:to-as3",
        "links": "s1:to-as2<->s2:to-as1 (OK OK)",
        "intfs": "web: eth0",
        "ports": "s2 site:0 to-as1:1 to-as3:2",
        "dump": "web: eth0:10.0.1.131",
        "sh echo outside": "outside",
        "time web echo s2": "10.0.2.1\n*** Elapsed time",
        f"source {tmp_path}/script": "\n42\n",
        "help xterm": "tmux",
    }.items():
        assert shown in typed(line), line
    prompt = MininetPrompt(t)
    with Path(os.devnull).open() as prompt.stdin:
        assert not prompt.onecmd("noecho web true")
    assert t.net["web"].lastCmd == "true"
    assert all(map(prompt.onecmd, ["exit", "quit", "EOF"]))


@root
@covers(Mininet, "startTerms stopXterms")
@covers(CLI, "xterm")
def test_without_a_display_a_terminal_is_a_tmux_window(t, typed, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    tmux = re.search(r"sudo (tmux -S \S+) attach", typed("xterm web s2"))[1].split()

    def ask(*words):
        return subprocess.run([*tmux, *words], capture_output=True, text=True, check=False).stdout

    ask("send-keys", "-t", ":web", "ip -brief address", "Enter")
    ask("send-keys", "-t", ":s2", "birdc show status", "Enter")
    eventually(lambda: "10.0.1.131/25" in ask("capture-pane", "-p", "-t", ":web"))
    eventually(lambda: "Router ID is 10.0.2.1" in ask("capture-pane", "-p", "-t", ":s2"))
    t.net.startTerms()
    assert len(ask("list-windows").splitlines()) == 2 + 7
    t.net.stopXterms()
    eventually(lambda: not ask("list-windows"))
    with pytest.raises(BadInput, match="x needs a local display"):
        typed("x web xeyes")


@root
@covers(CLI, "x")
def test_with_a_display_programs_start_on_the_node(t, typed, tmp_path, monkeypatch):
    """The stand-in for xterm gives its shell one line, and opens no display."""
    seen, xterm = tmp_path / "seen", tmp_path / "xterm"
    xterm.write_text(f'#!/bin/sh\nshift 3\necho "ip address" | "$@" >> {seen}\n')
    xterm.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("DISPLAY", ":99")
    typed("xterm web")
    eventually(lambda: seen.exists() and "10.0.1.131/25" in seen.read_text())
    typed("x h2 xterm 1 2 3 sh")
    eventually(lambda: "10.0.2.130/25" in seen.read_text())


@root
def test_a_second_terminal_enters_a_node(t):
    enter = [sys.executable, "-m", "testbed", "enter", "--run", str(t.folder)]

    def entered(*words, **options):
        return subprocess.run(
            [*enter, *words], capture_output=True, text=True, cwd=CHECKOUT, check=False, **options
        )

    done = entered("web", "sh", "-c", 'ip address; pwd; echo "$0"; exit 3', "h2")
    assert done.returncode == 3, done.stderr
    assert "10.0.1.131/25" in done.stdout
    assert done.stdout.endswith(f"{CHECKOUT}\n10.0.2.130\n")
    assert "Router ID is 10.0.3.1" in entered("s3", input="birdc show status\n").stdout
    done = entered("h99")
    assert (done.returncode, done.stderr[:27]) == (2, "error: there is no node h99")


@root
@covers(Mininet, "configLinkStatus waitConnected")
@covers(OVSSwitch, "start connected")
@covers(TCIntf, "config ifconfig isUp")
@covers(CLI, "link switch")
def test_changes_go_through_the_testbed(t, typed):
    net = t.net
    [link] = net.linksBetween("s2", "s3")
    link.intf1.config(delay="60ms")
    ping = f"ping -c1 -w10 {link.intf2.IP()}"
    assert float(re.search(r"time=([\d.]+)", net["s2"].cmd(ping))[1]) >= 60
    net.configLinkStatus("s2", "s3", "down")
    assert not link.intf1.isUp()
    typed("link s2 s3 up")
    assert link.intf1.isUp()
    link.intf2.ifconfig("down")
    assert link.intf2.isUp(setUp=True)
    typed("switch s3 stop")
    assert not net.waitConnected()
    typed("switch s3 start")
    assert net.waitConnected()
    changes = [e["command"] for e in events(t) if e["event"] in ("failure", "repair")]
    assert changes[-6:] == [
        *["link as2 as3 down", "link as2 as3 up"] * 2,
        *("node as3 down", "node as3 up"),
    ]
