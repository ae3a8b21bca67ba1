"""One stream's copies as arrays: they are found once, and thinned by the links' losses often."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from testbed.dataplanes.labels.paths import Copy
from testbed.engine.shaping import Direction, Shapings
from traffic.blocks import Blocks, dither

Values = NDArray[np.float64]
Trail = tuple[int, ...]


class Trails(dict[Trail, int]):
    """A table that numbers each trail that it is asked for.

    All those that have crossed no link yet are 0.
    """

    def __init__(self, places: Mapping[Direction, int], shapings: Shapings) -> None:
        self.places, self._shapings = places, shapings
        self.delays_ms = [0.0]
        self._steps: list[tuple[int, int]] = []
        """Of each trail after 0: the trail that it extends, and the place of its last link."""

    def __missing__(self, trail: Trail) -> int:
        if len(trail) > 1:
            before, link = self[trail[:-1]], (trail[-2], trail[-1])
            self._steps.append((before, self.places[link]))
            self.delays_ms.append(self.delays_ms[before] + self._shapings.of(*link).delay_ms)
        return self.setdefault(trail, len(self._steps) if len(trail) > 1 else 0)

    def survivals(self, of_links: Values) -> Values:
        """Return the share of symbols that comes through each trail."""
        spared, left = of_links.tolist(), [1.0]
        for before, place in self._steps:
            left.append(left[before] * spared[place])
        return np.array(left)


class Spread:
    def __init__(self, copies: Iterable[Copy], trails: Trails) -> None:
        on_links, into_sites, sites = [], [], dict[int, int]()
        for node, far, share, _, trail in copies:
            if (node, far) in trails.places:  # That of a host is there only if it is shaped.
                on_links += [trails.places[node, far], trails[trail], share]
                trail = (*trail, far)
            if not far:
                into_sites += [sites.setdefault(node, len(sites)), trails[trail], share]
        self._links, self._link_trails, self._link_shares = _columns(on_links)
        self._sites, self._site_trails, self._site_shares = _columns(into_sites)
        self._nodes, self._trails = list(sites), trails
        self._survivals = np.ones(len(self._sites))
        self._delays_s: list[float] | None = None

    def thin(self, survivals: Values) -> Values:
        """Take the trails' survivals, and return the share that each link is offered."""
        self._survivals, self._delays_s = survivals[self._site_trails], None
        shares = self._link_shares * survivals[self._link_trails]
        return np.bincount(self._links, shares, len(self._trails.places)).astype(float, copy=False)

    def reached(self, blocks: Blocks, survivals: Values) -> set[int]:
        """Return the ASes that would decode their blocks if the working links dropped nothing."""
        shares = self._site_shares * (survivals[self._site_trails] > 0)
        symbols = np.bincount(self._sites, shares * blocks.symbols).tolist()
        return {
            n for n, count in zip(self._nodes, symbols, strict=True) if count >= blocks.payloads
        }

    def congested(self, survivals: Values) -> set[int]:
        """Return the ASes that get less than these survivals, which leave out the queues."""
        is_less = self._survivals < survivals[self._site_trails] * (1 - 1e-9)
        return {self._nodes[site] for site in self._sites[is_less].tolist()}

    def decoders(
        self, blocks: Blocks, block: int, random: np.random.Generator
    ) -> list[tuple[int, float]]:
        """Return the ASes that get enough of a block's symbols, with their slowest path's delay."""
        # A path brings the symbols whose tag is below its share.
        symbols = np.ceil(self._site_shares * blocks.symbols - dither(block)).astype(int)
        if (is_lossy := self._survivals < 1).any():
            symbols[is_lossy] = random.binomial(symbols[is_lossy], self._survivals[is_lossy])
        arrived = np.bincount(self._sites, symbols).tolist()
        if self._delays_s is None:
            slowest_ms = np.zeros(len(self._nodes))
            delays_ms = np.take(self._trails.delays_ms, self._site_trails) * (self._survivals > 0)
            np.maximum.at(slowest_ms, self._sites, delays_ms)
            self._delays_s = (slowest_ms / 1000).tolist()
        sites = zip(self._nodes, self._delays_s, arrived, strict=True)
        return [(node, delay_s) for node, delay_s, count in sites if count >= blocks.payloads]


def _columns(triples: list[float]) -> tuple[NDArray[np.int_], NDArray[np.int_], Values]:
    places, trails, shares = np.array(triples, float).reshape(-1, 3).T
    return places.astype(int), trails.astype(int), shares
