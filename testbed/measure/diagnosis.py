"""`why as40`: where the stream stops, from a traced packet and the forwarding state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Protocol

from controllers.protocol import DataPlane
from testbed.config import link_values
from testbed.engine.faults import Faults, LinkState
from testbed.engine.interface import PlaneReader, RouteReader
from testbed.engine.observations import Encapsulation, Hop, Stream
from testbed.engine.shaping import Shapings
from testbed.measure.obstacles import Obstacles
from testbed.measure.protection import first_and_second
from testbed.measure.trees import links_of, parents_of
from topologies import Topology, as_name, routes_to
from topologies.routing import ANY_PATH

_BROKEN = {LinkState.DOWN: "is down", LinkState.DROP: "silently drops it"}
_MOST_NAMED = 6
_UNKNOWN = "the cause is not known"


class _Engine(PlaneReader, RouteReader, Protocol): ...


class Diagnosis:
    def __init__(
        self,
        engine: _Engine,
        stream: Stream,
        topology: Topology,
        faults: Faults,
        shapings: Shapings | None = None,
        policy: str = "shortest",
        data_plane: DataPlane = DataPlane.CHANNELS,
    ) -> None:
        self._data_plane = data_plane
        self._shapings = shapings = shapings or Shapings(topology)
        self._obstacles = Obstacles(topology, faults, shapings, policy, stream.source)
        self._named: tuple[int, ...] = ()
        """The AS or the link that `_stop` has found to be at fault."""
        self._engine, self._stream = engine, stream
        self._topology, self._faults = topology, faults
        self._trace = engine.trace(stream)
        self._parents = parents_of(self._trace)
        self._is_overlay = any(hop.tunnel for hop in self._trace.hops)
        self._native = {child: far for far, child in self._trace.links_to_relays or ()}
        self._parents |= self._native
        if not self._is_overlay:  # Then each router is a member, and its neighbour its parent.
            self._parents = {child: parent for parent, child in reversed(links_of(self._trace))}
            self._parents.pop(stream.source, None)
            if self._trace.primary_upstreams:
                self._parents |= {child: far for far, child in first_and_second(self._trace)[0]}

    def explain(self, node: int, known_cause: str | None = None) -> str:
        name, source = as_name(node), self._stream.source
        if node == source:
            return f"{name} is the source"
        if node not in self._stream.members:
            return f"{name} has not joined"
        if node in self._trace.reached:
            return f"{name} gets the stream: {self._route_to(node)}"
        for dead in node, source:
            if dead in self._faults.nodes:
                return f"{name} gets nothing: {as_name(dead)} is down"
        if known_cause:
            return f"{name} gets nothing: {known_cause}"
        self._named = ()
        is_handed_over = Hop(node, None, None) in self._trace.hops and not self._is_overlay
        if is_handed_over and self._data_plane.is_coded:
            stop = f"{name} has paths from the source, but gets too little of the stream to decode"
        elif is_handed_over:
            where = f"the stream enters its site ({self._route_to(node)})"
            stop = f"{name} gets nothing: {where}, but does not reach its host; {_UNKNOWN}"
        elif self._data_plane.is_bidirectional:
            stop = f"{name} gets nothing: {self._stop_on_shared_tree(node)}"
        elif not self._engine.plane.has_upstreams:
            stop = f"{name} gets nothing: {self._stop_by_packets(node)}"
        else:
            stop = f"{name} gets nothing: {self._stop(node)}"
        return "; ".join([stop, *self._obstacles.remarks(node, self._named)])

    def _path(self, parent: int, child: int) -> list[int]:
        """How far the parent's copy for the child came."""
        hops = self._trace.hops
        onward = {h.upstream: h.downstream for h in hops if h.tunnel == (parent, child)}
        if not onward:  # A multicast tunnel branches, so it is followed back from the child.
            back = {h.downstream: h.upstream for h in hops if h.tunnel == (parent, parent)}
            while before := back.pop(child, None):
                onward[before], child = child, before
        path = [parent]
        while (hop := onward.get(path[-1])) and hop not in path:
            path.append(hop)
        return path

    def _route_to(self, node: int) -> str:
        """Such as `as12 > as1 > [as6] > as40`, with brackets around the sites that relay."""
        steps, seen = [as_name(node)], set()
        while node in self._parents and node not in seen:
            seen.add(node)
            parent = self._parents[node]
            between = map(as_name, self._path(parent, node)[1:-1])
            is_tunnelled = self._is_overlay and node not in self._native
            relays = is_tunnelled and parent != self._stream.source
            steps = [f"[{as_name(parent)}]" if relays else as_name(parent), *between, *steps]
            node = parent
        return " > ".join(steps)

    def _stop(self, node: int) -> str:
        """Climb the forwarding state to the first AS that has the stream, and look below it."""
        climbed = set()
        while node not in climbed:
            climbed.add(node)
            if node in self._faults.nodes:
                self._named = (node,)
                return f"its stream comes through {as_name(node)}, which is down"
            upstreams = self._engine.upstreams(self._stream, node)
            if not upstreams:
                return f"{as_name(node)} has no upstream for the channel"
            for parent in upstreams:
                if parent == self._stream.source or parent in self._parents:
                    return self._stop_between(parent, node)
            node = upstreams[0]
        return f"the forwarding state loops at {as_name(node)}"

    def _stop_by_packets(self, node: int) -> str:
        """Find the nearest switch that has the stream, where tables name no upstream."""
        source = self._stream.source
        if node in self._parents:
            where = f"the stream reaches {self._route_to(node)}, which does not pass it to its host"
            return where + self._uncontrolled(node)
        towards = routes_to(self._topology, node, ANY_PATH)
        last = min((source, *self._parents), key=lambda each: (towards[each].hops, each))
        onward = towards[last].next_hop
        assert onward
        where = f"the stream comes no nearer than {self._route_to(last)}"
        if fault := self._fault(last, onward):
            return f"{where}, whose link to {as_name(onward)} {fault}"
        return f"{where}, and is not seen at {as_name(onward)}{self._uncontrolled(last)}"

    def _uncontrolled(self, node: int) -> str:
        if self._engine.has_sessions(node):
            return "; `dpctl dump-flows` shows what the controller has installed"
        return f"; {as_name(node)} has no controller"

    def _stop_on_shared_tree(self, node: int) -> str:
        """Search outwards along the trees' links, which have no upstream, for the stream."""
        if node in self._parents:
            return f"the stream reaches {self._route_to(node)}, which does not pass it to its site"
        links: defaultdict[int, set[int]] = defaultdict(set)
        for router, state in self._engine.plane.forwarding():
            links[router].update(state.downstream)
        if not links[node]:
            return f"{as_name(node)} has no link on any shared tree"
        branch = [node]
        for child in branch:
            for far in sorted(links[child].difference(branch)):
                if far == self._stream.source or far in self._parents:
                    return self._stop_at_tree_router(far, child, links)
                branch.append(far)
        names = ", ".join(map(as_name, sorted(branch)[:_MOST_NAMED]))
        more = " and others" * (len(branch) > _MOST_NAMED)
        return f"its links on shared trees lead to {names}{more}, none of which gets the stream"

    def _stop_at_tree_router(self, node: int, child: int, links: Mapping[int, set[int]]) -> str:
        """Say why a router that has seen the packet did not get it to `child`."""
        where = f"the stream stops at {self._route_to(node)}"
        parent = self._parents.get(node)
        if parent and node in links[parent] and parent not in links[node]:
            return f"{where}, which has no link back to {as_name(parent)} on any shared tree"
        if child not in links[node] and not self._fault(node, child):
            return f"{where}, which has no link to {as_name(child)} on any shared tree"
        return f"{where}, {self._loss(node, child)}"

    def _is_forwarded(self, parent: int, child: int) -> bool:
        """Say whether a router's state has a neighbour as an output. BIER's routes have it."""
        return not self._data_plane.lists_outputs or any(
            (router, state.channel) == (parent, self._stream.channel) and child in state.downstream
            for router, state in self._engine.plane.forwarding()
        )

    def _loss(self, sender: int, receiver: int) -> str:
        """Describe a link at whose far end the packet was not seen."""
        link = f"whose link to {as_name(receiver)}"
        if fault := self._fault(sender, receiver):
            return f"{link} {fault}"
        shaping = self._shapings.of(sender, receiver)
        limits = {"loss": shaping.loss, "bandwidth_mbps": shaping.bandwidth_mbps}
        if words := link_values.as_words({k: v for k, v in limits.items() if v}):
            self._named = sender, receiver
            return f"{link} has {words}, which may have dropped the packet that was followed"
        return f"and is not seen at {as_name(receiver)}; {_UNKNOWN}"

    def _stop_between(self, parent: int, child: int) -> str:
        start = None, parent, (parent, child)
        is_sent = Hop(*start) in self._trace.hops or Encapsulation(*start) in self._trace.hops
        is_overlay = self._is_overlay and self._trace.links_to_relays is None
        if not (is_overlay or is_sent) and child in self._topology.neighbours(parent):
            where = f"the stream stops at {self._route_to(parent)}"
            if fault := self._fault(parent, child):
                return f"{where}, whose link to {as_name(child)} {fault}"
            if self._parents.get(child) == parent:
                return f"{where} > {as_name(child)}, which does not pass it on"
            if self._is_forwarded(parent, child):
                return f"{where}, {self._loss(parent, child)}"
        if not is_sent:
            return f"the stream stops at {as_name(parent)}, which sends {as_name(child)} no copy"
        path = self._path(parent, child)
        last, where = path[-1], f"the stream stops at {as_name(path[-1])}"
        if len(path) > 1:
            where += f" ({' > '.join(map(as_name, path))})"
        if last == child:
            return f"{where}, which does not pass it on"
        hop = self._engine.next_hop(last, child)
        if hop is None:
            return f"{where}, which has no route to {as_name(child)}"
        if hop in path:
            return f"{where}, whose route to {as_name(child)} loops back to {as_name(hop)}"
        return f"{where}, {self._loss(last, hop)}"

    def _fault(self, sender: int, receiver: int) -> str | None:
        fault = _BROKEN.get(self._faults.state(self._topology.link(sender, receiver)))
        if not fault and self._shapings.of(sender, receiver).loss == 1:
            fault = "has a loss of 100%"
        if fault:
            self._named = sender, receiver
        return fault
