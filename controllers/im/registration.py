"""A leader's dealings with the coordinator: it registers, measures, and learns its parent."""

from __future__ import annotations

from controllers.im.messages import Place, Probe, Register
from controllers.im.station import Station


class Registration:
    def __init__(self, station: Station, is_source: bool, parent: str | None) -> None:
        self.station = station
        self.is_source = is_source
        self.parent = parent
        self._placed = False
        self._allowance = station.parameters.probes
        self._probes: dict[str, tuple[int, float]] = {}
        """The nonce and the time of each probe that awaits its reply."""
        self._rtts_ms: dict[str, float] = {}
        self._register()

    def place(self, place: Place) -> None:
        station, self._placed = self.station, True
        for leader in place.probes[: self._allowance]:
            self._allowance -= 1
            nonce = station.context.random.getrandbits(32)
            self._probes[leader] = nonce, station.now
            station.send(leader, Probe(nonce))
        if place.parent != self.parent and not self.is_source:
            self.parent = place.parent
            self._register()

    def measured(self, leader: str, nonce: int) -> None:
        if leader in self._probes and self._probes[leader][0] == nonce:
            _, sent_at = self._probes.pop(leader)
            self._rtts_ms[leader] = 1000 * (self.station.now - sent_at)

    def beat(self, refresh: bool) -> None:
        station = self.station
        if refresh:
            self._allowance = station.parameters.probes
            self._probes = {to: p for to, p in self._probes.items() if not station.expired(p[1])}
        if refresh or not self._placed:
            self._register()

    def _register(self) -> None:
        context, rtts_ms = self.station.context, tuple(self._rtts_ms.items())
        register = Register(self.is_source, context.position, self.parent, rtts_ms)
        self.station.send(context.coordinator, register)
        self._rtts_ms.clear()
