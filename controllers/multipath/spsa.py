"""Simultaneous perturbation stochastic approximation, with projection (equations 9 and 10).

A row holds one destination's shares of the paths, which sum to 1.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from random import Random
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Shares: TypeAlias = NDArray[np.float64]

TUNING_SEEDS = 1, 3
"""The seeds of `scripts/multipath.py` that the gains here and in `common_moves` were tuned on."""
_STEP_DECAY, _PERTURBATION_DECAY, _STABILITY = 0.602, 0.101, 30
"""Spall's exponents, which meet the paper's A4, and the iterations that damp the first steps."""


class Gains(NamedTuple):
    perturbation: float
    step: float


GAINS = {
    "NM-I": Gains(0.3, 0.01),
    "NM-IIa": Gains(0.1, 0.0003),
    "NM-IIb": Gains(0.3, 0.03),
    "NM-III": Gains(0.1, 0.01),
    "DVMRP": Gains(0, 0),
}
"""The gains of each network model.

The paper gives none. A step is in proportion to the cost, so these suit costs of its size.
"""


def project(points: Shares, least: float = 0.0) -> Shares:
    """Return each row's nearest point whose shares sum to 1, and are each at least `least`."""
    falling = -np.sort(-points, axis=1)
    above = np.arange(1, points.shape[1] + 1)
    levels = (falling.cumsum(axis=1) - (1 - least * (points.shape[1] - above))) / above
    nearest: Shares = np.maximum(points - levels.max(axis=1, keepdims=True), least)
    return nearest


class Optimiser(ABC):
    """The optimiser of one source's shares.

    Each iteration is a call of `perturbed`, and then one of `step`.
    """

    def __init__(self, paths: int, random: Random) -> None:
        self.shares: Shares = np.zeros((0, paths))
        self.least_share = 0.0
        """The least share of each path (equation 7), which holds from the first perturbation on."""
        self._random, self._iteration = random, 1
        self._offsets: Shares = self.shares

    def resize(self, kept: list[int], new: int) -> None:
        """Keep these rows, and add some that are as the others are on average."""
        first = self.shares.mean(axis=0) if len(self.shares) else np.eye(self.shares.shape[1])[0]
        self.shares = np.vstack([self.shares[kept], *[first] * new])

    @abstractmethod
    def perturbed(self, scale: float) -> Shares:
        """Return the shares to measure next. `scale` multiplies the perturbation's gain."""

    @abstractmethod
    def step(self, scale: float, cost: float, perturbed_cost: float) -> None:
        """Move the shares, given both measurements. `scale` multiplies the step's gain."""

    def _draw_signs(self, rows: int) -> Shares:
        paths = self.shares.shape[1]
        return np.reshape(self._random.choices((-1.0, 1.0), k=rows * paths), (rows, paths))

    def _perturb(self, gain: float, signs: Shares) -> Shares:
        self._offsets = gain / self._iteration**_PERTURBATION_DECAY * signs
        return project(self.shares + self._offsets, self.least_share)

    def _descent(self, gain: float, change: float) -> Shares:
        """The step size times equation 10's gradient, for this change of cost."""
        paths = self.shares.shape[1]
        gradient = paths / (paths - 1) * change / self._offsets
        descent: Shares = gain / (self._iteration + _STABILITY) ** _STEP_DECAY * gradient
        return descent

    def _move(self, descent: Shares) -> None:
        self.shares = project(self.shares - descent, self.least_share)
        self._iteration += 1


class Spsa(Optimiser):
    """The paper's: every share has a sign of its own, and the step follows the change of cost."""

    def __init__(self, paths: int, model: str, random: Random) -> None:
        super().__init__(paths, random)
        self._gains = GAINS[model]

    def perturbed(self, scale: float) -> Shares:
        return self._perturb(scale * self._gains.perturbation, self._draw_signs(len(self.shares)))

    def step(self, scale: float, cost: float, perturbed_cost: float) -> None:
        self._move(self._descent(scale * self._gains.step, perturbed_cost - cost))
