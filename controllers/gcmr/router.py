"""A GCMR router: it hands each event to its channel's `Branch`."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable
from typing import Any

from controllers import agent
from controllers.agent import (
    SITE,
    Action,
    Agent,
    Channel,
    Context,
    Event,
    NeighbourMessageReceived,
    Report,
    TimerFired,
)
from controllers.gcmr import messages
from controllers.gcmr.branch import QUIET_PERIODS, Branch
from controllers.gcmr.links import Links
from controllers.gcmr.messages import INFINITE, Answer, Offer, Probe, Request
from controllers.gcmr.parameters import Parameters
from controllers.keepalives import Offload, Routine
from controllers.wire import MalformedMessage
from controllers.wire.family import family_of

_HOST_MISSES = 3.5


class Router(Agent):
    """A GCMR router, which has a `Branch` for each channel."""

    def __init__(self, context: Context, parameters: Parameters) -> None:
        self._links = Links(context, parameters)
        self._family = family_of(context.address)
        self._branches: dict[Channel, Branch] = {}
        self._touched: list[Branch] = []

    def handle(self, event: Event, now: float) -> list[Action]:
        links = self._links
        links.now, links.actions = now, []
        if isinstance(event, NeighbourMessageReceived):
            self._received(event.neighbour, event.payload)
        elif isinstance(event, TimerFired) and isinstance(key := event.key, tuple):
            self._timer_fired(*key)
        else:
            self._told(event)
        while self._touched:
            (branch := self._touched.pop()).settle()
            if branch.is_finished:
                self._branches.pop(branch.channel, None)
        return links.actions

    def routine(self, key: Hashable) -> Routine | None:
        if isinstance(key, tuple) and key[0] == "tick":
            return self._branches[key[1]].routine()
        return None

    def offload(self) -> Offload | None:
        expected, ticks = [], dict[Hashable, float]()
        for channel, branch in self._branches.items():
            if branch.tick_due_s is not None:
                if not (keep_alives := branch.expected()):
                    return None
                expected += keep_alives
                ticks["tick", channel] = branch.tick_due_s
        period_s = self._links.parameters.status_interval_s
        return Offload(expected, QUIET_PERIODS * period_s, ticks, period_s) if ticks else None

    def _timer_fired(self, name: str, channel: Channel, detail: Any = None) -> None:
        branch = self._branch(channel)
        match name:
            case "tick":
                branch.tick()
            case "forget":
                branch.trails.forget(detail)
            case "timeout" if search := branch.trails.searches.get(detail):
                search.time_out()
            case "hold":
                branch.hold_time_ended(detail)
            case "round" if branch.improvement:
                branch.improvement.start_round()
            case "improve" if branch.improvement:
                branch.improvement.search(detail)
            case "release":
                branch.release_former()
            case "widen":
                branch.offer_repair(self._links.parameters.path_budget)

    def _told(self, event: Event) -> None:
        links = self._links
        match event:
            case agent.TimerResumed(("tick", Channel() as channel), due_s):
                self._branches[channel].expect_tick(due_s)
            case agent.MembershipChanged(channel, clients):
                self._branch(channel).set_members(math.inf if clients else None)
            case agent.SourceStarted(channel):
                self._branch(channel).become_source()
                self._branch(channel).tick()
            case agent.LinkChanged(neighbour, up=True):
                links.down.discard(neighbour)
                links.silent.discard(neighbour)
            case agent.LinkChanged(neighbour, up=False):
                links.down.add(neighbour)
                for channel in self._branches:
                    self._branch(channel).link_failed(neighbour)
            case agent.ParametersChanged(parameters):
                links.configure(parameters)

    def state(self) -> Counter[str]:
        tables = Counter[str]()
        for branch in self._branches.values():
            balls = [heard.offer.is_ball for heard in branch.trails.offers.values()]
            tables["tib"] += branch.is_forwarding
            tables["mrib"] += bool(branch.upstream)
            tables["searches"] += len(branch.trails.searches) + balls.count(False)
            tables["source_ball"] += any(balls)
        return tables

    def _branch(self, channel: Channel) -> Branch:
        if (branch := self._branches.get(channel)) is None:
            branch = self._branches[channel] = Branch(self._links, channel)
        self._touched.append(branch)
        return branch

    def _is_last_stop(
        self, neighbour: int, channel: Channel, branch: Branch | None, message: messages.Message
    ) -> bool:
        """Deal with a flood that can go no further. That is most of one, and it leaves no state."""
        links = self._links
        if not isinstance(message, (Request, Probe)):
            is_repair = branch is None and isinstance(message, Offer) and not message.is_ball
            return is_repair and len(links.adjacencies) == 1
        search, cost, budget = message[:3]
        if branch is not None and (to_tree := branch.cost_to_tree(message)) is not None:
            answer = Answer(search, min(cost + to_tree, INFINITE), budget, False)
        elif branch is not None and search in branch.trails.searches:
            return False
        elif len(links.adjacencies) == 1 or cost + links.least_cost > budget:
            answer = Answer(search, INFINITE, budget, len(links.adjacencies) > 1)
        else:
            return False
        links.send(neighbour, channel, answer, "answer")
        return True

    def _received(self, neighbour: int, payload: bytes) -> None:
        links = self._links
        try:
            channel, message = messages.decode(payload, self._family)
        except MalformedMessage as error:
            links.actions.append(Report("malformed", str(error)))
            return
        if neighbour != SITE:
            branch = self._branches.get(channel) if self._branches else None
            if self._branches or links.silent:  # Otherwise no neighbour is being watched.
                links.heard(neighbour)
            if branch is not None and branch.takes_keep_alive(neighbour, message):
                return
            if not self._is_last_stop(neighbour, channel, branch, message):
                self._branch(channel).received(neighbour, message)
        elif isinstance(message, messages.Join):
            self._branch(channel).set_members(links.now + _HOST_MISSES * links.parameters.refresh_s)
        elif isinstance(message, messages.Detach):
            self._branch(channel).set_members(None)
