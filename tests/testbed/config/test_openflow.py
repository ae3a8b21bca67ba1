"""`--controller`, and the ids, ports and addresses of a network of switches."""

import pytest
from mininet.topo import Topo
from mininet.topolib import TreeTopo
from mininet.util import ipAdd, macColonHex

import topologies
from testbed import BadInput, Testbed
from testbed.config.openflow import Remote

SCRIPT = """
from functools import partial
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

net = Mininet(switch=OVSSwitch, {option})
{controller}
last, first = net.addHost("h9"), net.addHost("h1", ip="192.168.1.5/24", mac="00:00:00:00:AA:01")
s1, s2 = net.addSwitch("s1", dpid="00000000000000a1"), net.addSwitch("s2", protocols="OpenFlow13")
net.addLink(s1, s2, port1=7)
net.addLink(first, s1)
net.addLink(last, s2)
net.start()
"""


def script(tmp_path, controller="", option=""):
    (path := tmp_path / "mine.py").write_text(SCRIPT.format(controller=controller, option=option))
    return path


@pytest.mark.parametrize(
    ("text", "remote"),
    [
        ("remote", Remote("127.0.0.1", 6653)),
        ("remote,port=6633,ip=127.0.0.2", Remote("127.0.0.2", 6633)),
        ("remote,localhost,7000", Remote("127.0.0.1", 7000)),
        ("remote,ip=127.0.0.1:7001", Remote("127.0.0.1", 7001)),
        ("remote,ip=::1,protocol=tcp", Remote("::1", 6653)),
    ],
)
def test_a_remote_controller_is_read_as_by_mn_and_implies_the_protocol(text, remote):
    experiment = Testbed("tiny", controller=text).experiment
    assert (experiment.protocol.name, experiment.control.remote) == ("openflow", remote)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"controller": "pox"}, "takes remote,ip=ADDRESS,port=PORT"),
        ({"controller": "remote,protocol=ssl"}, "takes remote"),
        ({"controller": "remote,port=1,port=2"}, "takes remote"),
        ({"controller": "remote,ip=mine"}, "an address such as"),
        ({"controller": "remote,port=65536"}, "from 1 to 65535"),
        ({"controller": "remote", "apps": ["mine.py"]}, "each name a controller"),
        ({"controller": "remote", "protocol": "lcast"}, "needs --protocol openflow"),
        ({"controller": "remote", "engine": "simulate"}, "needs --engine emulate"),
        ({"controller_delay": "5"}, "with its unit"),
        ({"controller_delay": "2s"}, "500ms at most"),
        ({"observe_links": True}, "add --app"),
        ({"links": "netem"}, "does not go with Open vSwitch"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(options, complaint):
    with pytest.raises(BadInput, match=complaint):
        Testbed("tiny", **{"protocol": "openflow"} | options)


@pytest.mark.parametrize("given", [TreeTopo(2, 4), "topo207", "transit-stub"])
def test_ports_and_addresses_are_those_of_mininet(given):
    t = Testbed(given, protocol="openflow")
    topo = given if isinstance(given, Topo) else topologies.to_mininet(t.topology)
    plan = t.experiment.addresses
    for node, ports in plan.ports.items():
        assert plan.dpids[node] == node
        assert ports == {far: topo.port(f"s{node}", f"s{far}")[0] for far in ports}
    hosts = (host for each in plan.hosts.values() for host in each if not host.is_spare)
    assert {(f"s{h.node}", h.port, h.address, h.mac) for h in hosts} == {
        (*topo.ports[name][0], ipAdd(number), macColonHex(number))
        for number, name in enumerate(topo.hosts(), 1)
    }


def test_a_script_gives_its_own_and_an_export_keeps_them(tmp_path):
    t = Testbed(script(tmp_path), protocol="openflow")
    (exported := tmp_path / "mine.json").write_text(topologies.to_json(t.topology))
    for run in t, Testbed(exported, protocol="openflow"):
        plan = run.experiment.addresses
        assert (plan.dpids, plan.ports) == ({1: 0xA1, 2: 2}, {1: {2: 7}, 2: {1: 1}})
        assert [(h.address, h.length, h.mac) for (h,) in plan.hosts.values()] == [
            ("192.168.1.5", 24, "00:00:00:00:aa:01"),
            ("10.0.0.1", 8, "00:00:00:00:00:01"),
        ]


@pytest.mark.parametrize(
    ("controller", "option"),
    [
        ("net.addController('c0', controller=RemoteController, ip='127.0.0.1', port=7000)", ""),
        ("net.addController(RemoteController('c0', '127.0.0.1', 7000))", ""),
        ("net.addController('c0')", "controller=partial(RemoteController, port=7000)"),
    ],
)
def test_a_scripts_remote_controller_is_used_unless_an_option_names_another(
    tmp_path, controller, option
):
    path = script(tmp_path, controller, option)
    assert Testbed(path, protocol="openflow").experiment.control.remote == Remote("127.0.0.1", 7000)
    t = Testbed(path, protocol="openflow", controller="default")
    assert (t.experiment.control.remote, "is not used" in t.notes[-1]) == (None, True)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"ip": "ten"}, "h2's ip is 'ten'"),
        ({"mac": "01:00:00:00:00:01"}, "unicast MAC"),
        ({"ip": "10.0.0.1"}, "so has another host"),
    ],
)
def test_a_hosts_bad_address_is_refused(options, complaint):
    topo = Topo()
    switch = topo.addSwitch("s1")
    topo.addLink(topo.addHost("h1"), switch)
    topo.addLink(topo.addHost("h2", **options), switch)
    with pytest.raises(BadInput, match=complaint):
        Testbed(topo, protocol="openflow")


def test_a_named_host_carries_the_stream_and_a_second_of_its_switch_is_noted():
    t = Testbed(topo="tree,2", protocol="openflow", source="h2", receivers="h4,h3")
    plan = t.experiment.addresses
    assert (plan[2].host, plan[3].host) == ("10.0.0.2", "10.0.0.4")
    assert any("so h3 will not" in note for note in t.notes)
