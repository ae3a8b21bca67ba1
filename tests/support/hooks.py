"""What tests add to the simulator's parts: faults that no user can ask for, and full records."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise
from random import Random
from typing import Any

from controllers import agent
from controllers.agent import SITE, Action, Context, Event
from controllers.protocol import Role
from testbed.simulator.clock import Clock
from testbed.simulator.flows import FIRST_COPY_ONLY, Flow, Flows
from testbed.simulator.forwarding import Place
from testbed.simulator.stations import Station, Stations

_SENDS = agent.SendDatagram, agent.SendToNeighbour, agent.SendToIsland
_ARRIVALS = agent.DatagramReceived, agent.NeighbourMessageReceived, agent.IslandMessageReceived
_STATES = agent.Forward, agent.Replicate, agent.Relay


@dataclass(frozen=True)
class Sent:
    at_s: float
    sender: Any
    """The AS for a message to a neighbour, and otherwise the address."""
    message: Any


class StallingClock(Clock):
    def stall(self, duration_s: float) -> None:
        """Time passes and nothing runs. What fell due meanwhile then runs late, in order."""
        due = chain(self._present[self._done :], *self._later.values())
        entries = sorted(due, key=lambda entry: entry[0])
        self._present, self._done, self._later, self._later_slots = [], 0, {}, []
        self.now += duration_s
        for due_s, call, arguments in entries:
            self.at(due_s, call, *arguments)


class WatchedStations(Stations):
    """It records what agents do, and disturbs their messages as `network` says."""

    def watch(self, network: Any, seed: int) -> None:
        """`network` is a `Simulation`. Call this once the data plane has added its performers."""
        self._test, self._chance = network, Random(seed)
        self.living: dict[str, Station] = {}
        self.forwarding: defaultdict[str, dict[agent.Channel, Any]] = defaultdict(dict)
        """By address, just as the agents gave it. A data plane would tidy their mistakes away."""
        for kind in self.performers.keys() & _SENDS:
            self.performers[kind] = partial(self._send, self.performers[kind])
        self.performers |= dict.fromkeys(_STATES, self._set_state)
        self.performers[agent.Report] = lambda station, report: network.reports.append(report)

    def make(self, role: Role, context: Context) -> Station:
        """An agent that restarts draws other numbers than before, as a real one would."""
        random = Random(f"{context.random.getrandbits(64)} {self._clock.now}")
        station = super().make(role, replace(context, random=random))
        self.living[station.address] = station
        return station

    def end(self, station: Station) -> None:
        super().end(station)
        del self.living[station.address]
        self.forwarding.pop(station.address, None)

    def kill(self, station: Station) -> None:
        """End one agent that is not a peer, where `crash` ends all those of an AS."""
        self.end(self._by_role[station.role].pop(station.node))
        if station.role is not Role.COORDINATOR:
            self._changed(self._plane.wipe(station.node))

    def dispatch(self, station: Station, event: Event) -> None:
        test, chance = self._test, self._chance
        if (test.loss or test.jitter_s) and isinstance(event, _ARRIVALS):
            if chance.random() >= test.loss:
                self._after(chance.uniform(0, test.jitter_s), self._hand_late, station, event)
        elif test.route_lag_s and isinstance(event, agent.RouteChanged) and event.neighbour:
            self._after(chance.uniform(0, test.route_lag_s), self._hand_late, station, event)
        else:
            super().dispatch(station, event)

    def _after(self, delay_s: float, call: Callable[..., None], *arguments: Any) -> None:
        self._clock.at(self._clock.now + delay_s, call, *arguments)

    def _hand_late(self, station: Station, event: Event) -> None:
        is_stale = (
            isinstance(event, agent.RouteChanged)
            and station.routes.get(event.address) != event.neighbour
        )
        if self.living.get(station.address) is station and not is_stale:
            super().dispatch(station, event)

    def _send(self, perform: Callable[..., None], station: Station, message: Action) -> None:
        sender = station.address
        if isinstance(message, agent.SendToNeighbour):
            assert station.role is Role.ROUTER or message.neighbour == SITE, message
            sender = station.node
        self._test.sent.append(sent := Sent(self._clock.now, sender, message))
        if self._test.drops(sent):
            return
        if delay_s := self._test.delays_s(sent):
            self._after(delay_s, perform, station, message)
        else:
            perform(station, message)

    def _set_state(self, station: Station, state: Any) -> None:
        states = self.forwarding[station.address]
        is_repeat = isinstance(state, agent.Relay) and state == states.get(
            state.channel, agent.Relay(state.channel)
        )
        if not is_repeat:
            self._test.forwarding_changed_at_s = self._clock.now
        if isinstance(state, agent.Forward):
            ends = None, SITE, *self._experiment.topology.neighbours(station.node)
            assert {state.upstream, *state.downstream} <= set(ends), state
        states[state.channel] = state
        if _is_removal(state):
            del states[state.channel]
        self._forward(station, state)


def _is_removal(state: Any) -> bool:
    if isinstance(state, agent.Forward):
        return state.upstream is None or not state.downstream
    is_local = state.deliver if isinstance(state, agent.Replicate) else state.to_island
    return not (state.children or is_local)


class WatchedFlows(Flows):
    """It keeps every flow that has reached a place, whether or not a member is there."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.arrived: defaultdict[Place, list[Flow]] = defaultdict(list)
        self.loops = 0
        """How often packets went round a cycle of hops which all exist at once."""

    def _arrive(self, flow: Flow) -> None:
        if flow in self._under_way and flow.first_s < flow.end_s:
            self.arrived[flow.leg.to].append(flow)
            if flow.leg.to.kind not in FIRST_COPY_ONLY and self._has_looped(flow):
                self.loops += 1
                return
        super()._arrive(flow)

    def _has_looped(self, flow: Flow) -> bool:
        if not self._has_been_at(flow.parent, flow.leg.to):
            return flow.ttl <= 1
        trail = [flow.leg]
        for before in _ancestors(flow):
            if before.leg.to == flow.leg.to:
                break
            trail.append(before.leg)
        cycle = pairwise([flow.leg, *reversed(trail)])
        return all(leg in self._plane.legs(self._channel, arrival) for arrival, leg in cycle)


def _ancestors(flow: Flow) -> Iterator[Flow]:
    while flow.parent:
        yield (flow := flow.parent)
