"""Turning the records of `PacketLog` into flows, each with an account for every receiver."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import cycle

from testbed.config.experiment import LONGEST_STALL_S, Experiment
from testbed.emulator.flows.drops import DropsOnTheWay, FlowDrops
from testbed.emulator.flows.members import Members
from testbed.emulator.flows.packets import ARRIVED, REPORTED, SENT, PacketLog
from testbed.emulator.kernel.interfaces import HOST_INTERFACE
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.links.core import Core
from testbed.emulator.links.delay_line import LogEntry
from testbed.emulator.observe.link_drops import DropLog
from testbed.engine.observations import Crossing, Flow, Hop
from traffic.clock import Clock
from traffic.flows.reception import FlowReception
from traffic.flows.sendings import Rows, Sendings, Times

MOST_LINKS = 1000
"""The most links on which flows are counted.

Each takes two sockets. On a larger map, flows are measured only at the hosts.
"""
_REPORT_S = 0.03
"""A kernel reports a join up to three of its ticks late, so it may have come before the flow."""

_Arrivals = dict[Namespace, tuple[Rows, Times]]


@dataclass
class _Followed:
    flow: Flow
    sender: Namespace
    drops: FlowDrops
    listeners: dict[int, Namespace] = field(default_factory=dict)
    """The host whose packets each joined AS's account counts."""


class FlowMeter:
    """The meter that turns logged packets into the flows' accounts.

    One thread at a time may use it. It raises `RunFailed` or `OSError` without eBPF.
    """

    def __init__(
        self,
        experiment: Experiment,
        clock: Clock,
        core: Core,
        drops: DropLog,
        found: Callable[[Flow], None],
    ) -> None:
        self._plan, self._now, self._drops, self._found = (
            experiment.addresses,
            clock.now,
            drops,
            found,
        )
        self.log = PacketLog(clock, experiment.protocol.plane.carries_user_channels)
        self._members = Members(self._plan.site_family)
        self._followed: dict[int, _Followed] = {}
        self._hosts: dict[int, Namespace] = {}
        """By the index of their interface, as the links are."""
        self._nodes: dict[Namespace, int] = {}
        self._turns = cycle(self._nodes)
        self._watched: dict[str, dict[Namespace, float]] = {}
        """By address: the host that wants its unicast, if one does, and since when."""
        self._unclaimed: dict[int, list[LogEntry]] = {}
        self._read_s = 0.0
        self.counts_links = len(experiment.topology.links) <= MOST_LINKS
        self._links = {
            self.log.tap(core.routers[node], self._plan.interface(far), is_link=True): (far, node)
            for link in (experiment.topology.links if self.counts_links else ())
            for node, far in ((link.a, link.b), (link.b, link.a))
        }
        drops.include_flows()

    def observe(self, node: int, host: Namespace, router: Namespace | None) -> None:
        if router:
            self._members.share(host, router)
        if host not in self._nodes:
            self._hosts[self.log.tap(host, HOST_INTERFACE)] = host
            self._nodes[host] = node
            self._turns = cycle(list(self._nodes))
            self._members.read(host, self._now())

    def watch(self, source: str, destination: str, host: Namespace) -> None:
        """Measure the unicast from an address to that of an observed host."""
        if not self._watched.get(destination):
            self._watched[destination] = {host: self._now() if destination in self._watched else 0}
        self.log.watch(source, destination)

    def unwatch(self, destination: str) -> None:
        self._watched[destination] = {}

    def read(self) -> None:
        """Bring every account up to date."""
        groups, now = list(self.log.take()), self._now()
        groups.sort(key=lambda group: (group[0], group[-1][0]))  # Flows are numbered as they began.
        arrivals: dict[int, _Arrivals] = {}
        reports: dict[Namespace, Times] = {}
        for kind, key, interface, records, times_s in groups:
            host = self._hosts[interface]
            if kind == SENT:
                self._add_sendings(key, host, records, times_s)
                arrivals[key] = {}
            elif kind == ARRIVED and key in self._followed:
                arrivals.setdefault(key, {})[host] = records, times_s
            elif kind == REPORTED:
                reports[host] = times_s
                self._members.read(host, float(times_s[0]))
        if self._followed:
            # A host reports nothing while its link is down, or if another socket has the group.
            self._members.read(next(self._turns), now)
        self._claim_drops()
        for key, followed in self._followed.items():
            if key in arrivals or followed.listeners:
                self._account(followed, arrivals.get(key), reports, now)
            followed.flow.sendings.read_s = now
        self._read_s = now

    def _add_sendings(self, key: int, host: Namespace, records: Rows, sent_s: Times) -> None:
        if followed := self._followed.get(key):
            followed.flow.sendings.add(records, sent_s)
            return
        (sendings := Sendings()).add(records, sent_s)
        channel, protocol, port = self.log.describe(key)
        flow = Flow(
            number := len(self._followed) + 1,
            self._nodes[host],
            channel,
            name=f"flow{number}",
            protocol=protocol,
            port=port,
            sendings=sendings,
            crossings={} if self.counts_links else None,
        )
        self._followed[key] = _Followed(flow, host, FlowDrops(flow))
        self._found(flow)

    def _wanting(self, followed: _Followed, arrivals: _Arrivals) -> dict[Namespace, float]:
        """Return the hosts that a flow is for, and since when."""
        channel = followed.flow.channel
        if channel.group in self._watched:
            return self._watched[channel.group]
        for host in arrivals.keys() - self._members.of(channel).keys():
            self._members.read(host, self._read_s)
        members = self._members.of(channel)
        members.pop(followed.sender, None)
        return members

    def _account(
        self,
        followed: _Followed,
        arrivals: _Arrivals | None,
        reports: dict[Namespace, Times],
        now: float,
    ) -> None:
        """Apply a flow's leaves, joins and arrivals. `arrivals` is `None` while it is silent."""
        flow, wanting = followed.flow, self._wanting(followed, arrivals or {})

        def add_arrivals(node: int, host: Namespace, until_s: float) -> None:
            reception = flow.receptions[node]
            if arrivals and host in arrivals:
                records, times_s = arrivals[host]
                stay = slice(*times_s.searchsorted([reception.joined_s, until_s]))
                reception.add_arrivals(records["fingerprint"][stay], times_s[stay])
            reception.keep_up()

        for node, host in list(followed.listeners.items()):
            if host not in wanting:  # First, so that another of the AS's hosts can take over.
                reported_s = reports[host].tolist() if host in reports else [now]
                add_arrivals(node, host, reported_s[-1])
                flow.receptions[node].leave(max(reported_s[0], flow.receptions[node].last_s))
                del followed.listeners[node]
        for host, since_s in wanting.items() if arrivals is not None else ():
            if (node := self._nodes[host]) not in followed.listeners:
                first_s = flow.sendings.first_s
                self._join(followed, node, since_s if since_s > first_s + _REPORT_S else first_s)
                followed.listeners[node] = host
        for node, host in followed.listeners.items():
            add_arrivals(node, host, math.inf)

    def _join(self, followed: _Followed, node: int, at_s: float) -> None:
        flow = followed.flow
        if reception := flow.receptions.get(node):  # Another of its hosts may have had the account.
            reception.join(max(at_s, reception.stays(at_s)[-1].until_s))
            return
        reception = FlowReception(flow.sendings, LONGEST_STALL_S)
        reception.link_drops = DropsOnTheWay(followed.drops, node)
        reception.join(at_s)
        flow.receptions[node] = reception

    def _claim_drops(self) -> None:
        """Give each drop to its flow. It waits for one more reading, which may have its sending."""
        fresh: defaultdict[int, list[LogEntry]] = defaultdict(list)
        for entry in self._drops.take_others():
            fresh[entry.number].append(entry)
        has_claimed = False
        for entries in self._unclaimed, fresh:
            for followed in self._followed.values():
                if entries and followed.flow.sendings.is_sending:
                    for fingerprint in followed.drops.claim(entries):
                        del entries[fingerprint]
                        has_claimed = True
        self._unclaimed = fresh
        if has_claimed:
            self.read_links()

    def read_links(self) -> None:
        """Bring every flow's `crossings` up to date."""
        found: defaultdict[int, dict[Hop, Crossing]] = defaultdict(dict)
        for key, interface, ends, size, last_s in self.log.crossings():
            width = self._plan.family.bits // 8
            start, end = (self._plan.owner(int.from_bytes(each[:width], "big")) for each in ends)
            hop = Hop(*self._links[interface], (start, end) if start and end else None)
            before = found[key].get(hop, Crossing(0, -math.inf))
            found[key][hop] = Crossing(before.bytes + size, max(before.last_s, last_s))
        for key, followed in self._followed.items():
            if followed.flow.crossings is not None:
                followed.flow.crossings.update(found[key])
