"""CIM's controller, and an agent for each client."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from ipaddress import IPv4Address
from typing import Any

from controllers.agent import (
    Action,
    DatagramReceived,
    Event,
    Exit,
    MembershipChanged,
    Relay,
    SendDatagram,
    SourceStarted,
    Started,
    TimerFired,
)
from controllers.cim.controller import Controller
from controllers.cim.peer import Peer
from controllers.protocol import Role
from testbed.config.experiment import Experiment
from testbed.errors import BadInput
from testbed.experiments.lcast.control_only.tally import REQUEST
from testbed.experiments.lcast.control_only.underlay import Underlay
from testbed.experiments.lcast.control_only.world import SOURCE, Host, World
from testbed.experiments.lcast.message_classes import CimClassifier

_FIRST_ADDRESS = IPv4Address("240.0.0.1")


class CimWorld(World):
    def __init__(self, experiment: Experiment, underlay: Underlay) -> None:
        super().__init__(experiment, underlay)
        if len(set(experiment.islands.values())) < len(experiment.islands):
            raise BadInput("islands of several ASes need the stream, so leave out --control-only")
        self._classifier = CimClassifier()
        self._of_site = [self._contexts.of(Role.PEER, node) for node in experiment.sites]
        context = self._contexts.of(Role.COORDINATOR, experiment.source)
        self._controller = Controller(context, experiment.parameters)
        self._hosts[context.address] = host = Host(context.address, SOURCE, 0, self._controller)
        self._homes = {context.address: SOURCE}
        """Of every address that there has been, since a message may be on its way to it."""
        self._watching: dict[str, Host] = {}
        self._relays: dict[Host, tuple[str, ...]] = {}
        self._tell(host, Started())
        self._tell(self._start(SOURCE, self._channel.source), SourceStarted(self._channel))

    def _changed(self, site: int, client: str, is_join: bool) -> None:
        if is_join:
            address = str(_FIRST_ADDRESS + len(self._homes))
            host = self._watching[client] = self._start(site, address)
        else:
            host = self._watching.pop(client)
        self._tell(host, MembershipChanged(self._channel, int(is_join)))

    def tunnels(self) -> Mapping[int, Iterable[int]]:
        tunnels: defaultdict[int, list[int]] = defaultdict(list)
        for host, children in self._relays.items():
            tunnels[host.site] += (self._homes[child] for child in children if child in self._hosts)
        return tunnels

    def state(self) -> tuple[int, int]:
        return len(self._hosts) - 1, self._controller.state()["pairs_measured"]

    def _start(self, site: int, address: str) -> Host:
        peer = Peer(replace(self._of_site[site], address=address), self._experiment.parameters)
        self._hosts[address], self._homes[address] = Host(address, site, site + 1, peer), site
        return self._hosts[address]

    def _kind_of(self, sender: Host, datagram: SendDatagram) -> int:
        found, is_request = self._classifier.class_of(sender.address, datagram)
        return REQUEST if is_request else found

    def _site_of(self, address: str) -> int:
        return self._homes[address]

    def _receive(self, host: Host, sender: str, payload: Any) -> None:
        self._perform(host, host.agent.handle(DatagramReceived(sender, payload), self.now))

    def _fire(self, host: Host, key: Hashable) -> None:
        self._tell(host, TimerFired(key))

    def _tell(self, host: Host, event: Event) -> None:
        self._perform(host, host.agent.handle(event, self.now))

    def _apply(self, host: Host, action: Action) -> None:
        if isinstance(action, Relay):
            self._relays[host] = action.children
        elif isinstance(action, Exit):
            self._soon(self._end, host, None)  # Its other actions come first.

    def _end(self, host: Host, _: None) -> None:
        self._hosts.pop(host.address, None)
        self._relays.pop(host, None)
        host.timers.clear()
        host.agent = None
