"""A user's own sender and receiver, on a group that is none of the testbed's."""

import re
import socket
import struct
from contextlib import ExitStack
from random import Random

import pytest

from controllers.agent import Channel, Context
from testbed import Testbed
from testbed.emulator.agents.user_channels import UserChannels
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.interfaces import Interface
from testbed.emulator.sites.memberships import Join, parse_joins
from tests.support.runs import lost, tshark

GROUP, PORT, SENDER = "232.9.9.9", 5001, "10.0.3.130"
ANY_GROUP = "239.1.2.3"
JUMBO = bytes(8000 - 28)
ADD_SOURCE_MEMBERSHIP, EXPEDITED_AND_ECT = 39, 0xBA


class Programs(ExitStack):
    """Ordinary sockets, in the hosts' namespaces."""

    def __init__(self, t):
        super().__init__()
        self._t = t

    def open(self, node, family=socket.AF_INET):
        """`node` is an AS's number, for its host, or the name of a router."""
        is_router = isinstance(node, str)
        host = self._t.net[node].home().namespace if is_router else self._t.engine.site(node).host
        return self.enter_context(host.open_socket(family, socket.SOCK_DGRAM))

    def join(self, node, group, source=None):
        sock = self.open(node)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind((group, PORT))
        sock.setblocking(False)
        addresses = filter(None, (group, "0.0.0.0", source))
        option = ADD_SOURCE_MEMBERSHIP if source else socket.IP_ADD_MEMBERSHIP
        sock.setsockopt(socket.IPPROTO_IP, option, b"".join(map(socket.inet_aton, addresses)))
        return sock

    def send(self, node, ttl, payload=b"hello", group=GROUP):
        sock = self.open(node)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, EXPEDITED_AND_ECT)

        def steps():
            while True:
                sock.sendto(payload, (group, PORT))
                yield self._t.engine.now() + 0.01

        task = self._t.engine.in_background(steps())
        self.callback(task.cancel)


def received(sock):
    try:
        return sock.recv(9000)
    except BlockingIOError:
        return None


@pytest.mark.root
@pytest.mark.parametrize(
    ("protocol", "xtr"),
    [("lcast", "ovs"), ("lcast", "kernel"), ("gcmr", "auto"), ("bier", "auto")],
)
def test_joins_are_served_whether_they_name_a_source_or_not(tmp_path, monkeypatch, protocol, xtr):
    options = {"source": "as2", "receivers": ["as7"], "rate": "100k", "xtr": xtr, "mtu": 8000}
    with Testbed("tiny", protocol=protocol, out=tmp_path, **options) as t, Programs(t) as programs:
        receiver = programs.join(7, GROUP, SENDER)  # The sender's site is yet to be built.
        assert t.wait_until(lambda: 3 in t.engine._parts.sites)
        early = programs.join(7, ANY_GROUP)
        programs.send(3, ttl=16)
        assert t.wait_until(lambda: received(receiver) == b"hello")

        stream, served, waiting, *_ = t.why("as7").splitlines()
        assert stream.startswith("as7 gets the stream")
        assert f"joined ({SENDER},{GROUP}), and gets it: as3 > " in served
        assert waiting.endswith("any source, and gets nothing: no host has sent to that group")
        check_any_source_members(t, programs, early)
        check_jumbo_frames_between_routers_programs(t, programs)
        assert not [note for note in t.notes if "a program" in note]
        assert lost(t) == {}
        if protocol == "lcast":
            assert outer_tos_and_ttl(t) == (EXPEDITED_AND_ECT, 255)
        if protocol == "gcmr":
            check_why_names_what_keeps_packets_away(t, programs, monkeypatch)


def check_any_source_members(t, programs, early):
    """One member comes before the source, and one that speaks IGMPv2 comes after it."""
    link = t.capture("as1", "as2")
    programs.send(3, ttl=16, payload=b"any", group=ANY_GROUP)
    assert t.wait_until(lambda: received(early) == b"any")
    assert "from any source, and gets it: as3 > " in t.why("as7")
    t.engine.site(4).host.sysctl({"ipv4/conf/eth0/force_igmp_version": 2})
    with programs.join(4, ANY_GROUP) as late:
        assert t.wait_until(lambda: received(late) == b"any")
    early.close()
    assert {"sap-source", "sap-member", "sap-relay"} <= set(t.engine.counts()["messages"])
    assert not t.engine.counts()["reports"].keys() & {"malformed", "unexpected"}
    if t.experiment.protocol.name == "gcmr":
        assert t.wait_until(
            lambda: all(s.channel.group != ANY_GROUP for _, s in t.engine.plane.forwarding())
        )
        assert {"sendonly", "recvonly"} <= set(
            re.findall(r"\w+", str(tshark(link, "sap and not _ws.malformed", "sdp.session_attr")))
        )


def check_jumbo_frames_between_routers_programs(t, programs):
    with programs.join("as6", "239.6.6.6") as member:
        programs.send("as1", ttl=16, payload=JUMBO, group="239.6.6.6")
        assert t.wait_until(lambda: received(member) == JUMBO)
        assert "239.6.6.6 from any source, and gets it: as1 > " in t.why("as6")
        counts = t.net["as6"].cmd("nstat -asz IpReasmReqds")
        assert re.search(r"IpReasmReqds +0 ", counts), "it came in fragments"


def outer_tos_and_ttl(t):
    """Of the user's packets, as as3's xTR sends them."""
    with t.engine.core.routers[3].open_socket(socket.AF_PACKET, socket.SOCK_DGRAM) as tap:
        tap.bind(("site", 3))
        tap.settimeout(30)
        while not (packet := tap.recv(2000)).endswith(b"hello"):
            pass
    return packet[1], packet[8]


def check_why_names_what_keeps_packets_away(t, programs, monkeypatch):
    assert t.why("as5") == "as5 has not joined"
    with programs.join(5, GROUP, "10.0.2.130"), monkeypatch.context() as patch:
        patch.setattr("testbed.emulator.user_joins._LISTEN_S", 0.1)
        assert "the source in as2 sent no packet" in t.why("as5")
        programs.send(2, ttl=1)
        assert t.wait_until(lambda: "uses a TTL of 1; raise it" in t.why("as5"))
    with programs.join(5, "232.9.9.1", SENDER):
        programs.send(3, ttl=2, group="232.9.9.1")
        assert t.wait_until(lambda: "a TTL of 2, which runs out at as1" in t.why("as5"))
    with programs.join(5, "232.9.9.2", SENDER):
        Interface(t.engine.site(3).host, "eth0").bring_up(mtu=9000)
        programs.send(3, ttl=32, payload=bytes(8500), group="232.9.9.2")
        cause = "packets of 8528 bytes, and the interface site of as3 has an MTU of 8000"
        assert t.wait_until(lambda: cause in t.why("as5"))
    with programs.join(6, "232.9.9.3", SENDER):
        programs.send(3, ttl=32, group="232.9.9.3")
        assert t.wait_until(lambda: "and gets it" in t.why("as6"))
        linux.set_interface_up(t.engine.site(6).router.control, "site", False)
        unknown = "the cause is not known; .* 33 bytes with a TTL of 32, .* at as6's router$"
        assert re.search(unknown, t.why("as6"), re.MULTILINE)
        linux.set_interface_up(t.engine.site(6).host.control, "eth0", False)
        assert "232.9.9.3, which cannot be served: its host's eth0 is down" in t.why("as6")
    with programs.join(4, GROUP, SENDER) as under_igmpv2:
        assert t.wait_until(lambda: received(under_igmpv2) == b"hello")
    with programs.join(5, GROUP, "10.0.3.1"):
        assert "10.0.3.1 is not a host's address" in t.why("as5")
    with programs.join(5, "232.1.1.1"):
        assert t.wait_until(lambda: "any source, and gets it: as2 > " in t.why("as5"))
    assert "a program" not in t.why("as5")


def test_a_channel_is_registered_once_and_told_to_a_site_that_starts_later():
    def site(node):
        return Context(node, "", f"10.0.{node}.128/25", "", b"", Random(1))

    channels, ours = UserChannels(), Channel("10.0.2.130", "232.1.1.1")
    early, late = Channel("10.0.2.130", GROUP), Channel(SENDER, GROUP)
    channels.exclude(ours)
    assert channels.add_site(site(2)) == []
    assert [channels.register(c) for c in (ours, early, early, late)] == [None, 2, None, None]
    assert channels.add_site(site(3)) == [late]
    assert channels.add_site(site(2)) == [early]


def test_the_kernels_tables_tell_source_specific_joins_from_the_others():
    def row(group, sockets):
        return (
            f"\t\t\t\t{struct.unpack('I', socket.inet_aton(group))[0]:08X} {sockets:5} 0:0\t\t0\n"
        )

    groups = "Idx\tDevice    : Count Querier\tGroup    Users Timer\tReporter\n"
    groups += "117\teth0      :     3      V3\n"
    groups += row(GROUP, 3) + row("232.1.1.1", 1) + row("224.0.0.1", 1)
    filters = "Idx Device        MCA        SRC    INC    EXC\n"
    filters += "117   eth0 0xe8090909 0x0a000382      2      0\n"
    filters += "117   eth0 0xe8010101 0x0a000282      1      0\n"
    assert parse_joins(groups, filters) == {
        Join(GROUP, SENDER): 2,
        Join(GROUP, None): 1,
        Join("232.1.1.1", "10.0.2.130"): 1,
    }
