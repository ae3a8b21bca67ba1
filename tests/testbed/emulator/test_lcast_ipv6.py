"""IPv6 in real tunnels: over IPv6 and over IPv4, with each kind of xTR."""

import socket
import struct
from contextlib import ExitStack

import pytest

from testbed import Testbed
from testbed.config.addressing import mac_for
from tests.support.runs import flow, lost, settled_tree, tshark
from tests.testbed.emulator.test_lcast import STAR, duplicates, reshape
from tests.testbed.emulator.test_restart import kill_ryu

pytestmark = pytest.mark.root

GROUP, PORT, SENDER = "ff3e::9999", 7701, "2001:db8:3:1::2"
JOIN_SOURCE_GROUP, EXPEDITED_AND_ECT = 46, 0xBA


def start(folder, ip, xtr, **options):
    return Testbed("tiny", ip=ip, xtr=xtr, rate="500k", out=folder, **(STAR | options))


def check_wire(capture, ip):
    """Of as7's site, between the xTR and the router and on the LAN."""
    assert tshark(capture, "_ws.malformed or _ws.expert.severity >= warning") == []
    stream = "lisp-data and ipv6.dst == ff3e::8000:1"
    fields = "ip.dst", "ipv6.dst", "udp.checksum.status"
    if ip == "6":
        assert tshark(capture, "ip or arp") == []
        assert "\t2001:db8:7::2,ff3e::8000:1\t1,1" in tshark(capture, stream, *fields)
    else:
        assert "10.0.7.2\tff3e::8000:1\t3,1" in tshark(capture, stream, *fields)
    # LISP-GPE's flags I and P, with IPv6 as the next protocol.
    payloads = tshark(capture, stream, "udp.payload")
    assert {payload[:16] for payload in payloads} == {"0c00000200000000"}


def check_unicast(t):
    """The probes take BGP's path, which from as2 is 2, 12 and 9 ms long."""
    assert t.wait_until(lambda: all(r["unicast_latency_ms"] for r in t.status().values()))
    least = {"as3": 2, "as5": 12, "as7": 9}
    assert all(r["unicast_latency_ms"] >= least[name] for name, r in t.status().items())
    answer = t.net["h3"].cmd("ping -c 1 -s 1452 -M do -W 20 2001:db8:7:1::2")
    assert "1460 bytes from 2001:db8:7:1::2" in answer


def check_own_channel(t):
    """Full packets and fragments of a user's channel arrive once, with their traffic class."""
    with ExitStack() as stack:
        sender, receiver = (
            stack.enter_context(
                t.engine.site(n).host.open_socket(socket.AF_INET6, socket.SOCK_DGRAM)
            )
            for n in (3, 7)
        )
        sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 16)
        sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, EXPEDITED_AND_ECT)
        receiver.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS, 1)
        receiver.bind((GROUP, PORT))
        group, source = (
            struct.pack("H6x16s104x", socket.AF_INET6, socket.inet_pton(socket.AF_INET6, address))
            for address in (GROUP, SENDER)
        )
        receiver.setsockopt(socket.IPPROTO_IPV6, JOIN_SOURCE_GROUP, bytes(8) + group + source)

        def beacon():
            while True:
                sender.sendto(b"beacon", (GROUP, PORT + 1))
                yield t.engine.now() + 0.02

        stack.callback(t.engine.in_background(beacon()).cancel)
        assert t.wait_until(lambda: f"({SENDER},{GROUP}), and gets it: as3 > " in t.why("as7"))
        receiver.settimeout(30)
        for payload in b"a" * 1452, b"b" * 4000, b"c":
            sender.sendto(payload, (GROUP, PORT))
            got, [(_, _, traffic_class)], *_ = receiver.recvmsg(5000, 100)
            assert (got, struct.unpack("i", traffic_class)) == (payload, (EXPEDITED_AND_ECT,))


def check_a_switch_learns_its_router_from_the_kernels_probes(t):
    """Its entry would otherwise lapse while it has no child, and a child's first packet be lost."""
    xtr, router = t.net["xtr7"], "2001:db8:7::1"
    xtr.cmd("ovs-appctl tnl/neigh/flush")
    xtr.cmd(f"ip neighbour change {router} dev underlay nud probe lladdr {mac_for(router)}")
    assert t.wait_until(lambda: router in xtr.cmd("ovs-appctl tnl/neigh/show"))


def test_switches_over_ipv6_change_parent_and_outlive_their_controller(tmp_path):
    with start(tmp_path, "6", "ovs") as t:
        capture = t.capture("as7")
        reshape(t, 1)
        assert "tun_ipv6_src=2001:db8:" in t.net["as7"].dpctl("dump-flows")
        check_unicast(t)
        check_a_switch_learns_its_router_from_the_kernels_probes(t)
        kill_ryu(t)
        assert t.join("as4") is not None
        check_own_channel(t)
        assert lost(t) == duplicates(t) == {}
    assert "openflow-error" not in (tmp_path / "events.jsonl").read_text()
    check_wire(capture, "6")


def test_switches_over_ipv4_hear_a_leave_and_merge_for_protection(tmp_path):
    with start(tmp_path, "6-over-4", "ovs", framework="ryu", parameters={"protect": "merge"}) as t:
        capture, stream = t.capture("as7"), t.streams[0]
        assert t.wait_until(lambda: len(t.engine.plane.upstreams(stream, 7)) == 2)
        check_unicast(t)
        check_own_channel(t)
        t.leave("as7")
        assert t.wait_until(lambda: t.engine.plane.upstreams(stream, 7) == [])
        assert lost(t) == duplicates(t) == {}
    check_wire(capture, "6-over-4")


def test_kernel_xtrs_over_ipv6_recover_from_a_relays_crash(tmp_path):
    with start(tmp_path, "6", "kernel", parameters={"fanout": 1}) as t:
        capture = t.capture("as7")
        assert settled_tree(t).parent == {"as3": "as2", "as5": "as3", "as7": "as5"}
        check_own_channel(t)
        t.node("as3", "down")
        assert t.wait_until(lambda: t.tree().reached == ("as5", "as7"))
        t.node("as3", "up")
        assert t.wait_until(lambda: len(t.tree().reached) == 3)
        assert duplicates(t) == {}
    check_wire(capture, "6")


def test_kernel_xtrs_over_ipv4_change_parent_and_follow_bgp_round_a_failure(tmp_path):
    with start(tmp_path, "6-over-4", "kernel") as t:
        capture = t.capture("as7")
        reshape(t, 1)
        assert lost(t) == duplicates(t) == {}
        check_unicast(t)
        check_own_channel(t)
        t.link("as2", "as3", "down")
        assert t.wait_recovered()
        flow(t)
        assert ("as1", "as3") in t.tree().links
    check_wire(capture, "6-over-4")
