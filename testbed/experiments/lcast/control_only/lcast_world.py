"""Lcast's Map-Server and members, which hand each other their messages without encoding them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, cast

from controllers.agent import (
    Action,
    DatagramReceived,
    ReadRoutes,
    Replicate,
    RoutesRead,
    SendDatagram,
    TimerFired,
)
from controllers.lcast.map_server import MapServer
from controllers.lcast.member import Member
from controllers.lcast.messages import Message, Purpose, Reply, Request
from controllers.lcast.site import Site
from controllers.lcast.timer import Timer
from controllers.protocol import Role
from testbed.config.experiment import Experiment
from testbed.engine.stable_paths import StablePaths
from testbed.errors import BadInput
from testbed.experiments.lcast.control_only.tally import REQUEST
from testbed.experiments.lcast.control_only.underlay import Underlay
from testbed.experiments.lcast.control_only.world import SOURCE, Host, World
from testbed.experiments.lcast.message_classes import LcastClassifier


def _unencoded(to: str, message: Message) -> SendDatagram:
    return SendDatagram(to, cast(bytes, message), "")


class _MapServer(MapServer):
    def send(self, to: str, message: Message, secret: bytes) -> SendDatagram:
        return _unencoded(to, message)

    def read(self, datagram: DatagramReceived) -> Message:
        return cast(Message, datagram.payload)


class _Site(Site):
    def send(self, to: str, message: Message) -> SendDatagram:
        return _unencoded(to, message)


class _Member(Member):
    def take_count(self, clients: int) -> bool:
        """Says whether there is anything to commit. A recount may be waiting to be sent already."""
        before, self.clients = self.clients, clients
        return not (before and clients and self._registrar.is_holding_a_count)


class LcastWorld(World):
    """In place of `Xtr`, it hands a site's events to the site's one `Member`."""

    def __init__(self, experiment: Experiment, underlay: Underlay) -> None:
        super().__init__(experiment, underlay)
        if experiment.is_protected:
            raise BadInput("protect=merge needs the stream, so leave out --control-only")
        self.classifier, parameters = LcastClassifier(), experiment.parameters
        for key in "offers", "leave", "view", "rtrs", "tunnels":
            if (value := getattr(parameters, key)) != getattr(type(parameters)(), key):
                raise BadInput(
                    f"--control-only has no model of {key}={value}; leave one of them out"
                )
        context = self._contexts.of(Role.COORDINATOR, experiment.source)
        self._server = Host(context.address, SOURCE, 0, _MapServer(context, parameters))
        contexts = [self._contexts.of(Role.XTR, node) for node in experiment.sites]
        self._own = [_Site(context, parameters) for context in contexts]
        self._xtrs = [Host(c.address, site, site + 1, None) for site, c in enumerate(contexts)]
        self._hosts = {host.address: host for host in (self._server, *self._xtrs)}
        self._forwarding: dict[str, Replicate] = {}
        self._member(self._xtrs[SOURCE]).is_itr = True
        self._commit(self._xtrs[SOURCE], ())

    def _changed(self, site: int, client: str, is_join: bool) -> None:
        if self._member(xtr := self._xtrs[site]).take_count(self.clients[site]):
            self._commit(xtr, ())

    def tunnels(self) -> Mapping[int, Iterable[int]]:
        states, site = self._forwarding, self._site_of
        return {
            site(rloc): [
                site(c) for c in state.children if c in states and rloc in states[c].parents
            ]
            for rloc, state in states.items()
        }

    def state(self) -> tuple[int, int]:
        return len(+self.clients), self._server.agent.state()["pairs_measured"]

    def _kind_of(self, sender: Host, datagram: SendDatagram) -> int:
        message = cast(Message, datagram.payload)
        is_request = self.classifier.is_request(message)
        found = self.classifier.class_of(message, self.now)
        return REQUEST if is_request else found

    def _site_of(self, address: str) -> int:
        return self._hosts[address].site

    def _receive(self, host: Host, sender: str, payload: Any) -> None:
        if host is self._server:
            self._tell_server(host, DatagramReceived(sender, payload))
        elif type(payload) is Request and payload.purpose is Purpose.PROBE:
            self._perform(host, self._member(host).requested(payload))  # It changes nothing.
            if host.agent.is_finished:
                host.agent = None
        elif type(payload) is Request and host.agent and host.agent.is_refreshed_by(payload):
            self._perform(host, host.agent.refresh_child(payload))
        elif type(payload) is Request:
            self._commit(host, self._member(host).requested(payload))
        elif host.agent and type(payload) is Reply:
            if not host.agent.upstream.takes_keep_alive(sender, payload, self.now):
                self._commit(host, host.agent.answered(sender, payload, self.now))
        elif host.agent:
            self._commit(host, host.agent.notified(payload, self.now))

    def _fire(self, host: Host, key: Hashable) -> None:
        if host is self._server:
            self._tell_server(host, TimerFired(key))
        elif host.agent:
            self._commit(host, host.agent.timer_fired(cast(Timer, key), self.now))

    def _apply(self, host: Host, action: Action) -> None:
        if isinstance(action, Replicate):
            self._forwarding[host.address] = action
        elif isinstance(action, ReadRoutes):
            self._soon(self._tell_server, host, RoutesRead(action.address, self._itr_table))

    def _tell_server(self, server: Host, event: Any) -> None:
        self._perform(server, server.agent.handle(event, self.now))

    def _member(self, xtr: Host) -> _Member:
        member: _Member = xtr.agent or _Member(self._own[xtr.site], self._channel)
        xtr.agent = member
        return member

    def _commit(self, xtr: Host, reaction: Iterable[Action]) -> None:
        actions = xtr.agent.commit(reaction, self.now)
        if xtr.agent.is_finished:
            xtr.agent = None
        self._perform(xtr, actions)

    @cached_property
    def _itr_table(self) -> dict[str, tuple[int, ...]]:
        experiment, plan = self._experiment, self._experiment.addresses
        paths = StablePaths(experiment.topology, "shortest")
        return {
            plan[origin].prefix: tuple(plan[n].asn for n in paths.path(experiment.source, origin))
            for origin in experiment.origins
        }
