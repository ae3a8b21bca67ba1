"""A relay (RFC 7450, section 5.3). It keeps nothing of a gateway until the handshake is done."""

from __future__ import annotations

import hmac
from collections.abc import Iterator
from typing import NamedTuple

from controllers.agent import Action, CancelTimer, Channel, Context, Report, SetTimer
from controllers.amt import membership
from controllers.amt.parameters import Parameters
from controllers.relaying import AmtReceived, SendAmt
from controllers.wire import amt
from controllers.wire.amt import Endpoint
from controllers.wire.family import IPV4, IPV6, family_of
from controllers.wire.igmp import GroupRecord, RecordType

SECRET_LIFE_S = 7200
_EXCLUDING = RecordType.IS_EXCLUDE, RecordType.TO_EXCLUDE


class Subscription(NamedTuple):
    """A gateway's subscription to a channel, which is also the key of the timer that ends it."""

    gateway: Endpoint
    channel: Channel


class Relay:
    def __init__(self, context: Context, parameters: Parameters) -> None:
        self.parameters = parameters
        self.gateways: dict[Channel, dict[Endpoint, None]] = {}
        self.changed: dict[Channel, None] = {}
        """The channels whose gateways the router has yet to act on."""
        self._address, self._family = context.address, family_of(context.address)
        self._secret = context.random.randbytes(32)

    def receive(self, message: amt.Message, arrival: AmtReceived, now: float) -> Iterator[Action]:
        local, sender = arrival.local, arrival.sender
        match message:
            case amt.Discovery(nonce):
                answer = amt.encode(amt.Advertisement(nonce, self._address))
                yield SendAmt(local, sender, answer, "relay-advertisement")
            case amt.Request(nonce, wants_mld):
                family = IPV6 if wants_mld else IPV4
                packet = membership.general_query(family, self.parameters.query_interval_s)
                query = amt.Query(self._mac(sender, nonce, now), nonce, packet, sender)
                yield SendAmt(local, sender, amt.encode(query), "membership-query")
            case amt.Update(packet=packet) if self._is_authentic(message, sender, now):
                for record in membership.records_of(packet, self._family):
                    yield from self._apply(record, sender)
            case amt.Teardown(gateway=gateway) if self._is_authentic(message, gateway, now):
                for channel in list(self.gateways):
                    yield from self.end(Subscription(gateway, channel))
            case amt.Update() | amt.Teardown():
                yield Report("unauthentic", f"from {sender.address}")

    def end(self, subscription: Subscription) -> Iterator[Action]:
        gateway, channel = subscription
        if gateway in self.gateways.get(channel, ()):
            del self.gateways[channel][gateway]
            if not self.gateways[channel]:
                del self.gateways[channel]
            self.changed[channel] = None
            yield CancelTimer(subscription)

    def end_all(self) -> Iterator[Action]:
        for channel, gateways in list(self.gateways.items()):
            for gateway in list(gateways):
                yield from self.end(Subscription(gateway, channel))

    def _apply(self, record: GroupRecord, gateway: Endpoint) -> Iterator[Action]:
        """A tunnel has one listener, so a source that it gives up needs no query."""
        if record.type in _EXCLUDING or not self._family.is_routed(record.group):
            yield Report("unexpected", f"{gateway.address} names no channel in {record.group}")
            return
        channels = (Channel(source, record.group) for source in record.sources)
        named = [channel for channel in channels if not channel.is_any_source]
        if record.type in (RecordType.IS_INCLUDE, RecordType.TO_INCLUDE):
            for other in [c for c in self.gateways if c.group == record.group and c not in named]:
                yield from self.end(Subscription(gateway, other))
        for channel in named:
            if record.type is RecordType.BLOCK:
                yield from self.end(Subscription(gateway, channel))
                continue
            if gateway not in self.gateways.setdefault(channel, {}):
                self.gateways[channel][gateway] = self.changed[channel] = None
            yield SetTimer(Subscription(gateway, channel), self.parameters.subscription_s)

    def _mac(self, gateway: Endpoint, nonce: int, now: float) -> bytes:
        """Return the Response MAC under the secret of that time (sections 5.3.5 and 5.3.6)."""
        secret = self._secret + b"%d" % (now // SECRET_LIFE_S)
        fields = amt.pack_endpoint(gateway) + nonce.to_bytes(4, "big")
        return hmac.digest(secret, fields, "sha256")[: amt.MAC_BYTES]

    def _is_authentic(
        self, message: amt.Update | amt.Teardown, gateway: Endpoint, now: float
    ) -> bool:
        times_s = now, now - self.parameters.subscription_s
        macs = (self._mac(gateway, message.nonce, time_s) for time_s in times_s)
        return any(hmac.compare_digest(message.mac, mac) for mac in macs)
