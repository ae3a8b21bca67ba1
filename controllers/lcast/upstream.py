"""A member's parents: joining, probing, changing make-before-break, and leaving."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from controllers.agent import Action, CancelTimer, Channel, Report, SetTimer
from controllers.keepalives import Refresh
from controllers.lcast.messages import KEEPALIVE, Neighbour, Notify, Purpose, Reply, Status
from controllers.lcast.prober import Prober
from controllers.lcast.site import Site
from controllers.lcast.timer import Timer


class Upstream:
    """The uplinks of one channel: the parent, and the former parents that are still held.

    An uplink that has worked is given up only for a parent that is up. Until then even a dead one
    is probed, so that the stream resumes without the Map-Server's help if it comes back.
    """

    def __init__(self, site: Site, channel: Channel) -> None:
        self._site = site
        self._channel = channel
        self._parent: str | None = None
        self._uplinks: dict[str, Prober] = {}
        self._unconfirmed_leaves: dict[str, Prober] = {}
        self.offers: tuple[str, ...] = ()
        """The parents to try if this one is lost, the best first."""
        self._linger_s: float | None = 0.0
        """It is `None` after taking an offer, until the Map-Server says."""
        self._lingering = False

    @property
    def rlocs(self) -> tuple[str, ...]:
        """Return the RLOCs that packets are taken from. The parent is first."""
        return (self._parent, *self._former_rlocs) if self._parent else ()

    @property
    def parent(self) -> Neighbour | None:
        return self._uplinks[self._parent].neighbour if self._parent else None

    @property
    def second(self) -> Neighbour | None:
        return None

    @property
    def former_parents(self) -> tuple[Neighbour, ...]:
        return tuple(self._uplinks[rloc].neighbour for rloc in self._former_rlocs)

    @property
    def statuses(self) -> object:
        """Return a value that changes whenever the parents or their statuses do."""
        return self._parent, self.offers, {rloc: u.status for rloc, u in self._uplinks.items()}

    @property
    def is_idle(self) -> bool:
        return not self._uplinks and not self._unconfirmed_leaves

    @property
    def _former_rlocs(self) -> list[str]:
        return [rloc for rloc in self._uplinks if rloc != self._parent]

    def notified(self, notify: Notify, now: float) -> Iterator[Action]:
        self.offers = tuple(offer for offer in self.offers if offer in notify.offers)
        if notify.parent:
            yield from self.attach(notify.parent, notify.linger_s, now)

    def attach(self, parent: str, linger_s: float | None, now: float) -> Iterator[Action]:
        """Join `parent`, and leave the others `linger_s` after it has accepted."""
        self.offers = tuple(offer for offer in self.offers if offer != parent)
        if parent == self._parent and self._linger_s is not None:
            return
        self._parent, self._linger_s = parent, linger_s
        yield from self._join([parent], now)
        yield from self._review(now)

    def _join(self, parents: Sequence[str], now: float) -> Iterator[Action]:
        yield from self._stop_lingering()
        for rloc in self._former_rlocs:
            if not self._uplinks[rloc].was_ever_up:
                yield from self._leave(rloc, now)
        for parent in parents:
            if parent not in self._uplinks:
                self._unconfirmed_leaves.pop(parent, None)
                self._uplinks[parent] = Prober(self._site, self._channel, parent)
                yield from self.probe(parent, now)

    def detach(self, now: float) -> Iterator[Action]:
        self._parent, self.offers = None, ()
        yield from self._stop_lingering()
        yield from self.release_former_parents(now)

    def release_former_parents(self, now: float) -> Iterator[Action]:
        self._lingering = False
        for rloc in self._former_rlocs:
            yield from self._leave(rloc, now)

    def routine(self, rloc: str) -> Refresh | None:
        if rloc != self._parent or not self._uplinks[rloc].is_answering:
            return None
        timers, rtt_ms = self._site.timers, self._uplinks[rloc].neighbour.rtt_ms or 0
        if rtt_ms >= 1000 * timers.probe_misses * timers.probe_interval_s:
            return None  # Only the replies that are on their way keep it from counting as silent.
        return Refresh(timers.probe_interval_s, (rloc,), "rloc-probe", "rloc-probe-reply")

    def keep_alive(self, timer: Timer, now: float) -> list[Action]:
        """Send the next keep-alive as `probe` would, if the uplink is up and will be so after it.

        Most events are these.
        """
        uplink = self._uplinks.get(timer.rloc)
        if timer.name != "uplink" or uplink is None or not uplink.is_answering:
            return []
        return [uplink.ask(KEEPALIVE, now), SetTimer(timer, self._site.timers.probe_interval_s)]

    def takes_keep_alive(self, rloc: str, reply: Reply, now: float) -> bool:
        """Take a reply as `answered` would, if it leaves the uplink's status as it is.

        Return whether it was taken.
        """
        if reply.purpose is KEEPALIVE and reply.granted and (uplink := self._uplinks.get(rloc)):
            return uplink.is_answering and uplink.accept(reply, now)
        return False

    def probe(self, rloc: str, now: float) -> Iterator[Action]:
        """Send `rloc` the request that is due, and time the next."""
        timers, timer = self._site.timers, Timer(self._channel, "uplink", rloc)
        if uplink := self._uplinks.get(rloc):
            before = uplink.status
            joining = before is Status.PENDING
            yield uplink.ask(Purpose.JOIN if joining else Purpose.KEEPALIVE, now)
            yield SetTimer(timer, timers.join_retry_s if joining else timers.probe_interval_s)
            if uplink.status is not before:
                yield from self._note_change(rloc, now)
        elif leave := self._unconfirmed_leaves.get(rloc):
            yield leave.ask(Purpose.LEAVE, now)
            if leave.status is Status.DOWN:
                del self._unconfirmed_leaves[rloc]  # If it lives, it will time us out.
            else:
                yield SetTimer(timer, timers.retry_s)

    def answered(self, rloc: str, reply: Reply, now: float) -> Iterator[Action]:
        if uplink := self._uplinks.get(rloc):
            before = uplink.status
            uplink.accept(reply, now)
            if uplink.status is not before:
                yield from self._note_change(rloc, now)
        elif (leave := self._unconfirmed_leaves.get(rloc)) and leave.accept(reply, now):
            del self._unconfirmed_leaves[rloc]

    def _note_change(self, rloc: str, now: float) -> Iterator[Action]:
        if self._uplinks[rloc].status is Status.DOWN:
            yield Report("parent-lost", f"{rloc} for {self._channel}")
            if self._uplinks[rloc].is_silent:  # Rather than refusing, as one that has left does.
                yield Report("parent-silent", f"{rloc} for {self._channel}")
            if rloc == self._parent and self.offers:
                yield from self.attach(self.offers[0], None, now)
        yield from self._review(now)

    def _review(self, now: float) -> Iterator[Action]:
        """The break of make-before-break: former parents go only while the parent is up."""
        if self._parent is None or self._uplinks[self._parent].status is not Status.UP:
            yield from self._stop_lingering()
            return
        for rloc in self._former_rlocs:
            former = self._uplinks[rloc]
            may_be_sending = self._site.timers.leavers_refuse and not former.is_silent
            if former.status is Status.DOWN and not may_be_sending:
                yield from self._leave(rloc, now)
        yield from self._start_lingering()

    def _start_lingering(self) -> Iterator[Action]:
        if self._former_rlocs and not self._lingering and self._linger_s is not None:
            self._lingering = True
            yield SetTimer(Timer(self._channel, "linger"), self._linger_s)

    def _stop_lingering(self) -> Iterator[Action]:
        if self._lingering:
            self._lingering = False
            yield CancelTimer(Timer(self._channel, "linger"))

    def _leave(self, rloc: str, now: float) -> Iterator[Action]:
        del self._uplinks[rloc]
        self._unconfirmed_leaves[rloc] = Prober(self._site, self._channel, rloc)
        yield from self.probe(rloc, now)
