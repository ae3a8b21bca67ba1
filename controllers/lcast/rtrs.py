"""Re-encapsulating tunnel routers (RTRs): members that need no clients, and only replicate.

An RTR keeps its place in the plan, but takes the stream only while some client is below it.
"""

from __future__ import annotations

from collections.abc import Iterator

from controllers.agent import Channel, Context
from controllers.lcast.messages import Purpose, Request
from controllers.lcast.overlay import Overlay
from controllers.lcast.strategies import Tree
from controllers.wire.family import family_of


class Rtrs:
    """The RTRs that the Map-Server is configured with."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.rlocs = [family_of(router).rloc_of(router) for router in context.appointed.values()]

    def solicit(self, channel: Channel, overlay: Overlay) -> Iterator[tuple[str, Request]]:
        """Yield each RTR that has yet to register for the channel, with a request that it do so."""
        for rloc in self.rlocs:
            if rloc not in overlay.entries or not overlay.entries[rloc].registration.is_rtr:
                nonce = self._context.random.getrandbits(64)
                yield rloc, Request(Purpose.SOLICIT, channel, nonce, self._context.address)

    def in_use(self, plan: Tree, overlay: Overlay) -> Tree:
        """Return the plan without the RTRs that lead to no client."""
        needed = {rloc for rloc, clients in overlay.clients().items() if clients}
        for rloc in reversed(list(plan)):
            if rloc in needed:
                needed.add(plan[rloc])
        return {rloc: parent for rloc, parent in plan.items() if rloc in needed}

    def spare(self, in_use: Tree, overlay: Overlay) -> list[str]:
        """List the RTRs that have a parent, and are not `in_use`."""
        known = (rloc for rloc in self.rlocs if rloc in overlay.entries and rloc not in in_use)
        return [rloc for rloc in known if overlay.entries[rloc].assigned]

    def release(self, in_use: Tree, overlay: Overlay, now: float) -> Iterator[str]:
        """Take the parent from each spare RTR whose last child has gone, and list those RTRs."""
        entries = overlay.entries.values()
        for rloc in self.spare(in_use, overlay):
            if not any(rloc in (*e.possible_parents, *e.registration.offers) for e in entries):
                overlay.entries[rloc].assign(None, now)
                yield rloc
