"""Logging the events and actions of the agents that `--log-agents` names, in either engine."""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from controllers.agent import Action, Agent, Context, Event
from controllers.checks import shown
from controllers.protocol import Protocol, Role
from topologies import as_name

Log = Callable[[float, dict[str, Any]], None]
"""A function that takes the time and the details of an `agent` event of the run's log."""
_MOST_CHARACTERS = 200


def logged(protocol: Protocol, nodes: Container[int], log: Log) -> Protocol:
    """Return the protocol with its agents in these ASes each inside a `LoggedAgent`."""

    def make(role: Role, context: Context, parameters: Any) -> Agent:
        made = protocol.agents[role](context, parameters)
        return LoggedAgent(made, role, context, log) if context.node in nodes else made

    return replace(protocol, agents={role: partial(make, role) for role in protocol.agents})


class LoggedAgent(Agent):
    """A wrapper that logs each event that an agent handles, with the actions that answer it."""

    def __init__(self, agent: Agent, role: Role, context: Context, log: Log) -> None:
        self._agent, self._log = agent, log
        self._who = {"node": as_name(context.node), "role": role.value, "address": context.address}

    def handle(self, event: Event, now: float) -> list[Action]:
        actions = list(self._agent.handle(event, now))
        given, *done = (shown(each, _MOST_CHARACTERS) for each in (event, *actions))
        self._log(now, {**self._who, "handled": given, "actions": done})
        return actions

    def state(self) -> Mapping[str, int]:
        return self._agent.state()
