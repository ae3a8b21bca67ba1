"""Which hosts have joined which groups, and since when.

A host's kernel lists its joins. They are read when it sends an IGMP or MLD message, which dates the
change.
"""

from __future__ import annotations

from collections import defaultdict

from controllers.agent import Channel
from controllers.wire.family import Family
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.sites.memberships import Join, read_joins


class Members:
    def __init__(self, family: Family) -> None:
        self._family = family
        self._joins: defaultdict[Namespace, set[Join]] = defaultdict(set)
        self._routers: dict[Namespace, Namespace] = {}
        self._since_s: defaultdict[Join, dict[Namespace, float]] = defaultdict(dict)

    def share(self, host: Namespace, router: Namespace) -> None:
        """Count a router's joins as those of the host whose link its programs share."""
        self._routers[host] = router

    def read(self, host: Namespace, changed_s: float) -> None:
        """Read a host's joins, and give the new ones this time."""
        before, present = self._joins[host], set(read_joins(host, family=self._family))
        if router := self._routers.get(host):
            present.update(read_joins(router, family=self._family))
        for join in present - before:
            self._since_s[join][host] = changed_s
        for join in before - present:
            del self._since_s[join][host]
        self._joins[host] = present

    def of(self, channel: Channel) -> dict[Namespace, float]:
        """Return the hosts that want a channel, each with the time of its join."""
        any_source, named = Join(channel.group, None), Join(channel.group, channel.source)
        return self._since_s.get(any_source, {}) | self._since_s.get(named, {})
