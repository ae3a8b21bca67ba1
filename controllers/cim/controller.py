"""CIM's controller. It knows every host, and gives each island its bridges.

After each change, a host is sent an order only if its duty has changed.
Orders need no sequence between hosts: old outputs linger, and hosts drop duplicates.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from math import inf
from typing import NamedTuple

from controllers.agent import (
    Action,
    Agent,
    CancelTimer,
    Context,
    DatagramReceived,
    Event,
    ParametersChanged,
    Report,
    SendDatagram,
    SetTimer,
    Started,
    TimerFired,
)
from controllers.cim import messages
from controllers.cim.messages import Order, Register
from controllers.cim.overlay import Overlay
from controllers.cim.parameters import Parameters
from controllers.lcast.distance_tables import Indices
from controllers.wire import MalformedMessage


@dataclass
class Host:
    island: int
    order: Order
    deadline_s: float
    """The time at which the host counts as failed, if it stays silent."""


class Duty(NamedTuple):
    """The part of an `Order` that lasts. By default it is that of a host that is no bridge."""

    is_bridge: bool = False
    children: tuple[str, ...] = ()
    is_egress: bool = False

    @classmethod
    def of(cls, order: Order) -> Duty:
        return cls(order.is_bridge, order.children, order.is_egress)


class Controller(Agent):
    """The agent of CIM's controller, which gives each island its bridges."""

    def __init__(self, context: Context, parameters: Parameters) -> None:
        self._random, self._parameters = context.random, parameters
        self._hosts: dict[str, Host] = {}
        self._islands: dict[int, dict[str, Host]] = {}
        """Each island's hosts, oldest first. The oldest, likely to stay longest, is its ingress."""
        self._bridges: set[str] = set()
        self._overlay: Overlay | None = None
        self._rows: Indices | None = None
        """Those of `_islands` in the table of RTTs, until an island comes or goes."""
        self._measured_s: dict[int, float] = {}
        """When each island last had its turn to measure."""
        self._version = 0

    def handle(self, event: Event, now: float) -> Iterator[Action]:
        parameters = self._parameters
        match event:  # The commonest come first.
            case DatagramReceived():
                try:
                    message = messages.decode(event.payload)
                except MalformedMessage as error:
                    yield Report("malformed", str(error))
                    return
                if isinstance(message, Register):
                    yield from self._registered(event.sender, message, now)
            case TimerFired(("measure", int(island))) if island in self._islands:
                yield from self._measure_if_due(island, now)
            case Started():
                yield SetTimer("optimise", parameters.optimise_interval_s)
                yield SetTimer("expire", parameters.heartbeat_s)
            case TimerFired("expire"):
                yield SetTimer("expire", parameters.heartbeat_s / 2)
                for address in [a for a, host in self._hosts.items() if host.deadline_s < now]:
                    yield Report("host-lost", address)
                    yield from self._remove(address, now)
            case TimerFired("optimise"):
                yield SetTimer("optimise", parameters.optimise_interval_s)
                yield from self._optimise(now)
            case TimerFired(("repeat", str(address))) if address in self._hosts:
                yield from self._send(address, self._hosts[address].order)
            case ParametersChanged():
                self._parameters = event.parameters
                yield from self._optimise(now)
                if self._parameters.spread != parameters.spread:
                    yield from self._give_orders(now)

    def state(self) -> dict[str, int]:
        pairs = self._overlay.rtts.pairs if self._overlay else 0
        return {"hosts": len(self._hosts), "pairs_measured": pairs}

    def _registered(self, address: str, message: Register, now: float) -> Iterator[Action]:
        self._version = max(self._version, message.version)
        if message.is_leaving:
            yield from self._remove(address, now)
            yield SendDatagram(address, messages.encode(Order(self._next_version())), "order")
            return
        if address not in self._hosts:
            yield from self._add(address, message, now)
        host = self._hosts[address]
        host.deadline_s = now + self._patience_s(host.order)
        if message.version == host.order.version:
            yield CancelTimer(("repeat", address))
        elif not message.version:  # A new host at an old address, or a join that was repeated.
            yield SendDatagram(address, messages.encode(host.order), "order")
        for peer, rtt_ms in message.rtts_ms:
            if self._overlay and peer in self._hosts and self._hosts[peer].island != host.island:
                self._overlay.measured(host.island, self._hosts[peer].island, rtt_ms)

    def _add(self, address: str, message: Register, now: float) -> Iterator[Action]:
        self._hosts[address] = host = Host(message.island, Order(self._next_version()), now)
        others = self._islands.get(message.island, {})
        if message.is_source:
            self._islands[host.island] = {address: host, **others}
            self._overlay = self._overlay or Overlay(host.island, self._parameters.fanout)
        else:
            self._islands.setdefault(host.island, others)[address] = host
        if len(self._islands[host.island]) == 1:
            self._rows = None
            yield SetTimer(
                ("measure", host.island), self._parameters.retry_s * self._random.random()
            )
        if message.is_source:
            yield from self._give_orders(now)
        elif len(others) == 1 and (overlay := self._overlay):
            above = [] if host.island == overlay.root else [overlay.attach(host.island)]
            yield from self._order_bridges([host.island, *above], now)
        elif self._overlay and self._parameters.spread:
            yield from self._order_bridges([host.island], now)
        if message.version and address not in self._bridges:  # It may think that it is a bridge.
            yield from self._send(address, host.order)

    def _remove(self, address: str, now: float) -> Iterator[Action]:
        if host := self._hosts.pop(address, None):
            del self._islands[host.island][address]
            if not self._islands[host.island]:
                del self._islands[host.island]
                self._measured_s.pop(host.island, None)
                self._rows = None
            if address in self._bridges:
                self._bridges.remove(address)
                yield from self._replace_bridge(host.island, now)

    def _replace_bridge(self, island: int, now: float) -> Iterator[Action]:
        """While the island has hosts the tree stands, and only it and its parent need orders."""
        overlay = self._overlay
        assert overlay
        if island in self._islands:
            for concerned in island, overlay.parents.get(island, island):
                yield from self._order_bridges([concerned], now)
        elif island != overlay.root:
            yield from self._order_bridges(overlay.remove(island), now)

    def _order_bridges(self, islands: Iterable[int], now: float) -> Iterator[Action]:
        """Send an order to each host of these islands whose duty has changed."""
        duties: dict[str, Duty] = {}
        for island in self._islands.keys() & islands:
            duties |= dict.fromkeys(self._islands[island].keys() & self._bridges, Duty())
            duties |= self._duties(island)
        for address, duty in sorted(duties.items()):
            (self._bridges.add if duty.is_bridge else self._bridges.remove)(address)
            if duty != Duty.of(self._hosts[address].order):
                yield from self._order(address, duty, now)

    def _duties(self, island: int) -> dict[str, Duty]:
        """Deal an island's children to its bridges. The ingress, which multicasts, comes last."""
        assert self._overlay
        children = [next(iter(self._islands[i])) for i in self._overlay.children_of(island)]
        most = 1 + len(children) * self._parameters.spread
        ingress, *egresses = islice(self._islands[island], most)
        bridges = [*egresses, ingress]
        return {
            bridge: Duty(True, tuple(sorted(children[turn :: len(bridges)])), bridge != ingress)
            for turn, bridge in enumerate(bridges)
        }

    def _optimise(self, now: float) -> Iterator[Action]:
        if overlay := self._overlay:
            overlay.fanout = self._parameters.fanout
            clients = {island: len(self._islands[island]) for island in overlay.parents}
            if overlay.optimise(clients, self._parameters.hysteresis):
                yield Report("tree-optimised", f"{len(overlay.parents)} islands")
                yield from self._give_orders(now)

    def _measure_if_due(self, island: int, now: float) -> Iterator[Action]:
        """Look again within the shortest period, since the overlay may grow meanwhile."""
        shortest_s = self._parameters.measure_interval_s
        period_s = self._parameters.measure_scale_s / len(self._islands)
        if (wait_s := self._measured_s.get(island, -inf) + period_s - now) > 1e-6:
            yield SetTimer(("measure", island), min(wait_s, shortest_s))
        else:
            self._measured_s[island] = now
            yield SetTimer(("measure", island), shortest_s)
            yield from self._measure(island, now)

    def _measure(self, island: int, now: float) -> Iterator[Action]:
        """Have a random host probe random hosts of islands that it has no RTT to."""
        if not (overlay := self._overlay):
            return
        rtts, root = overlay.rtts, overlay.root
        if self._rows is None:
            self._rows = rtts.rows(self._islands)
        unknown = rtts.unmeasured(island, self._rows)
        count = min(len(unknown), self._parameters.measured_peers)
        chosen = [rtts.islands[unknown[i]] for i in self._random.sample(range(len(unknown)), count)]
        needs_root = self._parameters.source_first and root in self._islands
        if needs_root and root not in chosen and not rtts.is_measured(island, root):
            chosen[0] = root
        if chosen:
            prober, *peers = (
                self._random.choice(list(self._islands[i])) for i in (island, *chosen)
            )
            yield from self._order(prober, Duty.of(self._hosts[prober].order), now, tuple(peers))

    def _give_orders(self, now: float) -> Iterator[Action]:
        if not (overlay := self._overlay):
            return
        for island in sorted(self._islands.keys() - overlay.parents.keys() - {overlay.root}):
            overlay.attach(island)
        yield from self._order_bridges(self._islands, now)

    def _order(
        self, address: str, duty: Duty, now: float, to_measure: tuple[str, ...] = ()
    ) -> Iterator[Action]:
        host = self._hosts[address]
        order = Order(self._next_version(), to_measure=to_measure, **duty._asdict())
        if order.is_bridge != host.order.is_bridge:
            host.deadline_s = now + self._patience_s(order)
        host.order = order
        yield from self._send(address, host.order)

    def _send(self, address: str, order: Order) -> Iterator[Action]:
        yield SendDatagram(address, messages.encode(order), "order")
        yield SetTimer(("repeat", address), self._parameters.retry_s)

    def _patience_s(self, order: Order) -> float:
        parameters = self._parameters
        return parameters.misses * (
            parameters.heartbeat_s if order.is_bridge else parameters.refresh_s
        )

    def _next_version(self) -> int:
        self._version += 1
        return self._version
