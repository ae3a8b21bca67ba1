"""The state machine of the paper's Figure 7, for one channel at one router."""

from __future__ import annotations

from enum import Enum, auto


class State(Enum):
    IDLE = auto()
    LOCAL_SEARCH = auto()
    GLOBAL_SEARCH = auto()
    JOIN = auto()
    """The router is on the tree, as a new serial number from the source has shown.

    Only now may it answer.
    """
    FAIL = auto()
    """The router wants the channel, and has no proof that it is on the tree."""


class Trigger(Enum):
    SEARCHED = auto()
    NOT_FOUND = auto()
    GRAFTED = auto()
    CONFIRMED = auto()
    BROKEN = auto()
    UNWANTED = auto()


TRANSITIONS = {
    (State.IDLE, Trigger.SEARCHED): State.LOCAL_SEARCH,
    (State.IDLE, Trigger.GRAFTED): State.FAIL,
    (State.LOCAL_SEARCH, Trigger.NOT_FOUND): State.GLOBAL_SEARCH,
    (State.LOCAL_SEARCH, Trigger.GRAFTED): State.FAIL,
    (State.GLOBAL_SEARCH, Trigger.NOT_FOUND): State.FAIL,
    (State.GLOBAL_SEARCH, Trigger.GRAFTED): State.FAIL,
    (State.JOIN, Trigger.BROKEN): State.FAIL,
    (State.FAIL, Trigger.SEARCHED): State.LOCAL_SEARCH,
    (State.FAIL, Trigger.CONFIRMED): State.JOIN,
    **{(state, Trigger.UNWANTED): State.IDLE for state in State},
}
"""The next state for each state and trigger. Any other trigger leaves the state as it is."""
