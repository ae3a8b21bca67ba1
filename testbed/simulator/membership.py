"""Telling agents of sources and clients. IGMP is not simulated: with explicit tracking, a
site's agent hears as soon as a report would have crossed the host's link.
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
        self._unnoticed: Counter[int] = Counter()
        """Clients that were killed, and that their router still counts."""
        self._random = Random(f"{experiment.settings.seed}/igmp")

    def announce_source(self, stream: Stream) -> None:
        role = self._experiment.protocol.site_role
        self._stations.tell(role, stream.source, SourceStarted(stream.channel))

    def announce_members(self, stream: Stream, node: int) -> None:
        experiment, clients = self._experiment, stream.clients[node] + self._unnoticed[node]
        role = Role.HOST if experiment.hosts_signal else experiment.protocol.site_role
        count = clients or int(stream.receptions[node].joined)
        news = role, node, MembershipChanged(stream.channel, count)
        link = experiment.topology.host_links.get(node)
        if link and link.delay_ms and role is not Role.HOST:
            self._clock.at(self._clock.now + link.delay_ms / 1000, self._stations.tell, *news)
        else:
            self._stations.tell(*news)

    def add_client(self, stream: Stream, client: Client) -> None:
        self.announce_members(stream, client.node)

    def remove_client(self, stream: Stream, client: Client, gracefully: bool) -> None:
        if gracefully:
            self.announce_members(stream, client.node)
            return
        timers = QUERIER_TIMERS[self._experiment.igmp_timers]
        last_heard_s = self._clock.now - self._random.uniform(0, timers.query_interval_s)
        self._unnoticed[client.node] += 1
        self._clock.at(last_heard_s + timers.membership_s, self._expire, stream, client.node)

    def crash(self, node: int) -> None:
        """An AS is about to go down."""

    def restart(self, stream: Stream, node: int) -> None:
        """An AS has new agents, which know nothing of its members."""
        if node in stream.members:
            self.announce_members(stream, node)

    def _expire(self, stream: Stream, node: int) -> None:
        self._unnoticed[node] -= 1
        self.announce_members(stream, node)
