"""Shortening the tree after joins and leaves, in rounds that the source starts.

A *key router* is the source, has receivers, or forks. Its *key path* leads up to the next such
router, and serves it alone. In each round a review goes down the tree. A key router holds it,
searches for a cheaper path, asks for the one that it chose, and passes it on once that is granted.

A router is *final* for a round once its upstream, which is final itself, has granted it its path.
Only final routers answer these searches, and they do not move. So no router can come to hang below
itself, however many move at once. A lost message only ends the round for those below it.
"""

from __future__ import annotations

from typing import Protocol

from controllers.agent import SITE, Channel
from controllers.gcmr.links import Links
from controllers.gcmr.messages import INFINITE, Detach, Grant, Message, Move, Probe, Review
from controllers.gcmr.search import Search
from controllers.gcmr.states import State
from controllers.gcmr.trails import Trails

_LONGEST_WAIT = 0.25
"""Of a period. Key routers wait at random, so that each in turn finds the others final."""


class OnTree(Protocol):
    """What improving needs of a `Branch`."""

    channel: Channel
    state: State
    trails: Trails
    upstream: int | None
    children: dict[int, float]

    def adopt(self, child: int) -> None: ...
    def move_to(self, neighbour: int, number: int) -> None: ...
    def send(self, neighbour: int, message: Message, kind: str) -> None: ...


class Improvement:
    def __init__(self, links: Links, branch: OnTree) -> None:
        self._links, self._branch = links, branch
        self._review = Review(round=0, search=0, cost=0)
        """The latest, with the cost of the key path down to here."""
        self.final_in = 0
        """The latest round in which this router was final, or 0 if a failure has moved it since."""
        self._search: Search | None = None
        self._movers: dict[int, int | None] = {}
        """The neighbour that awaits each search's grant, or `None` if we do."""

    def start_round(self) -> None:
        links = self._links
        self.final_in = max(self.final_in + 1, round(links.now * 1000))  # Even after a restart.
        self._review_children()
        links.after(links.parameters.improve_s, "round", self._branch.channel)

    def cost_to_tree(self, probe: Probe) -> int | None:
        """Return 0 if we are final, `None` if the search may pass, and else `INFINITE`."""
        if self._is_final(probe.round):
            return 0
        may_pass = self._branch.state is State.IDLE or probe.search == self._review.search
        return None if may_pass else INFINITE

    def received(self, neighbour: int, message: Review | Move | Grant) -> None:
        if isinstance(message, Review):
            self._reviewed(neighbour, message)
        elif isinstance(message, Move):
            self._move(neighbour, message)
        else:
            self._granted(neighbour, message)

    def search(self, number: int) -> None:
        """Look for a branch that costs less than our key path, unless a new round has begun."""
        if number == self._review.search:
            patience_ms = round(1000 * self._links.parameters.search_timeout_s)
            probe = Probe(number, 0, self._budget(), patience_ms, self._review.round)
            self._search = self._branch.trails.search(number, patience_ms)
            self._search.asked(None, probe)

    def settle(self) -> None:
        """Ask for the path that the search has chosen, if it has just ended."""
        if self._search and not self._search.is_open:
            number, self._search = self._search.number, None
            self._move(None, Move(self._review.round, number))

    def _reviewed(self, neighbour: int, review: Review) -> None:
        links, branch = self._links, self._branch
        if neighbour != branch.upstream or review.round <= self._review.round:
            return
        self._review, self._search, self._movers = review, None, {}
        if len(branch.children) == 1 and SITE not in branch.children:
            self._pass_on(next(iter(branch.children)), review)
        elif self._budget() < links.least_cost:  # No path could be cheaper.
            self._move(None, Move(review.round, review.search))
        else:
            wait_s = links.random.uniform(0, _LONGEST_WAIT * links.parameters.improve_s)
            links.after(wait_s, "improve", branch.channel, review.search)

    def _move(self, mover: int | None, move: Move) -> None:
        """Follow the search's answers, or else the present path, up to a final router."""
        if self._is_final(move.round):
            self._grant(mover, Grant(*move))
        elif move.search not in self._movers:
            search = self._branch.trails.searches.get(move.search)
            if next_hop := (search and search.next_hop) or self._branch.upstream:
                self._movers[move.search] = mover
                self._send(next_hop, move)

    def _granted(self, neighbour: int, grant: Grant) -> None:
        branch = self._branch
        is_awaited = grant.search in self._movers and grant.round >= self._review.round
        if is_awaited and not self._is_final(grant.round):
            branch.move_to(neighbour, grant.search)
            self.final_in = grant.round
        if neighbour != branch.upstream:
            branch.send(neighbour, Detach(is_refusal=False), "detach")
        if is_awaited:
            self._grant(self._movers.pop(grant.search), grant)

    def _grant(self, mover: int | None, grant: Grant) -> None:
        if mover is None:
            self._review_children()
        else:
            self._send(mover, grant)
            if mover not in self._branch.children:
                self._branch.adopt(mover)

    def _budget(self) -> int:
        parameters, cost = self._links.parameters, self._review.cost
        cheaper = cost - cost % parameters.cost_step - 1
        return min(cheaper, parameters.budget(parameters.path_budget))

    def _is_final(self, round: int) -> bool:
        branch = self._branch
        return branch.upstream == SITE or (bool(branch.upstream) and self.final_in >= round)

    def _review_children(self) -> None:
        for child in sorted(self._branch.children.keys() - {SITE}):
            self._pass_on(child, Review(self.final_in, self._links.random.getrandbits(64), 0))

    def _pass_on(self, child: int, review: Review) -> None:
        cost = review.cost + self._links.cost_of(child)
        self._send(child, review._replace(cost=min(cost, INFINITE)))

    def _send(self, neighbour: int, message: Message) -> None:
        self._branch.send(neighbour, message, type(message).__name__.lower())
