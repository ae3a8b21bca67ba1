"""An MRT router: it watches its links and its site, and forwards as the controller tells it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import TypeVar

from controllers import agent
from controllers.agent import SITE, Action, Agent, Channel, Context, Event, Merge, Report, SetTimer
from controllers.keepalives import Expiry, Refresh, Routine
from controllers.mrt.messages import Hello, Install, Status, Table, decode, encode, next_stamp
from controllers.mrt.parameters import PERIODS_HELD, Parameters
from controllers.wire import MalformedMessage
from controllers.wire.family import family_of

_Fact = TypeVar("_Fact")
_HELLO_TIMER, _STATUS_TIMER = "hello", "status"
"""A neighbour's number is the key of its liveness timer."""


class Router(Agent):
    """An MRT router, which reports to the controller and forwards by the table that it is sent."""

    def __init__(self, context: Context, parameters: Parameters) -> None:
        self._context, self._parameters = context, parameters
        self._family = family_of(context.address)
        self._dead: set[int] = set()
        self._no_carrier: set[int] = set()
        self._joined: set[Channel] = set()
        self._sourced: set[Channel] = set()
        self._table: Table = ()
        self._table_stamp = self._stamp = 0
        self._news_stamp: int | None = None
        """Of the first `Status` with news that the controller has yet to acknowledge."""
        self._retry_s = parameters.retry_s

    def handle(self, event: Event, now: float) -> Iterator[Action]:
        match event:
            case agent.NeighbourMessageReceived(far, payload) if far in self._context.neighbours:
                yield from self._receive(far, payload, now)
            case agent.DatagramReceived(sender, payload):
                is_controller = sender == self._context.coordinator
                yield from self._receive(SITE if is_controller else None, payload, now)
            case agent.TimerFired(int(far)):
                if far not in self._dead:
                    yield Report("neighbour-expired", f"as{far}")
                yield from self._update(self._dead, far, True, now)
            case agent.TimerFired(key) if key == _HELLO_TIMER:
                yield from self._greet_all(self._parameters.hello_period_s)
            case agent.TimerFired():
                is_idle = not (self._table or self._joined or self._sourced or self._dead)
                if self._news_stamp is not None or not is_idle:
                    yield from self._report(now)
            case agent.Started():
                phase = self._context.random.uniform(0.5, 1.5)
                yield from self._greet_all(phase * self._parameters.hello_period_s)
                yield from map(self._await_hello, self._context.neighbours)
                yield from self._report_news(now)
            case agent.MembershipChanged(channel, clients):
                yield from self._update(self._joined, channel, clients > 0, now)
            case agent.SourceStarted(channel):
                yield from self._update(self._sourced, channel, True, now)
            case agent.LinkChanged(far, up):
                (self._no_carrier.discard if up else self._no_carrier.add)(far)
                yield from self._link_changed(far, up, now)
            case agent.BfdChanged(far, up):
                yield from self._link_changed(far, up, now)
            case agent.ParametersChanged(parameters):
                self._parameters = parameters
                yield from self._greet_all(parameters.hello_period_s)
                yield from map(self._await_hello, self._context.neighbours)

    def routine(self, key: Hashable) -> Routine | None:
        period_s = self._parameters.hello_period_s
        if key == _HELLO_TIMER and not self._dead:
            return Refresh(period_s, tuple(self._context.neighbours), "hello", is_fixed=True)
        return Expiry(period_s) if isinstance(key, int) and key not in self._dead else None

    def state(self) -> Mapping[str, int]:
        alive = len(self._context.neighbours) - len(self._dead)
        return {"channels": len(self._table), "neighbours": alive}

    def _link_changed(self, far: int, up: bool, now: float) -> Iterator[Action]:
        """A neighbour is alive again only once its Hello has come."""
        yield from [self._greet(far)] if up else self._update(self._dead, far, True, now)

    def _greet(self, far: int) -> Action:
        return agent.SendToNeighbour(far, encode(Hello()), "hello")

    def _greet_all(self, again_s: float) -> Iterator[Action]:
        yield from (self._greet(n) for n in self._context.neighbours if n not in self._no_carrier)
        yield SetTimer(_HELLO_TIMER, again_s)

    def _await_hello(self, far: int) -> Action:
        return SetTimer(far, PERIODS_HELD * self._parameters.hello_period_s)

    def _receive(self, far: int | None, payload: bytes, now: float) -> Iterator[Action]:
        """`far` is `SITE` for the controller, and `None` for a stranger."""
        try:
            message = decode(payload, self._family)
        except MalformedMessage as error:
            yield Report("malformed", str(error))
            return
        if isinstance(message, Hello):
            if far and far not in self._no_carrier:  # It may have been queued before that went.
                yield self._await_hello(far)
                if far in self._dead:
                    yield self._greet(far)
                yield from self._update(self._dead, far, False, now)
        elif far is None or self._context.node not in message.route:
            yield Report("unexpected", f"an MRT {type(message).__name__} that is not for this AS")
        elif isinstance(message, Status):
            yield from self._send_back(message)
        else:
            yield from self._receive_install(message, now)

    def _receive_install(self, install: Install, now: float) -> Iterator[Action]:
        """It is answered by the router that it is for, or by the one at which its route breaks."""
        came = install.route[: install.route.index(self._context.node) + 1]
        if came == install.route:
            yield from self._install(install)
        elif self._is_alive(far := install.route[len(came)]):
            yield agent.SendToNeighbour(far, encode(install), "relayed")
            return
        yield from self._send_back(self._status(now, came), "answer")

    def _install(self, install: Install) -> Iterator[Action]:
        """Take a newer table, but keep ours against a restarted controller that has not seen it."""
        named = {far for entry in install.table for far in (*entry.upstreams, *entry.downstream)}
        if named - {SITE, *self._context.neighbours}:
            yield Report("unexpected", "an MRT table names an AS that is no neighbour")
        elif install.stamp > self._table_stamp and (install.acknowledges or not self._table):
            kept = {entry.channel for entry in install.table}
            yield from (entry for entry in install.table if entry not in self._table)
            yield from (Merge(e.channel) for e in self._table if e.channel not in kept)
            self._table, self._table_stamp = install.table, install.stamp
            if self._news_stamp is not None and install.acknowledges >= self._news_stamp:
                self._news_stamp = None
            if self._news_stamp is None:
                yield SetTimer(_STATUS_TIMER, self._parameters.refresh_s)

    def _send_back(self, status: Status, kind: str = "relayed") -> Iterator[Action]:
        place = status.route.index(self._context.node)
        if not place:
            yield agent.SendDatagram(self._context.coordinator, encode(status), kind)
        elif status.route[place - 1] in self._context.neighbours:
            yield agent.SendToNeighbour(status.route[place - 1], encode(status), kind)

    def _is_alive(self, far: int) -> bool:
        return far in self._context.neighbours and far not in self._dead

    def _update(self, facts: set[_Fact], fact: _Fact, holds: bool, now: float) -> Iterator[Action]:
        if holds != (fact in facts):
            facts ^= {fact}
            yield from self._report_news(now)

    def _report_news(self, now: float) -> Iterator[Action]:
        self._news_stamp, self._retry_s = next_stamp(self._stamp, now), self._parameters.retry_s
        yield from self._report(now)

    def _report(self, now: float) -> Iterator[Action]:
        """News is repeated, ever less often, until acknowledged. Refreshes are for a restart."""
        is_news, refresh_s = self._news_stamp is not None, self._parameters.refresh_s
        kind = "status" if is_news else "status-refresh"
        yield agent.SendDatagram(self._context.coordinator, encode(self._status(now)), kind)
        yield SetTimer(_STATUS_TIMER, self._retry_s if is_news else refresh_s)
        self._retry_s = min(2 * self._retry_s, refresh_s)

    def _status(self, now: float, route: tuple[int, ...] = ()) -> Status:
        self._stamp = next_stamp(self._stamp, now)
        return Status(
            route,
            self._context.node,
            self._stamp,
            self._news_stamp is None,
            tuple(sorted(self._dead)),
            tuple(sorted(self._joined)),
            tuple(sorted(self._sourced)),
            self._table,
        )
