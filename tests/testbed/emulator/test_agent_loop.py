"""The agents' loop in a flood, on a clock that only the agents' work moves."""

import socket
from contextlib import ExitStack, suppress
from functools import partial
from types import SimpleNamespace

import pytest

from controllers.agent import NeighbourMessageReceived, SetTimer, Started, TimerFired
from testbed.emulator.agents import loop
from testbed.emulator.agents.station import Station


class Finished(Exception):
    pass


class Link:
    def __init__(self, stack):
        self.socket, self.far_end = map(stack.enter_context, socket.socketpair())
        self.socket.setblocking(False)

    def events(self):
        with suppress(BlockingIOError):
            yield NeighbourMessageReceived(1, self.socket.recv(1))


@pytest.fixture
def flooded():
    """A router has a hold timer of 1 s. Its keep-alive comes while others work for 0.4 s each."""
    clock, heard = SimpleNamespace(now=0.0), []
    agents = loop.AgentLoop(connection=None)
    agents._origin_s, agents._monotonic = 0, lambda: clock.now

    def watch(event, now):
        heard.append(type(event))
        if isinstance(event, TimerFired):
            raise Finished
        return [SetTimer("hold", 1)] if isinstance(event, Started) else []

    def work(event, now):
        watched.links.far_end.send(b"k")
        clock.now += 0.4
        return []

    def add(handle):
        station = Station(SimpleNamespace(handle=handle), 1, None, links=Link(stack))
        agents.listen(station.links.socket, partial(read, station))
        return station

    def read(station):
        agents.dispatch(station, station.links.events())

    with ExitStack() as stack:
        agents.dispatch(watched := add(watch), [Started()])
        for _ in range(5):
            add(work).links.far_end.send(b"f")
        with pytest.raises(Finished):
            agents.run()
    return agents, heard


def test_a_timer_does_not_overtake_the_messages_that_came_before_it(flooded):
    _, heard = flooded
    assert heard == [Started, *[NeighbourMessageReceived] * 3, TimerFired]


def test_the_wait_for_a_turn_is_measured(flooded):
    agents, _ = flooded
    assert agents._longest_backlog_s == pytest.approx(0.8)
