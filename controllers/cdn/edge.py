"""The agent at a site's border, which is a channel's origin, a relay, or only a viewer."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from controllers.agent import (
    Action,
    Agent,
    CancelTimer,
    Channel,
    Context,
    DatagramReceived,
    Event,
    MembershipChanged,
    ParametersChanged,
    Replicate,
    Report,
    SetTimer,
    TimerFired,
)
from controllers.cdn.messages import Kind, Message, decode
from controllers.cdn.parameters import Parameters
from controllers.cdn.upstream import Upstream
from controllers.wire import MalformedMessage
from controllers.wire.family import family_of


@dataclass
class _Feed:
    """What a site holds for one channel."""

    installed: Replicate
    upstream: Upstream | None = None
    """The origin has none."""
    children: set[str] = field(default_factory=set)
    has_viewers: bool = False


class Edge(Agent):
    def __init__(self, context: Context, parameters: Parameters) -> None:
        self._address, self._parameters = context.address, parameters
        self._family = family_of(context.address)
        self._is_relay = context.node in context.appointed
        self._relays = list(map(self._family.rloc_of, context.appointed.values()))
        self._feeds: dict[Channel, _Feed] = {}

    def handle(self, event: Event, now: float) -> list[Action]:
        match event:
            case DatagramReceived(sender, payload):
                try:
                    message = decode(payload, self._family)
                except MalformedMessage as error:
                    return [Report("malformed", f"from {sender}: {error}")]
                return self._commit(message.channel, self._receive(sender, message, now), now)
            case TimerFired((Channel() as channel, str(name))) if channel in self._feeds:
                return self._commit(channel, self._expire(self._feeds[channel], name, now), now)
            case MembershipChanged(channel, clients):
                self._feed(channel).has_viewers = bool(clients)
                return self._commit(channel, (), now)
            case ParametersChanged(parameters):
                self._parameters = parameters
                for upstream in filter(None, (feed.upstream for feed in self._feeds.values())):
                    upstream.parameters = parameters
        return []

    def state(self) -> Mapping[str, int]:
        children = sum(len(feed.children) for feed in self._feeds.values())
        return {"channels": len(self._feeds), "children": children}

    def _receive(self, sender: str, message: Message, now: float) -> Iterator[Action]:
        kind, channel, search = message
        feed, is_origin = self._feeds.get(channel), self._origin(channel) == self._address
        if kind is Kind.PING:
            yield Message(Kind.PONG, channel, search).to(sender)
        elif kind is Kind.PULL and (is_origin or self._is_relay):
            (feed := self._feed(channel)).children.add(sender)
            yield SetTimer((channel, sender), self._parameters.hold_s)
            if is_origin or (feed.upstream and feed.upstream.is_served):
                yield Message(Kind.SERVING, channel).to(sender)
        elif kind is Kind.STOP and feed:
            feed.children.discard(sender)
        elif kind is Kind.PONG and feed and feed.upstream:
            yield from feed.upstream.ponged(sender, search, now)
        elif kind is Kind.SERVING and feed and feed.upstream:
            was_served = feed.upstream.is_served
            yield from feed.upstream.served_by(sender, now)
            if feed.upstream.is_served and not was_served:
                yield from map(Message(Kind.SERVING, channel).to, sorted(feed.children))

    def _expire(self, feed: _Feed, name: str, now: float) -> Iterator[Action]:
        """Act on a timer, which is the upstream's or has a child's address as its name."""
        if feed.upstream and name == "tick":
            yield from feed.upstream.tick(now)
        elif feed.upstream and name == "silence":
            yield from feed.upstream.fell_silent(now)
        else:
            feed.children.discard(name)

    def _commit(self, channel: Channel, reaction: Iterable[Action], now: float) -> list[Action]:
        """Return a reaction, after any change to the forwarding state that it calls for."""
        actions, origin = list(reaction), self._origin(channel)
        if not (feed := self._feeds.get(channel)):
            return actions
        if not (feed.children or feed.has_viewers):
            del self._feeds[channel]
            actions += feed.upstream.stop() if feed.upstream else ()
            actions.append(CancelTimer((channel, "silence")))
            feed.upstream = None
        elif not feed.upstream and origin != self._address:
            relays = () if self._is_relay else self._relays
            feed.upstream = Upstream(channel, origin, relays, self._parameters)
            actions += feed.upstream.tick(now)
        parents = feed.upstream.parents if feed.upstream else ()
        delivers = feed.has_viewers and bool(parents)
        state = Replicate(channel, parents, tuple(sorted(feed.children)), delivers)
        if state == feed.installed:
            return actions
        feed.installed = state
        return [state, *actions]

    def _feed(self, channel: Channel) -> _Feed:
        return self._feeds.setdefault(channel, _Feed(Replicate(channel)))

    def _origin(self, channel: Channel) -> str:
        return self._family.rloc_of(channel.ingress)
