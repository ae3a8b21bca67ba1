"""Telling agents of sources and clients. IGMP's messages are not simulated, only its waits: for the
host's link, for a killed client's membership to expire, and for the queries after a last leave.
"""

from __future__ import annotations

from collections import Counter
from random import Random

from controllers.agent import MembershipChanged, SourceStarted
from controllers.igmp import QUERIER_TIMERS
from controllers.protocol import Role
from testbed.config.experiment import Experiment
from testbed.engine.observations import Client, Stream
from testbed.simulator.clock import Clock
from testbed.simulator.stations import Stations


class Membership:
    def __init__(self, experiment: Experiment, clock: Clock, stations: Stations) -> None:
        self._experiment, self._clock, self._stations = experiment, clock, stations
        self._unnoticed: Counter[tuple[Stream, int]] = Counter()
        """Clients that were killed, and that their router still counts."""
        self._random = Random(f"{experiment.settings.seed}/igmp")
        self._timers = QUERIER_TIMERS[experiment.igmp_timers]
        self._role = Role.HOST if experiment.hosts_signal else experiment.protocol.site_role
        is_queried = self._timers.queries_on_leave or experiment.settings.igmp_version == 2
        self._is_leave_queried = is_queried and not experiment.hosts_signal
        self._endings: dict[tuple[Stream, int], object] = {}
        """The latest leave of each site whose router is asking for other members."""

    def announce_source(self, stream: Stream) -> None:
        role = self._experiment.protocol.site_role
        self._stations.tell(role, stream.source, SourceStarted(stream.channel))

    def announce_members(self, stream: Stream, node: int) -> None:
        """Tell a site's agent of a join or a leave, when its querier would."""
        if not self._is_leave_queried or self._count(stream, node):
            self._tell(stream, node)
        else:
            self._endings[stream, node] = leave = object()
            ends_s = self._clock.now + self._timers.last_member_s
            self._clock.at(ends_s, self._end_queries, stream, node, leave)

    def add_client(self, stream: Stream, client: Client) -> None:
        self.announce_members(stream, client.node)

    def remove_client(self, stream: Stream, client: Client, gracefully: bool) -> None:
        if gracefully:
            self.announce_members(stream, client.node)
            return
        timers = self._timers
        last_heard_s = self._clock.now - self._random.uniform(0, timers.query_interval_s)
        self._unnoticed[stream, client.node] += 1
        self._clock.at(last_heard_s + timers.membership_s, self._expire, stream, client.node)

    def crash(self, node: int) -> None:
        """Prepare for an AS to go down."""

    def restart(self, stream: Stream, node: int) -> None:
        """Tell an AS's new agents of its members."""
        if node in stream.members:
            self.announce_members(stream, node)

    def _expire(self, stream: Stream, node: int) -> None:
        self._unnoticed[stream, node] -= 1
        self._tell(stream, node)

    def _end_queries(self, stream: Stream, node: int, leave: object) -> None:
        if self._endings.get((stream, node)) is leave:
            self._tell(stream, node)

    def _count(self, stream: Stream, node: int) -> int:
        clients = stream.clients[node] + self._unnoticed.get((stream, node), 0)
        return clients or int(stream.receptions[node].joined)

    def _tell(self, stream: Stream, node: int) -> None:
        self._endings.pop((stream, node), None)
        experiment, role = self._experiment, self._role
        news = role, node, MembershipChanged(stream.channel, self._count(stream, node))
        link = experiment.topology.host_links.get(node)
        if link and link.delay_ms and role is not Role.HOST:
            self._clock.at(self._clock.now + link.delay_ms / 1000, self._stations.tell, *news)
        else:
            self._stations.tell(*news)
