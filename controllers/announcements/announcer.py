"""A site's querier, with the means to serve joins that name no source."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from ipaddress import ip_address, ip_network

from controllers import agent
from controllers.agent import Action, Agent, Channel, Context, Event, SetTimer
from controllers.announcements.directory import HOLD_S, Directory
from controllers.igmp import Notify, QuerierTimers, SourcesDiscovered
from controllers.igmp.querier import Querier
from controllers.wire import MalformedMessage, sap
from controllers.wire.family import family_of
from controllers.wire.sap import Notice

_REFRESH, _REFRESH_S = "refresh-notices", 1.0


class Announcer(Agent):
    """The agent that announces a site's sources, and learns of those that its members want.

    No notice is acknowledged, so each is repeated in every period.

    A member keeps a source until it hears of its end, so that trees outlive the directory.
    """

    def __init__(
        self,
        context: Context,
        timers: QuerierTimers,
        address: str,
        directory: str,
        protocol_finds_sources: bool = False,
    ) -> None:
        """`address` and `directory` are where this site's notices and the directory's come from."""
        self._querier = Querier(context.address, timers, counts_any_source=True)
        self._family, self._site = family_of(context.address), ip_network(context.site_prefix)
        self._address, self._directory_address = address, directory
        self._directory = Directory() if address == directory else None
        self._protocol_finds_sources = protocol_finds_sources
        self._sending: dict[Channel, float] = {}
        """What the site's hosts send, and when each was last seen."""
        self._listening: dict[Channel, frozenset[str]] = {}
        """The groups that they want from any source, and the sources that we have heard of."""
        self._is_refreshing = False

    def handle(self, event: Event, now: float) -> Iterator[Action]:
        match event:
            case agent.PacketArrived(channel):
                if channel in self._sending or ip_address(channel.source) in self._site:
                    yield from self._see(event, now)
            case agent.DatagramReceived(sender, payload):
                try:
                    yield from self._hear(sender, sap.decode(payload, self._family), now)
                except MalformedMessage as error:
                    yield agent.Report("malformed", f"from {sender}: {error}")
            case agent.TimerFired(key) if key == _REFRESH:
                yield from self._refresh(now)
            case _:
                yield from self._pass_on(self._querier.handle(event, now), now)
        if (self._sending or self._listening) and not self._is_refreshing:
            self._is_refreshing = True
            yield SetTimer(_REFRESH, _REFRESH_S)

    def _is_ours(self, channel: Channel) -> bool:
        """Say whether a group's sources are left to us, and not to the protocol."""
        return not self._protocol_finds_sources or self._family.is_source_specific(channel.group)

    def _see(self, arrival: agent.PacketArrived, now: float) -> Iterator[Action]:
        channel = arrival.channel
        is_new, self._sending[channel] = channel not in self._sending, now
        if not self._is_ours(channel):
            yield Notify(arrival)
        elif is_new:
            yield Notify(agent.SourceStarted(channel))
            yield from self._announce(Notice(channel), now)

    def _pass_on(self, actions: Iterable[Action], now: float) -> Iterator[Action]:
        """Pass on the querier's actions, but for any-source memberships that we serve."""
        for action in actions:
            match action:
                case Notify(agent.MembershipChanged(channel, clients)) if (
                    channel.is_any_source and self._is_ours(channel)
                ):
                    yield from self._listen(channel, clients > 0, now)
                case _:
                    yield action

    def _listen(self, group: Channel, is_wanted: bool, now: float) -> Iterator[Action]:
        if is_wanted != (group in self._listening):
            yield from self._set_sources(group, frozenset(), now)
            if not is_wanted:
                del self._listening[group]
            yield from self._announce(Notice(group, has_ended=not is_wanted), now)

    def _set_sources(self, group: Channel, sources: frozenset[str], now: float) -> Iterator[Action]:
        self._listening[group] = sources
        yield from self._querier.handle(SourcesDiscovered(group.group, sources), now)

    def _refresh(self, now: float) -> Iterator[Action]:
        self._is_refreshing = False
        yield agent.SamplePackets()
        notices = [Notice(c, now - seen_s > HOLD_S) for c, seen_s in self._sending.items()]
        for notice in *notices, *map(Notice, self._listening):
            if notice.has_ended:
                del self._sending[notice.channel]
            if self._is_ours(notice.channel):
                yield from self._announce(notice, now)

    def _announce(self, notice: Notice, now: float) -> Iterator[Action]:
        if self._directory:
            yield from self._hear(self._address, notice, now)
        else:
            kind = "sap-member" if notice.channel.is_any_source else "sap-source"
            yield self._datagram(self._directory_address, notice, kind)

    def _hear(self, sender: str, notice: Notice, now: float) -> Iterator[Action]:
        if self._directory:
            for site, news in self._directory.hear(sender, notice, now):
                if site == self._address:
                    yield from self._learn(news, now)
                else:
                    yield self._datagram(site, news, "sap-relay")
        elif sender == self._directory_address and not notice.channel.is_any_source:
            yield from self._learn(notice, now)
        else:
            yield agent.Report("unexpected", f"from {sender}: a notice for the directory")

    def _learn(self, notice: Notice, now: float) -> Iterator[Action]:
        group, source = Channel.any_source(notice.channel.group), {notice.channel.source}
        if (known := self._listening.get(group)) is not None:
            sources = known - source if notice.has_ended else known | source
            yield from self._set_sources(group, sources, now)

    def _datagram(self, to: str, notice: Notice, kind: str) -> Action:
        return agent.SendDatagram(to, sap.encode(notice, self._address), kind)
