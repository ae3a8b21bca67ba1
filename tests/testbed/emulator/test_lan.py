"""A site's hosts as a LAN, their shaped links, and Mininet's names for interfaces."""

import re
import socket
from collections import Counter
from contextlib import ExitStack
from itertools import permutations

import pytest
from mininet.topo import Topo

from testbed import Testbed
from testbed.emulator.mininet.interface_names import with_main_names
from testbed.prompt.mininet import MininetPrompt
from tests.support.runs import eventually
from traffic import rtp
from traffic.receiver import subscribe

root = pytest.mark.root
_COUNT = 20


class Lans(Topo):
    """Three hosts beside the source, two at the receiver's switch, and one alone."""

    def build(self, **shapes):
        s1, s2, s3 = map(self.addSwitch, ("s1", "s2", "s3"))
        self.addLink(s1, s2, delay="10ms")
        self.addLink(s2, s3)
        for number, switch in enumerate((s1, s1, s1, s2, s2, s3), 1):
            self.addLink(self.addHost(f"h{number}"), switch, **shapes.get(f"h{number}", {}))


class Sockets(ExitStack):
    """Sockets on a run's hosts, with the senders of what each has got."""

    def __init__(self, t):
        super().__init__()
        self._net, self.heard = t.net, {}

    def join(self, host, source, group):
        addresses = self._net[host].IP(), self._net[source].IP()
        with self._net[host].home().namespace.entered():
            sock = self.enter_context(subscribe(*addresses, group))
        self.heard[sock] = Counter()
        return sock

    def send(self, host, group, payloads):
        home = self._net[host].home().namespace
        with home.open_socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 32)
            for payload in payloads:
                sock.sendto(payload, (group, rtp.STREAM_PORT))

    def got(self, sock):
        try:
            while True:
                self.heard[sock][sock.recv(2000)] += 1
        except BlockingIOError:
            return self.heard[sock]


def reaches(t, sender, receiver, wait_s=5):
    return " 1 received" in t.net[sender].cmd(f"ping -c1 -w{wait_s}", t.net[receiver].IP())


def least_rtt_ms(t, sender, receiver):
    return float(
        re.search(r"= ([\d.]+)/", t.net[sender].cmd("ping -c2 -i0.2", t.net[receiver].IP()))[1]
    )


@pytest.fixture(
    scope="module",
    params=[
        {"protocol": "pim"},
        {"protocol": "gcmr"},
        {"protocol": "bier"},
        {"protocol": "lcast", "xtr": "ovs"},
        {"protocol": "lcast", "xtr": "kernel"},
    ],
    ids=lambda options: "-".join(options.values()),
)
def lans(request, tmp_path_factory):
    options = {"rate": "200k", "out": tmp_path_factory.mktemp("lans"), **request.param}
    with Testbed(Lans(h3={"delay": "1ms"}), source="h1", receivers="h4", **options) as t:
        yield t


@root
@pytest.mark.parametrize("sender", ["h1", "h2", "h3"])
def test_every_host_gets_each_datagram_of_every_other_once(lans, sender):
    group, payloads = f"232.9.0.{sender[1]}", [bytes([n]) * 200 for n in range(_COUNT)]
    with Sockets(lans) as hosts:
        joined = [hosts.join(h.name, sender, group) for h in lans.net.hosts if h.name != sender]

        def all_hear(mark):
            hosts.send(sender, group, [mark])
            return all(hosts.got(sock)[mark] for sock in joined)

        eventually(lambda: all_hear(b"begin"))
        hosts.send(sender, group, payloads)
        eventually(lambda: all_hear(b"end"))
        for sock in joined:
            assert [hosts.got(sock)[payload] for payload in payloads] == [1] * _COUNT


@root
def test_further_hosts_get_the_stream_once_and_unicast_stays_on_the_lan(lans):
    with Sockets(lans) as hosts:
        joined = [hosts.join(h, "h1", lans.streams[0].channel.group) for h in ("h2", "h3", "h5")]
        eventually(lambda: all(len(hosts.got(sock)) >= 5 for sock in joined))
        assert {count for sock in joined for count in hosts.got(sock).values()} == {1}
    for a, b in permutations(("h1", "h2", "h3"), 2):
        assert "ttl=255" in lans.net[a].cmd("ping -c1 -w5", lans.net[b].IP())


@root
def test_only_a_site_that_needs_a_bridge_has_one(lans):
    assert [bool(lans.engine.site(node).lan) for node in (1, 2, 3)] == [True, True, False]


@pytest.fixture(scope="module")
def shaped(tmp_path_factory):
    topo = Lans(h1={"delay": "30ms"}, h3={"loss": 100}, h4={"delay": "40ms"}, h5={"bw": 0.1})
    options = {"protocol": "pim", "rate": "20k", "out": tmp_path_factory.mktemp("shaped")}
    with Testbed(topo, source="h1", receivers="h4", **options) as t:
        yield t


@root
def test_the_stream_and_its_unicast_baseline_cross_both_hosts_links(shaped):
    reception = shaped.streams[0].receptions[2]
    eventually(lambda: reception.latency_s and reception.unicast_latency_s)
    assert min(reception.latency_s, reception.unicast_latency_s) >= 0.080


@root
def test_each_host_has_its_own_delay_loss_and_limit(shaped):
    assert least_rtt_ms(shaped, "h2", "h1") >= 60
    assert least_rtt_ms(shaped, "h6", "h5") >= 2 * 98 * 8 / 100  # A ping's frame, both ways.
    assert not reaches(shaped, "h2", "h3", wait_s=1)
    assert shaped.net["h4"].intf().params["delay"] == "40ms"


@root
def test_why_judges_a_join_at_the_host_that_made_it(shaped):
    with Sockets(shaped) as hosts:
        hosts.join("h2", "h1", "232.9.9.1")
        assert "whose source is on the same LAN" in shaped.why("s1")
    with Sockets(shaped) as hosts:
        hosts.join("h5", "h1", shaped.streams[0].channel.group)
        shaped.net.configLinkStatus("h4", "s2", "down")
        eventually(lambda: "and gets it" in shaped.why("s2"))
        shaped.net.configLinkStatus("h4", "s2", "up")


@root
def test_a_hosts_link_fails_alone_and_a_crash_takes_the_whole_lan(shaped):
    prompt = MininetPrompt(shaped)
    prompt.onecmd("link h4 s2 down")
    assert reaches(shaped, "h5", "h2")
    assert not reaches(shaped, "h5", "h4", wait_s=1)
    prompt.onecmd("link s2 h4 up")
    assert reaches(shaped, "h5", "h4")
    shaped.node("s2", "down")
    assert not reaches(shaped, "h5", "h4", wait_s=1)
    shaped.node("s2", "up")
    eventually(lambda: reaches(shaped, "h5", "h4") and reaches(shaped, "h5", "h1"))
    reception = shaped.streams[0].receptions[2]
    before = reception.highest
    eventually(lambda: reception.highest > before)


@root
@pytest.mark.parametrize(
    ("node", "command"),
    [
        ("h6", "route add -net 224.0.0.0/4 h6-eth0"),
        ("h2", "ip route add 224.0.0.0/4 dev h2-eth0"),
        ("h4", "timeout 20 tcpdump -c1 -i h4-eth0"),
        ("h4", "ifconfig h4-eth0 && ifconfig eth0"),
        ("h2", "sysctl -w net.ipv4.conf.h2-eth0.rp_filter=0 net.ipv4.conf.eth0.rp_filter=0"),
        ("h2", "cat /sys/class/net/h2-eth0/mtu"),
        ("s2", "ip link show s2-eth1 | grep to-as1 && ip link show s2-eth4 | grep site"),
    ],
)
def test_mininets_names_for_interfaces_work(shaped, node, command):
    assert shaped.net[node].cmd(f"{command}; echo status $?").endswith("status 0\r\n")


@root
def test_mininets_names_work_from_python_too(shaped):
    assert shaped.net["s2"].intf("s2-eth2").name == "to-as3"
    assert shaped.net["h2"].pexec("sysctl -n net.ipv4.conf.h2-eth0.forwarding")[2] == 0


@pytest.mark.parametrize(
    ("command", "is_changed"),
    [
        ("echo 1 >/proc/sys/net/ipv4/conf/h1-eth0/forwarding", True),
        ("iptables -A INPUT -i h1-eth0 -j DROP", True),
        ("iptables\0-o\0h1-eth0", True),
        ('nft add rule t c iifname "h1-eth0" drop', True),
        ("iptables -F; tcpdump -i h1-eth0 -w h1-eth0.pcap", False),
        ("cat /sys/class/net/h1-eth01/mtu", False),
    ],
)
def test_a_name_is_replaced_only_where_the_kernel_would_not_find_it(command, is_changed):
    expected = command.replace("h1-eth0", "eth0") if is_changed else command
    assert with_main_names(command, {"h1-eth0": "eth0"}) == expected
