"""The Map-Server's view of one channel. All of it comes from messages, or from its own orders."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import compress, filterfalse
from operator import attrgetter, ne

from controllers.lcast.messages import Registration, Status
from controllers.lcast.rtts import Rtts
from controllers.wire.family import sort_key


@dataclass(slots=True)
class Entry:
    """What is known of one member."""

    registration: Registration
    nonce: int | None = None
    """The nonce of the member's latest Map-Register. `None` while it has only asked for a place."""
    assigned: str | None = None
    """The parent that the member has been told to use."""
    assigned_at: float = float("-inf")
    superseded: set[str] = field(default_factory=set)
    """The parents that were assigned earlier, in orders that the member may yet act on."""
    peers: tuple[str, ...] = ()
    """The members that this one has been told to measure."""
    unreachable: set[str] = field(default_factory=set)
    suspect: bool = False
    """Whether another member has lost this one since it last registered."""
    registered_at: float = float("-inf")
    second: str | None = None
    """The second parent that it has been told to use. This and the next two are `Protection`'s."""
    joined_at: float | None = None
    """When the member was first seen to have joined the parents that replace its former ones."""
    linger_s: float = 0.0
    """How long the member keeps its former parents. It is 0 until it may leave them."""
    offers: tuple[str, ...] = ()
    """The parents that the member has been offered, and that still stand."""

    def assign(self, parent: str | None, now: float) -> None:
        if self.assigned and not self.has_acknowledged:
            self.superseded.add(self.assigned)
        self.assigned, self.assigned_at = parent, now

    @property
    def possible_parents(self) -> set[str]:
        """Return every parent that the member takes packets from, or soon may."""
        parents = set(self.superseded)
        for uplink in self.registration.uplinks:
            parents.add(uplink.rloc)
        if self.assigned:
            parents.add(self.assigned)
        if self.second:
            parents.add(self.second)
        return parents

    @property
    def feeder(self) -> str | None:
        """Return the parent that it gets the stream from, as far as it can tell."""
        for uplink in self.registration.uplinks:
            if uplink.status is Status.UP:
                return uplink.rloc
        return None

    @property
    def has_acknowledged(self) -> bool:
        parent, second = self.registration.parent, self.registration.second
        if self.registration.offers != self.offers:
            return False
        has_second = self.second == (second.rloc if second else None)
        return has_second and self.assigned == (parent.rloc if parent else None)

    @property
    def is_attached(self) -> bool:
        return self.assigned is not None and self.feeder == self.assigned


class Overlay:
    def __init__(self) -> None:
        self.itr: str | None = None
        self.entries: dict[str, Entry] = {}
        """Each member's entry by its RLOC, the ITR's included."""
        self.rtts = Rtts()
        self.shape = 0
        """A counter that rises with each change that may make a sound tree unsound."""
        self.refits = 0
        """A counter that rises whenever a member's own fan-out may have changed."""
        self._clients: dict[str, int] = {}
        self._is_sorted = True
        self._leaving: set[str] = set()
        self.bereaved: set[str] = set()
        """A set that holds every member that has lost another, so that the rest can be skipped."""

    def clients(self) -> Mapping[str, int]:
        """Return the members that the tree must span, and how many clients each serves.

        Copy to keep.
        """
        if not self._is_sorted:
            rlocs, self._is_sorted = sorted(self._clients, key=sort_key), True
            self._clients = dict(zip(rlocs, map(self._clients.__getitem__, rlocs), strict=True))
        return self._clients

    def staying(self) -> list[str]:
        """Return the ITR and the members that are not leaving, in the order in which they came."""
        return list(filterfalse(self._leaving.__contains__, self.entries))

    def misplaced(self, plan: Mapping[str, str]) -> list[str]:
        """Return the members that have not been assigned their parent in `plan`, in its order."""
        assigned = map(attrgetter("assigned"), map(self.entries.__getitem__, plan))
        return list(compress(plan, map(ne, assigned, plan.values())))

    def reserve(self, registration: Registration) -> None:
        """Keep a place for one that has asked for a parent, and has yet to register."""
        self.entries[registration.rloc] = Entry(registration)
        self._index(registration.rloc)
        self.shape += 1

    def _index(self, rloc: str) -> None:
        """Bring `clients` and `staying` up to date with one member."""
        entry = self.entries.get(rloc)
        is_wanted = entry and (entry.registration.clients or entry.registration.is_rtr)
        if entry and is_wanted and rloc != self.itr and not entry.suspect:
            self._is_sorted &= rloc in self._clients
            self._clients[rloc] = entry.registration.clients
        else:
            self._clients.pop(rloc, None)
        self._leaving.discard(rloc)
        if entry and entry.registration.is_leaving:
            self._leaving.add(rloc)

    def can_reach(self, a: str, b: str) -> bool:
        return b not in self.entries[a].unreachable and a not in self.entries[b].unreachable

    def separated(self) -> set[str]:
        """Return both ends of each pair of members that cannot reach each other."""
        lost = {rloc: self.entries[rloc].unreachable for rloc in self.bereaved}
        return {end for rloc, others in lost.items() if others for end in (rloc, *others)}

    def reachable(self, a: str, others: Iterable[str]) -> list[str]:
        return [b for b in others if self.can_reach(a, b)] if self.bereaved else list(others)

    def is_fed(self, rloc: str) -> bool:
        """Return whether a chain of working tunnels leads from the ITR to `rloc`."""
        hop: str | None = rloc
        for _ in self.entries:
            if hop == self.itr:
                return True
            if hop not in self.entries or (entry := self.entries[hop]).suspect:
                return False
            hop = entry.assigned and entry.feeder  # An RTR with none is about to leave its feeder.
        return False

    def upstream_of(self, rlocs: Iterable[str]) -> set[str]:
        """Return `rlocs` and all whose packets may reach them, including unknown parents."""
        found = set(rlocs)
        pending = list(found)
        while pending:
            if entry := self.entries.get(pending.pop()):
                parents = entry.possible_parents
                parents.update(entry.registration.offers)
                pending += (parents := parents - found)
                found |= parents
        return found

    def record(self, registration: Registration, nonce: int) -> bool:
        """Take in a Map-Register. The result says whether it bears on the best tree."""
        rloc, itr = registration.rloc, self.itr
        entry = self.entries[rloc] = self.entries.get(rloc) or Entry(registration)
        changed = entry.nonce is None or entry.suspect
        changed |= bool(entry.registration.clients) != bool(registration.clients)
        changed |= (is_refit := entry.registration.fanout != registration.fanout)
        self.refits += is_refit or (entry.nonce is None and registration.fanout is not None)
        changed |= entry.registration.is_rtr != registration.is_rtr
        is_released = registration.is_rtr and entry.nonce is not None
        entry.offers = tuple(offer for offer in registration.offers if offer in entry.offers)
        is_recount = entry.registration.clients != registration.clients
        entry.registration, entry.nonce, entry.suspect = registration, nonce, False
        if registration.is_itr:
            changed |= self.itr != rloc
            self.itr, entry.assigned, entry.second = rloc, None, None
        elif self.itr == rloc:
            changed, self.itr = True, None
        if entry.assigned is None and registration.parent and not is_released:
            entry.assigned = registration.parent.rloc
            entry.second = registration.second.rloc if registration.second else None
        self._index(rloc)
        if itr and itr != self.itr:
            self._index(itr)
        if changed := self._record_neighbours(entry) or changed:
            self.shape += 1
        return changed or is_recount

    def remove(self, rloc: str) -> None:
        self.refits += self.entries.pop(rloc).registration.fanout is not None
        self._index(rloc)
        self.shape += 1
        if rloc == self.itr:
            self.itr = None
        self.bereaved.discard(rloc)
        for other in self.bereaved:
            self.entries[other].unreachable.discard(rloc)

    def _record_neighbours(self, entry: Entry) -> bool:
        registration, before = entry.registration, set(entry.unreachable)
        for neighbour in (*registration.peers, *registration.uplinks):
            if (other := self.entries.get(neighbour.rloc)) is None:
                continue
            if neighbour.rtt_ms is not None:
                entry.unreachable.discard(neighbour.rloc)
                self.rtts.record(registration.rloc, neighbour.rloc, neighbour.rtt_ms)
            elif neighbour.status is Status.DOWN and neighbour.rloc not in before:
                entry.unreachable.add(neighbour.rloc)
                self.bereaved.add(registration.rloc)
                other.suspect = True
                self._index(neighbour.rloc)
        return entry.unreachable != before
