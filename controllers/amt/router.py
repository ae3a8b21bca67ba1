"""A router under AMT: PIM on its capable links, perhaps a relay, and gateways where need be."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace

from controllers import agent, pim
from controllers.agent import SITE, Action, Agent, Channel, Context, Event, Forward, Report
from controllers.amt.gateway import GatewayTimer
from controllers.amt.parameters import Parameters
from controllers.amt.relay import Relay, Subscription
from controllers.amt.site import Gateways
from controllers.keepalives import Routine
from controllers.relaying import Advertise, AmtReceived, Encapsulate, RelaySwitched
from controllers.wire import MalformedMessage, amt


@dataclass(frozen=True)
class FallbackTimer:
    """The timer that fires when the multicast route to an address has been gone `fallback_s`."""

    address: str


class Router(Agent):
    """An AMT router. To PIM, the relay's gateways are further members in the router's own site."""

    def __init__(self, context: Context, parameters: Parameters) -> None:
        self._context, self._parameters = context, parameters
        self._pim = pim.Router(context, parameters.pim)
        self._gateways = Gateways(context, parameters)
        self._relay = Relay(context, parameters) if context.node in context.appointed else None
        self._is_relay_up = True
        self._advertises: bool | None = None
        self._clients: dict[Channel, int] = {}
        self._native: dict[Channel, Forward] = {}
        """What PIM has asked for."""
        self._has_route: dict[str, bool] = {}

    def handle(self, event: Event, now: float) -> Iterator[Action]:
        match event:
            case AmtReceived():
                yield from self._receive(event, now)
            case agent.TimerFired(GatewayTimer() as timer):
                yield from self._gateways.expire(timer)
            case agent.TimerFired(Subscription() as subscription) if self._relay:
                yield Report("tunnel-expired", subscription.gateway.address)
                yield from self._relay.end(subscription)
            case agent.TimerFired(FallbackTimer(address)):
                yield from self._set_route(address, False)
            case agent.MembershipChanged(channel, clients):
                self._clients[channel] = clients
                if not clients:
                    del self._clients[channel]
                yield from self._join(channel, now)
                yield from self._tunnel(channel)
            case agent.ParametersChanged(parameters):
                self._parameters = parameters
                self._gateways.set_parameters(parameters)
                if self._relay:
                    self._relay.parameters = parameters
                yield from self._tell_pim(agent.ParametersChanged(parameters.pim), now)
            case RelaySwitched(up) if self._relay:
                self._is_relay_up = up
                yield from () if up else self._relay.end_all()
                yield from self._advertise()
            case _:
                yield from self._tell_pim(event, now)
                yield from self._follow_routes(event)
        while self._relay and self._relay.changed:
            yield from self._join(self._relay.changed.popitem()[0], now)

    def routine(self, key: Hashable) -> Routine | None:
        return self._pim.routine(key)

    def state(self) -> Mapping[str, int]:
        tunnels = sum(map(len, self._relay.gateways.values())) if self._relay else 0
        return {**self._pim.state(), "tunnels": tunnels, "gateways": len(self._gateways.by_address)}

    def _receive(self, arrival: AmtReceived, now: float) -> Iterator[Action]:
        try:
            message = amt.decode(arrival.payload)
            if isinstance(message, amt.Advertisement | amt.Query):
                yield from self._gateways.receive(message, arrival)
            elif self._relay and self._is_relay_up:
                yield from self._relay.receive(message, arrival, now)
        except MalformedMessage as error:
            yield Report("malformed", f"from {arrival.sender.address}: {error}")

    def _join(self, channel: Channel, now: float) -> Iterator[Action]:
        """Tell PIM whether anyone here wants a channel, and forward it to those who do."""
        is_wanted = channel in self._clients or (self._relay and channel in self._relay.gateways)
        before = self._native.get(channel)
        yield from self._tell_pim(agent.MembershipChanged(channel, int(bool(is_wanted))), now)
        if before and self._native.get(channel) == before:
            yield from self._forward(before)

    def _tell_pim(self, event: Event, now: float) -> Iterator[Action]:
        for action in self._pim.handle(event, now):
            if not isinstance(action, Forward):
                yield action
                continue
            self._native[action.channel] = action
            if not action.downstream:
                del self._native[action.channel]
            yield from self._forward(action)

    def _forward(self, native: Forward) -> Iterator[Action]:
        channel = native.channel
        outputs = (far for far in native.downstream if far != SITE or channel in self._clients)
        yield replace(native, downstream=tuple(outputs))
        if self._relay:
            gateways = tuple(self._relay.gateways.get(channel, ()))
            yield Encapsulate(channel, native.upstream, gateways)

    def _follow_routes(self, event: Event) -> Iterator[Action]:
        home = self._context.coordinator  # The router of the run's first source.
        match event:
            case agent.Started() if self._relay and home == self._context.address:
                yield from self._set_route(home, True)
            case agent.Started() if self._relay:
                yield agent.WatchRoute(home)
            case agent.RouteChanged(address, None) if self._has_route.get(address):
                yield agent.SetTimer(FallbackTimer(address), self._parameters.fallback_s)
            case agent.RouteChanged(address, neighbour):
                yield agent.CancelTimer(FallbackTimer(address))
                yield from self._set_route(address, neighbour is not None)

    def _set_route(self, address: str, has_route: bool) -> Iterator[Action]:
        self._has_route[address] = has_route
        for channel in [channel for channel in self._clients if channel.source == address]:
            yield from self._tunnel(channel)
        yield from self._advertise()

    def _tunnel(self, channel: Channel) -> Iterator[Action]:
        is_native = self._has_route.get(channel.source, True)
        return self._gateways.serve(channel, 0 if is_native else self._clients.get(channel, 0))

    def _advertise(self) -> Iterator[Action]:
        """A relay that cannot get the stream must not draw gateways to itself."""
        is_useful = self._is_relay_up and self._has_route.get(self._context.coordinator, False)
        if self._relay and is_useful != self._advertises:
            self._advertises = is_useful
            yield Advertise(is_useful)
