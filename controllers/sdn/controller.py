"""The controller's logic."""

from __future__ import annotations

from collections.abc import Iterable

from controllers.agent import Action, Agent, Context, Event
from controllers.sdn.parameters import Parameters


class Controller(Agent):
    def __init__(self, context: Context | None, parameters: Parameters) -> None:
        self.parameters = parameters

    def handle(self, event: Event, now: float) -> Iterable[Action]:
        return ()
