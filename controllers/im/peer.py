"""A host's agent. It takes a role in its island, and keeps the tunnels that the leader asks for."""

from __future__ import annotations

import math
from collections.abc import Mapping

from controllers.agent import (
    ANY_SOURCE,
    ArrivalsRead,
    Channel,
    Context,
    Event,
    Exit,
    MembershipChanged,
    ReadArrivals,
    Relay,
    Report,
    SetTimer,
    SourceStarted,
    TimerFired,
)
from controllers.im import messages as m
from controllers.im.leader import Leader
from controllers.im.member import CLAIM, Member, outranks
from controllers.im.parameters import Parameters
from controllers.im.rtt_meter import RttMeter
from controllers.im.station import Station
from controllers.im.tunnels import Downstream, Upstream


class Peer(Station):
    """The agent of a host in Island Multicast."""

    def __init__(self, context: Context, parameters: Parameters) -> None:
        super().__init__(context, parameters)
        self._channel = Channel("", "")
        self._role: Leader | Member | None = None
        """None before the client joins, and after it has left."""
        self._upstream = Upstream(self)
        self._downstream = Downstream(self)
        self._meter = RttMeter(self)
        self._relays: dict[Channel, Relay] = {}
        self._is_refresh_due = False
        self._leaving = False
        self._island_heard_at = -math.inf
        """When another host of the island was last heard."""
        self._resignations = 0
        """How many more times to tell the coordinator that this host has stopped leading."""

    def state(self) -> Mapping[str, int]:
        return {
            "leader": int(isinstance(self._role, Leader)),
            "ingress": int(self._upstream.egress is not None),
            "egress": len(self._downstream.children),
        }

    def notice(self, event: Event) -> None:
        role = self._role
        match event:
            case SourceStarted(channel):
                self._channel = channel
                self._role = Leader(self, self._upstream, self._meter, True, m.Heartbeat())
            case MembershipChanged() if self._is_source or self._leaving:
                pass
            case MembershipChanged(_, 0):
                self._leave()
            case MembershipChanged(channel) if role is None:
                self._channel = channel
                self._role = Member(self, self._meter, channel.source)
                self._role.join()
            case ArrivalsRead(unicast_s, multicast_s):
                self._upstream.data_arrived(unicast_s)
                if isinstance(role, Leader):
                    role.data_arrived(multicast_s)
                age_s = min([multicast_s, *unicast_s.values()])
                self._beat(self._is_refresh_due, has_data=age_s < self.parameters.heartbeat_s / 2)
            case TimerFired("drained"):
                self._exit()
            case TimerFired(key) if isinstance(role, Member):
                if key == CLAIM:
                    self._lead(role)
                else:
                    role.timer(key)

    def hear(self, sender: str, message: m.Message, multicast: bool) -> None:
        if sender == self.address:
            return
        if multicast or isinstance(message, m.Join):
            self._island_heard_at = self.now
        if isinstance(message, m.ProbeReply):  # A leader's registration may be waiting for it too.
            self._meter.replied(sender, message.nonce)
        match message:
            case m.EgressAlive():
                self._upstream.heard(sender)
            case m.Subscribe() if self._role or sender in self._downstream.children:
                self._downstream.subscribe(sender)
            case m.Unsubscribe():
                self._downstream.unsubscribe(sender)
            case m.Probe(nonce):
                self.send(sender, m.ProbeReply(nonce))
            case m.Heartbeat() if multicast and isinstance(self._role, Leader):
                if outranks(sender, self.address, self._channel.source):
                    self._resign()
                    self._role = Member(self, self._meter, self._channel.source)
                    self._role.hear(sender, message, multicast)
            case _ if self._role:
                self._role.hear(sender, message, multicast)

    def beat(self, refresh: bool) -> None:
        if self.parameters.data_heartbeats:
            self._is_refresh_due = refresh
            self.act(ReadArrivals())
        else:
            self._beat(refresh, has_data=False)

    def _beat(self, refresh: bool, has_data: bool) -> None:
        """With `has_data`, this peer has just relayed a packet, which its monitors will see."""
        self._upstream.beat(refresh)
        self._downstream.beat(has_data)
        self._meter.beat()
        self._repeat_resignation()
        if role := self._role:
            role.beat(refresh)
            self._monitor_egress(role.heartbeat)
        if isinstance(role, Member) and role.leader and role.heartbeat.ingress == self.address:
            is_implied = has_data and role.heartbeat.bridged
            if not is_implied:
                self.send(role.leader, m.IngressAlive(self._upstream.bridged))
        if self._leaving:
            self.multicast(m.Leave())

    def settle(self) -> None:
        if self._role:
            heartbeat = self._role.heartbeat
            is_ingress = heartbeat.ingress == self.address
            self._upstream.want(heartbeat.egress if is_ingress else None)
            if heartbeat.bridged and not is_ingress:
                self._upstream.replaced()
        has_inlet = self._is_source or bool(self._upstream.feeds)
        has_others = not self.expired(self._island_heard_at)
        relay = Relay(self._channel, tuple(self._downstream.children), has_inlet and has_others)
        self._set_relay(relay)
        if self.parameters.senders == "any":
            bridges = tuple({**self._downstream.children, **self._upstream.feeds})
            self._set_relay(Relay(Channel(ANY_SOURCE, self._channel.group), bridges, has_others))
        if self._leaving and not relay.children and not relay.to_island:
            self._exit()

    def _set_relay(self, relay: Relay) -> None:
        if relay != (self._relays.get(relay.channel) or Relay(relay.channel)):
            self._relays[relay.channel] = relay
            self.act(relay)

    @property
    def _is_source(self) -> bool:
        return self._channel.source == self.address

    def _lead(self, member: Member) -> None:
        self._resignations = 0
        self._role = Leader(self, self._upstream, self._meter, False, member.heartbeat)
        self.act(Report("leader-elected", self.address))
        if member.lost:
            self.send(self.context.coordinator, m.Error(member.lost))

    def _resign(self) -> None:
        self._resignations = self.parameters.misses
        self._repeat_resignation()

    def _repeat_resignation(self) -> None:
        if self._resignations:
            self._resignations -= 1
            self.send(self.context.coordinator, m.Leave())

    def _monitor_egress(self, heartbeat: m.Heartbeat) -> None:
        """Report a silent egress bridge to its leader, and a leader that does nothing about it."""
        egress, parent = self._upstream.egress, heartbeat.parent
        timeouts = self._upstream.silence_s / self.parameters.timeout_s
        if not egress or not parent or timeouts <= 1:
            return
        if egress != parent:
            self.send(parent, m.Error(egress))
        if egress == parent or timeouts > 2:
            self.send(self.context.coordinator, m.Error(parent))

    def _leave(self) -> None:
        """Give up every duty at once, but go on relaying while others take them over."""
        if isinstance(self._role, Leader):
            self._resign()
        self._role, self._leaving = None, True
        self.multicast(m.Leave())
        self.act(SetTimer("drained", self.parameters.drain_s))

    def _exit(self) -> None:
        self._leaving = False
        self._upstream.close()
        self.act(Exit())
