"""The Map-Server's management of one channel: it plans a tree, and leads the members to it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import filterfalse

from controllers.agent import (
    Action,
    CancelTimer,
    Channel,
    Report,
    RoutesRead,
    SendDatagram,
    SetTimer,
)
from controllers.lcast import wire
from controllers.lcast.churn import has_churned, split_at_departures
from controllers.lcast.messages import Message, Notify, Register, Registration, Request
from controllers.lcast.moves import linger_s, start_moves
from controllers.lcast.offers import Offers
from controllers.lcast.pace import Pace
from controllers.lcast.parameters import Timers
from controllers.lcast.peers import Peers
from controllers.lcast.plan import mend
from controllers.lcast.protection import Protection
from controllers.lcast.rtrs import Rtrs
from controllers.lcast.strategies import Strategy, Tree
from controllers.lcast.timer import Timer

HYSTERESIS = 0.1
"""The share of its cost that a tree must save to replace another, if only time has passed."""
MAX_NOTIFIES = 16
"""How many Map-Notifies are written at once. The rest follow `PAUSE_S` later."""
PAUSE_S = 0.005
PATIENCE = 2
"""How many hold-offs `churn` waits for distances. Newcomers may never stop coming."""

Send = Callable[[str, Message, bytes], SendDatagram]


class Coordinator:
    def __init__(
        self,
        channel: Channel,
        strategy: Strategy,
        timers: Timers,
        secret: bytes,
        send: Send = wire.send,
        rtrs: Rtrs | None = None,
    ) -> None:
        self.overlay = strategy.overlay
        self._channel = channel
        self._strategy = strategy
        self._timers = timers
        self._secret, self._send = secret, send
        self._rtrs = rtrs
        self._pace = Pace()
        self._peers = Peers(self.overlay)
        self._protection = Protection(self.overlay) if timers.protects else None
        self._is_protection_due = False
        self._plan: Tree = {}
        self._mended: tuple[Tree, Strategy, int] | None = None
        """The plan when it was last known to be sound, and what for."""
        self._relearning = False
        """The view has gaps, as after a restart. Members that have the stream are left alone."""
        self._running: set[str] = set()
        """The timers that must not be put off by being set again."""
        self._is_behind = False
        """The view has changed since the plan was last revised."""
        self._lookups: dict[str, Request] = {}
        self._to_notify: dict[str, None] = {}
        self._unsure: set[str] = set()
        """Holds every member that has yet to acknowledge its parents, so that no other is asked."""
        self._optimised_for: Mapping[str, int] = {}
        """The members and their clients at the last optimisation."""
        self._hold_offs_waited = 0
        self._is_reconfigured = False
        """The operator has set parameters since the last new tree, and is waiting for another."""
        self._excess = 0

    def looked_up(self, request: Request, now: float) -> Iterator[Action]:
        """Answer a Map-Request, and keep the place until the member registers."""
        rloc, entries = request.rloc, self.overlay.entries
        if rloc not in entries and self.overlay.itr:
            is_rtr = self._rtrs is not None and rloc in self._rtrs.rlocs
            self.overlay.reserve(Registration(self._channel, rloc, int(not is_rtr), is_rtr=is_rtr))
            yield self._set("expire", self._timers.registration_timeout_s, rloc)
            self._lookups[rloc] = request
            yield from self._changed()
            yield from self._advance(now)
        elif rloc not in self._lookups:
            yield self._reply(request)

    def registered(self, register: Register, now: float) -> Iterator[Action]:
        registration, rloc = register.registration, register.registration.rloc
        if registration.withdrawn:
            yield self._send(rloc, Notify(register.nonce, self._channel, rloc), self._secret)
            yield CancelTimer(Timer(self._channel, "expire", rloc))
            yield from self._remove(rloc, now)
            return
        yield self._set("expire", self._timers.registration_timeout_s, rloc)
        known, itr = self.overlay.entries.get(rloc), self.overlay.itr
        if known is None and registration.parent:
            # It was given that parent by a Map-Server that knew more. Wait to hear from everyone.
            self._relearning = True
            yield self._set("relearnt", self._timers.register_interval_s + 2 * self._timers.retry_s)
        is_refresh = known is not None and known.registration == registration
        if known and registration.parent and registration.parent.rloc in known.registration.offers:
            self._offer_taken(rloc, registration.parent.rloc, now)
        changed = self.overlay.record(registration, register.nonce)
        entry = self.overlay.entries[rloc]
        entry.registered_at = now
        self._unsure.add(rloc)
        if entry.has_acknowledged and now > entry.assigned_at + self._timers.move_timeout_s:
            entry.superseded.clear()
        if self.overlay.itr != itr:
            yield from self._start_period()
            yield from self._solicit()
        if changed:
            yield from self._changed()
        if changed or not is_refresh or registration.peers:
            yield from self._advance(now, rloc)
        else:
            yield from self._notify(rloc)

    def routes_read(self, routes: RoutesRead) -> Iterator[Action]:
        if self._protection:
            self._protection.learn_routes(routes)
        if self._strategy.learn_routes(routes):
            yield from self._hold_off()

    def reconfigured(self, strategy: Strategy, timers: Timers) -> Iterator[Action]:
        self._strategy, self._timers, self._is_reconfigured = strategy, timers, True
        yield from self._start_period()
        yield from self._hold_off()

    def timer_fired(self, timer: Timer, now: float) -> Iterator[Action]:
        self._running.discard(timer.name)
        match timer.name:
            case "expire" if timer.rloc in self.overlay.entries:
                yield Report("registration-expired", f"{timer.rloc} for {self._channel}")
                yield from self._remove(timer.rloc, now)
            case "retry":
                yield from self._advance(now, *self._unacknowledged())
            case "batch" if self._is_behind:
                yield from self._advance(now)
            case "protect" if self._protection:
                self._is_protection_due = True
                yield from self._protection.read_routes(self._timers, now)
                yield from self._advance(now)
            case "solicit":
                yield from self._solicit()
            case "notify":
                yield from self._send_notifies()
            case "relearnt":
                self._relearning, self._plan = False, {}
                yield from self._hold_off()
                yield from self._advance(now)
            case "hold-off":
                yield from self._discover()
                yield from self._optimise(now, periodic=False)
            case "optimise":
                yield from self._start_period()
                yield from self._optimise(now, periodic=True)

    def _offer_taken(self, rloc: str, parent: str, now: float) -> None:
        entry = self.overlay.entries[rloc]
        if parent != entry.assigned:
            entry.assign(parent, now)
            if parent in entry.offers and rloc in self._plan:
                self._plan = {**self._plan, rloc: parent}

    def _solicit(self) -> Iterator[Action]:
        if self._rtrs and self.overlay.itr:
            for rloc, request in self._rtrs.solicit(self._channel, self.overlay):
                yield self._send(rloc, request, self._secret)
            yield self._set("solicit", self._timers.register_interval_s)

    def _remove(self, rloc: str, now: float) -> Iterator[Action]:
        if rloc in self.overlay.entries:
            self.overlay.remove(rloc)
            if not self._timers.measure_once:
                self.overlay.rtts.forget(rloc)
            yield from self._changed()
            yield from self._advance(now)

    def _optimise(self, now: float, periodic: bool) -> Iterator[Action]:
        """After a trigger the optimised tree is always adopted, so that the tree does not depend on
        the order of the joins. Otherwise it must be clearly better, so that noise moves nobody.
        """
        itr, strategy = self.overlay.itr, self._strategy
        strategy.learn_rtts()
        if itr and not self._relearning:
            if periodic or self._hold_offs_waited >= PATIENCE or strategy.is_ready():
                yield from self._replace_plan(itr, only_if_better=periodic)
            elif self._timers.trigger == "churn":
                self._hold_offs_waited += 1
                yield from self._hold_off()
        yield from self._start("batch", self._timers.batch_s)  # This was one batch's work.
        yield from self._advance(now)

    def _replace_plan(self, itr: str, only_if_better: bool) -> Iterator[Action]:
        strategy = self._strategy
        self._optimised_for, self._hold_offs_waited = dict(self.overlay.clients()), 0
        self._is_reconfigured &= only_if_better
        tree = strategy.optimise(itr, {}, list(self._optimised_for))
        if tree is None or tree == self._plan:
            return
        if only_if_better:
            to_beat = (1 - HYSTERESIS) * strategy.cost(itr, self._mended_plan())
            if strategy.cost(itr, tree) >= to_beat:
                return
        self._plan = tree
        yield Report("tree-optimised", f"{len(tree)} members of {self._channel}")

    def _advance(self, now: float, *also_notify: str) -> Iterator[Action]:
        """Bring the plan up to date with the view, and take every step towards it that is safe."""
        self._to_notify |= dict.fromkeys(also_notify)
        self._is_behind = "batch" in self._running
        if self._is_behind:
            return
        yield from self._start("batch", self._timers.batch_s)
        if self._strategy.learn_rtts():
            yield from self._changed()
        if self._timers.trigger == "churn":
            yield from self._follow_churn()
        if self._relearning or self._mended != (self._plan, self._strategy, self.overlay.shape):
            self._plan = self._mended_plan()
            self._mended = self._plan, self._strategy, self.overlay.shape
            yield from self._report_excess()
        plan = self._rtrs.in_use(self._plan, self.overlay) if self._rtrs else self._plan
        if self._protection:
            moved = list(self._protect(self._protection, now))
            yield from self._start("protect", self._timers.retry_s)
            due = plan
        else:
            due = {rloc: plan[rloc] for rloc in self.overlay.misplaced(plan)}
            moved = start_moves(
                self.overlay, plan, self._timers, self._pace, now, self._relearning, due
            )
        if self._rtrs and not self._relearning:
            moved += self._rtrs.release(plan, self.overlay, now)
        if self._timers.most_offers > 1:
            offers = Offers(plan, self._strategy)
            moved += offers.withdraw()
            for rloc in self._lookups.keys() & plan.keys():
                offers.make(rloc, self._timers.most_offers)
        self._unsure.update(moved)
        measuring = self._peers.assign(self._strategy.pairs_to_measure(), self._timers, now)
        self._to_notify |= dict.fromkeys((*moved, *measuring))
        yield from self._send_notifies()
        is_waiting = bool(self.overlay.misplaced(due))
        is_waiting |= bool(self._rtrs and self._rtrs.spare(plan, self.overlay))
        if is_waiting or self._peers.is_waiting or self._unacknowledged():
            yield from self._start("retry", self._timers.retry_s)
        yield from map(self._reply, self._lookups.values())
        self._lookups.clear()

    def _protect(self, protection: Protection, now: float) -> Iterator[str]:
        """Only orphans are served at once. The rest is too much work to do for every message."""
        yield from protection.place_orphans(self._plan, now)
        if self._is_protection_due and not self._relearning:
            self._is_protection_due = False
            yield from protection.revise(self._plan, self._strategy, self._timers, now)

    def _follow_churn(self) -> Iterator[Action]:
        itr, members = self.overlay.itr, self.overlay.clients()
        if "hold-off" not in self._running and has_churned(self._optimised_for, members):
            yield from self._hold_off()
        if set(filterfalse(members.__contains__, self._plan)).isdisjoint(self._plan.values()):
            return
        intact, cut_off = split_at_departures(self._plan, members)
        if not itr or not cut_off or self._relearning or itr not in self._plan.values():
            return
        if tree := self._strategy.optimise(itr, intact, cut_off):
            self._plan = tree
            yield Report("subtree-optimised", f"{len(cut_off)} members of {self._channel}")

    def _report_excess(self) -> Iterator[Action]:
        itr, before = self.overlay.itr, self._excess
        children = sum(parent == itr for parent in self._plan.values())
        self._excess = max(0, children - self._strategy.fanout(itr)) if itr else 0
        if self._excess > before:
            yield Report("fanout-exceeded", f"{itr} needs {children} children for {self._channel}")

    def _mended_plan(self) -> Tree:
        if self.overlay.itr is None:
            return {}
        members = self.overlay.clients()
        planned = {} if self._relearning else self._plan
        wishes: dict[str, str | None] = dict(planned)
        for gone in filterfalse(members.__contains__, planned):
            del wishes[gone]
        for newcomer in filterfalse(planned.__contains__, members):
            wishes[newcomer] = self.overlay.entries[newcomer].assigned
        return mend(self.overlay.itr, wishes, self._strategy)

    def _unacknowledged(self) -> list[str]:
        entries = self.overlay.entries
        self._unsure = {r for r in self._unsure if r in entries and not entries[r].has_acknowledged}
        return list(filter(self._unsure.__contains__, entries)) if self._unsure else []

    def _reply(self, request: Request) -> SendDatagram:
        rloc = request.rloc
        entry = self.overlay.entries.get(rloc) if rloc in self._plan else None
        reply = request.reply(entry.assigned if entry else None)
        if entry and entry.offers:
            reply = replace(reply, offers=tuple(p for p in entry.offers if p != entry.assigned))
        return self._send(rloc, reply, self._secret)

    def _send_notifies(self) -> Iterator[Action]:
        due = list(filter(self.overlay.entries.__contains__, self._to_notify))
        self._to_notify = dict.fromkeys(due[MAX_NOTIFIES:])
        for rloc in due[:MAX_NOTIFIES]:
            yield from self._notify(rloc)
        if self._to_notify:
            yield from self._start("notify", PAUSE_S)

    def _notify(self, rloc: str) -> Iterator[SendDatagram]:
        entry = self.overlay.entries[rloc]
        if entry.nonce is not None:
            linger = entry.linger_s
            may_have_chosen = self._timers.most_offers > 1 and entry.registration.former_parents
            if not self._protection and (may_have_chosen or not entry.has_acknowledged):
                linger = linger_s(self.overlay, rloc, self._timers)
            place = entry.assigned, linger, entry.peers, entry.second, entry.offers
            yield self._send(rloc, Notify(entry.nonce, self._channel, rloc, *place), self._secret)

    def _start_period(self) -> Iterator[Action]:
        if self.overlay.itr:
            yield self._set("optimise", self._timers.optimise_interval_s)
            yield from self._discover()

    def _discover(self) -> Iterator[Action]:
        if self.overlay.itr:
            yield from self._strategy.discover(self.overlay.itr)

    def _changed(self) -> Iterator[Action]:
        if self._timers.trigger == "change":
            yield from self._hold_off()

    def _hold_off(self) -> Iterator[Action]:
        timers, delay_s = self._timers, self._timers.hold_off_s
        if timers.trigger == "change":
            self._running.discard("hold-off")
            if not self._is_reconfigured:
                delay_s = max(delay_s, timers.hold_off_per_member_s * len(self.overlay.entries))
        yield from self._start("hold-off", delay_s)

    def _start(self, name: str, delay_s: float) -> Iterator[Action]:
        if delay_s and name not in self._running:
            self._running.add(name)
            yield self._set(name, delay_s)

    def _set(self, name: str, delay_s: float, rloc: str = "") -> SetTimer:
        return SetTimer(Timer(self._channel, name, rloc), delay_s)
