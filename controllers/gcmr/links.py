"""A router's own links, which is all that GCMR knows of the graph, and the way to act."""

from __future__ import annotations

from collections.abc import Hashable

from controllers.agent import Action, Channel, Context, Report, SendToNeighbour, SetTimer
from controllers.gcmr import messages
from controllers.gcmr.parameters import Parameters
from controllers.wire.channel import pack_channel

_ROUNDING_S = 1e-7


class Links:
    def __init__(self, context: Context, parameters: Parameters) -> None:
        self.adjacencies, self.random = context.neighbours, context.random
        self.configure(parameters)
        self.down: set[int] = set()
        self.silent: set[int] = set()
        """The neighbours that failed to answer. They are still asked, but not waited for."""
        self._heard_s: dict[int, float] = {}
        """When each neighbour last sent anything, about any channel."""
        self._expired: set[int] = set()
        self._channel: Channel | None = None
        self._packed_channel = b""
        """The channel of the last message, which is nearly always the next one's too."""
        self.now = 0.0
        self.actions: list[Action] = []

    def configure(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.hold_s, self.compares_repairs = parameters.hold_s, parameters.compares_repairs
        links = self.adjacencies.items()
        self._costs = {n: self.cost_of(n) for n, link in links if parameters.admits(link)}
        self.least_cost = min(self._costs.values(), default=0)

    def cost_of(self, neighbour: int) -> int:
        parameters, links = self.parameters, self.adjacencies
        return parameters.link_cost(links[neighbour]) + parameters.tie_cost(len(links))

    def usable(self) -> dict[int, int]:
        """Return the cost of each link that a branch may take."""
        if not self.down:
            return self._costs
        return {n: cost for n, cost in self._costs.items() if n not in self.down}

    def heard(self, neighbour: int) -> None:
        self._heard_s[neighbour] = self.now
        if self.silent:
            self.silent.discard(neighbour)
        if self._expired:
            self._expired.discard(neighbour)

    def expire(self, neighbour: int, due_s: float) -> None:
        """Report a neighbour that was not heard on a tree by `due_s`, once for all channels.

        One that sent something else after its first missed S is alive, and has only left the tree.
        """
        self.silent.add(neighbour)
        missed_s = due_s - self.parameters.hold_s + 1.5 * self.parameters.status_interval_s
        is_alive = neighbour in self._heard_s and self._heard_s[neighbour] > missed_s
        if not (is_alive or neighbour in self.down or neighbour in self._expired):
            self._expired.add(neighbour)
            self.actions.append(Report("neighbour-expired", f"as{neighbour}"))

    def has_come(self, due_s: float) -> bool:
        """Say whether a wait is over. One of whole periods ends at a tick, however sums round."""
        return self.now + _ROUNDING_S >= due_s

    def round_trip_s(self, neighbour: int) -> float:
        return self.adjacencies[neighbour].delay_ms / 500

    def send(self, neighbour: int, channel: Channel, message: messages.Message, kind: str) -> None:
        if neighbour not in self.down:
            if channel is not self._channel:
                self._channel, self._packed_channel = channel, pack_channel(channel)
            payload = messages.encode_packed(self._packed_channel, message)
            self.actions.append(SendToNeighbour(neighbour, payload, kind))

    def after(self, delay_s: float, *key: Hashable) -> None:
        self.actions.append(SetTimer(key, delay_s if delay_s > 0 else 0))
