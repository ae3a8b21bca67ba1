"""Sorts Lcast's and CIM's messages by what they are for, from their content, as a capture would.

The Lcast paper's Figures 7 and 10a count group management alone, and its Figure 8 counts discovery.
"""

from __future__ import annotations

from collections import defaultdict
from enum import IntEnum
from operator import attrgetter

from controllers.agent import Context, DatagramReceived, Report, SendDatagram
from controllers.cim import messages as cim
from controllers.lcast import wire
from controllers.lcast.messages import (
    Message,
    Notify,
    Purpose,
    Registration,
    Reply,
    Request,
)


class MessageClass(IntEnum):
    """A message that serves several purposes is in the first class that it fits."""

    MANAGEMENT = 0
    """Joins, leaves and changes of parent, with their acknowledgements."""
    DISCOVERY = 1
    """Orders to measure, the probes, and the reports of their results."""
    RECOUNT = 2
    """Reports that a member's number of clients has changed, and nothing else has."""
    KEEP_ALIVE = 3


_BY_PURPOSE = {Purpose.PROBE: MessageClass.DISCOVERY, Purpose.KEEPALIVE: MessageClass.KEEP_ALIVE}
_BY_CIM_KIND = {
    "join": MessageClass.MANAGEMENT,
    "leave": MessageClass.MANAGEMENT,
    "probe": MessageClass.DISCOVERY,
    "probe-reply": MessageClass.DISCOVERY,
    "report": MessageClass.DISCOVERY,
    "heartbeat": MessageClass.KEEP_ALIVE,
}
_PROBES = "rloc-probe", "rloc-probe-reply"
_REQUESTED = Purpose.LOOKUP, Purpose.JOIN, Purpose.LEAVE
_PLACE = attrgetter("is_itr", "parent", "former_parents", "withdrawn", "fanout", "second")


class LcastClassifier:
    """The classifier of Lcast's messages.

    A Map-Register or a Map-Notify is classed by how it differs from the member's last.
    """

    def __init__(self) -> None:
        self.measured_at_s: dict[tuple[str, str], float] = {}
        """When each pair's RTT was first reported."""
        self._registered: dict[str, Registration] = {}
        self._to_measure: dict[str, tuple[str, ...]] = {}
        self._unanswered: defaultdict[str, set[MessageClass]] = defaultdict(set)

    def classify(self, sender: Context, datagram: SendDatagram, now: float) -> MessageClass:
        return self.sort(sender, datagram, now)[0]

    def sort(
        self, sender: Context, datagram: SendDatagram, now: float
    ) -> tuple[MessageClass, bool]:
        """Return a datagram's class, and whether it `is_request`."""
        if datagram.kind in _PROBES and sender.skips_encoding:  # Most are, so they go first.
            return _BY_PURPOSE[datagram.payload.purpose], False  # type: ignore[attr-defined]
        message = wire.receive(DatagramReceived(sender.address, datagram.payload), sender.secret)
        if isinstance(message, Report):
            raise ValueError(f"{sender.address} sent what Lcast cannot read: {message}")
        is_request = self.is_request(message)
        return self.class_of(message, now), is_request

    def class_of(self, message: Message, now: float) -> MessageClass:
        if isinstance(message, (Request, Reply)):
            return _BY_PURPOSE.get(message.purpose, MessageClass.MANAGEMENT)
        if isinstance(message, Notify):
            return self._of_notify(message)
        member = message.registration
        for pair in member.measured_pairs:
            self.measured_at_s.setdefault(pair, now)
        found = _of_registration(self._registered.get(member.rloc), member)
        self._registered[member.rloc] = member
        self._unanswered[member.rloc].add(found)
        return found

    def is_request(self, message: Message) -> bool:
        """Return whether a message asks for, orders or announces a change of the tree.

        One that only confirms a change does not. These are the messages that the paper's section 4
        names. Ask before `class_of`.
        """
        if isinstance(message, Request):
            return message.purpose in _REQUESTED
        if isinstance(message, Reply):
            return message.purpose is Purpose.LOOKUP
        if isinstance(message, Notify):
            return message.parent is not None and self._is_new_parent(message)
        last = self._registered.get(message.registration.rloc)
        return not last or last.is_leaving != message.registration.is_leaving

    def _is_new_parent(self, notify: Notify) -> bool:
        parent = self._registered[notify.rloc].parent
        return notify.parent != (parent.rloc if parent else None)

    def _of_notify(self, notify: Notify) -> MessageClass:
        classes = self._unanswered.pop(notify.rloc, set())
        if self._is_new_parent(notify):
            classes.add(MessageClass.MANAGEMENT)
        if set(notify.peers).difference(self._to_measure.get(notify.rloc, ())):
            classes.add(MessageClass.DISCOVERY)
        self._to_measure[notify.rloc] = notify.peers
        return min(classes, default=MessageClass.KEEP_ALIVE)


def _of_registration(last: Registration | None, new: Registration) -> MessageClass:
    if not last or last.is_leaving != new.is_leaving or _PLACE(new) != _PLACE(last):
        return MessageClass.MANAGEMENT
    if new.peers and set(new.peers).difference(last.peers):
        return MessageClass.DISCOVERY
    return MessageClass.KEEP_ALIVE if new.clients == last.clients else MessageClass.RECOUNT


class CimClassifier:
    """The classifier of CIM's messages.

    An acknowledgement has the class of the host's latest order.
    """

    def __init__(self) -> None:
        self._ordered: dict[str, MessageClass] = {}

    def classify(self, sender: Context, datagram: SendDatagram, now: float) -> MessageClass:
        return self.class_of(sender.address, datagram)[0]

    def sort(
        self, sender: Context, datagram: SendDatagram, now: float
    ) -> tuple[MessageClass, bool]:
        """Return a datagram's class, and whether it is a request."""
        return self.class_of(sender.address, datagram)

    def class_of(self, sender: str, datagram: SendDatagram) -> tuple[MessageClass, bool]:
        """Return a message's class, and whether it is a request.

        A request is a join, a leave, or an order that changes a bridge.
        """
        if (found := _BY_CIM_KIND.get(datagram.kind)) is not None:
            return found, found is MessageClass.MANAGEMENT
        if datagram.kind == "acknowledgement":
            return self._ordered[sender], False
        order = cim.decode(datagram.payload)
        assert isinstance(order, cim.Order)
        found = MessageClass.DISCOVERY if order.to_measure else MessageClass.MANAGEMENT
        self._ordered[datagram.to] = found
        return found, order.is_bridge and not order.to_measure
