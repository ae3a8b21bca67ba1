"""One router's part in one search: a flood that finds shortest paths and knows when it is done.

Every request gets exactly one answer. A router answers the request that gave it its least cost so
far only when all its own have been answered, and any other at once (Chandy and Misra, 1982). So
the joining node's last answer comes when the flood has ended, and the cheapest is the true one,
whatever the links' delays. A timeout stands in for answers that are lost.

The local search has the vicinity ball's radius as its budget. The global search is the same search
with ever larger ones: each stage goes straight to the last one's edge, and floods only from there.
"""

from __future__ import annotations

from collections.abc import Mapping

from controllers.agent import Channel
from controllers.gcmr.links import Links
from controllers.gcmr.messages import INFINITE, Answer, Probe, Request

_MARGIN_MS = 10
"""Each router gives up this much before the one that asked it, beyond their round trip."""


class Search:
    def __init__(self, links: Links, channel: Channel, number: int) -> None:
        self._links, self._channel, self.number = links, channel, number
        self._cost, self._budget = INFINITE, 0
        self._parent: int | None = None
        self._awaited: dict[int, int] = {}
        self._edge: set[int] = set()
        """The neighbours that a larger budget has to reach."""
        self.is_open = False
        self.least_cost = INFINITE
        self.next_hop: int | None = None
        """The way to the cheapest branch found. Of equals, the first to be heard of."""

    def asked(self, neighbour: int | None, request: Request | Probe) -> None:
        """Handle a request from `neighbour`, which is `None` at the joining node."""
        is_shorter = request.cost < self._cost
        is_wider = request.budget > self._budget and neighbour == self._parent
        if not (is_shorter or is_wider) or request.budget < self._budget:
            self._answer(neighbour, Answer(self.number, INFINITE, request.budget, False))
            return
        if self.is_open:
            self._answer(self._parent, Answer(self.number, INFINITE, self._budget, is_edge=False))
        if request.budget > self._budget:
            self._awaited.clear()
        costs = self._links.usable()
        wanted = costs.keys() - {neighbour} if is_shorter else self._edge & costs.keys()
        self._parent, self._cost, self._budget = neighbour, request.cost, request.budget
        self._edge, self.is_open = set(), True
        self._ask(sorted(wanted), costs, request)
        if self._awaited:
            self._links.after(request.patience_ms / 1000, "timeout", self._channel, self.number)
        self._close_if_done()

    def answered(self, neighbour: int, answer: Answer) -> None:
        if answer.cost < self.least_cost:
            self.least_cost, self.next_hop = answer.cost, neighbour
        if answer.budget == self._budget:
            if answer.is_edge:
                self._edge.add(neighbour)
            if (left := self._awaited.pop(neighbour, 0) - 1) > 0:
                self._awaited[neighbour] = left
            self._close_if_done()

    def give_up_on(self, neighbour: int) -> None:
        self._awaited.pop(neighbour, None)
        self._close_if_done()

    def time_out(self) -> None:
        """Give up on the neighbours that have not answered, and count them as silent.

        A neighbour that lives would have given up before us, and said so.
        """
        self._links.silent.update(self._awaited)
        self._edge.update(self._awaited)
        self._awaited.clear()
        self._close_if_done()

    def _ask(self, neighbours: list[int], costs: Mapping[int, int], heard: Request | Probe) -> None:
        links, awaited = self._links, self._awaited
        kind, patience_ms, rest = type(heard), heard.patience_ms, heard[4:]
        for far in neighbours:
            cost = self._cost + costs[far]
            left_ms = patience_ms - round(1000 * links.round_trip_s(far)) - _MARGIN_MS
            if cost > self._budget or left_ms <= 0:
                self._edge.add(far)
            else:
                request = kind(self.number, cost, self._budget, left_ms, *rest)
                links.send(far, self._channel, request, "request")
                if far not in links.silent:
                    awaited[far] = awaited.get(far, 0) + 1

    def _close_if_done(self) -> None:
        if self.is_open and not self._awaited:
            self.is_open = False
            answer = Answer(self.number, self.least_cost, self._budget, bool(self._edge))
            self._answer(self._parent, answer)

    def _answer(self, neighbour: int | None, answer: Answer) -> None:
        if neighbour is not None:
            self._links.send(neighbour, self._channel, answer, "answer")
