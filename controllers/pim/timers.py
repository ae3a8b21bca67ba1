"""The keys of a router's timers, under the RFC's names.

They are tuples, which are quick to look up. Each has its name, or two of them would be equal.
"""

from __future__ import annotations

from typing import NamedTuple

from controllers.agent import Action, CancelTimer, Channel, SetTimer
from controllers.wire.pim import FOREVER


class HelloTimer(NamedTuple):
    interface: int
    name: str = "hello"


class TriggeredHelloTimer(NamedTuple):
    interface: int
    name: str = "triggered-hello"


class LivenessTimer(NamedTuple):
    interface: int
    name: str = "liveness"


class JoinTimer(NamedTuple):
    channel: Channel
    name: str = "join"


class ExpiryTimer(NamedTuple):
    channel: Channel
    interface: int
    name: str = "expiry"


class ReviewTimer(NamedTuple):
    """MoFRR's timer for reading BGP's routes again or ending a switchover. It is not in the RFC."""

    channel: Channel
    reads_routes: bool
    name: str = "review"


class KeepaliveTimer(NamedTuple):
    channel: Channel
    name: str = "keepalive"


class RegisterStopTimer(NamedTuple):
    channel: Channel
    name: str = "register-stop"


class RptPruneTimer(NamedTuple):
    """The Expiry Timer of (S,G,rpt)."""

    channel: Channel
    interface: int
    name: str = "rpt-prune"


class SampleTimer(NamedTuple):
    """The timer for looking at one packet of each channel.

    The RFC's routers see every packet, and so have no such timer.
    """

    name: str = "sample"


def hold(timer: LivenessTimer | ExpiryTimer | RptPruneTimer, holdtime_s: int) -> Action:
    """Run `timer` for a holdtime that a neighbour sent."""
    return CancelTimer(timer) if holdtime_s == FOREVER else SetTimer(timer, holdtime_s)
