"""When a simulated stream's packets last reached each peer and each island's sites."""

from __future__ import annotations

import math
from collections import Counter, defaultdict

from controllers.agent import ArrivalsRead
from testbed.simulator.forwarding import Kind, Leg, Place


class Arrivals:
    def __init__(self, interval_s: float) -> None:
        """`interval_s` is the time between two packets."""
        self._interval_s = interval_s
        self._flows: Counter[tuple[Place, str]] = Counter()
        self._changed_s: defaultdict[Place, dict[str, float]] = defaultdict(dict)
        """When a flow from each sender last began or ended. A multicast names no sender."""

    def flow_changed(self, leg: Leg, is_present: bool, now: float) -> None:
        if leg.sender or leg.to.kind is Kind.ISLAND:
            self._flows[leg.to, leg.sender] += 1 if is_present else -1
            self._changed_s[leg.to][leg.sender] = now

    def read(self, node: int, address: str, now: float) -> ArrivalsRead:
        multicast_s = self._ages_s(Place(Kind.ISLAND, node), now).get("", math.inf)
        return ArrivalsRead(self._ages_s(Place(Kind.PEER, node, address), now), multicast_s)

    def _ages_s(self, place: Place, now: float) -> dict[str, float]:
        return {
            sender: (now - at) % self._interval_s if self._flows[place, sender] else now - at
            for sender, at in self._changed_s[place].items()
        }
