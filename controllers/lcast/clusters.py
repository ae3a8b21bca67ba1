"""NICE's hierarchy of clusters, kept centrally, to decide which pairs are worth measuring."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, combinations, filterfalse
from typing import TypeAlias

K = 5
"""A cluster holds from K to 3K - 1 members, unless it is the only one of its layer."""

Rtt: TypeAlias = Callable[[str, str], float | None]
"""The RTT of a pair, or `None` until it has been measured."""


class Layer:
    """One layer of clusters of members that are close to each other.

    Their leaders make up the layer above.

    Each cluster lists its leader first. A member stays in its cluster whatever the RTTs do later,
    so noise asks for no new measurement.
    """

    def __init__(self, rtt: Rtt) -> None:
        self.clusters: list[list[str]] = []
        self._placed: set[str] = set()
        """The members of all those clusters."""
        self._rtt = rtt
        self._above: Layer | None = None
        self._complete: set[tuple[str, ...]] = set()
        self._wanted: list[tuple[str, str]] = []
        """What newcomers must measure before they can descend further."""

    def update(self, members: Sequence[str]) -> None:
        """Follow the membership, as far as the measurements made so far allow."""
        placed, remains = self._placed, self.clusters
        newcomers = list(filterfalse(placed.__contains__, members))
        if len(members) - len(newcomers) < len(placed):
            placed -= (gone := placed.difference(members))
            remains = [c if gone.isdisjoint(c) else [m for m in c if m in placed] for c in remains]
        # The members of a cluster that has become too small join the others as newcomers.
        viable = [cluster for cluster in remains if len(cluster) >= K]
        self.clusters = viable or [max(remains, key=len, default=[])]
        if len(self.clusters) < len(remains):
            placed.intersection_update(chain.from_iterable(self.clusters))
            newcomers = list(filterfalse(placed.__contains__, members))
        self._split_full_clusters()
        self._wanted = []
        for newcomer in newcomers:
            cluster = self._nearest_cluster(newcomer, self._wanted)
            if cluster is not None and len(cluster) < 3 * K:
                cluster.append(newcomer)
                placed.add(newcomer)
                if len(cluster) == 3 * K:
                    self._split_full_clusters()

    def pairs(self, only_new: bool = False) -> Iterator[tuple[str, str]]:
        """Yield each member with one that it should measure.

        With `only_new`, clusters that are all measured are left out.
        """
        yield from self._wanted
        clusters = list(map(tuple, self.clusters))
        self._complete.intersection_update(clusters)
        for cluster in clusters:
            if not (only_new and cluster in self._complete):
                pairs = [(later, earlier) for earlier, later in combinations(cluster, 2)]
                yield from pairs
                if only_new and all(self._rtt(*pair) is not None for pair in pairs):
                    self._complete.add(cluster)
        if self._above:
            yield from self._above.pairs(only_new)

    def _nearest_cluster(self, newcomer: str, wanted: list[tuple[str, str]]) -> list[str] | None:
        """Descend from the top, through the nearest leader of each layer."""
        if self._above is None:
            return self.clusters[0]
        if (leaders := self._above._nearest_cluster(newcomer, wanted)) is None:
            return None
        if unmeasured := [leader for leader in leaders if self._rtt(newcomer, leader) is None]:
            wanted += [(newcomer, leader) for leader in unmeasured]
            return None
        nearby = set(leaders)
        led = [cluster for cluster in self.clusters if cluster[0] in nearby]
        return min(led, key=lambda cluster: self._distance(newcomer, cluster[0]))

    def _split_full_clusters(self) -> None:
        if max(map(len, self.clusters)) >= 3 * K:
            self.clusters = [part for cluster in self.clusters for part in self._split(cluster)]
        if len(self.clusters) == 1:
            self._above = None
        else:
            self._above = self._above or Layer(self._rtt)
            self._above.update([cluster[0] for cluster in self.clusters])

    def _split(self, cluster: list[str]) -> list[list[str]]:
        """A full, measured cluster becomes two halves, around its two most distant members."""
        if len(cluster) < 3 * K or any(self._rtt(*p) is None for p in combinations(cluster, 2)):
            return [cluster]
        a, b = max(combinations(cluster, 2), key=lambda pair: self._distance(*pair))
        line = sorted(cluster, key=lambda m: self._distance(m, a) - self._distance(m, b))
        middle = len(line) // 2
        return [self._centre_first(line[:middle]), self._centre_first(line[middle:])]

    def _centre_first(self, cluster: list[str]) -> list[str]:
        return sorted(cluster, key=lambda m: max(self._distance(m, other) for other in cluster))

    def _distance(self, a: str, b: str) -> float:
        return 0.0 if a == b else self._rtt(a, b) or 0.0
