"""The querier, driven by reports and a clock that never sleeps."""

from __future__ import annotations

from collections.abc import Hashable

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllers.agent import (
    Action,
    CancelTimer,
    Channel,
    Event,
    Report,
    SetTimer,
    Started,
    TimerFired,
)
from controllers.igmp import (
    FAST,
    PAPER,
    ChannelAnnounced,
    IgmpReceived,
    Notify,
    QuerierTimers,
    SendIgmp,
)
from controllers.igmp.querier import Querier
from controllers.wire import igmp, membership
from controllers.wire.family import family_of
from controllers.wire.igmp import GroupRecord, GroupReport, Leave, Query, RecordType, V3Report

GROUP = "232.1.1.1"
NEWS, SPORT = Channel("10.0.1.130", GROUP), Channel("10.0.2.130", GROUP)
A, B, C = "10.0.40.130", "10.0.40.131", "10.0.40.132"


def v3(kind: RecordType, *channels: Channel) -> V3Report:
    return V3Report((GroupRecord(kind, GROUP, tuple(channel.source for channel in channels)),))


class Site:
    """A querier with its timers, and a record of what it said."""

    def __init__(self, timers=PAPER, announced=(), gateway="10.0.40.129") -> None:
        self.querier, self.family = Querier(gateway, timers), family_of(gateway)
        self.now = 0.0
        self.timers: dict[Hashable, float] = {}
        self.queries: list[tuple[float, Query]] = []
        self.history: list[tuple[Channel, int]] = []
        self.handle(Started())
        for channel in announced:
            self.handle(ChannelAnnounced(channel))

    @property
    def clients(self) -> dict[Channel, int]:
        return {channel: count for channel, count in dict(self.history).items() if count}

    @property
    def group_query_times(self) -> list[float]:
        return [time for time, query in self.queries if query.group == GROUP]

    def handle(self, event: Event) -> list[Action]:
        actions = self.querier.handle(event, self.now)
        for action in actions:
            match action:
                case SetTimer(key, delay_s):
                    self.timers[key] = self.now + delay_s
                case CancelTimer(key):
                    del self.timers[key]
                case SendIgmp(packet):
                    query = membership.decode(packet, self.family).message
                    assert isinstance(query, Query)
                    self.queries.append((self.now, query))
                case Notify(change):
                    self.history.append((change.channel, change.clients))
        return actions

    def hear(self, host: str, message: igmp.Message) -> list[Action]:
        return self.handle(IgmpReceived(membership.encode(message, host)))

    def run_until(self, end: float) -> None:
        while min(self.timers.values()) <= end:
            key = min(self.timers, key=self.timers.__getitem__)
            self.now = self.timers.pop(key)
            self.handle(TimerFired(key))
        self.now = end


@pytest.mark.parametrize(
    ("timers", "schedule"),
    [
        (PAPER, [(0, 10), (31.25, 10), (156.25, 10), (281.25, 10)]),
        (FAST, [(0, 0.1), (1, 0.1), (11, 2), (21, 2)]),
    ],
)
def test_query_schedule(timers: QuerierTimers, schedule: list[tuple[float, float]]) -> None:
    site = Site(timers)
    site.run_until(schedule[-1][0])
    assert [(time, query.max_response_s) for time, query in site.queries] == schedule
    assert {(q.group, q.robustness, q.interval_s) for _, q in site.queries} == {
        ("0.0.0.0", 2, timers.query_interval_s)
    }


def test_v3_clients_are_counted_and_leave_at_once() -> None:
    site = Site(FAST)
    for kind in (RecordType.ALLOW, RecordType.IS_INCLUDE, RecordType.BLOCK):
        for host in (A, A, B):
            site.hear(host, v3(kind, NEWS))
    assert site.history == [(NEWS, 1), (NEWS, 2), (NEWS, 1), (NEWS, 0)]
    assert site.group_query_times == []


@pytest.mark.parametrize(
    ("join", "leave", "asked"),
    [
        (v3(RecordType.ALLOW, NEWS), v3(RecordType.BLOCK, NEWS), (NEWS.source,)),
        (v3(RecordType.TO_EXCLUDE), v3(RecordType.TO_INCLUDE), ()),
        (v3(RecordType.TO_EXCLUDE), v3(RecordType.BLOCK, NEWS), (NEWS.source,)),
    ],
)
def test_under_the_rfcs_timers_the_last_v3_leave_waits_for_two_queries(join, leave, asked) -> None:
    site = Site(announced=(NEWS,))
    site.hear(A, join)
    site.hear(A, leave)
    site.run_until(0.4)
    site.hear(A, leave)  # A host repeats its report.
    site.run_until(1.99)
    assert site.clients == {NEWS: 1}
    site.run_until(2)
    assert site.history == [(NEWS, 1), (NEWS, 0)]
    queries = [(at, q.sources, q.max_response_s) for at, q in site.queries if q.group == GROUP]
    assert queries == [(0, asked, 1), (1, asked, 1)]


def test_an_answer_to_a_last_member_query_keeps_that_channel_alone() -> None:
    site = Site()
    site.hear(A, v3(RecordType.ALLOW, NEWS, SPORT))
    site.hear(A, v3(RecordType.BLOCK, NEWS, SPORT))
    site.run_until(1.5)
    site.hear(B, v3(RecordType.IS_INCLUDE, NEWS))
    site.run_until(100)
    assert site.clients == {NEWS: 1}
    assert (NEWS, 0) not in site.history


def test_a_silent_client_expires_and_a_renewed_one_stays() -> None:
    site = Site()
    site.hear(A, v3(RecordType.ALLOW, NEWS, SPORT))
    site.hear(B, v3(RecordType.ALLOW, NEWS))
    site.run_until(100)
    site.hear(A, v3(RecordType.IS_INCLUDE, NEWS))
    for time, clients in [
        (259.9, {NEWS: 2, SPORT: 1}),
        (260, {NEWS: 1}),
        (359.9, {NEWS: 1}),
        (360, {}),
    ]:
        site.run_until(time)
        assert site.clients == clients


def test_a_source_list_may_be_split_over_reports() -> None:
    site = Site()
    site.hear(A, v3(RecordType.IS_INCLUDE, NEWS))
    site.hear(A, v3(RecordType.IS_INCLUDE, SPORT))
    assert site.clients == {NEWS: 1, SPORT: 1}


@pytest.mark.parametrize(
    "join", [GroupReport(GROUP, 1), GroupReport(GROUP, 2), v3(RecordType.TO_EXCLUDE)]
)
def test_a_join_of_the_group_stands_for_its_announced_channels(join: igmp.Message) -> None:
    site = Site(announced=(NEWS, Channel(NEWS.source, "232.9.9.9")))
    site.hear(A, join)
    assert site.clients == {NEWS: 1}
    site.handle(ChannelAnnounced(SPORT))
    assert site.clients == {NEWS: 1, SPORT: 1}
    site.run_until(260)
    assert site.clients == {}


def test_the_last_v2_leave_takes_effect_after_two_unanswered_queries() -> None:
    site = Site(announced=(NEWS,))
    site.hear(A, GroupReport(GROUP))
    site.hear(A, Leave(GROUP))
    site.hear(A, Leave(GROUP))
    site.run_until(1.9)
    assert site.clients == {NEWS: 1}
    site.run_until(2)
    assert site.clients == {}
    assert site.group_query_times == [0, 1]


@pytest.mark.parametrize("answering", [A, B], ids=["same host", "suppressed host"])
def test_an_answer_after_a_v2_leave_keeps_the_stream_unbroken(answering: str) -> None:
    site = Site(announced=(NEWS,))
    site.hear(A, GroupReport(GROUP))
    site.hear(A, Leave(GROUP))
    site.run_until(0.5)
    site.hear(answering, GroupReport(GROUP))
    site.run_until(100)
    assert site.history == [(NEWS, 1)]
    assert site.group_query_times == [0]


@pytest.mark.parametrize("other", [GroupReport(GROUP, 1), v3(RecordType.TO_EXCLUDE)])
def test_a_v2_leave_clears_silent_v2_hosts_and_no_others(other: igmp.Message) -> None:
    site = Site(announced=(NEWS,))
    site.hear(A, GroupReport(GROUP))
    site.hear(B, GroupReport(GROUP))
    site.hear(C, other)
    site.hear(A, Leave(GROUP))
    assert site.clients == {NEWS: 2}
    site.run_until(2)
    assert site.clients == {NEWS: 1}


def test_hosts_without_an_address_leave_only_by_expiry() -> None:
    site = Site()
    site.hear("0.0.0.0", v3(RecordType.ALLOW, NEWS))
    site.hear("0.0.0.0", v3(RecordType.BLOCK, NEWS))
    assert site.clients == {NEWS: 1}
    site.run_until(260)
    assert site.clients == {}


@pytest.mark.parametrize(
    "message",
    [
        GroupReport("224.0.0.251"),
        V3Report((GroupRecord(RecordType.ALLOW, "224.0.0.9", (NEWS.source,)),)),
        V3Report((GroupRecord(RecordType.ALLOW, "10.1.1.1", (NEWS.source,)),)),
        v3(RecordType.BLOCK, NEWS),
        Leave(GROUP),
        Query(),
    ],
)
def test_what_concerns_no_channel_is_ignored(message: igmp.Message) -> None:
    assert Site(announced=(NEWS,)).hear(A, message) == []


def test_a_malformed_packet_is_reported() -> None:
    packet = igmp.encode(v3(RecordType.ALLOW, NEWS), A)[:-1] + b"\0"
    assert Site().handle(IgmpReceived(packet)) == [Report("malformed", "wrong IGMP checksum")]


def test_many_clients_share_one_timer() -> None:
    site = Site()
    for number in range(500):
        site.hear(f"10.1.{number // 250}.{number % 250}", v3(RecordType.ALLOW, NEWS))
    assert site.clients == {NEWS: 500}
    assert len(site.timers) == 2
    site.run_until(260)
    assert site.history[500:] == [(NEWS, 0)]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([A, B]), st.booleans(), st.frozensets(st.sampled_from([NEWS, SPORT]))
        ),
        min_size=4,
        max_size=12,
    )
)
def test_counts_follow_the_hosts_filters(
    changes: list[tuple[str, bool, frozenset[Channel]]],
) -> None:
    """Hosts change their filters at will, and report as RFC 3376, section 5.1, tells them to."""
    site = Site(announced=(NEWS, SPORT))
    filters: dict[str, tuple[bool, frozenset[Channel]]] = {}
    for host, exclude, listed in changes:
        was_exclude, old = filters.get(host, (False, frozenset()))
        filters[host] = exclude, listed
        if exclude != was_exclude:
            site.hear(
                host, v3(RecordType.TO_EXCLUDE if exclude else RecordType.TO_INCLUDE, *listed)
            )
        else:
            site.hear(host, v3(RecordType.ALLOW, *(old - listed if exclude else listed - old)))
            site.hear(host, v3(RecordType.BLOCK, *(listed - old if exclude else old - listed)))
        site.run_until(site.now + PAPER.last_member_s)
        for channel in (NEWS, SPORT):
            wanting = sum((channel in named) != excludes for excludes, named in filters.values())
            assert site.clients.get(channel, 0) == wanting
    site.run_until(site.now + 260)
    assert site.clients == {}


GATEWAY6, NEWS6 = "2001:db8:28:1::1", Channel("2001:db8:1:1::2", "ff3e::8000:1")


def test_mldv2_hosts_are_counted_and_the_last_leave_is_queried() -> None:
    site = Site(gateway=GATEWAY6)
    solicited = GroupRecord(RecordType.ALLOW, "ff02::1:ff00:2", (NEWS6.source,))
    for kind in RecordType.ALLOW, RecordType.BLOCK:
        for host in "fe80::2", "fe80::3":
            site.hear(host, V3Report((solicited, GroupRecord(kind, NEWS6.group, (NEWS6.source,)))))
    site.run_until(2)
    assert site.history == [(NEWS6, 1), (NEWS6, 2), (NEWS6, 1), (NEWS6, 0)]
    asked = [(query.group, query.sources) for _, query in site.queries]
    assert asked == [("::", ()), *2 * [(NEWS6.group, (NEWS6.source,))]]


def test_an_mldv1_host_gets_the_announced_source_until_it_is_done() -> None:
    site = Site(announced=(NEWS6,), gateway=GATEWAY6)
    site.hear("fe80::2", GroupReport(NEWS6.group))
    site.hear("fe80::2", Leave(NEWS6.group))
    assert site.clients == {NEWS6: 1}
    site.run_until(2)
    assert site.clients == {}


def test_the_other_familys_report_is_malformed() -> None:
    assert Site(gateway=GATEWAY6).hear(A, GroupReport(GROUP))[0].what == "malformed"
    assert Site().hear("fe80::2", GroupReport(NEWS6.group))[0].what == "malformed"


def test_a_v2_leave_counts_although_its_host_had_a_v3_report_still_to_send() -> None:
    site = Site(announced=(NEWS,))
    for message in GroupReport(GROUP), v3(RecordType.TO_EXCLUDE), Leave(GROUP):
        site.hear(A, message)
    site.run_until(2)
    assert site.history == [(NEWS, 1), (NEWS, 0)]
