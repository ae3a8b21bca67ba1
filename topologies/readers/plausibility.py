"""Warnings for a network that is implausible in the units that had to be guessed for its file."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from statistics import median_low

from topologies.readers.attributes import TIME_UNITS
from topologies.reading import DELAY_UNITS

_LONGEST_MS = 150
"""Light crosses 30,000 km of fibre in this time."""
_SHORTEST_MS = 0.05
"""Light crosses 10 km of fibre in this time."""
_LONGEST_KM = 20_000
_FASTEST_MBPS = 1_000_000


def doubt_delays(delays_ms: Sequence[float], unit: str, heading: str | None) -> list[str]:
    """Warn if delays taken in `unit` are mostly too long or short. `heading` may hold lengths."""
    delays_ms = [delay_ms for delay_ms in delays_ms if delay_ms]
    if not delays_ms:
        return []
    typical_ms = median_low(delays_ms)
    is_long = typical_ms > _LONGEST_MS
    if not is_long and (typical_ms >= _SHORTEST_MS or max(delays_ms) >= 10 * _SHORTEST_MS):
        return []
    step = 1 if is_long else -1
    other, *further = DELAY_UNITS[DELAY_UNITS.index(unit) + step :: step]
    if is_long and further and typical_ms * TIME_UNITS[other] / TIME_UNITS[unit] > _LONGEST_MS:
        other = further[0]
    advice = f"if the numbers are in {other}, give --delay-unit {other}"
    if is_long and heading and typical_ms / TIME_UNITS[unit] <= _LONGEST_KM:
        option = shlex.quote(f"length={heading}")
        advice = f"if the numbers are lengths in km, give --columns {option}, and {advice}"
    return [
        f"delays of {min(delays_ms):g} to {max(delays_ms):g} ms are implausibly "
        f"{'long' if is_long else 'short'} for links between ASes; {advice}"
    ]


def doubt_lengths(lengths_km: Sequence[float], heading: str) -> list[str]:
    """Warn if lengths taken in km are mostly longer than half the way round the Earth."""
    if not lengths_km or median_low(lengths_km) <= _LONGEST_KM:
        return []
    return [
        f"lengths of up to {max(lengths_km):,.0f} km are implausibly long; "
        f"if the numbers are in metres, rename {heading} to length_m"
    ]


def doubt_bandwidths(bandwidths_mbps: Sequence[float], heading: str) -> list[str]:
    """Warn if bandwidths taken in Mbit/s are mostly a Tbit/s or more."""
    if not bandwidths_mbps or median_low(bandwidths_mbps) < _FASTEST_MBPS:
        return []
    return [
        f"bandwidths of up to {max(bandwidths_mbps):,.0f} Mbit/s are implausibly high; "
        f"if the numbers are in bit/s or kbit/s, rename {heading} to bw_bps or bw_kbps"
    ]
