"""A site's gateways: one for all its clients, or one for each."""

from __future__ import annotations

from collections.abc import Iterator
from ipaddress import ip_network

from controllers.agent import Action, Channel, Context, Report
from controllers.amt.gateway import Gateway, GatewayTimer
from controllers.amt.parameters import Parameters
from controllers.relaying import AmtReceived, Decapsulate
from controllers.wire import amt


class Gateways:
    """A site's AMT gateways.

    The site's hosts are handed the packets of each channel's first gateway.
    """

    def __init__(self, context: Context, parameters: Parameters) -> None:
        self._context, self._parameters = context, parameters
        self.by_address: dict[str, Gateway] = {}
        self._serving: dict[Channel, list[Gateway]] = {}
        self._accepted: dict[Channel, Decapsulate] = {}
        self._unused = map(str, ip_network(context.clients).hosts() if context.clients else ())
        self._returned: list[str] = []

    def set_parameters(self, parameters: Parameters) -> None:
        self._parameters = parameters
        for gateway in self.by_address.values():
            gateway.parameters = parameters

    def serve(self, channel: Channel, clients: int) -> Iterator[Action]:
        """Have tunnels for so many clients of a channel."""
        serving = self._serving.pop(channel, [])
        wanted = clients if self._parameters.gateway == "host" else min(clients, 1)
        while len(serving) > wanted:
            yield from (gateway := serving.pop()).remove(channel)
            if not gateway.channels:
                self._returned.append(self.by_address.pop(gateway.address).address)
        while len(serving) < wanted:
            if not (address := self._next_address()):
                yield Report("no-address", f"for a gateway of {channel}")
                break
            if address not in self.by_address:
                self.by_address[address] = Gateway(address, self._parameters, self._context.random)
            serving.append(self.by_address[address])
            yield from serving[-1].add(channel)
        if serving:
            self._serving[channel] = serving
        yield from self._accept(channel)

    def receive(
        self, answer: amt.Advertisement | amt.Query, arrival: AmtReceived
    ) -> Iterator[Action]:
        if gateway := self.by_address.get(arrival.local):
            yield from gateway.receive(answer, arrival.sender)
            for channel in sorted(gateway.channels):
                yield from self._accept(channel)

    def expire(self, timer: GatewayTimer) -> Iterator[Action]:
        return self.by_address[timer.address].expire(timer)

    def _next_address(self) -> str | None:
        if self._returned:
            return self._returned.pop()
        is_shared = self._parameters.gateway == "site"
        return self._context.address if is_shared else next(self._unused, None)

    def _accept(self, channel: Channel) -> Iterator[Action]:
        first = self._serving[channel][0] if channel in self._serving else None
        state = none = Decapsulate(channel)
        if first and first.relay:
            state = Decapsulate(channel, first.relay, first.address)
        if state != self._accepted.pop(channel, none):
            yield state
        if state != none:
            self._accepted[channel] = state
