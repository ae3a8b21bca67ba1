"""The MRT controller: it plans each channel's trees, and brings the routers' tables into line."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

from controllers import agent
from controllers.agent import Action, Agent, Channel, Context, Event, Merge, Report, SetTimer
from controllers.mrt.messages import Install, Status, Table, decode, encode, next_stamp
from controllers.mrt.parameters import Parameters
from controllers.mrt.plan import ChannelPlan
from controllers.mrt.view import NetworkView
from controllers.wire import MalformedMessage
from controllers.wire.family import family_of

_RETRY_TIMER, _STEP_TIMER = "retry", "step"
_MOMENT_S = 1e-6


class Controller(Agent):
    """MRT's controller, which plans the trees and installs the routers' tables."""

    def __init__(self, context: Context, parameters: Parameters) -> None:
        assert context.topology
        self._home, self._parameters = context.node, parameters
        self._family = family_of(context.address)
        self._view = NetworkView(context.topology, context.node)
        self._plans: dict[Channel, ChannelPlan] = {}
        self._wanted: dict[int, Table] = {}
        self._sent: dict[int, tuple[Table, float]] = {}
        """The latest table that was sent to each router, and when."""
        self._own_router = ""
        self._is_outdated = False
        """Whether `_wanted` must be made again."""
        self._stamp = 0
        self._is_retry_due = False

    def handle(self, event: Event, now: float) -> Iterator[Action]:
        match event:
            case agent.DatagramReceived(sender, payload):
                yield from self._receive(sender, payload, now)
            case agent.TimerFired(key):
                self._is_retry_due &= key != _RETRY_TIMER
                yield from self._reconcile(now)
            case agent.ParametersChanged(parameters):
                self._parameters = parameters

    def state(self) -> Mapping[str, int]:
        arcs = sum(plan.size for plan in self._plans.values())
        return {"map_links": len(self._view.topology.links), "tree_links": arcs}

    def _receive(self, sender: str, payload: bytes, now: float) -> Iterator[Action]:
        try:
            status = decode(payload, self._family)
        except MalformedMessage as error:
            yield Report("malformed", str(error))
            return
        view = self._view
        if not isinstance(status, Status) or status.node not in view.topology.nodes:
            yield Report("unexpected", f"{sender} sent no Status of an AS on the map")
            return
        if (earlier := view.statuses.get(status.node)) and status.stamp <= earlier.stamp:
            return
        if not earlier:
            self._meet(sender, status)
        if view.learn(status):
            for channel, source in view.sources().items():
                self._plan(channel).aim(view.blocks(source), view.receivers(channel))
            self._is_outdated = True
        yield from self._answer(status, now)

    def _meet(self, sender: str, status: Status) -> None:
        """Adopt the table in a router's first Status, which may be from before a restart."""
        if status.node == self._home:
            self._own_router, self._is_outdated = sender, True
        if status.table:  # The router has refused whatever else we sent it.
            self._sent[status.node], self._is_outdated = (status.table, -math.inf), True
        for entry in status.table:
            self._plan(entry.channel).adopt(status.node, entry)

    def _answer(self, status: Status, now: float) -> Iterator[Action]:
        is_refresh = status.is_acknowledged and not status.route
        if self._is_outdated or not is_refresh or status.table != self._wanted.get(status.node, ()):
            # An answer is not answered at once, or two that disagree would never stop.
            is_recent = (
                status.route and now < self._last_sent(status.node)[1] + self._parameters.retry_s
            )
            yield from self._reconcile(
                now, None if status.is_acknowledged or is_recent else status.node
            )

    def _last_sent(self, node: int) -> tuple[Table, float]:
        return self._sent.get(node, ((), -math.inf))

    def _plan(self, channel: Channel) -> ChannelPlan:
        if channel not in self._plans:
            self._plans[channel] = ChannelPlan(channel, self._view.topology)
        return self._plans[channel]

    def _reconcile(self, now: float, unacknowledged: int | None = None) -> Iterator[Action]:
        if not self._own_router:
            return
        view, plans, retry_s = self._view, self._plans.values(), self._parameters.retry_s
        steps = [plan.review(view, now, self._parameters.drain_s) for plan in plans]
        if self._is_outdated or any(steps):
            self._wanted, self._is_outdated = self._tables(), False
        if (due_s := min((plan.next_removal_s for plan in plans), default=math.inf)) < math.inf:
            yield SetTimer(_STEP_TIMER, max(0, due_s - now) + _MOMENT_S)
        is_pending = False
        for node in sorted({*self._wanted, *view.tables} & view.routes.keys()):
            wanted = self._wanted.get(node, ())
            sent, sent_s = self._last_sent(node)
            is_wrong = view.tables.get(node, ()) != wanted
            is_pending |= is_wrong
            if wanted != sent or node == unacknowledged or (is_wrong and now >= sent_s + retry_s):
                yield self._install(node, wanted, now)
        if is_pending and not self._is_retry_due:
            self._is_retry_due = True
            yield SetTimer(_RETRY_TIMER, retry_s + _MOMENT_S)

    def _tables(self) -> dict[int, Table]:
        entries = defaultdict[int, list[Merge]](list)
        for channel in sorted(self._plans):
            for node, entry in self._plans[channel].entries().items():
                entries[node].append(entry)
        return {node: tuple(table) for node, table in entries.items()}

    def _install(self, node: int, table: Table, now: float) -> Action:
        """It goes hop by hop along a route of ours, and so does not wait for BGP to converge."""
        self._sent[node], self._stamp = (table, now), next_stamp(self._stamp, now)
        status, route = self._view.statuses.get(node), tuple(self._view.routes[node])
        install = Install(route, self._stamp, status.stamp if status else 0, table)
        return agent.SendDatagram(self._own_router, encode(install), "install")
