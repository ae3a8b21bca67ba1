"""A gateway (RFC 7450, section 5.2).

Each of its cycles begins with relay discovery, as section 5.2.3.4.1 allows. So it follows the
anycast route: away from a relay that has failed or withdrawn, and back to one that has returned.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from random import Random

from controllers.agent import Action, CancelTimer, Channel, Report, SetTimer
from controllers.amt import membership
from controllers.amt.parameters import Parameters
from controllers.relaying import SendAmt
from controllers.wire import amt
from controllers.wire.amt import Endpoint
from controllers.wire.family import family_of
from controllers.wire.igmp import RecordType

_MOST_REQUESTS = 2
"""To one relay, before discovery begins again."""
_JITTER = 0.75, 1.0
_MOST_DOUBLINGS = 32


@dataclass(frozen=True)
class GatewayTimer:
    """The next cycle or retransmission, or else the repetition of a change of channels."""

    address: str
    is_repetition: bool = False


class Gateway:
    def __init__(self, address: str, parameters: Parameters, random: Random) -> None:
        self.address, self.parameters = address, parameters
        self.channels: set[Channel] = set()
        self.relay: str | None = None
        """The relay that the gateway has subscribed at."""
        self._family, self._random = family_of(address), random
        self._query: amt.Query | None = None
        """That relay's latest, whose MAC goes into Updates and the Teardown."""
        self._question: amt.Discovery | amt.Request | None = None
        self._asked, self._sendings = Endpoint(""), 0
        self._dropped: set[Channel] = set()
        self._timer, self._repetition = GatewayTimer(address), GatewayTimer(address, True)

    def add(self, channel: Channel) -> Iterator[Action]:
        is_idle = not self.channels
        self.channels.add(channel)
        self._dropped.discard(channel)
        yield from self._discover() if is_idle else self._report_change()

    def remove(self, channel: Channel) -> Iterator[Action]:
        self.channels.remove(channel)
        self._dropped.add(channel)
        if self.channels:
            yield from self._report_change()
        else:
            self._question = None
            yield CancelTimer(self._timer)
            yield from self._tear_down()

    def expire(self, timer: GatewayTimer) -> Iterator[Action]:
        if timer.is_repetition:
            yield from self._send_change()
            self._dropped.clear()
        elif isinstance(self._question, amt.Request) and self._sendings >= _MOST_REQUESTS:
            yield Report("relay-silent", self._asked.address)
            yield from self._discover()
        else:
            yield from self._send_question() if self._question else self._discover()

    def receive(self, answer: amt.Advertisement | amt.Query, sender: Endpoint) -> Iterator[Action]:
        """Take the answer to the open question. Any other is late, or is not the relay's."""
        question = self._question
        if not question or (answer.nonce, sender) != (question.nonce, self._asked):
            return
        if isinstance(answer, amt.Query) and isinstance(question, amt.Request):
            yield from self._subscribe(answer)
        elif isinstance(answer, amt.Advertisement) and isinstance(question, amt.Discovery):
            if family_of(answer.relay) is not self._family:
                return
            request = amt.Request(self._nonce(), wants_mld=self._family.version == 6)
            yield from self._ask(request, answer.relay)

    def _subscribe(self, query: amt.Query) -> Iterator[Action]:
        own_s = self.parameters.query_interval_s
        interval_s = min(own_s, membership.query_interval_s(query.packet, self._family) or own_s)
        self._question = None
        yield SetTimer(self._timer, interval_s * self._random.uniform(*_JITTER))
        relay = self._asked.address
        if query.is_limited and relay != self.relay:
            return
        if self.relay not in (None, relay):  # The old tunnel has served until now.
            yield Report("relay-changed", f"from {self.relay} to {relay}")
            yield from self._tear_down()
        elif self._query and self._query.gateway != query.gateway:  # A NAT has mapped it anew.
            yield from self._tear_down()
        is_new, self.relay, self._query = not self.relay, relay, query
        yield from self._send_update({RecordType.IS_INCLUDE: self.channels})
        if is_new:
            yield SetTimer(self._repetition, self.parameters.retry_s)

    def _discover(self) -> Iterator[Action]:
        return self._ask(amt.Discovery(self._nonce()), amt.ANYCAST[self._family])

    def _nonce(self) -> int:
        return self._random.randrange(1, 1 << 32)

    def _ask(self, question: amt.Discovery | amt.Request, address: str) -> Iterator[Action]:
        self._question, self._asked, self._sendings = question, Endpoint(address), 0
        return self._send_question()

    def _send_question(self) -> Iterator[Action]:
        assert self._question
        kind = "request" if isinstance(self._question, amt.Request) else "relay-discovery"
        yield SendAmt(self.address, self._asked, amt.encode(self._question), kind)
        first_s, doublings = self.parameters.retry_s, min(self._sendings, _MOST_DOUBLINGS)
        longest_s = min(first_s * 2**doublings, self.parameters.longest_retry_s)
        self._sendings += 1
        yield SetTimer(self._timer, self._random.uniform(first_s, longest_s))

    def _report_change(self) -> Iterator[Action]:
        """No message confirms an Update, so one that changes anything is sent twice."""
        yield from self._send_change()
        yield SetTimer(self._repetition, self.parameters.retry_s)

    def _send_change(self) -> Iterator[Action]:
        return self._send_update({RecordType.ALLOW: self.channels, RecordType.BLOCK: self._dropped})

    def _send_update(self, records: Mapping[RecordType, set[Channel]]) -> Iterator[Action]:
        if self.relay and (query := self._query):
            update = amt.Update(query.mac, query.nonce, membership.report(self._family, records))
            yield SendAmt(
                self.address, Endpoint(self.relay), amt.encode(update), "membership-update"
            )

    def _tear_down(self) -> Iterator[Action]:
        if self.relay and (query := self._query) and query.gateway:
            teardown = amt.encode(amt.Teardown(query.mac, query.nonce, query.gateway))
            yield SendAmt(self.address, Endpoint(self.relay), teardown, "teardown")
        else:
            yield from self._send_update({RecordType.BLOCK: self.channels | self._dropped})
        self.relay = self._query = None
        self._dropped.clear()
        yield CancelTimer(self._repetition)
