"""Our variant of SPSA, `spsa-common`. Some of its iterations perturb all destinations alike, and
its steps follow the relative change of cost and are bounded.
"""

from __future__ import annotations

from random import Random
from typing import NamedTuple

import numpy as np

from controllers.multipath.spsa import Optimiser, Shares

_FORGETTING = 0.1


class Gains(NamedTuple):
    perturbation: float
    common_step: float
    own_step: float
    """The gain of a step after each destination has been perturbed by itself."""
    common_every: int
    """How many iterations there are to each that perturbs all destinations alike."""


GAINS = {
    "NM-I": Gains(0.6, 0.5, 1.5, 30),
    "NM-IIa": Gains(0.25, 0.5, 0.005, 2),
    "NM-IIb": Gains(0.25, 0.5, 0.5, 2),
    "NM-III": Gains(0.25, 0.5, 0.05, 2),
    "DVMRP": Gains(0, 0, 0, 2),
}
"""The gains of each network model.

Receivers of one tree gain only by moving together, and lose by drifting apart in the noise.
"""


class CommonMoveSpsa(Optimiser):
    def __init__(self, paths: int, model: str, random: Random) -> None:
        super().__init__(paths, random)
        self._gains = GAINS[model]
        self._is_common = True
        self._usual: dict[bool, float] = {}

    def perturbed(self, scale: float) -> Shares:
        rows, paths = self.shares.shape
        self._is_common = rows == 1 or self._iteration % self._gains.common_every == 1
        signs = np.zeros((1, paths))
        while not np.ptp(signs, axis=1).any():  # The projection would undo all of it.
            signs = self._draw_signs(1 if self._is_common else rows)
        return self._perturb(scale * self._gains.perturbation, signs)

    def step(self, scale: float, cost: float, perturbed_cost: float) -> None:
        """Move the shares against the change in cost that the perturbation made.

        The change is taken as a share of the cost, so that the gains suit any network, and less the
        usual change, which says nothing of direction.
        """
        change = perturbed_cost / cost - 1
        usual = self._usual.setdefault(self._is_common, change)
        self._usual[self._is_common] += _FORGETTING * (change - usual)
        gain = self._gains.common_step if self._is_common else self._gains.own_step
        furthest = abs(self._offsets)  # One bad measurement must not undo all the others.
        self._move(np.clip(self._descent(scale * gain, change - usual), -furthest, furthest))
