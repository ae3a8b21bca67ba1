"""The events and actions of routers that hold AMT's relays and gateways."""

from __future__ import annotations

from dataclasses import dataclass

from controllers.agent import Action, Channel, Event
from controllers.wire.amt import Endpoint


@dataclass(frozen=True)
class AmtReceived(Event):
    """A UDP payload came to AMT's port at `local`, one of the router's addresses."""

    local: str
    sender: Endpoint
    payload: bytes


@dataclass(frozen=True)
class RelaySwitched(Event):
    """The user stopped or started the router's relay. The router itself goes on."""

    up: bool


@dataclass(frozen=True)
class SendAmt(Action):
    """Send UDP from AMT's port at `local`. `kind` is the name it is counted under."""

    local: str
    to: Endpoint
    payload: bytes
    kind: str


@dataclass(frozen=True)
class Advertise(Action):
    """Have the router take the relays' anycast address and announce it in BGP, or give it up."""

    is_on: bool


@dataclass(frozen=True)
class Encapsulate(Action):
    """Replace the gateways to which a relay tunnels the packets that come from `upstream`."""

    channel: Channel
    upstream: int | None = None
    gateways: tuple[Endpoint, ...] = ()


@dataclass(frozen=True)
class Decapsulate(Action):
    """Replace the tunnel whose packets of `channel` the site gets. With no relay, it has none."""

    channel: Channel
    relay: str | None = None
    gateway: str | None = None
