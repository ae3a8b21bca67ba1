"""Carrying out the user's commands on links: a new state, flapping, or a new delay or loss."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from testbed.api.incidents import Incidents, named
from testbed.api.journal import Journal
from testbed.api.run import Run
from testbed.compat import moved_names
from testbed.config import link_values
from testbed.engine.faults import LinkState
from testbed.engine.interface import Task
from testbed.engine.shaping import Direction, Shaping
from testbed.errors import BadInput
from topologies import Link, as_name

__getattr__ = moved_names(__name__)

_SHORTEST_PERIOD_S = 0.01
_LOSES_ALL = "a loss of 100% in both directions is measured as `drop`, a failure"


def check_flap(period_s: float, count: int, state: str) -> None:
    if not (isinstance(period_s, int | float) and _SHORTEST_PERIOD_S <= period_s < math.inf):
        raise BadInput(f"a flap's period must be {_SHORTEST_PERIOD_S} s or more, not {period_s!r}")
    if not isinstance(count, int) or count < 1:
        raise BadInput(f"a link flaps a whole number of times, at least once, not {count!r}")
    if state not in ("down", "drop"):
        raise BadInput(f"a flapping link goes down or to drop, not {state!r}")


def link_state(word: str) -> LinkState:
    if word not in ("down", "drop", "up"):
        raise BadInput(f"a link can be down, drop or up, not {word!r}")
    return LinkState(word)


class Links:
    """The changes that a user makes to a run's links.

    Hold the engine's lock for each change, since a flapping link changes from another thread.
    """

    def __init__(self, run: Run, journal: Journal, incidents: Incidents) -> None:
        self._run, self._journal, self._incidents = run, journal, incidents
        self._topology = run.experiment.topology
        self.changes: list[dict[str, Any]] = []
        """The record of each `reshape`, as in `link_changes` of the results."""
        self._flapping: dict[Link, object] = {}
        self._flap_tasks: list[Task] = []

    def set_state(self, pairs: Sequence[Direction], state: LinkState) -> None:
        """Fail or repair links. The user's latest word on a link ends its flapping."""
        self._incidents.adopt_carrier_changes()
        for ends in pairs:
            self._flapping.pop(self._topology.link(*ends), None)
        self._incidents.set_links(pairs, state)

    def flap(self, ends: Direction, period_s: float, count: int, state: LinkState) -> None:
        link, engine = self._topology.link(*ends), self._run.engine

        def steps(began_s: float) -> Iterator[float]:
            for half in range(1, 2 * count):
                yield began_s + half * period_s / 2
                with engine.lock:
                    if self._flapping.get(link) is not flapping:
                        return
                    self._incidents.set_links([ends], LinkState.UP if half % 2 else state)
                    if half == 2 * count - 1:
                        self._flapping.pop(link, None)

        self.set_state([ends], state)
        self._flapping[link] = flapping = steps(engine.now())
        self._flap_tasks.append(engine.in_background(flapping))

    def await_flaps(self, timeout_s: float) -> None:
        def are_over() -> bool:
            for task in self._flap_tasks:
                task.is_done()  # It raises whatever went wrong.
            return not self._flapping

        self._run.engine.wait(are_over, timeout_s)

    def stop_flaps(self) -> None:
        for link in list(self._flapping):
            advice = "`wait recovered` lets it finish"
            self._journal.note(f"the run ended while {link} was flapping; {advice}")
        self._flapping.clear()
        for task in self._flap_tasks:
            task.cancel()

    def reshape(self, ends: Direction, values: Mapping[str, Any], one_way: bool) -> None:
        engine, link = self._run.engine, self._topology.link(*ends)
        ways = [ends] if one_way else [ends, (ends[1], ends[0])]
        new = {way: replace(engine.shapings.of(*way), **values) for way in ways}
        lost_all = engine.shapings.loses_all(link)
        self._incidents.adopt_carrier_changes()
        self._run.tree_log.finish()
        began_s = engine.now()
        at_s, remarks = engine.set_shaping(new)
        event = f"link {named(ends)} {link_values.as_words(values)}{' one-way' * one_way}"
        change = {"from": as_name(ends[0]), "to": as_name(ends[1]), "one_way": one_way, **values}
        self.changes.append({"event": event, "at_s": round(at_s, 6), **change})
        self._journal.log("link-change", at_s=at_s, command=event, **change)
        for remark in *remarks, *self._remarks(new, values):
            self._journal.note(remark)

        state, loses_all = self._incidents.faults.links.get(link), engine.shapings.loses_all(link)
        is_failure_or_repair = loses_all != lost_all
        if not is_failure_or_repair:
            self._incidents.recovery.add_link_change(event, at_s)
            if values.keys() & {"loss", "bandwidth_mbps"}:
                self._incidents.recovery.end_blame(began_s)
        if is_failure_or_repair and state is not LinkState.DOWN:
            if loses_all:
                self._journal.note(_LOSES_ALL)
            self._incidents.set_links([ends], LinkState.DROP if loses_all else LinkState.UP)

    def _remarks(self, new: Mapping[Direction, Shaping], keys: Iterable[str]) -> Iterator[str]:
        protocol = self._run.experiment.protocol
        if protocol.is_told_of_links and {"delay_ms", "bandwidth_mbps"}.intersection(keys):
            yield (
                f"{protocol.name} keeps the delays and bandwidths that it was configured with at"
                " the start, as a router keeps a link's metric; only what it measures changes"
            )
        for ends, shaping in new.items():
            if shaping.jitter_ms > shaping.delay_ms:
                yield (
                    f"the jitter of {self._topology.link(*ends)} exceeds its delay; no packet can"
                    " take less than no time, so the mean delay rises"
                )
