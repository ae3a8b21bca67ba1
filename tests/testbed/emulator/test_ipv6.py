"""IPv6 in the emulator, under the protocols that forward in the routers."""

import socket
from contextlib import ExitStack

import pytest
from mininet.topo import Topo

from controllers.wire.family import IPV6
from testbed import BadInput, Testbed
from testbed.config.addressing import mac_for
from testbed.emulator.sites.memberships import Join, parse_joins
from tests.support.runs import flow, lost, run, tshark
from traffic import socket_options

root = pytest.mark.root

DIRECT = {("as2", "as1"), ("as1", "as6"), ("as6", "as7")}
GROUP, PORT, SENDER = "ff3e::9999", 5001, "2001:db8:3:1::2"
FAULTY = "_ws.malformed or (_ws.expert.severity >= warning and not tcp)"
"""TCP is reset and sent again when a link goes down, which tshark warns of."""


def small(folder, protocol, **options):
    options = {"source": "as2", "receivers": ["as7"], "rate": "1M", **options}
    return Testbed("tiny", protocol=protocol, ip="6", out=folder, **options)


@root
@pytest.mark.parametrize(("protocol", "bgp"), [("pim", "frr"), ("gcmr", "bird"), ("mrt", "model")])
def test_a_failure_a_crash_and_a_leave(tmp_path, protocol, bgp):
    with small(tmp_path, protocol, bgp=bgp) as t:
        assert t.why("as7").startswith("as7 gets the stream: as2 > ")
        flow(t)
        assert t.status()["as7"]["duplicates"] == 0
        states = [state for _, state in t.engine.plane.forwarding()]
        assert {str(state.channel) for state in states} == {"(2001:db8:2:1::2,ff3e::8000:1)"}

        t.link("as1", "as6", "down")
        assert t.wait_recovered().unrecovered == []
        assert ("as5", "as6") in t.tree().links
        t.link("as1", "as6", "up")  # It carries the stream only if it has its addresses again.
        t.node("as5", "down")
        assert t.wait_recovered().unrecovered == []
        assert t.wait_until(lambda: set(t.tree().links) >= DIRECT)

        t.node("as7", "down")
        t.node("as7", "up")
        flow(t)

        t.leave("as7")
        assert t.wait_until(lambda: not t.engine.plane.forwarding())


@root
def test_the_wire_has_only_ipv6_and_tshark_decodes_its_mld_and_pim(tmp_path):
    with small(tmp_path, "pim", receivers=0) as t:
        link, site = t.capture("as1", "as6"), t.capture("as7")
        t.link("as1", "as6", "down")
        t.link("as1", "as6", "up")
        assert t.wait_until(t.engine.has_converged)
        assert t.join("as7")
        flow(t)
        t.leave("as7")
        assert t.wait_until(lambda: not t.engine.plane.forwarding())
    for capture in link, site:
        discovery = "icmpv6.type in {133..137}"
        assert tshark(capture, f"ip or arp or not ipv6 or {discovery} or {FAULTY}") == []
    fields = "ipv6.dst", "ipv6.hlim", "pim.type", "pim.cksum.status"
    assert set(tshark(link, "pim and ipv6.src == fe80::/64", *fields)) == {
        "ff02::d\t1\t0\t1",
        "ff02::d\t1\t3\t1",
    }
    assert tshark(link, "pim.join_ip6 == 2001:db8:2:1::2")
    assert set(tshark(link, "udp.dstport == 5004", "ipv6.hlim", "udp.checksum.status")) == {
        "253\t1"
    }
    reports = "icmpv6.mldr.mar.multicast_address == ff3e::8000:1"
    fields = "ipv6.src", "icmpv6.mldr.mar.record_type", "icmpv6.checksum.status"
    assert set(tshark(site, reports, *fields)) >= {"fe80::2\t5\t1", "fe80::2\t6\t1"}


def taken(cards, reaction):
    """Say whether a line card has taken any of the keep-alives that it expects."""
    return any(cards.records.get(reaction[8:12])[16:])


@root
def test_line_cards_answer_gcmr_and_a_lossy_link_is_blamed(tmp_path):
    with small(tmp_path, "gcmr", parameters={"hosts": "gcmr"}) as t:
        cards = t.engine.plane.forwarder.tables.line_cards
        assert t.wait_until(lambda: len(list(cards.expected.items())) == 4)
        capture, before = t.capture("as6", "as7"), t.messages()["status"]
        assert t.wait_until(lambda: t.messages()["status"] > before + 30)
        assert any(taken(cards, reaction) for _, reaction in cards.expected.items())
        assert t.alarms() == []
        t.link("as6", "as7", loss=0.05)
        assert t.wait_until(lambda: lost(t))
        flow(t, 10)
    fields = "eth.src", "ipv6.src", "ipv6.dst", "ipv6.hlim"
    own, far = t.experiment.addresses.link_addresses(6, 7)
    assert set(tshark(capture, "ipv6.nxt == 253 and ipv6.plen == 42", *fields)) == {
        f"{mac_for(a)}\t{IPV6.on_link(a)}\t{IPV6.on_link(b)}\t1"
        for a, b in ((own, far), (far, own))
    }
    assert t.results()["receivers"]["as7"]["lost_to"]["random_loss"] > 0


class Programs(ExitStack):
    """Ordinary sockets, in the hosts' namespaces."""

    def __init__(self, t):
        super().__init__()
        self._t = t

    def _open(self, node):
        host = self._t.engine.site(node).host
        return self.enter_context(host.open_socket(socket.AF_INET6, socket.SOCK_DGRAM))

    def join(self, node, group, source=None):
        sock = self._open(node)
        sock.bind((group, PORT))
        sock.settimeout(30)
        socket_options.join(sock, group, source)
        return sock

    def send(self, node, group, hops, payload=b"hello"):
        sock = self._open(node)
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, hops)

        def steps():
            while True:
                sock.sendto(payload, (group, PORT))
                yield self._t.engine.now() + 0.01

        self.callback(self._t.engine.in_background(steps()).cancel)


@root
@pytest.mark.parametrize("protocol", ["pim", "mrt"])
def test_a_users_own_channel_is_served_and_explained(tmp_path, protocol):
    with small(tmp_path, protocol) as t, Programs(t) as programs:
        receiver = programs.join(7, GROUP, SENDER)
        any_source = programs.join(7, "ff05::1234")
        programs.send(3, GROUP, hops=16, payload=bytes(3000))  # It goes in three fragments.
        assert receiver.recv(4000) == bytes(3000)
        programs.send(3, "ff05::1234", hops=16, payload=b"any")
        assert any_source.recv(4000) == b"any"
        _, served, also_served, *_ = t.why("as7").splitlines()
        assert f"joined ({SENDER},{GROUP}), and gets it" in served
        assert "ff05::1234 from any source, and gets it" in also_served

        programs.join(5, "ff3e::1:1", SENDER)
        programs.send(3, "ff3e::1:1", hops=2)
        assert t.wait_until(lambda: "a hop limit of 2, which runs out at" in t.why("as5"))
        t.engine.site(4).host.sysctl({"ipv6/conf/eth0/force_mld_version": 1})
        assert programs.join(4, GROUP, SENDER).recv(4000) == bytes(3000)
        assert lost(t) == {}


@root
def test_a_trace_is_replayed_by_mld_clients(tmp_path):
    sessions = "client,as,start,end\nann,7,0,30\nbob,7,5,20\ncy,3,5,30\n"
    (trace := tmp_path / "trace.csv").write_text(sessions)
    options = (
        "--trace",
        trace,
        "--speed",
        10,
        "--source",
        "as2",
        "--protocol",
        "pim",
        "--ip",
        6,
        "--bgp",
        "model",
    )
    done, results = run(
        tmp_path / "run", "tiny", *options, "--rate", "500k", script="capture as7\n"
    )
    assert done.returncode == 0, done.stderr
    assert results["metrics"]["join_latency_ms"]["count"] == 2
    assert results["metrics"]["unserved_stays_ms"]["count"] == 0
    assert results["tree"]["links"] == []
    capture = tmp_path / "run" / "as7.pcap"
    assert len(set(tshark(capture, "icmpv6.mldr.mar.record_type == 6", "ipv6.src"))) == 2
    assert tshark(capture, f"(icmpv6.type == 143 and ipv6.src == fe80::2) or {FAULTY}") == []


class TwoLans(Topo):
    def build(self):
        s1, s2 = self.addSwitch("s1"), self.addSwitch("s2")
        self.addLink(s1, s2)
        self.addLink(self.addHost("h1"), s1)
        self.addLink(self.addHost("h2"), s2, delay="1ms")
        self.addLink(self.addHost("h3"), s2)


@root
def test_mininets_commands_work_on_a_lan_of_mldv1_hosts(tmp_path):
    options = {"source": "h1", "receivers": "h2", "rate": "500k", "igmp_version": 2}
    with Testbed(TwoLans(), protocol="pim", ip="6", out=tmp_path, **options) as t:
        net = t.net
        assert net["h3"].IP() == net["h3"].intf().updateIP() == "2001:db8:2:1::3"
        assert net.pingAll() == 0
        assert len(net.iperf(["h3", "h1"], "UDP", "1M", seconds=0.2)) == 3
        for status in "down", "up":
            net.configLinkStatus("h2", "s2", status)
        flow(t, 10)
        assert net.ping([net["h2"], net["h1"]]) == 0
        with pytest.raises(BadInput, match="setIP knows only IPv4"):
            net["h3"].setIP("2001:db8:2:1::9")


def test_the_kernels_tables_tell_source_specific_joins_from_the_others():
    def number(address):
        return IPV6.pack(address).hex()

    sockets = {GROUP: 3, "ff02::1": 1, "ff02::1:ff00:2": 2, "ff01::1": 1}
    groups = "".join(f"117  eth0  {number(g)} {n:5} 00000004 0\n" for g, n in sockets.items())
    filters = "Idx Device Multicast Address Source Address INC EXC\n"
    filters += f"117   eth0 {number(GROUP)} {number(SENDER)}      2      0\n"
    assert parse_joins(groups, filters, IPV6) == {Join(GROUP, SENDER): 2, Join(GROUP, None): 1}
