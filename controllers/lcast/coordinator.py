"""The Map-Server's management of one channel: it plans a tree, and leads the members to it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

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
from controllers.lcast.messages import Notify, Register, Registration, Request
from controllers.lcast.moves import linger_s, start_moves
from controllers.lcast.overlay import Entry
from controllers.lcast.parameters import Timers
from controllers.lcast.plan import mend
from controllers.lcast.strategies import Strategy, Tree
from controllers.lcast.timer import Timer

HYSTERESIS = 0.1
"""The share of its cost that a tree must save to replace another, if only time has passed."""
MAX_PEERS = 24
"""How many peers a member measures at once. Their RTTs fit in one Map-Register of 1,500 bytes."""


class Coordinator:
    def __init__(self, channel: Channel, strategy: Strategy, timers: Timers, secret: bytes) -> None:
        self.overlay = strategy.overlay
        self._channel = channel
        self._strategy = strategy
        self._timers = timers
        self._secret = secret
        self._plan: Tree = {}
        self._relearning = False
        """The view has gaps, as after a restart. Members that have the stream are left alone."""
        self._retry_is_set = False

    def looked_up(self, request: Request, now: float) -> Iterator[Action]:
        """Answer a Map-Request, and keep the place until the member registers."""
        rloc, entries = request.rloc, self.overlay.entries
        if rloc not in entries and self.overlay.itr:
            entries[rloc] = Entry(Registration(self._channel, rloc, clients=1))
            yield self._set("expire", self._timers.registration_timeout_s, rloc)
            yield self._hold_off()
            yield from self._advance(now)
        parent = entries[rloc].assigned if rloc in self._plan else None
        yield wire.send(rloc, request.reply(parent), self._secret)

    def registered(self, register: Register, now: float) -> Iterator[Action]:
        registration, rloc = register.registration, register.registration.rloc
        if registration.withdrawn:
            yield wire.send(rloc, Notify(register.nonce, self._channel, rloc), self._secret)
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
        changed = self.overlay.record(registration, register.nonce)
        entry = self.overlay.entries[rloc]
        if entry.has_acknowledged and now > entry.assigned_at + self._timers.move_timeout_s:
            entry.superseded.clear()
        if self.overlay.itr != itr:
            yield from self._start_period()
        if changed:
            yield self._hold_off()
        if changed or not is_refresh or registration.peers:
            yield from self._advance(now, rloc)
        else:
            yield from self._notify(rloc)

    def routes_read(self, routes: RoutesRead) -> Iterator[Action]:
        if self._strategy.learn_routes(routes):
            yield self._hold_off()

    def reconfigured(self, strategy: Strategy, timers: Timers) -> Iterator[Action]:
        self._strategy, self._timers = strategy, timers
        yield from self._start_period()
        yield self._hold_off()

    def timer_fired(self, timer: Timer, now: float) -> Iterator[Action]:
        match timer.name:
            case "expire" if timer.rloc in self.overlay.entries:
                yield Report("registration-expired", f"{timer.rloc} for {self._channel}")
                yield from self._remove(timer.rloc, now)
            case "retry":
                self._retry_is_set = False
                yield from self._advance(now, *self._unacknowledged())
            case "relearnt":
                self._relearning, self._plan = False, {}
                yield self._hold_off()
                yield from self._advance(now)
            case "hold-off":
                yield from self._discover()
                yield from self._optimise(now, periodic=False)
            case "optimise":
                yield from self._start_period()
                yield from self._optimise(now, periodic=True)

    def _remove(self, rloc: str, now: float) -> Iterator[Action]:
        if rloc in self.overlay.entries:
            self.overlay.remove(rloc)
            yield self._hold_off()
            yield from self._advance(now)

    def _optimise(self, now: float, periodic: bool) -> Iterator[Action]:
        """After a change the optimised tree is always adopted, so that the tree does not depend on
        the order of the joins. Otherwise it must be clearly better, so that noise moves nobody.
        """
        itr, strategy = self.overlay.itr, self._strategy
        strategy.learn_rtts()
        if itr and not self._relearning and (periodic or strategy.is_ready()):
            tree = strategy.optimise(itr, self._plan)
            to_beat = (1 - HYSTERESIS) * strategy.cost(itr, self._plan)
            if tree != self._plan and (not periodic or strategy.cost(itr, tree) < to_beat):
                self._plan = tree
                yield Report("tree-optimised", f"{len(tree)} members of {self._channel}")
        yield from self._advance(now)

    def _advance(self, now: float, *also_notify: str) -> Iterator[Action]:
        """Bring the plan up to date with the view, and take every step towards it that is safe."""
        if self._strategy.learn_rtts():
            yield self._hold_off()
        self._plan = self._mended_plan()
        moved = start_moves(self.overlay, self._plan, self._timers, now, self._relearning)
        for rloc in dict.fromkeys((*also_notify, *moved, *self._assign_peers())):
            yield from self._notify(rloc)
        entries = self.overlay.entries
        is_waiting = any(entries[rloc].assigned != parent for rloc, parent in self._plan.items())
        if (is_waiting or self._unacknowledged()) and not self._retry_is_set:
            self._retry_is_set = True
            yield self._set("retry", self._timers.retry_s)

    def _mended_plan(self) -> Tree:
        if self.overlay.itr is None:
            return {}
        members = self.overlay.clients()
        planned = {} if self._relearning else self._plan
        wishes: dict[str, str | None] = {m: planned[m] for m in planned if m in members}
        wishes |= {m: self.overlay.entries[m].assigned for m in members if m not in planned}
        return mend(self.overlay.itr, wishes, self._strategy)

    def _assign_peers(self) -> Iterator[str]:
        """Give each member its peers to measure, and list the members that have new ones.

        A member also watches those it has lost, or they would be shunned for ever.
        """
        wanted = defaultdict(set)
        for rloc, peer in self._strategy.pairs_to_measure():
            wanted[rloc].add(peer)
        for rloc, entry in self.overlay.entries.items():
            peers = sorted((p in entry.rtts_ms, p) for p in wanted[rloc] - entry.unreachable)
            told = entry.peers
            entry.peers = (*sorted(entry.unreachable), *(p for _, p in peers))[:MAX_PEERS]
            if set(entry.peers).difference(told):
                yield rloc

    def _unacknowledged(self) -> list[str]:
        return [rloc for rloc, entry in self.overlay.entries.items() if not entry.has_acknowledged]

    def _notify(self, rloc: str) -> Iterator[SendDatagram]:
        entry = self.overlay.entries[rloc]
        if entry.nonce is not None:
            linger = 0.0 if entry.has_acknowledged else linger_s(self.overlay, rloc, self._timers)
            notify = Notify(entry.nonce, self._channel, rloc, entry.assigned, linger, entry.peers)
            yield wire.send(rloc, notify, self._secret)

    def _start_period(self) -> Iterator[Action]:
        if self.overlay.itr:
            yield self._set("optimise", self._timers.optimise_interval_s)
            yield from self._discover()

    def _discover(self) -> Iterator[Action]:
        if self.overlay.itr:
            yield from self._strategy.discover(self.overlay.itr)

    def _hold_off(self) -> SetTimer:
        return self._set("hold-off", self._timers.hold_off_s)

    def _set(self, name: str, delay_s: float, rloc: str = "") -> SetTimer:
        return SetTimer(Timer(self._channel, name, rloc), delay_s)
