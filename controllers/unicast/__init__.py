"""The baseline: the source's xTR sends one copy straight to each receiving site.

The signalling is Lcast's. Only the shape of the tree differs.
"""

from dataclasses import replace

from controllers import lcast
from controllers.lcast.overlay import Overlay
from controllers.lcast.parameters import Parameters, Timers
from controllers.lcast.strategies import Rnd, Strategy
from controllers.protocol import Role

__all__ = ["PROTOCOL", "Star", "StarMapServer"]


class Star(Rnd):
    """The strategy that puts every free place at the ITR."""

    def fanout(self, rloc: str) -> int:
        return len(self.overlay.entries) if rloc == self.overlay.itr else 0


class StarMapServer(lcast.MapServer):
    """A Map-Server that attaches every member to the ITR."""

    def strategy_for(self, overlay: Overlay) -> Strategy:
        return Star(overlay, self.context.random, Parameters())


PROTOCOL = replace(
    lcast.PROTOCOL,
    name="unicast",
    members_relay=False,
    parameters=Timers,
    agents={Role.XTR: lcast.Xtr, Role.COORDINATOR: StarMapServer},
)
"""The declaration of the `unicast` protocol, which is Lcast with a star for its tree."""
