"""Finding the members of groups by IGMP, with one querier for each port that may have hosts."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

from controllers.agent import Action, Agent, Channel, Event, MembershipChanged, SetTimer, Started
from controllers.igmp import QUERIER_TIMERS, Notify, SendIgmp
from controllers.switch import Output, PacketOut, Port
from controllers.wire import frames


@dataclass(frozen=True)
class QuerierTimer:
    port: Port
    key: Hashable


class Members:
    def __init__(self, timers: str) -> None:
        self._timers = QUERIER_TIMERS[timers]
        self.queriers: dict[Port, Agent] = {}
        self._ports: dict[Channel, set[Port]] = {}
        self.changed: set[str] = set()
        """The groups whose members have changed since it was last emptied."""

    def of(self, channel: Channel) -> set[Port]:
        any_source = Channel.any_source(channel.group)
        return self._ports.get(channel, set()) | self._ports.get(any_source, set())

    def open(self, port: Port, now: float) -> Iterator[Action]:
        from controllers.igmp.querier import Querier

        self.queriers[port] = Querier("0.0.0.0", self._timers, counts_any_source=True)
        return self.tell(port, Started(), now)

    def close(self, port: Port) -> None:
        self.queriers.pop(port, None)
        for channel in [channel for channel, ports in self._ports.items() if port in ports]:
            self._set(channel, self._ports[channel] - {port})

    def tell(self, port: Port, event: Event, now: float) -> Iterator[Action]:
        for action in self.queriers[port].handle(event, now) if port in self.queriers else ():
            match action:
                case SendIgmp(packet):
                    yield PacketOut(port.switch, (Output(port.number),), frames.multicast(packet))
                case SetTimer(key, delay_s):  # A querier ignores one that it has cancelled.
                    yield SetTimer(QuerierTimer(port, key), delay_s)
                case Notify(MembershipChanged(channel, clients)):
                    ports = self._ports.get(channel, set())
                    self._set(channel, ports | {port} if clients else ports - {port})

    def _set(self, channel: Channel, ports: set[Port]) -> None:
        if ports != self._ports.pop(channel, set()):
            self.changed.add(channel.group)
        if ports:
            self._ports[channel] = ports
