"""A run of packets that a receiver, or its player, went without, and what can cause one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum


class Cause(Enum):
    FAILURE = "failure"
    REPAIR = "repair"
    LINK_CHANGE = "link_change"
    RANDOM_LOSS = "random_loss"
    FULL_QUEUE = "full_queue"
    UNEXPLAINED = "unexplained"


@dataclass
class Gap:
    """A run of packets that are missing after one that arrived."""

    numbers: range
    sent_s: float
    """When the last packet before it was sent."""
    began_s: float
    """When the last packet before the gap arrived."""
    ended_s: float | None
    """When the first packet after it arrived, if one has."""
    came_late: set[int] = field(default_factory=set)
    left_s: float | None = None
    """When the receiver left, if it did so before the stream came back."""
    dropped_by: Cause | None = field(default=None, compare=False)
    """The cause of the drops, once `LinkDrops` has found that links dropped every packet."""

    @property
    def lost(self) -> int:
        return len(self.numbers) - len(self.came_late)

    @property
    def until_s(self) -> float:
        """Return when the gap ceased to grow, which is never while it goes on."""
        return next(s for s in (self.ended_s, self.left_s, math.inf) if s is not None)


class LinkDrops:
    """The packets that working links dropped on their way to one receiver.

    Only the engine that dropped them can know this, so it is the engine that says so.
    """

    def __init__(self) -> None:
        self.causes: dict[int, Cause] = {}
        """The cause of each drop, `RANDOM_LOSS` or `FULL_QUEUE`, by the packet's number."""

    def causes_in(self, gap: Gap) -> Callable[[int], Cause | None]:
        """Return what says why a link dropped each packet of a gap, if one did."""
        return self.causes.get

    def first_unexplained(self, gap: Gap) -> int | None:
        """Return the first lost packet that no link dropped, or else set the gap's `dropped_by`."""
        if gap.dropped_by:
            return None
        causes, cause_of = set(), self.causes_in(gap)
        for number in gap.numbers:
            if number not in gap.came_late:
                if not (cause := cause_of(number)):
                    return number
                causes.add(cause)
        gap.dropped_by = Cause.FULL_QUEUE if Cause.FULL_QUEUE in causes else Cause.RANDOM_LOSS
        return None
