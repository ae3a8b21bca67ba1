"""Three sites' announcers, joined by hand. The directory is at the first."""

from collections import Counter
from contextlib import suppress
from random import Random

import pytest

from controllers import agent
from controllers.agent import SITE, Channel, Context
from controllers.announcements.announcer import Announcer
from controllers.announcements.directory import HOLD_S
from controllers.igmp import FAST, ChannelAnnounced, IgmpReceived, Notify
from controllers.wire import MalformedMessage, igmp, sap
from controllers.wire.family import IPV4

GROUP = "239.1.1.1"
CHANNEL = Channel("10.0.2.130", GROUP)


class Sites:
    def __init__(self, protocol_finds_sources=False):
        self.now, self.is_cut_off, self.sent = 0.0, False, Counter()
        self.told = {node: [] for node in (1, 2, 3)}
        self._agents = {
            node: Announcer(
                Context(node, f"10.0.{node}.129", f"10.0.{node}.128/25", "", b"", Random(1)),
                FAST,
                f"10.0.{node}.1",
                "10.0.1.1",
                protocol_finds_sources,
            )
            for node in self.told
        }

    def tell(self, node, event):
        for action in list(self._agents[node].handle(event, self.now)):
            if isinstance(action, Notify):
                self.told[node].append(action.event)
            elif isinstance(action, agent.SendDatagram) and not self.is_cut_off:
                self.sent[action.kind] += 1
                datagram = agent.DatagramReceived(f"10.0.{node}.1", action.payload)
                self.tell(int(action.to.split(".")[2]), datagram)

    def report(self, node, kind=igmp.RecordType.TO_EXCLUDE, group=GROUP):
        report = igmp.V3Report((igmp.GroupRecord(kind, group),))
        self.tell(node, IgmpReceived(igmp.encode(report, f"10.0.{node}.130")))

    def send(self, channel=CHANNEL):
        self.tell(2, agent.PacketArrived(channel, SITE, b""))

    def refresh(self, after_s=1.0):
        self.now += after_s
        for node in self._agents:
            self.tell(node, agent.TimerFired("refresh-notices"))


def joined(clients, channel=CHANNEL):
    return agent.MembershipChanged(channel, clients)


@pytest.mark.parametrize("member", [1, 3])
@pytest.mark.parametrize("source_is_first", [True, False])
def test_a_member_joins_the_source_whichever_comes_first(member, source_is_first):
    sites = Sites()
    for step in (sites.send, lambda: sites.report(member))[:: 1 if source_is_first else -1]:
        step()
    sites.send()
    assert sites.told[2] == [agent.SourceStarted(CHANNEL)]
    assert sites.told[member] == [joined(1)]
    away = member != 1
    assert sites.sent == Counter({"sap-source": 1, "sap-member": away, "sap-relay": away})


def test_a_refresh_replaces_lost_notices_and_a_tree_outlives_the_directory():
    sites = Sites()
    sites.is_cut_off = True
    sites.report(3)
    sites.send()
    assert sites.told[3] == []
    sites.is_cut_off = False
    sites.refresh()
    sites.is_cut_off = True
    sites.refresh(10 * HOLD_S)
    assert sites.told[3] == [joined(1)]


def test_members_leave_a_source_that_has_fallen_silent():
    sites = Sites()
    sites.report(3)
    sites.send()
    sites.refresh(HOLD_S - 1)
    assert sites.told[3] == [joined(1)]
    sites.refresh(2)
    assert sites.told[3] == [joined(1), joined(0)]


def test_a_site_that_has_left_is_told_no_more():
    sites = Sites()
    sites.report(3)
    sites.send()
    sites.report(3, igmp.RecordType.TO_INCLUDE)
    sites.refresh()
    assert sites.told[3] == [joined(1), joined(0)]
    assert sites.sent == {"sap-source": 2, "sap-member": 2, "sap-relay": 1}


def test_a_streams_group_and_a_foreign_source_cause_no_notice():
    sites, stream = Sites(), Channel("10.0.1.130", "232.1.1.1")
    sites.tell(3, ChannelAnnounced(stream))
    sites.report(3, group=stream.group)
    sites.send(Channel("192.0.2.1", GROUP))
    sites.refresh()
    assert (sites.sent, sites.told) == ({}, {1: [], 2: [], 3: [joined(1, stream)]})


def test_a_protocol_that_finds_sources_is_left_all_but_the_source_specific_range():
    sites, mapped = Sites(protocol_finds_sources=True), Channel(CHANNEL.source, "232.9.9.9")
    sites.report(3)
    sites.send()
    assert not sites.sent
    assert sites.told[2] == [agent.PacketArrived(CHANNEL, SITE, b"")]
    sites.report(3, group=mapped.group)
    sites.send(mapped)
    assert sites.told[3] == [joined(1, Channel.any_source(GROUP)), joined(1, mapped)]


@pytest.mark.parametrize("origin", ["10.0.2.1", "2001:db8:2::1"])
@pytest.mark.parametrize("channel", [CHANNEL, Channel("::", "ff05::1")])
def test_a_notice_is_read_back(channel, origin):
    for notice in sap.Notice(channel), sap.Notice(channel, has_ended=True):
        assert sap.decode(sap.encode(notice, origin), channel.family) == notice


def test_a_damaged_notice_is_refused_or_names_a_routed_group():
    whole, random, read = sap.encode(sap.Notice(CHANNEL), "10.0.2.1"), Random(1), []
    for at in range(len(whole)):
        for data in whole[:at], whole[:at] + random.randbytes(1) + whole[at + 1 :]:
            with suppress(MalformedMessage):
                read.append(sap.decode(data, IPV4).channel.group)
    assert 0 < len(read) < 2 * len(whole)
    assert all(map(IPV4.is_routed, read))
