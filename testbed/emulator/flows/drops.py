"""Which of a flow's packets the links dropped on their way to each receiver."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from testbed.emulator.links.delay_line import LogEntry
from testbed.engine.observations import Flow
from testbed.engine.shaping import Direction
from traffic.gaps import Cause, Gap, LinkDrops

_Drop = tuple[Direction, Cause]


class FlowDrops:
    """One flow's part of the delay lines' logs."""

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self.by_number: defaultdict[int, list[_Drop]] = defaultdict(list)
        self.totals: Counter[_Drop] = Counter()

    def claim(self, entries: Mapping[int, Sequence[LogEntry]]) -> list[int]:
        """Take this flow's drops from some that are keyed by fingerprint, and return those keys."""
        rows = self.flow.sendings.rows
        rows = rows[np.isin(rows["fingerprint"], list(entries))]
        latest = dict(zip(rows["fingerprint"].tolist(), rows["number"].tolist(), strict=True))
        for fingerprint, number in latest.items():
            for entry in entries[fingerprint]:
                cause = Cause.FULL_QUEUE if entry.kind == "q" else Cause.RANDOM_LOSS
                self.by_number[number].append((entry.direction, cause))
                self.totals[entry.direction, cause] += 1
        return list(latest)


class DropsOnTheWay(LinkDrops):
    """One receiver's part of those. A drop on another branch explains nothing."""

    def __init__(self, drops: FlowDrops, node: int) -> None:
        self._drops, self._node = drops, node
        self._blamed: Counter[Cause] = Counter()

    def _is_on_the_way(self) -> Callable[[Direction], bool]:
        """A host's own link has its AS's number negated, or two zeros for a further host."""
        flow, node = self._drops.flow, self._node
        if flow.crossings is None:
            return lambda direction: True
        hosts = (-flow.source, flow.source), (node, -node), (0, 0)
        return {*flow.links_towards(node), *hosts}.__contains__

    def causes_in(self, gap: Gap) -> Callable[[int], Cause | None]:
        if self._drops.flow.sendings.is_ambiguous:
            cause = self._unspent_cause(gap.lost, is_final=gap.until_s < math.inf)
            return lambda number: cause
        by_number = self._drops.by_number
        if next(n for n in gap.numbers if n not in gap.came_late) not in by_number:
            return lambda number: None
        is_on_the_way = self._is_on_the_way()
        return lambda number: next(
            (cause for link, cause in by_number.get(number, ()) if is_on_the_way(link)), None
        )

    def _unspent_cause(self, lost: int, is_final: bool) -> Cause | None:
        """Equal packets cannot be told apart, so any drop that explains no other gap will do."""
        is_on_the_way, spare = self._is_on_the_way(), Counter[Cause]()
        for (link, cause), count in self._drops.totals.copy().items():
            spare[cause] += count * is_on_the_way(link)
        found = next((cause for cause, n in (spare - self._blamed).items() if n >= lost), None)
        if found and is_final:
            self._blamed[found] += lost
        return found
