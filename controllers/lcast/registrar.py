"""Keeps one channel's registration fresh at the Map-Server."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields
from operator import attrgetter

from controllers.agent import Action, Channel, SetTimer
from controllers.keepalives import Refresh
from controllers.lcast.messages import Notify, Register, Registration
from controllers.lcast.site import Site
from controllers.lcast.timer import Timer

_ALL_BUT_THE_COUNT = attrgetter(
    *(field.name for field in fields(Registration) if field.compare and field.name != "clients")
)


class Registrar:
    """A member's registration with the Map-Server.

    It registers at each change and periodically, and repeats with backoff until acknowledged.

    A withdrawal is neither refreshed nor repeated for ever, since silence also withdraws.
    """

    def __init__(self, site: Site, channel: Channel) -> None:
        self._site = site
        self._timer = Timer(channel, "register")
        self._count_timer = Timer(channel, "count")
        self.is_holding_a_count = False
        self.registered: Registration | None = None
        """The latest registration that was sent, until it is withdrawn."""
        self._attempts = 0
        self._first_attempt_nonce = 0
        self._wait_s = 0.0
        self._fresh_nonces = range(0)
        """Those that a Map-Notify may echo: ours, and no older than the last one it echoed."""
        self._changed_at_s = self._sent_at_s = 0.0
        self._period_s = 0.0
        """Of the refreshes, since each is timed from the last one's acknowledgement.

        It is 0 while they are repeated, as on a round trip beyond `retry_s`, and cannot be skipped.
        """

    def update(self, registration: Registration, now: float) -> Iterator[Action]:
        """Send what has changed. A new number of clients may wait, unless it is from or to 0."""
        if registration == self.registered:
            return
        delay_s = self._site.timers.count_delay_s
        if not delay_s or not self._is_only_a_recount(registration):
            yield from self.register(registration, now)
        elif not self.is_holding_a_count:
            self.is_holding_a_count = True
            yield SetTimer(self._count_timer, delay_s)

    def register(self, registration: Registration, now: float) -> Iterator[Action]:
        """Send a registration that has changed."""
        self._attempts, self._changed_at_s = 0, now
        yield from self.repeat(registration, now)

    def routine(self) -> Refresh | None:
        """Return the refresh that the timer stands for, once the registration has settled.

        The Map-Server acts on the first refresh after a move has had its time.
        """
        timers = self._site.timers
        is_settled = self._sent_at_s > self._changed_at_s + timers.move_timeout_s
        if self._attempts or not (self.registered and is_settled and self._period_s):
            return None
        # A Map-Notify in the past could overtake one that is on its way.
        kinds, server = ("map-register", "map-notify"), (self._site.context.coordinator,)
        return Refresh(self._period_s, server, *kinds, is_replayed=False)

    def repeat(self, registration: Registration, now: float) -> Iterator[Action]:
        """Send a registration again, with the latest measurements."""
        timers = self._site.timers
        if registration.withdrawn and self._attempts > timers.probe_misses:
            self.registered = None
            return
        nonce = self._site.register_nonce(now)
        if not self._attempts:
            self._first_attempt_nonce, self._wait_s = nonce, timers.retry_s
        self._attempts, self._sent_at_s = self._attempts + 1, now
        self.registered, self.is_holding_a_count = registration, False
        self._fresh_nonces = range(self._fresh_nonces.start or nonce, nonce + 1)
        yield self._site.send(self._site.context.coordinator, Register(nonce, registration))
        yield SetTimer(self._timer, self._wait_s)
        self._wait_s = min(2 * self._wait_s, timers.register_interval_s)

    def _is_only_a_recount(self, registration: Registration) -> bool:
        last = self.registered
        if last is None or not last.clients or not registration.clients:
            return False
        return _ALL_BUT_THE_COUNT(registration) == _ALL_BUT_THE_COUNT(last)

    def is_fresh(self, notify: Notify) -> bool:
        return notify.rloc == self._site.rloc and notify.nonce in self._fresh_nonces

    def notified(self, notify: Notify, now: float | None = None) -> Iterator[Action]:
        self._fresh_nonces = range(notify.nonce, self._fresh_nonces.stop)
        if self.registered and self._attempts and notify.nonce >= self._first_attempt_nonce:
            if self._attempts > 1:
                self._period_s = 0.0
            elif now is not None:
                self._period_s = now - self._sent_at_s + self._site.timers.register_interval_s
            self._attempts = 0
            if self.registered.withdrawn:
                self.registered = None
            else:
                yield SetTimer(self._timer, self._site.timers.register_interval_s)
