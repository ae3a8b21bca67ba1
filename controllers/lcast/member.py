"""One xTR's part in one channel, as its ITR, an ETR or an RTR."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from math import inf

from controllers.agent import (
    Action,
    CancelTimer,
    Channel,
    ReadRoutes,
    Replicate,
    Report,
    RoutesRead,
    SetTimer,
)
from controllers.keepalives import Expiry, Routine
from controllers.lcast.messages import KEEPALIVE, Notify, Purpose, Registration, Reply, Request
from controllers.lcast.prober import Prober
from controllers.lcast.protected_upstream import ProtectedUpstream
from controllers.lcast.registrar import Registrar
from controllers.lcast.site import Site
from controllers.lcast.survey import Survey
from controllers.lcast.timer import Timer
from controllers.lcast.tunnels import Tunnels
from controllers.lcast.upstream import Upstream
from controllers.wire.family import sort_key


class Member:
    """A member joins only parents that it is offered, and never turns a child away: the Map-Server
    answers for loops and for the fan-out. Each handler's actions go through `commit`.
    """

    def __init__(self, site: Site, channel: Channel) -> None:
        self.clients = 0
        self.is_itr = self._is_rtr = False
        self._site = site
        self.channel = channel
        self._children: set[str] = set()
        self._lookup: Prober | None = None
        self._routes: Tunnels | None = None
        """Its own BGP table, if it has read that in order to choose among offers."""
        self.upstream = (ProtectedUpstream if site.timers.protects else Upstream)(site, channel)
        self._survey = Survey(site, channel)
        self._registrar = Registrar(site, channel)
        self._forwarding: tuple[tuple[str, ...], tuple[str, ...], bool] = (), (), False
        self._committed: object = None

    @property
    def is_needed(self) -> bool:
        return bool(self.clients or self.is_itr or self._is_rtr or self._children)

    @property
    def _is_refusing(self) -> bool:
        """Whether it is leaving, and answers its children's probes as unreachable."""
        is_staying = self.clients or self.is_itr or self._is_rtr
        return not is_staying and self._site.timers.leavers_refuse

    @property
    def is_finished(self) -> bool:
        return not self.is_needed and self.upstream.is_idle and not self._registrar.registered

    def commit(self, reaction: Iterable[Action], now: float) -> list[Action]:
        """Return `reaction`, with the forwarding state and the registration brought up to date.

        Forwarding comes first, so that no message promises what the data plane does not yet do.
        """
        actions = list(reaction)
        if self._commit_inputs() == self._committed and not self._survey.has_news:
            return actions
        actions += [*self._subscribe_or_unsubscribe(now), *self._register(now)]
        self._committed = self._commit_inputs()
        children = tuple(sorted(self._children, key=sort_key))
        if (forwarding := (self.upstream.rlocs, children, self.clients > 0)) != self._forwarding:
            self._forwarding = forwarding
            actions.insert(0, Replicate(self.channel, *forwarding))
        return actions

    def _commit_inputs(self) -> object:
        """All that `commit` acts on. Most events are probes, which change none of it."""
        asking = self._lookup is None, self._registrar.registered is None
        own = self.clients, self.is_itr, self._is_rtr, frozenset(self._children), self._site.timers
        return own, asking, self.upstream.statuses

    def routine(self, timer: Timer) -> Routine | None:
        if timer.name == "child":
            return Expiry(self._site.timers.probe_interval_s)
        if timer.name == "uplink":
            return self.upstream.routine(timer.rloc)
        # A member that measures peers registers its RTTs, and learns from the answer when to stop.
        is_plain = timer.name == "register" and self._survey.is_idle
        return self._registrar.routine() if is_plain else None

    def recount(self, clients: int) -> bool:
        """Take a new number of clients, and say whether that leaves anything to `commit`."""
        before, self.clients = self.clients, clients
        is_held = self._registrar.is_holding_a_count and self._site.timers.count_delay_s
        return not (before and clients and is_held)

    def is_refreshed_by(self, request: Request) -> bool:
        """Return whether a request is a child's keep-alive, which leaves nothing to `commit`."""
        return request.purpose is KEEPALIVE and request.rloc in self._children

    def refresh_child(self, request: Request) -> list[Action]:
        site, rloc = self._site, request.rloc
        reply = Reply(KEEPALIVE, self.channel, request.nonce, site.rloc, not self._is_refusing)
        timer = SetTimer(Timer(self.channel, "child", rloc), site.timers.child_timeout_s)
        return [timer, site.send(rloc, reply)]

    def requested(self, request: Request) -> Iterator[Action]:
        if request.purpose is Purpose.SOLICIT:
            context = self._site.context
            if request.rloc == context.coordinator and context.node in context.appointed:
                self._is_rtr = True
            else:
                yield Report("unexpected", f"from {request.rloc}: a Solicit-Map-Request")
            return
        timer = Timer(self.channel, "child", request.rloc)
        granted = True
        if request.purpose is KEEPALIVE or request.purpose is Purpose.JOIN:
            if granted := self.is_needed:
                self._children.add(request.rloc)
                yield SetTimer(timer, self._site.timers.child_timeout_s)
        elif request.purpose is Purpose.LEAVE and request.rloc in self._children:
            self._children.remove(request.rloc)
            yield CancelTimer(timer)
        yield self._site.send(request.rloc, request.reply(self._site.rloc, granted))

    def is_measuring(self, rloc: str) -> bool:
        return rloc in self._survey

    def measured(self, sender: str, reply: Reply, now: float) -> list[Action]:
        """Take the reply to a probe. Only the last of a round leaves anything to `commit`."""
        actions = list(self._survey.answered(sender, reply, now))
        return self.commit(actions, now) if self._survey.has_news else actions

    def answered(self, sender: str, reply: Reply, now: float) -> Iterator[Action]:
        if reply.purpose is Purpose.PROBE:
            yield from self._survey.answered(sender, reply, now)
        elif reply.purpose is not Purpose.LOOKUP:
            yield from self.upstream.answered(sender, reply, now)
        elif self._lookup and self._lookup.accept(reply, now):
            # With no parent yet we register all the same, and are notified when there is one.
            self._lookup = None
            if reply.rloc:
                self.upstream.offers = tuple(sorted((reply.rloc, *reply.offers), key=self._hops))
                yield from self.upstream.attach(self.upstream.offers[0], 0.0, now)
            yield from self._registrar.register(self._registration(), now)

    def routes_read(self, routes: RoutesRead, now: float) -> Iterator[Action]:
        if self._lookup and not self._routes:
            self._routes = Tunnels()
            self._routes.learn(routes)
            yield from self._look_up(now)

    def _hops(self, parent: str) -> float:
        way = self._routes and self._routes.way(self._site.rloc, parent)
        return way.hops if way else inf

    def notified(self, notify: Notify, now: float) -> Iterator[Action]:
        if not self._registrar.is_fresh(notify):
            yield Report("replayed", f"a Map-Notify for {self.channel}")
            return
        yield from self._registrar.notified(notify, now)
        if not self.is_needed:
            return
        if self._is_rtr and not notify.parent:
            yield from self.upstream.detach(now)
        elif not self.is_itr:
            yield from self.upstream.notified(notify, now)
        uplinks = self.upstream.rlocs
        yield from self._survey.follow([peer for peer in notify.peers if peer not in uplinks], now)

    def timer_fired(self, timer: Timer, now: float) -> Iterator[Action]:
        match timer.name:
            case "lookup":
                yield from self._look_up(now)
            case "uplink":
                yield from self.upstream.probe(timer.rloc, now)
            case "linger":
                yield from self.upstream.release_former_parents(now)
            case "peer":
                yield from self._survey.probe(timer.rloc, now)
            case "register" if self._registrar.registered:
                yield from self._registrar.repeat(self._registration(), now)
            case "count" if self._registrar.is_holding_a_count:
                yield from self._registrar.register(self._registration(), now)
            case "child" if timer.rloc in self._children:
                self._children.remove(timer.rloc)
                yield Report("child-lost", f"{timer.rloc} for {self.channel}")

    def _subscribe_or_unsubscribe(self, now: float) -> Iterator[Action]:
        if not self.is_needed:
            yield from self._survey.follow((), now)
        if self.is_itr or not self.is_needed:
            self._lookup = None
            yield from self.upstream.detach(now)
        elif not self._lookup and not self._registrar.registered:
            self._lookup = Prober(self._site, self.channel, self._site.context.coordinator)
            if self._site.timers.most_offers == 1:
                yield from self._look_up(now)
            else:  # It asks once it has its routes, or has waited for them.
                self._routes = None
                yield ReadRoutes(self._site.rloc)
                yield SetTimer(Timer(self.channel, "lookup"), self._site.timers.retry_s)

    def _look_up(self, now: float) -> Iterator[Action]:
        if self._lookup:
            yield self._lookup.ask(Purpose.LOOKUP, now)
            yield SetTimer(Timer(self.channel, "lookup"), self._site.timers.retry_s)

    def _register(self, now: float) -> Iterator[Action]:
        if self.is_itr or self._registrar.registered:
            registration = self._registration()
            if self._survey.take_news():
                yield from self._registrar.register(registration, now)
            else:
                yield from self._registrar.update(registration, now)

    def _registration(self) -> Registration:
        return Registration(
            channel=self.channel,
            rloc=self._site.rloc,
            clients=self.clients,
            is_itr=self.is_itr,
            parent=self.upstream.parent,
            former_parents=self.upstream.former_parents,
            peers=self._survey.results,
            withdrawn=not self.is_needed,
            fanout=self._site.fanout,
            second=self.upstream.second,
            offers=self.upstream.offers,
            is_rtr=self._is_rtr,
        )
