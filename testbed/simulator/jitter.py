"""Jitter: the random part of a packet's delay, on links that keep their packets in order."""

from __future__ import annotations

from collections.abc import Hashable
from random import Random

Jitters = tuple[tuple[float, float], ...]
"""The delay and the jitter, in seconds, of each link on a way that has jitter."""


class Jitter:
    def __init__(self, seed: str) -> None:
        self._random = Random(seed)
        self._latest_s: dict[Hashable, float] = {}

    def arrival_s(self, way: Hashable, due_s: float, jitters: Jitters) -> float:
        """Return when a packet arrives, which is never before the last one that took this `way`."""
        for delay_s, jitter_s in jitters:
            due_s += max(-delay_s, self._random.uniform(-jitter_s, jitter_s))
        self._latest_s[way] = due_s = max(due_s, self._latest_s.get(way, due_s))
        return due_s

    def forget(self, way: Hashable) -> None:
        self._latest_s.pop(way, None)
