"""A router of a BEAM domain. It hands each event to the part that it concerns."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from controllers import agent
from controllers.agent import Action, Agent, Context, Event, Report
from controllers.beam.bootstrap import Bootstrap
from controllers.beam.core import Core
from controllers.beam.edge import Edge
from controllers.beam.messages import Kind, decode, number_of
from controllers.beam.outbox import Outbox
from controllers.beam.parameters import Baseline
from controllers.beam.trees import Trees
from controllers.wire import MalformedMessage

_FOR_AN_EDGE = Kind.B_JOIN_ACK, Kind.B_TREE_SWITCH, Kind.B_CORE_CHANGE, Kind.B_SEND_ACK
_LOST_S = 1.5
"""A core with no route for this long has failed. Routes go for less while BGP converges."""


class Router(Agent):
    """A BEAM router, which may be an edge router and a core too."""

    def __init__(self, context: Context, parameters: Baseline, aggregates: bool = True) -> None:
        self._outbox = outbox = Outbox(context, parameters)
        self._trees = Trees(outbox)
        self._edge = Edge(outbox, self._trees, aggregates)
        self._core = Core(outbox, self._trees)
        self._appointed = [number_of(address) for address in context.appointed.values()]
        is_candidate = outbox.address in self._appointed
        self._is_core = aggregates and is_candidate
        self._bootstrap: Bootstrap | None = None
        if parameters.bootstrap:
            self._bootstrap = Bootstrap(outbox, context.neighbours, is_candidate, self._set_cores)

    def handle(self, event: Event, now: float) -> list[Action]:
        outbox = self._outbox
        outbox.now, outbox.actions = now, []
        try:
            if type(event) is agent.DatagramReceived:  # Most are, and `match` is slow.
                self._heard(number_of(event.sender), *decode(event.payload))
            else:
                self._dispatch(event)
        except MalformedMessage as error:
            outbox.actions.append(Report("malformed", str(error)))
        return outbox.actions

    def state(self) -> dict[str, int]:
        return {
            "trees": len(self._trees.children),
            "groups": len(self._edge.groups),
            "managed_groups": len(self._core.groups),
            "managed_trees": len(self._core.matcher.trees),
        }

    def _dispatch(self, event: Event) -> None:
        outbox = self._outbox
        match event:
            case agent.MembershipChanged():
                self._edge.set_member(number_of(event.channel.group), event.clients > 0)
            case agent.TimerFired():
                self._timer_fired(event.key)
            case agent.NeighbourMessageReceived(neighbour, payload) if neighbour:
                self._heard_on_link(neighbour, *decode(payload))
            case agent.SourceStarted(channel):
                self._edge.set_sender(number_of(channel.group))
            case agent.RouteChanged(address, neighbour):
                self._trees.reroute(core := number_of(address), neighbour)
                if neighbour is None:
                    outbox.after(_LOST_S, "lost", core)
                else:
                    outbox.actions.append(agent.CancelTimer(("lost", core)))
                    if core in outbox.lost_cores:
                        outbox.lost_cores.remove(core)
                        self._follow_cores()
            case agent.LinkChanged(neighbour, up=False):
                self._trees.refreshed(neighbour, ())
            case agent.LinkChanged(neighbour, up=True) if self._bootstrap:
                self._bootstrap.hand_over(neighbour)
            case agent.Started():
                if self._bootstrap:
                    self._bootstrap.elect()
                else:
                    self._set_cores(self._appointed)
                outbox.after(outbox.random.random() * outbox.parameters.refresh_s, "refresh")
                self._report_unused_weight()
            case agent.ParametersChanged(parameters):
                outbox.parameters = parameters
                self._follow_cores()
                self._report_unused_weight()

    def _set_cores(self, cores: Sequence[int]) -> None:
        if list(cores) != self._outbox.cores:
            for dropped in sorted(set(self._outbox.cores).difference(cores)):
                self._core.core_lost(dropped)
            self._outbox.cores = list(cores)
            for core in cores:
                self._trees.add_core(core)
            self._follow_cores()

    def _follow_cores(self) -> None:
        self._edge.follow_cores()
        if self._is_core:
            self._core.follow_cores()

    def _report_unused_weight(self) -> None:
        outbox = self._outbox
        is_first_core = self._is_core and outbox.address == min(self._appointed)
        if is_first_core and outbox.parameters.load_weight and not outbox.parameters.core_switch:
            detail = "load_weight has no effect without core_switch"
            outbox.actions.append(Report("unused-parameter", detail))

    def _heard(self, sender: int, kind: Kind, words: tuple[int, ...]) -> None:
        if kind in _FOR_AN_EDGE:
            self._edge.received(sender, kind, *words)
        elif kind is Kind.ON_TREE:
            self._heard_on_tree(None, words)
        elif kind is Kind.CORE_ADVERTISEMENT and self._bootstrap:
            self._bootstrap.advertised(sender)
        elif self._is_core and Kind.B_JOIN <= kind <= Kind.B_REFRESH:
            is_first = kind in (Kind.B_JOIN, Kind.B_SEND) and not self._core.has_edge(sender)
            if kind is Kind.B_REFRESH or is_first:
                self._outbox.after(self._outbox.parameters.hold_s, "silent edge", sender)
            self._core.received(sender, kind, words)

    def _heard_on_link(self, neighbour: int, kind: Kind, words: tuple[int, ...]) -> None:
        if kind is Kind.ON_TREE:
            self._heard_on_tree(neighbour, words)
        elif kind is Kind.BOOTSTRAP and self._bootstrap:
            self._bootstrap.flooded(neighbour, words)
        else:
            self._heard_from_child(neighbour, kind, words)

    def _heard_on_tree(self, neighbour: int | None, words: tuple[int, ...]) -> None:
        sender, kind = words[2:4]
        if self._trees.relay(neighbour, words) and sender != self._outbox.address:
            self._heard(sender, Kind(kind), words[4:])

    def _heard_from_child(self, child: int, kind: Kind, words: tuple[int, ...]) -> None:
        if kind is Kind.M_REFRESH or not self._trees.has_child(child):
            self._outbox.after(self._outbox.parameters.hold_s, "silent child", child)
        if kind is Kind.M_JOIN:
            self._trees.join(child, *words)
        elif kind is Kind.M_LEAVE:
            self._trees.leave(child, *words)
        elif kind is Kind.M_REFRESH:
            self._trees.refreshed(child, words)

    def _timer_fired(self, key: Hashable) -> None:
        match key:
            case "retry", int(group):
                self._edge.retry(group)
            case "match", int(group):
                self._core.match(group)
            case "decide", int(group):
                self._core.decide(group)
            case "move", int(group), int(tree):
                self._edge.move_sender(group, tree)
            case "drop", int(group), int(tree):
                self._edge.drop_old_tree(group, tree)
            case "lost", int(core):
                self._outbox.lost_cores.add(core)
                self._follow_cores()
                self._core.core_lost(core)
            case ("elect",) if self._bootstrap:
                self._bootstrap.elect()
            case ("announce",) if self._bootstrap:
                self._bootstrap.announce()
            case "silent child", int(child):
                self._trees.refreshed(child, ())
            case "silent edge", int(edge):
                self._core.refreshed(edge, ())
            case ("refresh",):
                self._outbox.after(self._outbox.parameters.refresh_s, "refresh")
                for part in self._trees, self._edge, self._core:
                    part.refresh()
