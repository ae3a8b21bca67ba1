"""The Ryu app that is a protocol's central controller: Lcast's Map-Server, or CIM's."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from controllers.agent import Action, Agent, Event
from controllers.openflow.framework import EventBase, RyuApp


class EventCoordinatorActed(EventBase):
    """The event by which other apps see what happened to the coordinator, and how it answered."""

    def __init__(self, cause: Event, actions: list[Action]) -> None:
        super().__init__()
        self.cause, self.actions = cause, actions


class CoordinatorApp(RyuApp, Agent):
    """The Ryu app that runs a coordinator's agent, and shows its actions to other apps."""

    _EVENTS = (EventCoordinatorActed,)
    agent: Agent
    """The protocol's own logic, which a restart replaces."""

    def handle(self, event: Event, now: float) -> Iterable[Action]:
        """Pass an event to the agent, and tell the observing apps of any actions."""
        actions = list(self.agent.handle(event, now))
        if actions:
            self.send_event_to_observers(EventCoordinatorActed(event, actions))
        return actions

    def state(self) -> Mapping[str, int]:
        """Return the sizes of the agent's tables."""
        return self.agent.state()
