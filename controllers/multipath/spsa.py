"""Simultaneous perturbation stochastic approximation, with projection (equations 9 and 10).

A row holds one destination's shares of the paths, which sum to 1.
"""

from __future__ import annotations

from random import Random
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Shares: TypeAlias = NDArray[np.float64]

_STEP_DECAY, _PERTURBATION_DECAY, _STABILITY = 0.602, 0.101, 30
"""Spall's exponents, and the iterations by which the first steps are held back."""
_FORGETTING = 0.1


class Gains(NamedTuple):
    perturbation: float
    common_step: float
    own_step: float
    """After each destination has been perturbed by itself."""
    common_every: int
    """One iteration in this many perturbs all destinations alike."""


GAINS = {
    "NM-I": Gains(0.6, 0.5, 1.5, 30),
    "NM-IIa": Gains(0.25, 0.5, 0.005, 2),
    "NM-IIb": Gains(0.25, 0.5, 0.5, 2),
    "NM-III": Gains(0.25, 0.5, 0.05, 2),
    "DVMRP": Gains(0, 0, 0, 2),
}
"""Receivers of one tree gain only by moving together, and lose by drifting apart in the noise."""


def project(points: Shares) -> Shares:
    """Each row's nearest point on the simplex."""
    falling = -np.sort(-points, axis=1)
    levels = (falling.cumsum(axis=1) - 1) / np.arange(1, points.shape[1] + 1)
    nearest: Shares = np.maximum(points - levels.max(axis=1, keepdims=True), 0)
    return nearest


class Spsa:
    def __init__(self, paths: int, gains: Gains, random: Random) -> None:
        self.shares: Shares = np.zeros((0, paths))
        self._gains, self._random, self._iteration = gains, random, 1
        self._offsets: Shares = self.shares
        self._is_common = True
        self._usual: dict[bool, float] = {}

    def resize(self, kept: list[int], new: int) -> None:
        """Keep these rows, and add some that are as the others are on average."""
        first = self.shares.mean(axis=0) if len(self.shares) else np.eye(self.shares.shape[1])[0]
        self.shares = np.vstack([self.shares[kept], *[first] * new])

    def perturbed(self, scale: float) -> Shares:
        rows, paths = self.shares.shape
        self._is_common = rows == 1 or self._iteration % self._gains.common_every == 1
        signs = np.zeros((1, paths))
        while not np.ptp(signs, axis=1).any():  # The projection would undo all of it.
            count = paths if self._is_common else rows * paths
            signs = np.reshape(self._random.choices((-1.0, 1.0), k=count), (-1, paths))
        size = scale * self._gains.perturbation / self._iteration**_PERTURBATION_DECAY
        self._offsets = size * signs
        return project(self.shares + self._offsets)

    def step(self, scale: float, cost: float, perturbed_cost: float) -> None:
        """The change is taken as a share of the cost, so that the gains suit any network, and less
        the usual change, which says nothing of direction.
        """
        paths, change = self.shares.shape[1], perturbed_cost / cost - 1
        usual = self._usual.setdefault(self._is_common, change)
        self._usual[self._is_common] += _FORGETTING * (change - usual)
        gradient = paths / (paths - 1) * (change - usual) / self._offsets
        step = self._gains.common_step if self._is_common else self._gains.own_step
        size = scale * step / (self._iteration + _STABILITY) ** _STEP_DECAY
        furthest = abs(self._offsets)  # One bad measurement must not undo all the others.
        self.shares = project(self.shares - np.clip(size * gradient, -furthest, furthest))
        self._iteration += 1
