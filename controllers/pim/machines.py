"""RFC 7761's two state machines for (S,G), as tables. Those for (*,G) are the same.

Each row maps a state and an input to the next state and the steps to take. With no row, nothing
happens. A link has one neighbour, so nobody can override a Prune or suppress a Join: the
Prune-Pending state lasts no time, and the inputs for overheard messages never occur.
"""

from __future__ import annotations

from enum import Enum, auto


class _Symbol(Enum):
    __hash__ = object.__hash__  # Enum's own is written in Python, and each input is looked up.


class Downstream(_Symbol):
    """The state of one interface (section 4.5.2)."""

    NO_INFO = auto()
    JOIN = auto()


class Upstream(_Symbol):
    """The state towards the source (section 4.5.5)."""

    NOT_JOINED = auto()
    JOINED = auto()


class Input(_Symbol):
    RECEIVE_JOIN = auto()
    RECEIVE_PRUNE = auto()
    EXPIRY_TIMER_EXPIRES = auto()
    INTERFACE_GOES_DOWN = auto()

    JOIN_DESIRED = auto()
    JOIN_NOT_DESIRED = auto()
    JOIN_TIMER_EXPIRES = auto()
    RPF_NEIGHBOUR_CHANGES = auto()
    RPF_GENERATION_ID_CHANGES = auto()


class Step(Enum):
    EXTEND_EXPIRY_TIMER = auto()
    CANCEL_EXPIRY_TIMER = auto()

    SEND_JOIN = auto()
    SEND_REFRESH = auto()
    SEND_PRUNE = auto()
    """Send a Prune to the neighbour of the last Join, which may no longer be the RPF neighbour."""
    SET_JOIN_TIMER = auto()
    DECREASE_JOIN_TIMER = auto()
    CANCEL_JOIN_TIMER = auto()


NO_INFO, JOIN = Downstream
NOT_JOINED, JOINED = Upstream

DOWNSTREAM: dict[tuple[Downstream, Input], tuple[Downstream, list[Step]]] = {
    (NO_INFO, Input.RECEIVE_JOIN): (JOIN, [Step.EXTEND_EXPIRY_TIMER]),
    (JOIN, Input.RECEIVE_JOIN): (JOIN, [Step.EXTEND_EXPIRY_TIMER]),
    (JOIN, Input.RECEIVE_PRUNE): (NO_INFO, [Step.CANCEL_EXPIRY_TIMER]),
    (JOIN, Input.EXPIRY_TIMER_EXPIRES): (NO_INFO, []),
    (JOIN, Input.INTERFACE_GOES_DOWN): (NO_INFO, [Step.CANCEL_EXPIRY_TIMER]),
}

UPSTREAM: dict[tuple[Upstream, Input], tuple[Upstream, list[Step]]] = {
    (NOT_JOINED, Input.JOIN_DESIRED): (JOINED, [Step.SEND_JOIN, Step.SET_JOIN_TIMER]),
    (JOINED, Input.JOIN_NOT_DESIRED): (NOT_JOINED, [Step.SEND_PRUNE, Step.CANCEL_JOIN_TIMER]),
    (JOINED, Input.JOIN_TIMER_EXPIRES): (JOINED, [Step.SEND_REFRESH, Step.SET_JOIN_TIMER]),
    (JOINED, Input.RPF_GENERATION_ID_CHANGES): (JOINED, [Step.DECREASE_JOIN_TIMER]),
    (JOINED, Input.RPF_NEIGHBOUR_CHANGES): (
        JOINED,
        [Step.SEND_PRUNE, Step.SEND_JOIN, Step.SET_JOIN_TIMER],
    ),
}
