"""CIM's controller. It knows every host, and gives each island one bridge.

After each change, a host is sent an order only if its duty has changed.
Orders need no sequence between hosts: old outputs linger, and hosts drop duplicates.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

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
    """When its silence means that it has failed."""


class Controller(Agent):
    def __init__(self, context: Context, parameters: Parameters) -> None:
        self._random, self._parameters = context.random, parameters
        self._hosts: dict[str, Host] = {}
        self._islands: dict[int, dict[str, Host]] = {}
        """Each island's hosts, oldest first. The oldest, likely to stay longest, is its bridge."""
        self._bridges: set[str] = set()
        self._overlay: Overlay | None = None
        self._rows: Indices | None = None
        """Those of `_islands` in the table of RTTs, until an island comes or goes."""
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
                yield SetTimer(event.key, parameters.measure_interval_s)
                yield from self._measure(island, now)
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
        if message.version and address not in self._bridges:  # It may think that it is a bridge.
            yield from self._send(address, host.order)

    def _remove(self, address: str, now: float) -> Iterator[Action]:
        if host := self._hosts.pop(address, None):
            del self._islands[host.island][address]
            if not self._islands[host.island]:
                del self._islands[host.island]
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
        assert self._overlay
        bridges = {self._bridge_of(island): island for island in islands if island in self._islands}
        self._bridges.update(bridges)
        for bridge in sorted(bridges):
            yield from self._assign(bridge, self._duty(bridges[bridge]), now)

    def _duty(self, island: int) -> tuple[str, ...]:
        assert self._overlay
        return tuple(sorted(map(self._bridge_of, self._overlay.children_of(island))))

    def _bridge_of(self, island: int) -> str:
        return next(iter(self._islands[island]))

    def _assign(
        self, address: str, children: tuple[str, ...] | None, now: float
    ) -> Iterator[Action]:
        """With `None` for its children, it is no bridge."""
        old, is_bridge = self._hosts[address].order, children is not None
        if (old.is_bridge, old.children) != (is_bridge, children or ()):
            yield from self._order(address, is_bridge, children or (), now)

    def _optimise(self, now: float) -> Iterator[Action]:
        if overlay := self._overlay:
            overlay.fanout = self._parameters.fanout
            if overlay.optimise({island: len(self._islands[island]) for island in overlay.parents}):
                yield Report("tree-optimised", f"{len(overlay.parents)} islands")
                yield from self._give_orders(now)

    def _measure(self, island: int, now: float) -> Iterator[Action]:
        """Have a random host probe random hosts of islands that it has no RTT to, source first."""
        if not (overlay := self._overlay):
            return
        rtts, root = overlay.rtts, overlay.root
        if self._rows is None:
            self._rows = rtts.rows(self._islands)
        unknown = rtts.unmeasured(island, self._rows)
        count = min(len(unknown), self._parameters.measured_peers)
        chosen = [rtts.islands[unknown[i]] for i in self._random.sample(range(len(unknown)), count)]
        if root in self._islands and root not in chosen and not rtts.is_measured(island, root):
            chosen[0] = root
        if chosen:
            prober, *peers = (
                self._random.choice(list(self._islands[i])) for i in (island, *chosen)
            )
            duty = self._hosts[prober].order
            yield from self._order(prober, duty.is_bridge, duty.children, now, tuple(peers))

    def _give_orders(self, now: float) -> Iterator[Action]:
        if not (overlay := self._overlay):
            return
        for island in sorted(self._islands.keys() - overlay.parents.keys() - {overlay.root}):
            overlay.attach(island)
        duties = {self._bridge_of(island): self._duty(island) for island in self._islands}
        for address in sorted((self._bridges | duties.keys()) & self._hosts.keys()):
            yield from self._assign(address, duties.get(address), now)
        self._bridges = set(duties)

    def _order(
        self,
        address: str,
        is_bridge: bool,
        children: tuple[str, ...],
        now: float,
        to_measure: tuple[str, ...] = (),
    ) -> Iterator[Action]:
        host, order = (
            self._hosts[address],
            Order(self._next_version(), is_bridge, children, to_measure),
        )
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
