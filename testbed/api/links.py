"""The methods of `Testbed` that change its links."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from testbed.api.incidents import named
from testbed.api.queries import Queries
from testbed.api.state import Name
from testbed.config import link_values
from testbed.config.bad_input import as_bad_input
from testbed.engine.faults import LinkState
from testbed.engine.shaping import Direction, Shaping
from testbed.errors import BadInput
from topologies import as_name

_SHORTEST_PERIOD_S = 0.01


def check_flap(period_s: float, count: int, state: str) -> None:
    if not (isinstance(period_s, int | float) and _SHORTEST_PERIOD_S <= period_s < math.inf):
        raise BadInput(f"a flap's period must be {_SHORTEST_PERIOD_S} s or more, not {period_s!r}")
    if not isinstance(count, int) or count < 1:
        raise BadInput(f"a link flaps a whole number of times, at least once, not {count!r}")
    if state not in ("down", "drop"):
        raise BadInput(f"a flapping link goes down or to drop, not {state!r}")


def _state(word: str) -> LinkState:
    if word not in ("down", "drop", "up"):
        raise BadInput(f"a link can be down, drop or up, not {word!r}")
    return LinkState(word)


class LinkControl(Queries):
    def link(
        self,
        a: Name,
        b: Name,
        state: str | None = None,
        *,
        delay: str | None = None,
        loss: str | None = None,
        bandwidth: str | None = None,
        jitter: str | None = None,
        one_way: bool = False,
    ) -> None:
        """Set a link `down` (no carrier), to `drop` (silently), or `up`, or change what it does.

        The values are text, as at the prompt: `"50ms"`, `"1%"`, `"10M"`, or `"none"`. With
        `one_way` they apply only from `a` to `b`.
        """
        ends, new_state = self._ends(a, b), None if state is None else _state(state)
        texts = {"delay": delay, "loss": loss, "bandwidth": bandwidth, "jitter": jitter}
        values = link_values.parse(texts)
        if not (new_state or values):
            raise BadInput("give the link a state, or a delay, loss, bandwidth or jitter")
        if new_state and one_way:
            raise BadInput(f"a link goes {state} in both directions; for one, use a loss of 100%")
        with self.lock:
            if values:
                self._reshape(ends, values, one_way)
            if new_state:
                self._command([ends], new_state)

    def links(self, pairs: Iterable[tuple[Name, Name]], state: str) -> None:
        """Fail or repair several links at one instant, as one incident."""
        pairs = list(pairs)
        if not pairs or any(isinstance(p, str | int) or len(p) != 2 for p in pairs):
            raise BadInput(f"expected pairs of ASes, such as [('as1', 'as6')], not {pairs!r}")
        ends, new_state = [self._ends(a, b) for a, b in pairs], _state(state)
        with self.lock:
            self._command(ends, new_state)

    def flap(self, a: Name, b: Name, period_s: float, count: int, state: str = "down") -> None:
        """Fail a link now and repair it half a period later, `count` times, in the background."""
        ends = self._ends(a, b)
        check_flap(period_s, count, state)
        link, engine = self.topology.link(*ends), self.engine

        def steps(began_s: float) -> Iterator[float]:
            for half in range(1, 2 * count):
                yield began_s + half * period_s / 2
                with engine.lock:
                    if self._flapping.get(link) is not flapping:
                        return
                    self._set_states([ends], LinkState.UP if half % 2 else LinkState(state))
                    if half == 2 * count - 1:
                        self._flapping.pop(link, None)

        with self.lock:
            self._command([ends], LinkState(state))
            self._flapping[link] = flapping = steps(engine.now())
            self._flap_tasks.append(engine.in_background(flapping))

    def shaping(self, a: Name, b: Name) -> Shaping:
        """The delay, loss, bandwidth and jitter that a link now has from `a` to `b`."""
        return self.engine.shapings.of(*self._ends(a, b))

    def _ends(self, a: Name, b: Name) -> Direction:
        ends = self.find(a), self.find(b)
        with as_bad_input():
            self.topology.link(*ends)
        return ends

    def _command(self, pairs: list[Direction], state: LinkState) -> None:
        """The user's latest word on a link ends its flapping."""
        self._adopt_carrier_changes()
        for ends in pairs:
            self._flapping.pop(self.topology.link(*ends), None)
        self._set_states(pairs, state)

    def _await_flaps(self, timeout_s: float) -> None:
        def are_over() -> bool:
            for task in self._flap_tasks:
                task.is_done()  # It raises whatever went wrong.
            return not self._flapping

        self.engine.wait(are_over, timeout_s)

    def _stop_flaps(self) -> None:
        for link in list(self._flapping):
            self._note(f"the run ended while {link} was flapping; `wait recovered` lets it finish")
        self._flapping.clear()
        for task in self._flap_tasks:
            task.cancel()

    def _reshape(self, ends: Direction, values: Mapping[str, Any], one_way: bool) -> None:
        engine, link = self.engine, self.topology.link(*ends)
        ways = [ends] if one_way else [ends, (ends[1], ends[0])]
        new = {way: replace(engine.shapings.of(*way), **values) for way in ways}
        lost_all = engine.shapings.loses_all(link)
        self._adopt_carrier_changes()
        self._tree_log.finish()
        began_s = engine.now()
        at_s, remarks = engine.set_shaping(new)
        event = f"link {named(ends)} {link_values.as_words(values)}{' one-way' * one_way}"
        change = {"from": as_name(ends[0]), "to": as_name(ends[1]), "one_way": one_way, **values}
        self._collector.link_changes.append({"event": event, "at_s": round(at_s, 6), **change})
        self._log("link-change", at_s=at_s, command=event, **change)
        for remark in *remarks, *self._remarks(new, values):
            self._note(remark)

        state, loses_all = self._faults.links.get(link), engine.shapings.loses_all(link)
        is_failure_or_repair = loses_all != lost_all
        if not is_failure_or_repair:
            self._recovery.add_link_change(event, at_s)
            if values.keys() & {"loss", "bandwidth_mbps"}:
                self._recovery.end_blame(began_s)
        if is_failure_or_repair and state is not LinkState.DOWN:
            if loses_all:
                self._note("a loss of 100% in both directions is measured as `drop`, a failure")
            self._set_states([ends], LinkState.DROP if loses_all else LinkState.UP)

    def _remarks(self, new: Mapping[Direction, Shaping], keys: Iterable[str]) -> Iterator[str]:
        protocol = self.experiment.protocol
        if protocol.is_told_of_links and {"delay_ms", "bandwidth_mbps"}.intersection(keys):
            yield (
                f"{protocol.name} keeps the delays and bandwidths that it was configured with at"
                " the start, as a router keeps a link's metric; only what it measures changes"
            )
        for ends, shaping in new.items():
            if shaping.jitter_ms > shaping.delay_ms:
                yield (
                    f"the jitter of {self.topology.link(*ends)} exceeds its delay; no packet can"
                    " take less than no time, so the mean delay rises"
                )
