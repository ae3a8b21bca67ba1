"""A host's network distance to hosts of neighbouring islands: half the round-trip time."""

from __future__ import annotations

import math
from dataclasses import dataclass

from controllers.im.messages import Probe
from controllers.im.station import Station

SAMPLES = 3
"""How many round trips are measured.

The least stands, so that one delayed probe does not move a bridge.
"""


@dataclass
class Measurement:
    wanted_at: float
    nonce: int = 0
    sent_at: float = -math.inf
    replies: int = 0
    least_rtt_s: float = math.inf


class RttMeter:
    def __init__(self, station: Station) -> None:
        self.station = station
        self._measurements: dict[str, Measurement] = {}

    def distance_ms(self, leader: str) -> float:
        """Return half the RTT to a leader, which is infinite until it is known.

        Asking starts the measuring, and keeps the result.
        """
        if leader == self.station.address:  # It has resigned, and its successor does not know yet.
            return math.inf
        if leader not in self._measurements:
            self._measurements[leader] = Measurement(self.station.now)
            self._probe(leader)
        measurement = self._measurements[leader]
        measurement.wanted_at = self.station.now
        return 1000 * measurement.least_rtt_s / 2 if measurement.replies == SAMPLES else math.inf

    def replied(self, leader: str, nonce: int) -> None:
        measurement = self._measurements.get(leader)
        if measurement and measurement.nonce == nonce and measurement.replies < SAMPLES:
            rtt_s = self.station.now - measurement.sent_at
            measurement.least_rtt_s = min(measurement.least_rtt_s, rtt_s)
            measurement.replies += 1
            if measurement.replies < SAMPLES:
                self._probe(leader)

    def beat(self) -> None:
        """Forget what is no longer asked for, and repeat what is unanswered."""
        station = self.station
        for leader, measurement in list(self._measurements.items()):
            is_overdue = station.now - measurement.sent_at > station.parameters.refresh_s
            if station.expired(measurement.wanted_at):
                del self._measurements[leader]
            elif measurement.replies < SAMPLES and is_overdue:
                self._probe(leader)

    def _probe(self, leader: str) -> None:
        station, measurement = self.station, self._measurements[leader]
        measurement.nonce, measurement.sent_at = station.context.random.getrandbits(32), station.now
        station.send(leader, Probe(measurement.nonce))
