"""BIER's flow overlay: an egress router tells a channel's ingress that it wants the channel.

A message is a letter (Join, Leave, or Acknowledgement), the source, the group and a BFR-id.
"""

from __future__ import annotations

import struct
from collections.abc import Hashable, Iterator
from ipaddress import IPv4Address

from controllers import agent
from controllers.agent import Action, Agent, Channel, Context, Event, Report, SetTimer
from controllers.bier import bits
from controllers.bier.parameters import Parameters
from controllers.keepalives import Expiry, Refresh, Routine

_MESSAGE = struct.Struct("!c4s4sH")
_KINDS = {b"J": "join", b"L": "leave", b"A": "acknowledgement"}
REFRESHES_HELD = 3.5
"""How many refresh periods an ingress keeps a join for."""


class Router(Agent):
    """A BIER router, which sends its site's joins to the ingress and imposes bit strings as one."""

    def __init__(self, context: Context, parameters: Parameters) -> None:
        self._parameters = parameters
        self._id = bits.assign(context.rank, parameters.sets_for(context.routers))
        self._wanted: dict[Channel, bool] = {}
        """Our hosts' channels, and whether the ingress has ever acknowledged each."""
        self._egresses: dict[Channel, dict[int, None]] = {}
        self._is_advertised = False

    def handle(self, event: Event, now: float) -> Iterator[Action]:
        match event:
            case agent.SourceStarted(channel):
                yield from self._advertise()
                self._egresses.setdefault(channel, {})
            case agent.MembershipChanged(channel, 0) if channel in self._wanted:
                del self._wanted[channel]
                yield self._send(channel.ingress, b"L", channel, self._id)
            case agent.MembershipChanged(channel, n) if n and channel not in self._wanted:
                self._wanted[channel] = False
                yield from self._advertise()
                yield from self._join(channel)
            case agent.TimerFired(Channel() as channel) if channel in self._wanted:
                yield from self._join(channel)
            case agent.TimerFired((Channel() as channel, int(bfr_id))):
                yield from self._set_egress(channel, bfr_id, is_wanted=False)
            case agent.DatagramReceived(sender, payload):
                yield from self._received(sender, payload)
            case agent.ParametersChanged(parameters):
                self._parameters = parameters

    def routine(self, key: Hashable) -> Routine | None:
        period_s = self._parameters.refresh_s
        if not isinstance(key, Channel):
            return Expiry(period_s)
        if not self._wanted.get(key):
            return None
        return Refresh(period_s, (key.ingress,), "join-refresh", "acknowledgement-refresh")

    def state(self) -> dict[str, int]:
        return {"joins": len(self._wanted), "egresses": sum(map(len, self._egresses.values()))}

    def _advertise(self) -> Iterator[Action]:
        if self._id > bits.LARGEST_ID:
            yield Report("no-bfr-id", f"{self._id} does not fit 16 bits")
        elif not self._is_advertised:
            self._is_advertised = True
            yield agent.AdvertiseBfrId(self._id)

    def _join(self, channel: Channel) -> Iterator[Action]:
        if self._is_advertised:
            is_refresh = self._wanted[channel]
            yield self._send(channel.ingress, b"J", channel, self._id, is_refresh)
            parameters = self._parameters
            yield SetTimer(channel, parameters.refresh_s if is_refresh else parameters.retry_s)

    def _received(self, sender: str, payload: bytes) -> Iterator[Action]:
        if len(payload) != _MESSAGE.size or payload[:1] not in _KINDS or payload[-2:] == b"\0\0":
            yield Report("malformed", f"from {sender}: not a message of BIER's flow overlay")
            return
        letter, source, group, bfr_id = _MESSAGE.unpack(payload)
        channel = Channel(str(IPv4Address(source)), str(IPv4Address(group)))
        if letter == b"A" and self._wanted.get(channel) is False:
            self._wanted[channel] = True
            yield SetTimer(channel, self._parameters.refresh_s)
        elif letter != b"A" and channel in self._egresses:
            is_refresh = bfr_id in self._egresses[channel]
            yield from self._set_egress(channel, bfr_id, is_wanted=letter == b"J")
            if letter == b"J":
                yield SetTimer((channel, bfr_id), REFRESHES_HELD * self._parameters.refresh_s)
                yield self._send(sender, b"A", channel, bfr_id, is_refresh)

    def _set_egress(self, channel: Channel, bfr_id: int, is_wanted: bool) -> Iterator[Action]:
        egresses = self._egresses[channel]
        if is_wanted != (bfr_id in egresses):
            egresses[bfr_id] = None
            if not is_wanted:
                del egresses[bfr_id]
            yield agent.Impose(channel, tuple(egresses))

    @staticmethod
    def _send(
        to: str, letter: bytes, channel: Channel, bfr_id: int, is_refresh: bool = False
    ) -> Action:
        addresses = IPv4Address(channel.source).packed, IPv4Address(channel.group).packed
        kind = _KINDS[letter] + "-refresh" * is_refresh
        return agent.SendDatagram(to, _MESSAGE.pack(letter, *addresses, bfr_id), kind)
