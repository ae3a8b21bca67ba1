"""BGP with an advertisement interval, whose routers try other paths before their final ones.

Every update is followed, from the last stable paths through each later change
of a session. docs/internals/simulator.md states the model.
"""

from __future__ import annotations

import heapq
import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import count, pairwise, product

from testbed.engine.bgp_model import Bgp, Epoch
from testbed.engine.stable_paths import Path, StablePaths
from topologies import Link, Topology, neighbour_role

_LONGEST_EXPLORATION = 64
"""In advertisement intervals. Each lengthens the paths that are tried by at least one AS."""
_ROLES = "customer", "peer", "provider"

Session = tuple[int, int]
"""A speaker, and the neighbour that listens."""


class ExploringBgp(Bgp):
    def __init__(
        self, topology: Topology, policy: str, advertisement_s: float, origins: Iterable[int] = ()
    ) -> None:
        """The updates for the prefixes of `origins` hold each other up, and any other's."""
        super().__init__(topology, policy)
        self.advertisement_s, self._origins = advertisement_s, frozenset(origins)
        self._settling_s *= _LONGEST_EXPLORATION
        self._settling_s += _LONGEST_EXPLORATION * advertisement_s
        self._updates: dict[frozenset[int], Updates] = {}

    @property
    def exploring_s(self) -> float:
        return self._settling_s

    def move_to(self, paths: StablePaths, now: float) -> None:
        super().move_to(paths, now)
        self._updates.clear()

    def next_hop(self, node: int, destination: int, now: float) -> tuple[int | None, float]:
        self._forget(now)
        path, until_s = self.updates(destination).path_at(node, destination, now)
        return path[1] if path[1:] else None, until_s

    def updates(self, destination: int) -> Updates:
        if (origins := self._origins | {destination}) not in self._updates:
            self._updates[origins] = Updates(self, self._epochs, sorted(origins))
        return self._updates[origins]

    def preference(self, node: int, path: Path) -> tuple[int, ...]:
        """Return what a router ranks a neighbour's path by. The least is the best."""
        topology, far = self.topology, path[0]
        is_plain = self._policy == "shortest"
        role = 0 if is_plain else _ROLES.index(neighbour_role(topology, node, far))
        return role, len(path), topology.tie_rank(node, far), far

    def offer(self, path: Path, listener: int) -> Path:
        """Return what a router with this path tells a neighbour, which may be nothing."""
        return path if path and self._exports(path, listener) else ()

    def _forget(self, now: float) -> None:
        """Forget all changes at once, since one exploration may run on into the next."""
        if self._epochs[1:] and now > self._epochs[-1].began_s + self._settling_s:
            del self._epochs[:-1]
            self._updates.clear()


class Updates:
    """The history of every router's paths to some origins. A session has one interval for all."""

    def __init__(self, bgp: ExploringBgp, epochs: Sequence[Epoch], origins: list[int]) -> None:
        self._bgp, self._origins = bgp, origins
        self._stable, self._out = epochs[0].paths, epochs[0].paths.out
        self._history: dict[tuple[int, int], list[tuple[float, Path]]] = {}
        self._sent: dict[tuple[Session, int], Path] = {}
        self._heard: dict[tuple[Session, int], Path] = {}
        self._free_s: dict[Session, float] = {}
        """When each session's advertisement interval ends."""
        self._waiting: dict[Session, set[int]] = {}
        """The origins whose paths have changed since each session's last update."""
        self._restarts: Counter[Link] = Counter()
        self._events: list[tuple[float, int, Callable[..., None], tuple[object, ...]]] = []
        self._turns, self._now = count(), -math.inf
        for before, epoch in pairwise(epochs):
            changed = sorted(before.paths.out ^ epoch.paths.out, key=lambda k: (k.a, k.b))
            self._at(epoch.began_s, self._change_sessions, changed, epoch.paths.out)
        while self._events:
            self._now, _, act, arguments = heapq.heappop(self._events)
            act(*arguments)

    def path_at(self, node: int, origin: int, time_s: float) -> tuple[Path, float]:
        """Return the path that a router has at some time, and when that next changes."""
        history = self._history.get((node, origin), [])
        place = bisect_right(history, time_s, key=lambda change: change[0])
        path = history[place - 1][1] if place else self._stable.path(node, origin, is_popular=True)
        return path, history[place][0] if history[place:] else math.inf

    def _at(self, time_s: float, act: Callable[..., None], *arguments: object) -> None:
        heapq.heappush(self._events, (time_s, next(self._turns), act, arguments))

    def _offer(self, session: Session, origin: int, time_s: float) -> Path:
        return self._bgp.offer(self.path_at(session[0], origin, time_s)[0], session[1])

    def _last(self, known: dict[tuple[Session, int], Path], session: Session, origin: int) -> Path:
        if (session, origin) not in known:
            known[session, origin] = self._offer(session, origin, -math.inf)
        return known[session, origin]

    def _change_sessions(self, links: list[Link], out: frozenset[Link]) -> None:
        self._out = out
        self._restarts.update(links)
        sessions = [ends for link in links for ends in ((link.a, link.b), (link.b, link.a))]
        for session in sessions:
            self._free_s.pop(session, None)
            self._waiting.pop(session, None)
        for route in product(sessions, self._origins):
            self._sent[route] = self._heard[route] = ()
        for session, origin in product(sessions, self._origins):
            self._choose(session[0], origin)
            self._tell(session, origin)

    def _choose(self, node: int, origin: int) -> None:
        if node == origin:
            return
        links = self._bgp.topology.links_at(node)
        speakers = (far for far, link in links.items() if link not in self._out)
        offers = (self._last(self._heard, (far, node), origin) for far in speakers)
        usable = [path for path in offers if path and node not in path]
        best = min(usable, key=lambda path: self._bgp.preference(node, path), default=None)
        if (path := (node, *best) if best else ()) != self.path_at(node, origin, self._now)[0]:
            self._history.setdefault((node, origin), []).append((self._now, path))
            for far in links:
                self._tell((node, far), origin)

    def _tell(self, session: Session, origin: int) -> None:
        """Have a session send its speaker's path, as soon as its interval allows."""
        if (link := self._bgp.topology.link(*session)) in self._out:
            return
        if session not in self._waiting:
            due_s = max(self._now, self._free_s.get(session, -math.inf))
            self._at(due_s, self._send, session, link, self._restarts[link])
        self._waiting.setdefault(session, set()).add(origin)

    def _send(self, session: Session, link: Link, restarts: int) -> None:
        if restarts != self._restarts[link]:
            return
        offers = {o: self._offer(session, o, self._now) for o in sorted(self._waiting.pop(session))}
        if news := {o: p for o, p in offers.items() if p != self._last(self._sent, session, o)}:
            self._sent |= {(session, origin): path for origin, path in news.items()}
            self._free_s[session] = self._now + self._bgp.advertisement_s
            arrives_s = self._now + self._bgp.crossing_s(link)
            self._at(arrives_s, self._hear, session, link, restarts, news)

    def _hear(self, session: Session, link: Link, restarts: int, news: dict[int, Path]) -> None:
        for origin, path in news.items() if restarts == self._restarts[link] else ():
            self._heard[session, origin] = path
            self._choose(session[1], origin)
