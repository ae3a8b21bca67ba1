"""ALMI's session controller: it joins the leaders in a minimum spanning tree. Its state is soft."""

from __future__ import annotations

from collections.abc import Mapping

from controllers.agent import Context, Event, Report
from controllers.im import messages as m
from controllers.im.parameters import Parameters
from controllers.im.station import Station
from controllers.im.survey import RttsGiven, Survey


class Coordinator(Station):
    """The coordinator of Island Multicast, which builds a tree over the islands' leaders."""

    def __init__(self, context: Context, parameters: Parameters) -> None:
        super().__init__(context, parameters)
        self.leaders: dict[str, float] = {}
        """The time at which each leader last registered."""
        self.parents: dict[str, str] = {}
        """Each leader's parent. While there is a root, they form a tree over all the leaders."""
        self._root: str | None = None
        self._survey = Survey()
        self._improvable = False
        self._unconfirmed: set[str] = set()
        """The leaders that have not yet registered with the parent that they were given."""

    def state(self) -> Mapping[str, int]:
        return {"pairs_measured": self._survey.pairs_measured}

    def parent_for(self, leader: str, root: str) -> str:
        """Return a new leader's parent until the tree is next optimised."""
        return self._survey.nearest(leader)

    def tree_from(self, root: str) -> dict[str, str]:
        return self._survey.spanning_tree(root, self.parents, self.parameters.hysteresis)

    def probes_for(self, leader: str) -> tuple[str, ...]:
        return self._survey.unmeasured(leader, self.parameters.probes)

    def hear(self, sender: str, message: m.Message, multicast: bool) -> None:
        match message:
            case m.Register():
                self._register(sender, message)
            case m.Leave():
                self._remove([sender])
            case m.Error(failed):
                # If it is alive after all, its next registration brings it back.
                self._remove([failed])

    def notice(self, event: Event) -> None:
        if isinstance(event, RttsGiven):
            self._survey.take(event)
            self._optimise()

    def beat(self, refresh: bool) -> None:
        for leader in sorted(self._unconfirmed):
            self.send(leader, m.Place(self.parents[leader]))
        if refresh:
            self._remove([leader for leader, at in self.leaders.items() if self.expired(at)])
            if self._improvable:
                self._optimise()

    def _register(self, leader: str, register: m.Register) -> None:
        is_new = leader not in self.leaders
        self.leaders[leader] = self.now
        if is_new:
            self._admit(leader, register)
        for other, rtt_ms in register.rtts_ms:
            self._survey.record(leader, other, rtt_ms)
            self._improvable = True
        if self._root is None:
            return
        parent = self.parents.get(leader)
        if parent == register.parent:
            self._unconfirmed.discard(leader)
        elif parent:
            self._unconfirmed.add(leader)
        self.send(leader, m.Place(parent, self.probes_for(leader)))

    def _admit(self, leader: str, register: m.Register) -> None:
        self._survey.add(leader, register.position)
        self._improvable = True
        if self._root:
            self.parents[leader] = self.parent_for(leader, self._root)
        elif register.is_source:
            self._root = leader
            self._optimise()

    def _remove(self, leaders: list[str]) -> None:
        """The root stays, whatever is said of it: there is no other way to the stream."""
        gone = [leader for leader in leaders if leader in self.leaders and leader != self._root]
        for leader in gone:
            del self.leaders[leader]
            self._survey.remove(leader)
            self.parents.pop(leader, None)
            self._unconfirmed.discard(leader)
        if any(leader in self.parents.values() for leader in gone):
            self._optimise()

    def _optimise(self) -> None:
        if self._root is None:
            return
        former, self.parents = self.parents, self.tree_from(self._root)
        self._improvable = False
        moved = [leader for leader, parent in self.parents.items() if former.get(leader) != parent]
        for leader in moved:
            self._unconfirmed.add(leader)
            self.send(leader, m.Place(self.parents[leader]))
        if moved:
            self.act(Report("tree-optimised", f"{len(moved)} of {len(self.parents)} moved"))
