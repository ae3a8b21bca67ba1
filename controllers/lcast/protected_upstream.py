"""A member's parents under `protect=merge`."""

from __future__ import annotations

from collections.abc import Iterator

from controllers.agent import Action, Channel
from controllers.lcast.messages import Neighbour, Notify, Status
from controllers.lcast.site import Site
from controllers.lcast.upstream import Upstream


class ProtectedUpstream(Upstream):
    """A member's upstream that may have a second parent.

    It keeps its former parents, even those that seem dead, until the Map-Server gives a linger
    time: only the Map-Server can tell who has the stream.
    """

    def __init__(self, site: Site, channel: Channel) -> None:
        super().__init__(site, channel)
        self._second: str | None = None

    @property
    def rlocs(self) -> tuple[str, ...]:
        return *self._assigned_rlocs, *self._former_rlocs

    @property
    def second(self) -> Neighbour | None:
        return self._uplinks[self._second].neighbour if self._second else None

    @property
    def statuses(self) -> object:
        return self._second, super().statuses

    @property
    def _assigned_rlocs(self) -> list[str]:
        return [rloc for rloc in (self._parent, self._second) if rloc]

    @property
    def _former_rlocs(self) -> list[str]:
        return [rloc for rloc in self._uplinks if rloc not in (self._parent, self._second)]

    def notified(self, notify: Notify, now: float) -> Iterator[Action]:
        self._linger_s = notify.linger_s
        if notify.parent and (notify.parent, notify.second) != (self._parent, self._second):
            self._parent, self._second = notify.parent, notify.second
            yield from self._join(self._assigned_rlocs, now)
        yield from self._review(now)

    def detach(self, now: float) -> Iterator[Action]:
        self._second = None
        yield from super().detach(now)

    def _review(self, now: float) -> Iterator[Action]:
        statuses = [self._uplinks[rloc].status for rloc in self._assigned_rlocs]
        if self._linger_s and Status.UP in statuses:
            yield from self._start_lingering()
        else:
            yield from self._stop_lingering()
