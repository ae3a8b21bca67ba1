"""A router: a session's source, a receiver, a point on paths, and a meter of its own links."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence

from controllers import agent
from controllers.agent import SITE, WHOLE_SHARE, Action, Agent, Channel, Context, Event, SetTimer
from controllers.multipath import messages
from controllers.multipath.branches import TREE, Branches, label_of
from controllers.multipath.messages import Measurement, Order, Request, Subscription
from controllers.multipath.parameters import Parameters
from controllers.multipath.source import Source
from controllers.wire import MalformedMessage


class Router(Agent):
    """A multipath router.

    Periods are counted from the start of the run, so routers' clocks must agree.
    """

    def __init__(self, context: Context, parameters: Parameters) -> None:
        self._context, self._parameters = context, parameters
        self._overlay = [] if parameters.model == "DVMRP" else list(context.appointed.values())
        self._next_hops: dict[str, int | None] = {context.address: SITE}
        self._branches: dict[Channel, Branches] = {}
        self._sources: dict[Channel, Source] = {}
        self._orders: dict[Channel, Sequence[int]] = {}
        """For each channel that our hosts want, the latest shares of its paths."""
        self._counted: tuple[float, Mapping[int, int]] | None = None
        self._closing: int | None = None
        """The period whose measurement the next reading ends."""

    def handle(self, event: Event, now: float) -> Iterator[Action]:
        match event:
            case agent.NeighbourMessageReceived():
                return self._received(event.neighbour, event.payload, now)
            case agent.DatagramReceived():
                return self._received(event.sender, event.payload, now)
            case agent.TimerFired():
                return self._timer_fired(event.key, now)
            case agent.CountersRead(bits):
                return self._report(bits, now)
        return self._changed(event, now)

    def _changed(self, event: Event, now: float) -> Iterator[Action]:
        match event:
            case agent.MembershipChanged(channel, clients):
                yield from self._set_member(channel, clients > 0)
            case agent.SourceStarted(channel):
                usable = [True, *(node != self._context.address for node in self._overlay)]
                self._sources[channel] = Source(
                    channel, usable, self._parameters, self._context.random
                )
            case agent.RouteChanged(address, neighbour):
                self._next_hops[address] = neighbour
                for channel, branches in list(self._branches.items()):
                    branches.next_hops = [self._next_hops.get(r) for r in self._roots(channel)]
                    yield from self._ask_for(channel, self._orders.get(channel, ()))
            case agent.LinkChanged(neighbour, up=False):
                for channel in list(self._branches):
                    yield from self._requested(channel, neighbour, Request({}, is_complete=True))
            case agent.Started():
                yield SetTimer(
                    "refresh", self._context.random.random() * self._parameters.refresh_s
                )
                yield self._timer("begin", math.ceil(now / self._parameters.period_s), 0, now)
            case agent.ParametersChanged(parameters):
                self._parameters = parameters

    def state(self) -> dict[str, int]:
        branches = (shares for b in self._branches.values() for shares in b.wanted.values())
        return {"branches": sum(map(len, branches))}

    def _received(self, sender: int | str, payload: bytes, now: float) -> Iterator[Action]:
        try:
            channel, message = messages.decode(payload)
        except MalformedMessage as error:
            yield agent.Report("malformed", str(error))
            return
        if isinstance(sender, int):
            if sender != SITE and isinstance(message, Request):
                yield SetTimer(("silent", channel, sender), self._parameters.hold_s)
                yield from self._requested(channel, sender, message)
            return
        source = self._sources.get(channel)
        match message:
            case Order(shares) if channel in self._orders and sender == channel.ingress:
                if len(shares) == len(before := self._orders[channel]) and shares != before:
                    # Rates rise before others fall, or a block would lack symbols in between.
                    self._orders[channel] = shares
                    yield from self._ask_for(channel, list(map(max, before, shares)))
                    yield SetTimer(("lower", channel), self._parameters.guard_s)
            case Measurement() if source:
                source.measured(sender, message)
            case Subscription(is_member) if source:
                source.heard_s[sender] = now if is_member else -math.inf

    def _timer_fired(self, key: Hashable, now: float) -> Iterator[Action]:
        parameters = self._parameters
        match key:
            case "begin", int(period):
                yield self._timer("begin", period + 1, 0, now)
                for source in self._sources.values():
                    source.cut_off = [
                        path
                        for path, node in enumerate(self._overlay, 1)
                        if self._next_hops.get(node, SITE) is None
                    ]
                    yield from source.begin_period(period, parameters, now)
                if self._branches and self._overlay:
                    yield self._timer("open", period, parameters.window_s[0], now)
                    yield self._timer("close", period, parameters.window_s[1], now)
            case ("open" | "close") as edge, int(period):
                self._closing = period if edge == "close" else None
                yield agent.ReadCounters()
            case "lower", Channel() as channel if channel in self._orders:
                yield from self._ask_for(channel, self._orders[channel])
            case "silent", Channel() as channel, int(child) if channel in self._branches:
                yield from self._requested(channel, child, Request({}, is_complete=True))
            case "refresh":
                yield SetTimer(key, parameters.refresh_s)
                for branches in self._branches.values():
                    yield from branches.refresh()
                for channel in self._orders:
                    yield self._tell_source(channel, Subscription(True), "subscription-refresh")

    def _set_member(self, channel: Channel, is_member: bool) -> Iterator[Action]:
        if is_member != (channel in self._orders):
            if is_member:
                self._orders[channel] = [WHOLE_SHARE] + [0] * len(self._overlay)
            else:
                del self._orders[channel]
            yield self._tell_source(channel, Subscription(is_member), "subscription")
            yield from self._ask_for(channel, self._orders.get(channel, ()))

    def _ask_for(self, channel: Channel, shares: Sequence[int]) -> Iterator[Action]:
        """What we cannot have from an overlay node, we take from the source."""
        leg = TREE + 1 + self._context.rank if self._parameters.model == "NM-I" else TREE
        wanted = dict.fromkeys([label_of(0, leg)] if shares else [], 0)
        for path, (root, share) in enumerate(zip(self._roots(channel), shares, strict=False)):
            is_usable = self._next_hops.get(root) is not None and root != channel.ingress
            label = label_of(path if is_usable else 0, leg)
            wanted[label] = min(WHOLE_SHARE, wanted.get(label, 0) + share)
        return self._requested(channel, SITE, Request(wanted, is_complete=True))

    def _requested(self, channel: Channel, child: int, request: Request) -> Iterator[Action]:
        if (branches := self._branches.get(channel)) is None:
            for root in self._roots(channel):
                if root not in self._next_hops:
                    self._next_hops[root] = None
                    yield agent.WatchRoute(root)
            next_hops = [self._next_hops[root] for root in self._roots(channel)]
            branches = self._branches[channel] = Branches(channel, next_hops)
        branches.requested(child, request)
        yield from branches.settle()
        if not branches:
            del self._branches[channel]

    def _report(self, bits: Mapping[int, int], now: float) -> Iterator[Action]:
        """Tell each source the cost, (rate / capacity) squared, of the links that it may use."""
        opened, self._counted = self._counted, (now, bits) if self._closing is None else None
        if self._closing is None or opened is None or now <= opened[0]:
            return
        for channel, branches in self._branches.items():
            if links := [far for far, shares in branches.wanted.items() if far and shares]:
                rates = ((bits[far] - opened[1][far]) / (now - opened[0]) / 1e6 for far in links)
                cost = sum(
                    (r / self._capacity(far)) ** 2 for r, far in zip(rates, links, strict=True)
                )
                yield self._tell_source(channel, Measurement(self._closing, cost), "measurement")

    def _capacity(self, neighbour: int) -> float:
        return self._context.neighbours[neighbour].bandwidth_mbps or self._parameters.capacity_mbps

    def _roots(self, channel: Channel) -> list[str]:
        return [channel.ingress, *self._overlay]

    def _timer(self, name: str, period: int, offset_s: float, now: float) -> Action:
        return SetTimer((name, period), max(0, period * self._parameters.period_s + offset_s - now))

    @staticmethod
    def _tell_source(channel: Channel, message: messages.Message, kind: str) -> Action:
        return agent.SendDatagram(channel.ingress, messages.encode(channel, message), kind)
