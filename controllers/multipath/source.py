"""A session's source. It gives its rates in even periods, and perturbed rates in odd ones."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from random import Random

import numpy as np

from controllers.agent import WHOLE_SHARE, Action, Channel, SendDatagram
from controllers.multipath.common_moves import CommonMoveSpsa
from controllers.multipath.messages import Measurement, Order, encode
from controllers.multipath.parameters import Parameters
from controllers.multipath.spsa import Optimiser, Shares, Spsa


def optimiser_for(paths: int, parameters: Parameters, random: Random) -> Optimiser:
    kind = Spsa if parameters.optimiser == "spsa" else CommonMoveSpsa
    optimiser = kind(paths, parameters.model, random)
    optimiser.least_share = parameters.least_share
    return optimiser


class Source:
    def __init__(
        self, channel: Channel, usable: Sequence[bool], parameters: Parameters, random: Random
    ) -> None:
        """`usable` says which paths it has: an overlay node that is the source gives none."""
        self._channel, self._usable = channel, np.array(usable)
        self._spsa = optimiser_for(sum(usable), parameters, random)
        self.cut_off: list[int] = []
        """The paths to whose overlay node it has no route. Under a policy, a receiver still may."""
        self.heard_s: dict[str, float] = {}
        self._receivers: list[str] = []
        self._costs: defaultdict[int, dict[str, float]] = defaultdict(dict)
        self._perturbed_in: int | None = None

    def measured(self, router: str, measurement: Measurement) -> None:
        self._costs[measurement.period][router] = measurement.cost

    def begin_period(self, period: int, parameters: Parameters, now: float) -> Iterator[Action]:
        self.heard_s = {
            r: at_s for r, at_s in self.heard_s.items() if at_s > now - parameters.hold_s
        }
        if period % 2 == 0:
            if self._perturbed_in == period - 1:
                self._learn(parameters, self._costs[period - 2], self._costs[period - 1])
            self._costs.clear()
            self._follow_receivers(is_one_row=parameters.model == "NM-IIb")
            yield from self._orders(self._spsa.shares, parameters)
        elif self._receivers and self._usable.sum() > 1:
            self._perturbed_in = period
            yield from self._orders(self._spsa.perturbed(parameters.perturbation), parameters)

    def _learn(
        self, parameters: Parameters, plain: dict[str, float], tried: dict[str, float]
    ) -> None:
        both = [router for router in plain if router in tried]  # Reports may be lost.
        if cost := sum(map(plain.__getitem__, both)):
            self._spsa.step(parameters.step, cost, sum(map(tried.__getitem__, both)))

    def _follow_receivers(self, is_one_row: bool) -> None:
        kept = [row for row, receiver in enumerate(self._receivers) if receiver in self.heard_s]
        new = [receiver for receiver in self.heard_s if receiver not in self._receivers]
        self._receivers = [self._receivers[row] for row in kept] + new
        if not is_one_row:
            self._spsa.resize(kept, len(new))
        elif not len(self._spsa.shares):
            self._spsa.resize([], 1)

    def _orders(self, shares: Shares, parameters: Parameters) -> Iterator[Action]:
        if not self._receivers:
            return
        if parameters.model in ("NM-IIa", "NM-IIb"):  # Routers can only copy: equation 3.
            shares = np.tile(shares.max(axis=0), (len(self._receivers), 1))
        parts = np.zeros((len(shares), len(self._usable)), int)
        parts[:, self._usable] = np.rint(WHOLE_SHARE * shares)
        parts[:, 0] = np.minimum(WHOLE_SHARE, parts[:, [0, *self.cut_off]].sum(axis=1))
        parts[:, self.cut_off] = 0
        for receiver, row in zip(self._receivers, parts.tolist(), strict=True):
            yield SendDatagram(receiver, encode(self._channel, Order(row)), "order")
