"""One channel at one router: its place on the tree, and how it gets and keeps one.

No loop lasts. A router is in JOIN only after a serial number newer than any that it has seen, and
those come from the source alone. A loop, which concurrent repairs can make for a moment, gets none:
its routers give up their upstreams and search, and only routers in JOIN answer.
"""

from __future__ import annotations

import math

from controllers.agent import SITE, Channel, Forward, Merge, Report, SendToNeighbour
from controllers.gcmr.improvement import Improvement
from controllers.gcmr.links import Links
from controllers.gcmr.messages import (
    INFINITE,
    Answer,
    Detach,
    Grant,
    Join,
    Message,
    Move,
    Offer,
    Probe,
    RepairRequest,
    Request,
    Review,
    Status,
    encode,
)
from controllers.gcmr.search import Search
from controllers.gcmr.states import TRANSITIONS, State, Trigger
from controllers.gcmr.trails import Trails
from controllers.keepalives import Awaited, Expected, Refresh, Routine

QUIET_PERIODS = 1.25
"""How many periods with no S from upstream make a router send its children its own."""
_STALE_HOLDS, _PATIENT_HOLDS = 2, 4
"""With no new serial for this many hold times, a router leaves JOIN, and then its upstream."""
_MOST_DOUBLINGS = 2
_STALL_S = 0.01
_IDLE, _JOIN = State.IDLE, State.JOIN
"""Looking up a member of an `Enum` is slow, and every message needs these."""


class Branch:
    def __init__(self, links: Links, channel: Channel) -> None:
        self._links, self.channel = links, channel
        self.trails = Trails(links, channel)
        self.improvement = Improvement(links, self) if links.parameters.improve_s else None
        self.state = State.IDLE
        self.upstream: int | None = None
        self._former: tuple[int, ...] = ()
        """The upstreams that we have moved from, and still take packets from."""
        self.children: dict[int, float] = {}
        """The time at which each downstream neighbour, or `SITE`, counts as gone."""
        self._forwarding: tuple[tuple[int, ...], tuple[int, ...]] | None = None
        self._serial = 0
        self._joined_by = 0
        """The flood that our J follows."""
        self._passing: int | None = None
        """The flood of a J that stopped here, in case we turn out to be cut off ourselves."""
        self._search: Search | None = None
        self._radii: list[int] = []
        """The stages that our own search has yet to go through."""
        self._failed_searches = 0
        self._upstream_due_s = self._confirmed_s = self._search_due_s = self._kept_until_s = 0.0
        self._ball_due_s = self._told_s = 0.0
        self.tick_due_s: float | None = None

    def __bool__(self) -> bool:
        return not self.is_finished

    @property
    def is_finished(self) -> bool:
        trails = self.trails
        return self.state is _IDLE and not (trails.searches or trails.offers or self.tick_due_s)

    def routine(self) -> Routine | None:
        """Return what the branch's tick is for while all is well.

        On the tree, a tick stands for one S message from upstream and the J that answers it.
        """
        period_s = self._links.parameters.status_interval_s
        if self.upstream == SITE:
            return Refresh(period_s)
        if self.state is _JOIN and self.upstream and self.children and not self._former:
            return Refresh(period_s, (self.upstream,), "join-refresh", "status", is_replayed=False)
        # The answer to its J may have no newer serial than one that it has seen.
        return Awaited() if self.upstream and self._serial else None

    def expected(self) -> list[Expected]:
        """List the keep-alives that leave a tick nothing to do, or none if it has work anyway."""
        links, upstream = self._links, self.upstream
        period_s = links.parameters.status_interval_s
        is_calm = self.state is _JOIN and self.children.get(SITE, math.inf) == math.inf
        is_calm = is_calm and not self._former and links.parameters.misses > 1
        if not (is_calm and upstream and self.children):
            return []
        children = tuple(child for child in self.children if child != SITE)
        status = encode(self.channel, Status(self._serial, is_broken=False))
        refresh = encode(self.channel, Join(self._joined_by, is_refresh=True))
        answer = SendToNeighbour(upstream, refresh, "join-refresh")
        quiet_s, hold_s = QUIET_PERIODS * period_s, links.hold_s
        expected = [
            Expected(
                upstream, status, self._confirmed_s + quiet_s, True, answer, children, "status"
            ),
            *(Expected(n, refresh, self.children[n] - hold_s + quiet_s) for n in children),
        ]
        return expected if all(each.due_s > links.now for each in expected) else []

    def expect_tick(self, due_s: float) -> None:
        self.tick_due_s = due_s

    def become_source(self) -> None:
        self._detach()
        self.state, self.upstream, self._search = State.JOIN, SITE, None
        if self.improvement:
            self.improvement.start_round()

    def set_members(self, until_s: float | None) -> None:
        if until_s is None:
            self.children.pop(SITE, None)
        else:
            self.children[SITE] = until_s

    def takes_keep_alive(self, neighbour: int, message: Message) -> bool:
        """Deal with a message that only keeps the tree alive, and leaves nothing to `settle`."""
        if self.state is not _JOIN or not self.children:
            return False
        if isinstance(message, Status) and neighbour == self.upstream and not message.is_broken:
            self._status(neighbour, message)
            return True
        if isinstance(message, Join) and message.is_refresh and neighbour in self.children:
            self.children[neighbour] = self._links.now + self._links.hold_s
            return True
        return False

    def received(self, neighbour: int, message: Message) -> None:
        if isinstance(message, Answer):  # These two are nearly all, and `match` is slow.
            if search := self.trails.searches.get(message.search):
                search.answered(neighbour, message)
        elif isinstance(message, (Request, Probe)):
            self.trails.search(message.search, message.patience_ms).asked(neighbour, message)
        else:
            self._received_on_tree(neighbour, message)

    def _received_on_tree(self, neighbour: int, message: Message) -> None:
        match message:
            case Status() if neighbour == self.upstream:
                self._status(neighbour, message)
            case Status() if neighbour in self._former:
                self.send(neighbour, Join(self._joined_by, is_refresh=True), "join-refresh")
            case Status():
                self.send(neighbour, Detach(is_refusal=False), "detach")
            case Join():
                self._join(neighbour, message)
            case Offer():
                is_first_ball = message.is_ball and not self.trails.ball()
                kind = "answer" if is_first_ball or not message.is_ball else "ball-refresh"
                self.trails.flood(neighbour, message, kind)
            case RepairRequest() if neighbour in self.children and self.state is State.JOIN:
                self._offer_with_upstream(message)
            case Review() | Move() | Grant() if self.improvement:
                self.improvement.received(neighbour, message)
            case Detach(is_refusal=False):
                self.children.pop(neighbour, None)
            case Detach(is_refusal=True) if neighbour == self.upstream:
                self.trails.forget(self._joined_by)
                self._lose_upstream()

    def link_failed(self, neighbour: int) -> None:
        for search in self.trails.searches.values():
            search.give_up_on(neighbour)
        if neighbour == self.upstream:
            self._links.actions.append(Report("upstream-lost", f"as{neighbour}"))
            self._lose_upstream()
        if self.children.pop(neighbour, None) is None:
            return
        parameters = self._links.parameters
        if parameters.compares_repairs:  # Every leaf has to hear it, however far away.
            self.offer_repair(parameters.path_budget)
        else:
            # Two stages, as in a join: as far as the two ends' vicinity balls reach, then beyond.
            self.offer_repair(2 * parameters.vicinity)
            self._links.after(parameters.status_interval_s, "widen", self.channel)

    def tick(self) -> None:
        """Send the next S message at the source, and elsewhere check that they still come."""
        links, now = self._links, self._links.now
        if self.tick_due_s is not None:
            self._discount_stall(now - self.tick_due_s)
        self.tick_due_s = None
        next_tick_s = now + links.parameters.status_interval_s
        if self._is_anyone_due(next_tick_s):
            for due_s in self._expire_silent(now):
                if due_s < next_tick_s:
                    links.after(due_s - now, "hold", self.channel, due_s)
        if self.upstream == SITE:
            self._serial = max(self._serial + 1, round(now * 1000))  # Newer even after a restart.
            self._tell_children()
            self._announce_ball()
            return
        if self.upstream and links.has_come(self._confirmed_s + _PATIENT_HOLDS * links.hold_s):
            self.trails.forget(self._joined_by)
            self._detach()
            self._lose_upstream()
        elif links.has_come(self._confirmed_s + _STALE_HOLDS * links.hold_s):
            self._break()
        if now - self._told_s > QUIET_PERIODS * links.parameters.status_interval_s:
            self._tell_children()  # We are still here: the failure is further up.
            if self.upstream and self.state is State.FAIL:
                self.send(self.upstream, Join(self._joined_by, is_refresh=True), "join-refresh")

    def hold_time_ended(self, due_s: float) -> None:
        """Expire the silent neighbours whose hold time ends between two ticks.

        After a stall of our own, the next tick allows for it and decides.
        """
        if self._links.now - due_s <= _STALL_S:
            self._expire_silent(due_s)

    def _is_anyone_due(self, by_s: float) -> bool:
        is_child_due = self.children and min(self.children.values()) < by_s
        return bool(is_child_due or (self.upstream and self._upstream_due_s < by_s))

    def _expire_silent(self, now: float) -> list[float]:
        """Give up the neighbours that are overdue. Returns when each of the others is due."""
        due = {**self.children, **({self.upstream: self._upstream_due_s} if self.upstream else {})}
        for neighbour in [neighbour for neighbour, due_s in due.items() if due_s <= now]:
            if neighbour == SITE:
                del self.children[SITE]
            else:
                self._links.expire(neighbour, due[neighbour])
                self.link_failed(neighbour)
        return [due_s for due_s in due.values() if due_s > now]

    def settle(self) -> None:
        """Do what the branch's state calls for, after any event."""
        links = self._links
        if self.state is _IDLE and not self.children:
            return
        if not (self.children or self.upstream == SITE) and links.has_come(self._kept_until_s):
            self._detach()
            self._trigger(Trigger.UNWANTED)
            self._search, self._failed_searches, self._search_due_s = None, 0, 0.0
        else:
            if links.compares_repairs:
                self._take_cheapest_repair()
            if self.upstream is None:
                self._seek()
            elif self.improvement:
                self.improvement.settle()
        self._forward()
        if self.tick_due_s is None and self.state is not _IDLE:
            self.tick_due_s = links.now + links.parameters.status_interval_s
            links.after(links.parameters.status_interval_s, "tick", self.channel)

    def _forward(self) -> None:
        forwarding = None
        if self.children and self.upstream is not None:
            forwarding = (self.upstream, *self._former), tuple(sorted(self.children))
        if forwarding != self._forwarding:
            self._forwarding = forwarding
            upstreams, children = forwarding or ((None,), ())
            if len(upstreams) > 1:
                self._links.actions.insert(0, Merge(self.channel, upstreams, children))
            else:
                self._links.actions.insert(0, Forward(self.channel, upstreams[0], children))

    @property
    def is_forwarding(self) -> bool:
        return bool(self._forwarding)

    def _discount_stall(self, stall_s: float) -> None:
        """Time in which we ourselves were not running is no evidence against a neighbour."""
        if stall_s > _STALL_S:
            for child, due_s in self.children.items():
                self.children[child] = self._put_off(child, due_s, stall_s)
            if self.upstream:
                self._upstream_due_s = self._put_off(self.upstream, self._upstream_due_s, stall_s)
            self._confirmed_s = min(self._confirmed_s + stall_s, self._links.now)

    def _put_off(self, neighbour: int, due_s: float, stall_s: float) -> float:
        """Never beyond a new neighbour's time, since it may have been heard during the stall."""
        latest_s = math.inf if neighbour == SITE else self._due_s(neighbour)
        return min(due_s + stall_s, latest_s)

    def cost_to_tree(self, request: Request | Probe) -> int | None:
        """Return the cost that we answer a search with, or `None` if it goes on."""
        if isinstance(request, Probe):
            return self.improvement.cost_to_tree(request) if self.improvement else INFINITE
        if self.state is _JOIN:
            return 0
        ball = self.trails.ball() if self.trails.offers and self.state is _IDLE else None
        return ball.offer.cost if ball else None

    def _take_cheapest_repair(self) -> None:
        """The paper's repair: each leaf that is cut off chooses for itself."""
        is_cut_off_leaf = SITE in self.children and self.state not in (State.IDLE, State.JOIN)
        if is_cut_off_leaf and (repair := self.trails.compare_repairs()) is not None:
            self._graft(repair)

    def _seek(self) -> None:
        """Take a repair that is on offer, or else search: first the vicinity ball, then beyond."""
        parameters, now = self._links.parameters, self._links.now
        takes_first = self.state is not State.IDLE and not parameters.compares_repairs
        if takes_first and (repair := self.trails.latest_repair(parameters.hold_s)):
            self._graft(repair)
            return
        if not self._search and self._links.has_come(self._search_due_s):
            self._trigger(Trigger.SEARCHED)
            self._radii = parameters.radii()
            self._search = self._ask(self._links.random.getrandbits(64), self._radii.pop(0))
        while self._search and not self._search.is_open:
            if self._search.next_hop is not None and self._graft(self._search.number):
                return
            is_in_the_ball = self._radii[1:] and self._radii[0] <= parameters.vicinity
            if self.state is State.LOCAL_SEARCH and not is_in_the_ball:
                self._trigger(Trigger.NOT_FOUND)
            if self.state is not State.FAIL and self._radii:
                self._search = self._ask(self._search.number, self._radii.pop(0))
            else:
                self._trigger(Trigger.NOT_FOUND)
                self._search = None
                self._search_due_s = now + parameters.repair_wait_s * self._back_off()
                self._failed_searches += 1

    def _back_off(self) -> int:
        return 1 << min(self._failed_searches, _MOST_DOUBLINGS)

    def _ask(self, number: int, radius: int) -> Search:
        """Only the last stage grows more patient. A silent link would hold up each of them."""
        parameters, back_off = self._links.parameters, 1 if self._radii else self._back_off()
        patience_ms = round(1000 * parameters.search_timeout_s * back_off)
        search = self.trails.search(number, patience_ms)
        search.asked(None, Request(number, 0, parameters.budget(radius), patience_ms))
        return search

    def _graft(self, number: int) -> bool:
        """Take the upstream that a flood points to. If that was a child, the branch reverses."""
        if (neighbour := self.trails.next_hop(number)) is None:
            return False
        if neighbour != self.upstream:
            self._detach()
        self._take_upstream(neighbour, number)
        self.send(neighbour, Join(number), "join")
        return True

    def move_to(self, neighbour: int, number: int) -> None:
        """Take an upstream that already sends to us. The old one stays until its packets are in."""
        links, old = self._links, self.upstream
        if neighbour != old:
            self._former = tuple(far for far in (*self._former, old) if far and far != neighbour)
            self._take_upstream(neighbour, number)
            if old:
                links.actions.append(Report("moved", f"from as{old} to as{neighbour}"))
                links.after(links.parameters.search_timeout_s, "release", self.channel)

    def release_former(self) -> None:
        for neighbour in self._former:
            self.send(neighbour, Detach(is_refusal=False), "detach")
        self._former = ()

    def _take_upstream(self, neighbour: int, number: int) -> None:
        self.children.pop(neighbour, None)
        self.upstream, self._joined_by, self._search = neighbour, number, None
        self._confirmed_s, self._upstream_due_s = self._links.now, self._due_s(neighbour)
        self._trigger(Trigger.GRAFTED)

    def adopt(self, child: int) -> None:
        """Start to send to a neighbour, and confirm that if we are on the tree."""
        self.children[child] = self._due_s(child)
        if self.state is State.JOIN:
            self._serial += self.upstream == SITE
            self.send(child, Status(self._serial, is_broken=False), "confirmation")

    def _join(self, neighbour: int, join: Join) -> None:
        if neighbour in self.children and join.is_refresh:
            self.children[neighbour] = self._links.now + self._links.hold_s
            return
        if neighbour == self.upstream:
            if join.is_refresh:  # It was on its way when the branch reversed.
                return
            self.upstream = None
            self._break()
        self.adopt(neighbour)
        if self.state is State.JOIN:
            self._passing = join.search
            return
        # A refresh stands in for a J that was lost, but is no reason to change upstream.
        if self.trails.next_hop(join.search) != neighbour and not (
            join.is_refresh and self.upstream
        ):
            self._graft(join.search)
        if not self.upstream:
            del self.children[neighbour]
            self.send(neighbour, Detach(is_refusal=True), "detach")

    def _status(self, upstream: int, status: Status) -> None:
        links = self._links
        self._upstream_due_s = links.now + links.hold_s
        links.send(upstream, self.channel, Join(self._joined_by, True), "join-refresh")
        if status.is_broken:
            self._break()
        elif status.serial > self._serial:
            self._serial, self._confirmed_s = status.serial, self._links.now
            self._failed_searches, self._passing = 0, None
            if self.state is _JOIN:
                self._tell_children()
            else:
                self._trigger(Trigger.CONFIRMED)
                self._tell_children("confirmation")

    def _break(self) -> None:
        if self.improvement:
            self.improvement.final_in = 0
        if self.state is State.JOIN:
            self._trigger(Trigger.BROKEN)
            self._tell_children()
            passing, self._passing = self._passing, None
            if passing in self.trails.offers:
                self._graft(passing)

    def _lose_upstream(self) -> None:
        self.upstream = None
        self._search_due_s = self._links.now + self._links.parameters.offer_wait_s
        self._break()

    def _detach(self) -> None:
        if self.upstream:
            self.send(self.upstream, Detach(is_refusal=False), "detach")
        self.upstream = None
        self.release_former()
        if self.improvement:
            self.improvement.final_in = 0

    def offer_repair(self, radius: int) -> None:
        """Stay on the tree for a while, and offer a repair to the routers below a failure."""
        links = self._links
        if self.state is State.JOIN:
            self._kept_until_s = links.now + 2 * links.parameters.offer_wait_s
            number, budget = links.random.getrandbits(64), links.parameters.budget(radius)
            if links.compares_repairs:
                self._offer_with_upstream(RepairRequest(number, budget))
            else:
                self.trails.flood(None, Offer(number, 0, budget, is_ball=False), "answer")

    def _offer_with_upstream(self, request: RepairRequest) -> None:
        """All routers from a failure up to the source start one flood, each at a cost of 0."""
        known = self.trails.offers.get(request.search)
        if known and known.next_hop is None:  # It has come round a loop.
            return
        if self.upstream:
            self.send(self.upstream, request, "request")
        self.trails.flood(None, Offer(request.search, 0, request.budget, is_ball=False), "answer")

    def _announce_ball(self) -> None:
        parameters, now = self._links.parameters, self._links.now
        if parameters.source_ball and self._links.has_come(self._ball_due_s):
            kind = "ball-refresh" if self._ball_due_s else "answer"
            self._ball_due_s = now + parameters.refresh_s
            offer = Offer(self._serial, 0, parameters.budget(parameters.source_ball), is_ball=True)
            self.trails.flood(None, offer, kind)

    def _tell_children(self, kind: str = "status") -> None:
        self._told_s = self._links.now
        if neighbours := self.children.keys() - {SITE}:
            status = Status(self._serial, self.state is not _JOIN)
            for child in neighbours:
                self._links.send(child, self.channel, status, kind)

    def _due_s(self, neighbour: int) -> float:
        """When a new neighbour on the tree must have been heard from."""
        return self._links.now + self._links.hold_s + self._links.round_trip_s(neighbour)

    def _trigger(self, trigger: Trigger) -> None:
        self.state = TRANSITIONS.get((self.state, trigger), self.state)

    def send(self, neighbour: int, message: Message, kind: str) -> None:
        self._links.send(neighbour, self.channel, message, kind)
