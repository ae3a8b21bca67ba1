"""Link delays for maps that do not give them."""

from __future__ import annotations

import math
from hashlib import blake2b

from topologies.model import Node

EARTH_RADIUS_KM = 6371.0
FIBRE_KM_PER_MS = 200.0
SHORTEST_DELAY_MS = 0.1
SYNTHETIC_RANGE_MS = (2.0, 20.0)
_SYNTHETIC_STEPS_MS = tuple(
    tenths / 10
    for tenths in range(int(SYNTHETIC_RANGE_MS[0] * 10), int(SYNTHETIC_RANGE_MS[1] * 10) + 1)
)

GEOGRAPHIC_MODEL = f"great-circle distance at {FIBRE_KM_PER_MS:g} km/ms"
LENGTH_MODEL = f"link length at {FIBRE_KM_PER_MS:g} km/ms"
SYNTHETIC_MODEL = "synthetic, uniform from {:g} to {:g} ms".format(*SYNTHETIC_RANGE_MS)


def fibre_delay_ms(length_km: float) -> float:
    """Return the time light takes through that much fibre. Even a link within a city takes some."""
    return round(max(length_km / FIBRE_KM_PER_MS, SHORTEST_DELAY_MS), 3)


def geographic_delay_ms(a: Node, b: Node) -> float | None:
    """Return the delay of a fibre along the great circle, if both ends have coordinates."""
    if a.latitude is None or a.longitude is None or b.latitude is None or b.longitude is None:
        return None
    north_a, north_b = math.radians(a.latitude), math.radians(b.latitude)
    east = math.radians(b.longitude - a.longitude)
    haversine = (
        math.sin((north_b - north_a) / 2) ** 2
        + math.cos(north_a) * math.cos(north_b) * math.sin(east / 2) ** 2
    )
    return fibre_delay_ms(2 * EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(haversine))))


def synthetic_delay_ms(a: int, b: int) -> float:
    """Return a delay that depends only on the two AS numbers, and so is the same in every run."""
    ends = b"%d %d" % ((a, b) if a < b else (b, a))
    share = int.from_bytes(blake2b(ends, digest_size=4).digest(), "big") / 2**32
    return _SYNTHETIC_STEPS_MS[round(share * (len(_SYNTHETIC_STEPS_MS) - 1))]
