"""What a protocol declares of its keep-alives.

`KeepAlives` lets `--detect-ms` give every protocol the same time to notice a silent failure.
A `Routine` lets the simulator count keep-alives without sending them, while nothing can go wrong.
An `Offload` lets an emulated router's line card take and answer them, without waking its agent.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol


@dataclass(frozen=True)
class KeepAlives:
    """Messages sent at a period, whose absence starts a repair."""

    period: str
    """The parameter that holds the period, in seconds."""
    periods: Callable[[Any], float]
    """A function of the parameters that gives the most periods of silence before a failure."""
    alarms: tuple[str, ...] = ()
    """The kinds of `Report` made at that moment. The detail is `as6` if it is a neighbour."""
    only_slow_down: bool = False
    """Whether fast detection is left to BFD (RFC 5882), so that these need only not beat it."""

    def detection_s(self, parameters: Any) -> float:
        """Return the longest silence before the sender counts as failed."""
        return float(getattr(parameters, self.period) * self.periods(parameters))

    def timers(self, parameters: Any, detection_s: float) -> dict[str, float]:
        """Return the parameters to change, for a silence to be noticed in `detection_s`."""
        if self.only_slow_down and self.detection_s(parameters) >= detection_s:
            return {}
        return {self.period: round(detection_s / self.periods(parameters), 9)}


class Refresh(NamedTuple):
    """A periodic timer, whose messages only keep state as it is."""

    period_s: float
    """The timer's period."""
    peers: tuple[int | str, ...] = ()
    """The messages' recipients: neighbours by number, and others by address."""
    sends: str | None = None
    """The kind of the one message that goes to each peer in each period."""
    gets: str | None = None
    """The kind of the one that comes back."""
    is_fixed: bool = False
    """Whether the routine holds until the timer is set or cancelled.

    Otherwise any event may end it.
    """
    is_replayed: bool = True
    """Whether the last rounds are run before a fault, with their own times as `now`."""


class Expiry(NamedTuple):
    """A timer that a peer's `Refresh` sets again in each period, before it can fire."""

    period_s: float
    """The period of the peer's `Refresh`."""
    sender: str | None = None
    """The peer's address, if its `Refresh` is not replayed."""
    sender_key: Hashable = None
    """The key of that peer's timer, if it has several that send to this agent."""


class Awaited:
    """The agent cannot go on without its peers' keep-alives, so none may be skipped."""


Routine = Refresh | Expiry | Awaited
"""What a timer is for while all is well, as `Agent.routine` returns it."""


class Answer(Protocol):
    """What a line card needs of a `SendToNeighbour`."""

    payload: bytes
    kind: str


class Expected(NamedTuple):
    """A neighbour's keep-alive, and all that the agent would send because of it."""

    neighbour: int
    like: bytes
    """The keep-alive's bytes: a name, a 64-bit number that may differ, and a byte of flags.

    The name is a byte and a channel, so the whole has 18 bytes in IPv4 and 42 in IPv6.
    """
    due_s: float
    """When the agent is to be woken, if none has come."""
    must_grow: bool = False
    """Whether only a higher number than the last is taken. Any other goes to the agent."""
    answer: Answer | None = None
    """The reply that goes back to the neighbour, which has the keep-alive's length."""
    copied_to: tuple[int, ...] = ()
    """The neighbours that the keep-alive is passed on to."""
    kind: str = ""
    """The name that the copies are counted under."""


class Offload(NamedTuple):
    """The keep-alives of an agent that has nothing else to do, for as long as they all come."""

    expected: list[Expected]
    """The keep-alives that the line card is to take."""
    quiet_s: float
    """The longest wait for the next from each neighbour."""
    timers: Mapping[Hashable, float]
    """When each timer is due that only watches for them. Those sleep, and get `TimerResumed`."""
    period_s: float
    """The period of the `timers`."""
