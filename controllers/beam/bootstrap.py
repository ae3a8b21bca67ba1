"""Finding the cores by bootstrap, as PIM-SM and CBT do.

The candidate core with the highest address is elected the *bootstrap router*. It floods the list
of cores in each period, and each candidate answers with an advertisement, which keeps it listed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from controllers.beam.messages import Kind
from controllers.beam.outbox import Outbox

_GATHER_S = 0.5
"""How long the bootstrap router waits for more advertisements, before it floods a new list."""


class Bootstrap:
    def __init__(
        self,
        outbox: Outbox,
        neighbours: Iterable[int],
        is_candidate: bool,
        set_cores: Callable[[Sequence[int]], None],
    ) -> None:
        self._outbox, self._neighbours = outbox, sorted(neighbours)
        self._is_candidate, self._set_cores = is_candidate, set_cores
        self._latest: tuple[int, ...] = ()
        """The last flood: its bootstrap router, its serial number, and the cores."""
        self._advertised_s: dict[int, float] = {}

    @property
    def _is_elected(self) -> bool:
        return self._latest[:1] == (self._outbox.address,)

    def elect(self) -> None:
        """Stand as a candidate, when no bootstrap router is known or it has fallen silent.

        Its first flood lists no core, and leaves the routers with the list that they have.
        """
        self._latest = ()
        if self._is_candidate:
            self._originate([], _GATHER_S)

    def announce(self) -> None:
        outbox = self._outbox
        if self._is_elected:
            overdue_s = outbox.now - outbox.parameters.hold_s
            self._advertised_s = {c: s for c, s in self._advertised_s.items() if s > overdue_s}
            cores = sorted({outbox.address, *self._advertised_s})
            self._originate(cores, outbox.parameters.refresh_s)

    def advertised(self, core: int) -> None:
        if self._is_elected:
            if core not in self._advertised_s:
                self._outbox.after(_GATHER_S, "announce")
            self._advertised_s[core] = self._outbox.now

    def flooded(self, neighbour: int, words: tuple[int, ...]) -> None:
        """Take a flood from a higher bootstrap router than ours, or a newer one from the same.

        One that has just started is handed the last list, since it may have no routes yet.
        """
        outbox, (router, _, *cores) = self._outbox, words
        if router != outbox.address and words[:2] > self._latest[:2]:
            if self._latest[2:] and not cores:
                self.hand_over(neighbour)
            self._flood(words, neighbour)
            outbox.after(outbox.parameters.hold_s, "elect")
            if self._is_candidate:
                outbox.send(router, Kind.CORE_ADVERTISEMENT, [])
        elif self._is_elected and not self._latest[2:]:
            self._advertised_s |= dict.fromkeys(cores, outbox.now)

    def hand_over(self, neighbour: int) -> None:
        """Send the last flood to a neighbour that may have missed it."""
        if self._latest:
            self._outbox.pass_on(neighbour, Kind.BOOTSTRAP, self._latest)

    def _originate(self, cores: Sequence[int], next_in_s: float) -> None:
        outbox = self._outbox
        serial = round(outbox.now * 1e6)  # Newer even after a restart.
        self._flood((outbox.address, serial, *cores), None)
        outbox.after(next_in_s, "announce")

    def _flood(self, words: tuple[int, ...], heard_from: int | None) -> None:
        self._latest = words
        for neighbour in self._neighbours:
            if neighbour != heard_from:
                self._outbox.pass_on(neighbour, Kind.BOOTSTRAP, words)
        if cores := words[2:]:
            self._set_cores(cores)
