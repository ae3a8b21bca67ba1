"""A host that does not lead its island: it finds the leader, monitors it, and offers to bridge."""

from __future__ import annotations

import math
from collections.abc import Hashable
from ipaddress import IPv4Address

from controllers.agent import CancelTimer, Report, SetTimer
from controllers.im import messages as m
from controllers.im.bridges import would_win
from controllers.im.rtt_meter import RttMeter
from controllers.im.station import Station

JOIN_ATTEMPTS = 3
CLAIM = "claim"
"""The timer that makes this host the leader. Any HEARTBEAT suppresses it."""


def outranks(a: str, b: str, source: str) -> bool:
    """Return whether `a` wins the leadership from `b`."""
    return (a != source, IPv4Address(a)) < (b != source, IPv4Address(b))


class Member:
    def __init__(self, station: Station, meter: RttMeter, source: str) -> None:
        self.station = station
        self.leader: str | None = None
        self.lost: str | None = None
        """The leader whose silence started the election, while one is under way."""
        self.heartbeat = m.Heartbeat()
        """The latest heartbeat that was heard."""
        self._meter, self._source = meter, source
        self._heard_at = station.now
        self._joins_left = JOIN_ATTEMPTS
        self._rivals: list[m.Candidate] | None = None
        """While this host waits to send a CANDIDATE, those that others have sent."""

    def join(self) -> None:
        self.station.act(SetTimer(CLAIM, self.station.parameters.join_wait_s))
        self.timer("join")

    def hear(self, sender: str, message: m.Message, multicast: bool) -> None:
        match message:
            case m.Heartbeat() if multicast and self._accepts(sender):
                self._follow(sender, message)
            case m.Leave() if sender == self.leader:
                self._start_election()
            case m.Candidate() if self._rivals is not None:
                self._rivals.append(message)

    def timer(self, key: Hashable) -> None:
        station = self.station
        if key == "join" and self._joins_left:
            self._joins_left -= 1
            station.multicast(m.Join(station.context.position))
            station.act(SetTimer("join", station.parameters.join_wait_s / JOIN_ATTEMPTS))
        elif key == "candidate":
            if self._is_closer():
                station.multicast(self._offer())
            self._rivals = None

    def beat(self, refresh: bool) -> None:
        if self.leader and self.station.timed_out(self._heard_at):
            self.station.act(Report("leader-lost", self.leader))
            self.lost = self.leader
            self._start_election()
        elif self.leader and refresh:
            self.station.send(self.leader, m.Join(self.station.context.position))

    def _accepts(self, claimant: str) -> bool:
        if self.leader is None or claimant == self.leader:
            return True
        # Others may have noticed the leader's failure a little sooner.
        doubtful = self.station.now - self._heard_at > self.station.parameters.timeout_s / 2
        return doubtful or outranks(claimant, self.leader, self._source)

    def _follow(self, leader: str, heartbeat: m.Heartbeat) -> None:
        station = self.station
        if leader != self.leader:
            self.leader, self.lost, self._joins_left = leader, None, 0
            station.act(CancelTimer(CLAIM))
            station.send(leader, m.Join(station.context.position))
        self.heartbeat, self._heard_at = heartbeat, station.now
        if self._rivals is None and self._is_closer():
            self._rivals = []
            station.set_random_timer("candidate", station.parameters.backoff_s)

    def _offer(self) -> m.Candidate:
        leaders = (island.leader for island in self.heartbeat.neighbours if island.leader)
        distances_ms = ((leader, self._meter.distance_ms(leader)) for leader in leaders)
        known = tuple((leader, ms) for leader, ms in distances_ms if ms < math.inf)
        return m.Candidate(self.station.context.position, known)

    def _is_closer(self) -> bool:
        offer, rivals = self._offer(), self._rivals or []
        return any(would_win(offer, island, rivals) for island in self.heartbeat.neighbours)

    def _start_election(self) -> None:
        self.leader = None
        self.station.set_random_timer(CLAIM, self.station.parameters.backoff_s)
