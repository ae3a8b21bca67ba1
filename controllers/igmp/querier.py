"""The IGMP or MLD querier of a site: how many of its hosts want each channel.

Versions are IGMP's here. MLDv2 is version 3, and MLDv1 is version 2.

It is the only router on its link, so it holds no election. It tracks every reporting address
(explicit tracking), which for version 3 hosts makes the count exact. When the last of them leaves,
the channel ends at once, or under `queries_on_leave` when queries have found no other host.
Older hosts keep quiet when they hear another's report: their count is only an estimate, and
after a leave the querier always has to ask whether any remain.

A report costs the same however many hosts there are, and all memberships share one timer.
"""

from __future__ import annotations

from collections import Counter, OrderedDict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import takewhile
from math import ceil
from typing import NamedTuple

from controllers.agent import (
    Action,
    Agent,
    CancelTimer,
    Channel,
    Event,
    MembershipChanged,
    Report,
    SetTimer,
    Started,
    TimerFired,
)
from controllers.igmp import (
    ChannelAnnounced,
    IgmpReceived,
    Notify,
    QuerierTimers,
    SendIgmp,
    SourcesDiscovered,
)
from controllers.wire import MalformedMessage, igmp, membership
from controllers.wire.family import family_of
from controllers.wire.igmp import RecordType

_GENERAL_QUERY, _GROUP_QUERY, _EXPIRY = "general-query", "group-query", "expiry"
_LAST_MEMBER_QUERY = "last-member-query"


class _Interest(NamedTuple):
    host: str
    group: str
    source: str | None
    """`None` is any source that the host does not exclude."""


@dataclass
class _Check:
    """The search for other hosts that follows a version 2 leave."""

    queries_left: int
    stand_in: str | None = None
    """The host that left, if it is still counted in place of those it may have silenced."""


@dataclass
class _Ending:
    """A channel whose last version 3 host has left. The protocol is not told while it lasts."""

    queries_left: int
    sources: tuple[str, ...]
    """Those that its queries name: none, if the host left the whole group."""


class _Group:
    """Who wants what of one group. A host names sources or takes any, never both."""

    def __init__(self) -> None:
        self.hosts_of: dict[str, set[str]] = {}
        self.any_source: dict[str, frozenset[str]] = {}
        """The sources excluded by each host that takes any."""
        self.v2_hosts: set[str] = set()
        self._exclusions: Counter[str] = Counter()
        self._clients: dict[str, int] = {}

    def add(self, host: str, source: str | None, excluded: frozenset[str]) -> None:
        if source is None:
            self.discard(host, None)
            self.any_source[host] = excluded
            self._exclusions.update(excluded)
        else:
            self.hosts_of.setdefault(source, set()).add(host)

    def discard(self, host: str, source: str | None) -> None:
        if source is None:
            self.v2_hosts.discard(host)
            if excluded := self.any_source.pop(host, None):
                self._exclusions -= Counter(excluded)
        elif source in self.hosts_of:
            self.hosts_of[source].discard(host)
            if not self.hosts_of[source]:
                del self.hosts_of[source]

    def recount(self, announced: Iterable[str]) -> list[tuple[str, int]]:
        """Each source whose number of clients has changed since the last call, and that number."""
        before = self._clients
        self._clients = after = {source: len(hosts) for source, hosts in self.hosts_of.items()}
        for source in announced:
            after[source] = after.get(source, 0) + len(self.any_source) - self._exclusions[source]
        counts = ((source, after.get(source, 0)) for source in before | after)
        return sorted((source, n) for source, n in counts if n != before.get(source, 0))


class Querier(Agent):
    """The IGMP querier of the link where it has `address`. It reports changes with `Notify`."""

    def __init__(
        self, address: str, timers: QuerierTimers, counts_any_source: bool = False
    ) -> None:
        """With `counts_any_source`, it also reports (*,G) for a group with no announced channel."""
        self._family = family_of(address)
        self._any_source = {self._family.unspecified} if counts_any_source else set()
        self._discovered: dict[str, frozenset[str]] = {}
        self._address = self._family.on_link(address)
        self._timers = timers
        self._general_queries = 0
        self._announced: dict[str, set[str]] = {}
        self._groups: dict[str, _Group] = {}
        self._checks: dict[str, _Check] = {}
        self._endings: dict[Channel, _Ending] = {}
        self._changed_filters: dict[str, bool] = {}
        """The groups in this event's report, and whether its host left each as a whole."""
        # Every interest lasts equally long, so the order of renewal is the order of expiry.
        self._deadlines: OrderedDict[_Interest, float] = OrderedDict()
        self._expiry_is_set = False
        self._touched: set[str] = set()

    def handle(self, event: Event, now: float) -> list[Action]:
        actions: list[Action] = []
        match event:
            case Started():
                actions += self._query_all()
            case TimerFired(key) if key == _GENERAL_QUERY:
                actions += self._query_all()
            case TimerFired(key) if key == _EXPIRY:
                self._expire(now)
            case TimerFired((kind, str(group))) if kind == _GROUP_QUERY and group in self._checks:
                actions += self._continue_check(group)
            case TimerFired((_, Channel() as channel)) if channel in self._endings:
                actions += self._continue_ending(channel)
            case ChannelAnnounced(channel):
                self._announced.setdefault(channel.group, set()).add(channel.source)
                self._touched.add(channel.group)
            case SourcesDiscovered(group, sources):
                self._discovered[group] = sources
                self._touched.add(group)
            case IgmpReceived(packet):
                actions += self._receive(packet, now)
        if self._deadlines and not self._expiry_is_set:
            self._expiry_is_set = True
            actions.append(SetTimer(_EXPIRY, max(0.0, next(iter(self._deadlines.values())) - now)))
        return [*actions, *self._notify()]

    def _query_all(self) -> Iterator[Action]:
        timers = self._timers
        self._general_queries += 1
        starting = self._general_queries <= timers.robustness
        response_s = timers.startup_response_s if starting else timers.response_s
        yield self._query(self._family.unspecified, response_s)
        next_is_startup = self._general_queries < timers.robustness
        delay_s = timers.startup_interval_s if next_is_startup else timers.query_interval_s
        yield SetTimer(_GENERAL_QUERY, delay_s)

    def _query(self, group: str, response_s: float, sources: tuple[str, ...] = ()) -> SendIgmp:
        query = igmp.Query(
            group,
            response_s,
            sources=sources,
            robustness=self._timers.robustness,
            interval_s=ceil(self._timers.query_interval_s),
        )
        return SendIgmp(membership.encode(query, self._address), "igmp-query")

    def _receive(self, packet: bytes, now: float) -> Iterator[Action]:
        try:
            received = membership.decode(packet, self._family)
        except MalformedMessage as error:
            yield Report("malformed", str(error))
            return
        host = received.source
        match received.message:
            case igmp.V3Report(records):
                for record in records:
                    if self._family.is_routed(record.group):
                        was_v2 = host in self._v2_hosts(record.group)
                        self._apply(host, record, now)
                        # Linux may still owe such a report when it changes to version 2.
                        if was_v2 and host in (joined := self._groups[record.group]).any_source:
                            joined.v2_hosts.add(host)
            case igmp.GroupReport(group, version) if self._family.is_routed(group):
                if check := self._checks.pop(group, None):
                    yield CancelTimer((_GROUP_QUERY, group))
                    if check.stand_in and check.stand_in in self._v2_hosts(group):
                        self._forget(_Interest(check.stand_in, group, None))
                self._apply(host, igmp.GroupRecord(RecordType.IS_EXCLUDE, group), now)
                if version == 2:
                    self._groups[group].v2_hosts.add(host)
            case igmp.Leave(group) if self._v2_hosts(group):
                yield from self._start_check(host, group)

    def _apply(self, host: str, record: igmp.GroupRecord, now: float) -> None:
        """A list of included sources adds to the last, since it may be split over reports."""
        group = self._groups.setdefault(record.group, _Group())
        self._touched.add(record.group)
        any_source = _Interest(host, record.group, None)
        sources = frozenset(record.sources)
        excluded = group.any_source.get(host)
        is_leave = record.type is RecordType.TO_INCLUDE and not sources
        is_to_include = record.type is RecordType.TO_INCLUDE
        self._changed_filters[record.group] = is_to_include and excluded is not None
        if host == igmp.UNSPECIFIED and (is_leave or record.type is RecordType.BLOCK):
            return  # Every host with no address reports from this one; others may remain.
        if is_leave or record.type in (RecordType.IS_EXCLUDE, RecordType.TO_EXCLUDE):
            for source in [None, *group.hosts_of]:
                self._forget(_Interest(host, record.group, source))
            if not is_leave:
                self._renew(any_source, now, sources)
        elif record.type is RecordType.ALLOW and excluded is not None:
            self._renew(any_source, now, excluded - sources)
        elif record.type is RecordType.BLOCK and excluded is not None:
            self._renew(any_source, now, excluded | sources)
        elif record.type is RecordType.BLOCK:
            for source in record.sources:
                self._forget(_Interest(host, record.group, source))
        else:
            self._forget(any_source)
            for source in record.sources:
                self._renew(_Interest(host, record.group, source), now)

    def _start_check(self, host: str, group: str) -> Iterator[Action]:
        is_new = group not in self._checks
        check = self._checks.setdefault(group, _Check(self._timers.robustness))
        if self._v2_hosts(group) == {host}:
            check.stand_in = host
        elif host in self._v2_hosts(group):
            self._forget(_Interest(host, group, None))
        if is_new:
            yield from self._continue_check(group)

    def _continue_check(self, group: str) -> Iterator[Action]:
        if self._checks[group].queries_left:
            self._checks[group].queries_left -= 1
            yield self._query(group, self._timers.last_member_interval_s)
            yield SetTimer((_GROUP_QUERY, group), self._timers.last_member_interval_s)
        else:
            del self._checks[group]
            for host in list(self._v2_hosts(group)):
                self._forget(_Interest(host, group, None))

    def _continue_ending(self, channel: Channel) -> Iterator[Action]:
        ending, interval_s = self._endings[channel], self._timers.last_member_interval_s
        if ending.queries_left:
            ending.queries_left -= 1
            yield self._query(channel.group, interval_s, ending.sources)
            yield SetTimer((_LAST_MEMBER_QUERY, channel), interval_s)
        else:
            del self._endings[channel]
            yield Notify(MembershipChanged(channel, 0))

    def _recounted(self, channel: Channel, clients: int) -> Iterator[Action]:
        if self._endings.pop(channel, None):
            yield CancelTimer((_LAST_MEMBER_QUERY, channel))
        if not clients and self._timers.queries_on_leave and channel.group in self._changed_filters:
            is_whole_group = self._changed_filters[channel.group] or channel.is_any_source
            sources = () if is_whole_group else (channel.source,)
            self._endings[channel] = _Ending(self._timers.robustness, sources)
            yield from self._continue_ending(channel)
        else:
            yield Notify(MembershipChanged(channel, clients))

    def _v2_hosts(self, group: str) -> set[str]:
        return self._groups[group].v2_hosts if group in self._groups else set()

    def _renew(
        self, interest: _Interest, now: float, excluded: frozenset[str] = frozenset()
    ) -> None:
        self._groups[interest.group].add(interest.host, interest.source, excluded)
        self._deadlines[interest] = now + self._timers.membership_s
        self._deadlines.move_to_end(interest)

    def _forget(self, interest: _Interest) -> None:
        if self._deadlines.pop(interest, None) is not None:
            self._groups[interest.group].discard(interest.host, interest.source)
            self._touched.add(interest.group)

    def _expire(self, now: float) -> None:
        self._expiry_is_set = False
        for interest, _ in list(takewhile(lambda item: item[1] <= now, self._deadlines.items())):
            self._forget(interest)

    def _notify(self) -> Iterator[Action]:
        for address in sorted(name for name in self._touched if name in self._groups):
            group = self._groups[address]
            known = self._announced.get(address)
            known = known or self._any_source.union(self._discovered.get(address, ()))
            for source, clients in group.recount(known):
                yield from self._recounted(Channel(source, address), clients)
            if not group.hosts_of and not group.any_source:
                del self._groups[address]
        self._touched.clear()
        self._changed_filters.clear()
